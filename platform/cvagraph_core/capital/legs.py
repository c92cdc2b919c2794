"""The SA-CCR positions of trades that are made of legs. Each goes by its primary risk driver (CRE52.27)."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from cvagraph_core.arrays import Floats, sum_by
from cvagraph_core.capital.positions import Position
from cvagraph_core.capital.underlyings import Underlyings
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.schedule import Periods
from cvagraph_core.trades.legs.batch import LegBatch
from cvagraph_core.trades.legs.interest import CouponOptions, notionals
from cvagraph_core.trades.legs.leg import Leg
from cvagraph_core.trades.legs.prices import opening_days
from cvagraph_core.trades.swaption import Swaption


class LegSize(NamedTuple):
    """What is left of one leg. Amounts are in its currency, and positive if we receive it."""

    leg: Leg
    mean: float
    """Its notional over its remaining life, weighted by time and times any gearing."""
    current: float
    units: float
    """Of the price that it pays."""
    start: float
    end: float
    worth: float
    """Under a swaption: today's value of the index's coupons, or of a fixed rate of 1."""


def leg_sizes(batch: LegBatch, at: Underlyings) -> Iterator[tuple[int, LegSize]]:
    """Each with the place of its trade."""
    leg, periods, market = batch.leg, batch.unpaid_periods(), batch.market
    if is_optional := isinstance(batch.owners.records[0], Swaption):
        periods = _enterable(batch, periods)
    spot, count = at.spot(leg.link.name) if leg.link else 1.0, len(batch.owners.records)
    size: Floats
    if leg.pays in ("return", "price"):
        size = _units(batch, periods, spot) * batch.signs(periods) * spot
    elif leg.link:
        size = batch.stepped(leg.quantity_column, periods) * batch.signs(periods) * spot
    else:
        size = notionals(batch, periods)
    geared = size * batch.stepped("gearing", periods) if batch.has("gearing") else size
    start, end = np.maximum(market.time(periods.start), 0.0), market.time(periods.end)
    weights = np.maximum(end - start, 1e-9)
    mean = sum_by(periods.leg, weights * geared, count) / np.maximum(
        sum_by(periods.leg, weights, count), 1e-300
    )
    total = sum_by(periods.leg, geared, count)
    own, first, periods_left = np.unique(periods.leg, return_index=True, return_counts=True)
    held = (total[own] if leg.pays == "price" else size[first]) / spot
    worth: Floats = np.abs(size) * periods.accrual * market.discount[leg.currency](market.time(periods.pay))
    worth = sum_by(
        periods.leg, worth * (_rates_of(batch, periods) if is_optional and leg.index else 1.0), count
    )
    columns = (mean[own], size[first], held, start[first], end[first + periods_left - 1], worth[own])
    for trade, *numbers in zip(
        batch.owners.positions[own].tolist(), *map(np.ndarray.tolist, columns), strict=True
    ):
        yield trade, LegSize(leg, *numbers)


def linear_positions(
    legs: Sequence[LegSize], paid_in: Collection[str], at: Underlyings
) -> Iterator[Position]:
    """Of one trade, whose known amounts are `paid_in` these currencies.

    The legs that only fund a price's or an index's are left out.
    """
    legs = [each for each in legs if each.leg.pays != "options" and each.mean]
    priced = [(each, each.leg.link.name) for each in legs if each.leg.link and each.leg.pays != "interest"]
    indexed = [each for each in legs if each.leg.inflation]
    yield from (at.purchase(name, each.units, at.spot(name)) for each, name in priced if each.units)
    for each in indexed:
        yield _rate(each, each.mean, at)._replace(hedging_set=f"{each.leg.currency} inflation")
    is_one_sided = len({each.mean > 0 for each in legs}) == 1
    currencies = {each.leg.currency for each in legs}.union(paid_in if is_one_sided else ())
    is_foreign_loan = is_one_sided and any(
        each.leg.exchange and each.leg.currency != at.model.market.currency for each in legs
    )
    if len(currencies) > 1 or is_foreign_loan:
        yield from _exchanges(legs, at)
    elif not (priced or indexed):
        yield from _rates(legs, at)


def caplet_positions(batch: LegBatch, options: CouponOptions, at: Underlyings) -> Iterator[Position]:
    """Each has the whole notional, and its own period."""
    market, periods = batch.market, options.periods
    times = (market.time(periods.start).tolist(), market.time(periods.end).tolist())
    columns = (
        each.tolist() for each in (options.amount, options.sign, _rates_of(batch, periods), options.strike)
    )
    trades = batch.owners.positions[periods.leg].tolist()
    for trade, start, end, amount, sign, forward, strike in zip(trades, *times, *columns, strict=True):
        if amount:
            option = at.on_rate(
                at.rate(batch.leg.currency, amount, start, end), sign > 0, forward, strike, start
            )
            yield option._replace(trade=trade, maturity=end)


def _units(batch: LegBatch, periods: Periods, spot: float) -> Floats:
    """(period,). A notional buys them at its period's opening price, or at today's if that is to come."""
    if vars(batch.owners.records[0])["quantity"] is not None:
        return batch.stepped("quantity", periods)
    assert batch.leg.link
    days, price = opening_days(batch, periods), batch.owners.column("initial_price")[periods.leg]
    is_fixed = ~np.isnat(days)
    price[is_fixed] = batch.market.fixed_prices(batch.leg.link.name, days[is_fixed])
    return batch.stepped("notional", periods) / np.nan_to_num(price, nan=spot)


def _enterable(batch: LegBatch, periods: Periods) -> Periods:
    """Those that the next exercise of each swaption would lead to."""
    days = (
        cast(Swaption, trade).open_days(batch.market) or [vars(trade)["maturity"]]
        for trade in batch.owners.records
    )
    return periods[periods.start >= batch.rolled(as_days(own[0] for own in days))[periods.leg]]


def _rates_of(batch: LegBatch, periods: Periods) -> Floats:
    """(period,): as they fixed, or as the curve expects."""
    market = batch.market
    rates = (
        np.nan_to_num(batch.given_rates(periods)) if batch.has("stub_rate") else np.zeros(len(periods.leg))
    )
    for index, chosen, share in batch.by_index(periods):
        interest, curve = batch.interest(index, periods[chosen]), market.projection(index)
        growth = np.exp(curve.log(market.time(interest.start)) - curve.log(market.time(interest.end)))
        rates[chosen] += share * (interest.known + interest.weight * growth) / periods.accrual[chosen]
    return rates


def _exchanges(legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    """A cross-currency swap is an FX trade. Legs of one currency and side follow or share one notional.

    That counts twice while both exchanges of principal are to come (CRE52.37).
    """
    sides: dict[tuple[str, bool], float] = defaultdict(float)
    is_forward = all(each.start > 0 for each in legs)
    for each in legs:
        key = each.leg.currency, each.mean > 0
        exchange = each.leg.exchange
        is_twice = exchange and exchange.initial and exchange.final and is_forward
        sides[key] = max(sides[key], (each.current or each.mean) * (2 if is_twice else 1), key=abs)
    yield from at.exchanges({name: sides[name, True] + sides[name, False] for name, _ in list(sides)})


def _rates(legs: Sequence[LegSize], at: Underlyings) -> Iterator[Position]:
    floating = sorted((each for each in legs if each.leg.index), key=lambda each: each.leg.index or "")
    if not floating:
        yield from (_rate(each, -each.mean, at) for each in legs)
    elif (
        len({each.leg.index for each in floating}) == len(floating) == 2
        and floating[0].mean * floating[1].mean < 0
    ):
        first, second = floating
        size, pair = max(abs(first.mean), abs(second.mean)), f"{first.leg.index} / {second.leg.index}"
        yield _rate(first, np.sign(first.mean) * size, at)._replace(hedging_set=pair, kind="basis")
    else:
        yield from (_rate(each, each.mean, at) for each in floating)


def _rate(size: LegSize, notional: float, at: Underlyings) -> Position:
    return at.rate(size.leg.currency, notional, size.start, size.end)
