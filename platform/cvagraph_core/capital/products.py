"""Each product as SA-CCR positions (CRE52.32, 52.42-43)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import singledispatch

import numpy as np

from cvagraph_core.capital.legs import LegSize, caplet_positions, leg_sizes, linear_positions
from cvagraph_core.capital.positions import Position
from cvagraph_core.capital.underlyings import Underlyings
from cvagraph_core.trades.asian import Asian
from cvagraph_core.trades.barrier import Barrier
from cvagraph_core.trades.cap import Cap
from cvagraph_core.trades.cash_flow import CashFlow
from cvagraph_core.trades.credit import CdoTranche, CreditDefaultSwap, CreditTrade
from cvagraph_core.trades.forward import ForwardTerms
from cvagraph_core.trades.fx_swap import FxSwap
from cvagraph_core.trades.general_swap import ComposedTrade, scheduled_legs
from cvagraph_core.trades.indexed import IndexedTrade
from cvagraph_core.trades.legs.batch import LegBatch, leg_batches
from cvagraph_core.trades.legs.interest import CouponOptions, coupon_options, notionals
from cvagraph_core.trades.legs.rows import CashFlowLeg
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.payoff import PayoffTerms
from cvagraph_core.trades.swaption import Swaption
from cvagraph_core.trades.trade import Requirements, Trade


def positions_of(
    trades: Sequence[Trade], requirements: Sequence[Requirements], at: Underlyings
) -> list[list[Position]]:
    """By trade. One that has ended has none."""
    legs: dict[int, list[LegSize]] = defaultdict(list)
    found: list[list[Position]] = [[] for _ in trades]
    for batch in _batches(trades, [needs.last_payment > 0 for needs in requirements], at):
        for place, size in leg_sizes(batch, at):
            legs[place].append(size)
        for options in _options(batch):
            for caplet in caplet_positions(batch, options, at):
                found[caplet.trade].append(caplet)
    for place, (trade, needs) in enumerate(zip(trades, requirements, strict=True)):
        if (last := needs.last_payment) > 0:
            whole = (
                each._replace(maturity=each.maturity or last) for each in _positions(trade, legs[place], at)
            )
            both = (each for each in (*whole, *found[place]) if each.maturity > 0)
            found[place] = [each._replace(maturity=min(each.maturity, last), trade=place) for each in both]
    return found


def has_positions(trade: Trade) -> bool:
    """Whether SA-CCR knows its product."""
    return _positions.dispatch(type(trade)) is not _positions.dispatch(Trade)


def _batches(trades: Sequence[Trade], is_live: Sequence[bool], at: Underlyings) -> Iterator[LegBatch]:
    market, live = at.model.market, [(k, trade) for k, trade in enumerate(trades) if is_live[k]]
    indexed = {k: trade for k, trade in live if isinstance(trade, IndexedTrade)}
    yield from leg_batches(list(indexed.values()), market, np.array(list(indexed), dtype=int))
    composed = {k: trade for k, trade in live if isinstance(trade, ComposedTrade)}
    rows, places, _ = scheduled_legs(list(composed.values()))
    yield from leg_batches(rows, market, np.array(list(composed), dtype=int)[places])


def _options(batch: LegBatch) -> Iterator[CouponOptions]:
    if isinstance(batch.owners.records[0], Cap):
        yield Cap.options(batch)
    elif batch.leg.index and (batch.has("cap") or batch.has("floor")):
        periods = batch.unpaid_periods()
        yield from coupon_options(batch, periods, notionals(batch, periods))


@singledispatch
def _positions(trade: Trade, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    """But for its caplets. A maturity of 0 stands for the trade's last payment."""
    yield from ()


