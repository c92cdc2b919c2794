"""Each trade as a few linear flows that move roughly as it does, and end when it does.

They decide on which days exposure is worth valuing. No trade is ever valued by them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.models.cir import CoxIngersollRoss
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.optionlets import is_quoted_option
from cvagraph_core.smiles.path_vols import OptionVols
from cvagraph_core.trades.cash_flow import FeesAlone
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.flows import Caplets, Flows, Linked, Payments
from cvagraph_core.trades.forward import Forward
from cvagraph_core.trades.payoff import Payoff, PayoffTerms, StruckTrade
from cvagraph_core.trades.swaption import Swaption
from cvagraph_core.trades.trade import FlowTrade, Requirements, Trade
from cvagraph_core.trades.underlying import currency_pair
from cvagraph_core.valuation.compiled.terms import Terms, terms_of, unit_of
from cvagraph_core.valuation.credit import is_on_moving_spreads
from cvagraph_core.valuation.european import total_vol
from cvagraph_core.valuation.flow_lists import flows_of
from cvagraph_core.valuation.observed import linked_today
from cvagraph_core.valuation.reference import exercise_odds

_EVEN_ODDS = 0.5
"""That a caplet or a swaption is exercised."""
_WORTH_OF_A_STRANGER = 0.1
"""Of its notional: what a product that is not known here is taken to pay."""


class StandIn(NamedTuple):
    unit: str
    """The currency, equity or commodity that the flows pay."""
    is_rough: bool
    """Whether they stand for something that is not linear."""
    terms: Terms
    of_price: bool = False
    """If so, `unit` is a price or an intensity, and these are no flows: each is a value that moves with it
    until `fixing`."""


def stand_ins(trades: Sequence[Trade], requirements: Sequence[Requirements], model: Model) -> list[StandIn]:
    """One for each unit and roughness. `terms.trade` are positions in `trades`."""
    alike: dict[tuple[str, bool, bool], list[Terms]] = defaultdict(list)
    for unit, is_rough, terms, of_price in _each(trades, requirements, model):
        alike[unit, is_rough, of_price].append(terms)
    return [
        StandIn(unit, is_rough, Terms.joined(parts), of_price)
        for (unit, is_rough, of_price), parts in sorted(alike.items())
    ]


def _each(trades: Sequence[Trade], requirements: Sequence[Requirements], model: Model) -> Iterator[StandIn]:
    linear: dict[int, FlowTrade] = {}
    for position, (trade, needs) in enumerate(zip(trades, requirements, strict=True)):
        if needs.last_payment < 0:
            continue
        if isinstance(trade, FlowTrade) and all(map(model.is_storable, trade.deliveries)):
            linear[position] = trade
        elif trade.has_fees_or_breaks:
            linear[position], own = FeesAlone.of(trade), trade.product_requirements(model.market)
            yield from _of_one(trade, np.array([position]), own, model) if own.last_payment >= 0 else ()
        else:
            yield from _of_one(trade, np.array([position]), needs, model)
    positions = np.array(list(linear))
    for flows in flows_of(list(linear.values()), model):
        if isinstance(flows, Caplets):
            coupons = replace(flows.coupons, amount=flows.coupons.amount * flows.sign)
            strikes = Payments(
                unit_of(coupons, model), coupons.trade, coupons.pay, -coupons.amount * flows.strike
            )
            yield from (_of_flows(leg, positions, model, _EVEN_ODDS) for leg in (coupons, strikes))
        elif isinstance(flows, Linked):
            yield from _of_linked(flows, positions, model)
        else:
            yield _of_flows(flows, positions, model)


def _of_linked(flows: Linked, positions: Ints, model: Model) -> Iterator[StandIn]:
    """Several growths count as one that is earned day by day."""
    known = terms = Terms.known(positions[flows.trade], linked_today(flows, model), flows.pay)
    if flows.growths:
        first, end = flows.growths[0], np.max([growth.end for growth in flows.growths], axis=0)
        is_daily = (end > first.end) | model.market.indices[first.name].overnight
        terms = known._replace(
            fixing=np.maximum(first.fixing, 0.0), start=first.start, end=end, overnight=is_daily
        )
    yield StandIn(flows.currency, False, terms)
    for price in flows.prices:
        held = known._replace(today=price.power * known.today, fixing=price.fixing)
        yield StandIn(price.name, False, held, of_price=True)
    for each in flows.prints:
        if each.name in model.factors:
            held = known._replace(today=each.power * known.today, fixing=each.fixing)
            yield StandIn(each.name, False, held, of_price=True)


def _of_one(trade: Trade, position: Ints, needs: Requirements, model: Model) -> Iterator[StandIn]:
    market = model.market
    if isinstance(trade, Swaption):
        for flows in trade.rights(market).flows if trade.open_days(market) else ():
            yield _of_flows(flows, position, model, _EVEN_ODDS * trade.long_short)
    elif isinstance(trade, CreditTrade):
        if trade.is_running(market):
            tranche = trade.tranche(market)
            premiums = -trade.units * trade.fixed_rate * np.ptp(trade.points) * np.array(tranche.accruals)
            pay = np.array(tranche.dates[1:])
            yield _of_flows(Payments(trade.currency, np.zeros(len(pay), int), pay, premiums), position, model)
            yield from _of_protection(trade, position, model) if is_on_moving_spreads(trade, model) else ()
    else:
        # Half is taken to be paid at the end, and the rest on the days of early exercise.
        early = len(needs.own_dates)
        shares = np.append(np.ones(early), max(early, 1)) / max(2 * early, 1)
        pay = np.array([*needs.own_dates, needs.last_payment])
        for unit, today in _legs(trade, needs, model):
            yield StandIn(unit, True, Terms.known(np.repeat(position, len(pay)), today * shares, pay))


def _of_protection(trade: CreditTrade, position: Ints, model: Model) -> Iterator[StandIn]:
    """Week by week: the losses that it expects, and what they gain with each factor that moves its names."""
    market, end = model.market, model.market.time(trade.maturity)
    bounds = np.linspace(0.0, end, int(52 * end) + 2)
    members, week = trade.members(market, model.defaults), np.diff(bounds)
    each = trade.units * np.ptp(trade.points) / len(members) * model.cash(trade.currency, bounds[1:]).today
    losses, by_factor = np.zeros(len(week)), defaultdict[CoxIngersollRoss, float](float)
    for member in (member for member in members if not member.defaulted):
        losses -= (1 - member.recovery) * np.diff(market.survival[member.name](bounds))
        if spread := model.spreads.get(member.name):
            by_factor[spread.factor] += (1 - member.recovery) * spread.scale
    terms = Terms.known(np.repeat(position, len(week)), each * losses, bounds[1:])
    yield StandIn(trade.currency, False, terms)
    for factor, weight in by_factor.items():
        law = factor.law  # its driver has a vol of 1
        gains = (
            weight
            * law.vol
            * np.sqrt(law.mean(factor.spot, end / 2))
            * np.exp(-law.mean_reversion * (end - terms.pay))
        )
        yield StandIn(factor.factor, False, terms._replace(today=each * week * gains), of_price=True)


def _legs(trade: Trade, needs: Requirements, model: Model) -> Iterator[tuple[str, Floats]]:
    """The units that it holds and their values today, by Black's formula as if it were European."""
    names, end = needs.names.factors, needs.last_payment
    if not (isinstance(trade, StruckTrade | Forward) and names):
        yield (
            trade.currency,
            np.asarray(_WORTH_OF_A_STRANGER * trade.notional * model.cash(trade.currency, end).today),
        )
        return
    sign = -1.0 if getattr(trade, "payoff", "") == "put" else 1.0
    payoff = Payoff(sign, 0.0 if isinstance(trade, Forward) else trade.strike, sign, -sign * trade.strike)
    payoff = trade.linear_payoff() if isinstance(trade, PayoffTerms) else payoff
    units = trade.units / len(names)
    for name in names:
        asset, cash = (claim.today for claim in model.legs(name, 0.0, end))
        vol = total_vol(model, name, 0.0, end)
        if is_quoted_option(trade, model.market):
            vol = OptionVols.of([trade], model).total_vol[0]
        vol = np.hypot(vol, 0.05)  # jumps and averages are left out
        odds = exercise_odds(asset / cash, payoff.trigger, vol, payoff.sign)
        yield (currency_pair(name, model.market) or (name,))[0], units * payoff.slope * asset * odds[0]
        yield model.quoted_in(name), units * payoff.constant * cash * odds[1]


def _of_flows(flows: Flows, positions: Ints, model: Model, odds: float = 1.0) -> StandIn:
    terms = terms_of([flows], model)
    return StandIn(
        unit_of(flows, model),
        odds != 1,
        terms._replace(trade=positions[terms.trade], today=odds * terms.today),
    )
