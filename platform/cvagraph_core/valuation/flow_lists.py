"""The flows of trades, as valuers want them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.path_vols import with_market_vols
from cvagraph_core.trades.cash_flow import fee_flows
from cvagraph_core.trades.flows import (
    AnyFlows,
    ArrearsCoupons,
    Caplets,
    Coupons,
    Deliveries,
    Flows,
    Linked,
    Payments,
    PrintForwards,
    renumbered,
)
from cvagraph_core.trades.trade import FlowTrade, Trade, by_product
from cvagraph_core.trades.underlying import currency_pair


def flows_of(trades: Sequence[FlowTrade], model: Model) -> list[AnyFlows]:
    """Of any mix of products, with their fees. None is empty."""
    flows = [
        renumbered(some, np.array(positions))
        for product, positions in by_product(trades).items()
        for some in product.flows([trades[k] for k in positions], model.market)
    ]
    flows = [with_market_vols(some, model) if isinstance(some, Caplets) else some for some in flows]
    flows += fee_flows(trades, model.market)
    return [_with_convexity(some, model) for some in flows if isinstance(some, Caplets) or some.pay.size]


def break_times(trades: Sequence[Trade], model: Model) -> Floats:
    """(trade,): infinity for those that run to their ends."""
    return np.array([trade.break_time(model.market) if trade.break_date else np.inf for trade in trades])


def _with_convexity(flows: AnyFlows, model: Model) -> AnyFlows:
    """A valuer centres a rate on today's forward. One that is paid in arrears is higher by this factor."""
    coupons = flows.coupons if isinstance(flows, Caplets) else flows
    if not isinstance(coupons, ArrearsCoupons):
        return flows
    factor, fixing = np.ones(len(coupons.pay)), np.maximum(coupons.fixing, 0.0)
    if rates := model.rates(model.market.indices[coupons.index].currency):
        growth = rates.growth_loading(model, fixing, coupons.start, coupons.end)
        advance = rates.growth_loading(model, fixing, coupons.pay, coupons.end)
        factor = np.exp(model.state.covariance_of(growth, advance, fixing))
    plain = replace(Coupons(**vars(coupons)), amount=coupons.amount * factor)
    return (
        replace(flows, coupons=plain, strike=flows.strike / factor) if isinstance(flows, Caplets) else plain
    )


def factors_of(flows: Linked, model: Model) -> Iterator[tuple[Flows | PrintForwards, Time]]:
    """Plain flows whose values today, each to its power, multiply to a constant times the linked flows'."""
    trade, one = flows.trade, np.ones(len(flows.pay))
    yield Payments(flows.currency, trade, flows.pay, one), 1 - len(flows.growths)
    for name, fixing, start, end in flows.growths:
        yield Coupons(name, trade, flows.pay, one, fixing, start, end), 1
    for name, _, delivery, power, since in flows.prices:
        if pair := currency_pair(name, model.market):
            yield Payments(pair[0], trade, delivery, one), power
        else:
            yield Deliveries(name, trade, delivery if since is None else since, one), power
        yield Payments(model.quoted_in(name), trade, delivery, one), -power
    for each in flows.prints:
        yield PrintForwards(each.name, trade, flows.pay, each.month), each.power


def without_factors(flows: Sequence[AnyFlows], model: Model) -> Ints:
    """The trades with a flow for which `factors_of` does not hold."""
    found = [np.zeros(0, dtype=int)]
    for some in flows:
        if isinstance(some, Linked) and any(
            not model.is_storable(price.name)
            or (price.reinvested_from is not None and some.currency in model.market.apart)
            for price in some.prices
        ):
            found.append(some.trade)
    return np.concatenate(found)