@_positions.register
def _swap(trade: IndexedTrade, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    yield from () if isinstance(trade, Cap) else linear_positions(legs, (), at)


@_positions.register
def _composed(trade: ComposedTrade, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    """Its known amounts count day by day, but for those in a currency of its other legs, which are fees."""
    by_time: dict[float, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    scheduled = {each.leg.currency for each in legs}
    for row in trade.leg_rows():
        if isinstance(row, CashFlowLeg) and row.currency not in scheduled:
            for day, amount in row.amounts:
                if (time := at.model.market.time(day)) > 0:
                    by_time[time][row.currency] += row.direction * amount
    yield from linear_positions(legs, {currency for own in by_time.values() for currency in own}, at)
    for time, amounts in by_time.items():
        yield from (each._replace(maturity=time) for each in at.payments(amounts, time))


@_positions.register
def _swaption(trade: Swaption, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    if days := trade.open_days(at.model.market):
        (fixed, floating), expiry = legs, at.model.market.time(days[-1])
        swap = at.rate(trade.currency, trade.long_short * abs(floating.mean), floating.start, floating.end)
        forward = floating.worth / fixed.worth
        yield at.on_rate(swap, trade.payoff == "payer", forward, trade.fixed_rate - trade.spread, expiry)


@_positions.register
def _cash_flow(trade: CashFlow, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    amount = -trade.notional if trade.side == "pay" else trade.notional
    yield from at.payments({trade.currency: amount}, at.model.market.time(trade.maturity))


@_positions.register
def _forward(trade: ForwardTerms, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    units = trade.units
    if isinstance(trade, FxSwap):
        if (near := trade.settlement_time(at.model.market, trade.start)) > 0:
            yield at.purchase(trade.underlying, -units, trade.near_strike)._replace(maturity=near)
        units *= (trade.far_notional or trade.notional) / trade.notional
    yield at.purchase(trade.underlying, units, trade.strike)


@_positions.register
def _option(trade: Option, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    """A basket is an equal part in each of its names, all with the basket's moneyness."""
    expiry, names = at.model.market.time(trade.maturity), trade.underlying
    forwards = np.array([at.forward(name, expiry) for name in names])
    levels = {"geometric": np.exp(np.log(forwards).mean()), "max": forwards.max()}
    level = float(levels.get(trade.basket or "", forwards.mean()))
    for name in names:
        yield from _european(trade, name, trade.units / len(names), level, at)


@_positions.register
def _asian(trade: Asian, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    seen, to_come = trade.seen_and_to_come(at.model.market)
    asset, cash = at.model.legs(trade.underlying, 0.0, to_come)
    average, expiry = np.append(seen, asset.today / cash.today).mean(), at.model.market.time(trade.maturity)
    yield at.option(trade.underlying, trade.units, trade.payoff, float(average), trade.strike, expiry)


@_positions.register
def _barrier(trade: Barrier, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    """As the European option that is most like it, until a hit has ended it."""
    market, name = at.model.market, trade.underlying
    if trade.known_hit(market) > 0 or (trade.knocks_in and trade.payoff != "none"):
        yield from _european(trade, name, trade.units, at.forward(name, market.time(trade.maturity)), at)


def _european(
    trade: PayoffTerms, name: str, units: float, price: float, at: Underlyings
) -> Iterator[Position]:
    """Any payoff is a call or a put at its trigger, plus a digital there."""
    (sign, trigger, slope, constant), expiry = trade.linear_payoff(), at.model.market.time(trade.maturity)
    if slope:
        yield at.option(name, units, "call" if sign > 0 else "put", price, trigger, expiry)
    if step := slope * trigger + constant:
        yield at.option(
            name, units * step, "digital-call" if sign > 0 else "digital-put", price, trigger, expiry
        )


@_positions.register
def _credit(trade: CreditTrade, legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    market, defaults = at.model.market, at.model.defaults
    subclass = at.classifier.credit_subclass(trade.underlying, not isinstance(trade, CreditDefaultSwap))
    start, end = max(market.time(trade.start or market.as_of), 0.0), market.time(trade.maturity)
    notional, (low, high) = at.converted(trade.notional, trade.currency), trade.points
    whole = Position(
        "CR", notional, np.sign(trade.units), 0.0, "", trade.underlying, subclass, "", start, end
    )
    if isinstance(trade, CdoTranche):
        yield whole._replace(
            notional=notional * (high - low), payoff="tranche", attachment=low, detachment=high
        )
    else:
        alive = len(trade.live_names(market, defaults)) / len(trade.members(market, defaults))
        yield whole._replace(notional=notional * alive)
