"""Flows whose amounts are a price, or depend on one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvagraph_core.arrays import Days, Floats
from cvagraph_core.market.fx_dates import spot_dates
from cvagraph_core.market.market import Market
from cvagraph_core.trades.flows import Coupons, Growth, Linked, Payments, Price, only
from cvagraph_core.trades.underlying import currency_pair

Cash = Payments | Coupons | Linked
NO_DAY = np.datetime64("NaT", "D")


def times_price(
    flows: Cash, market: Market, name: str, days: Days, power: int = 1, reinvested_from: Floats | None = None
) -> Iterator[Cash]:
    """Each flow times the price on its day. With `NO_DAY` it stays as it is.

    Today's price is the spot, unless it has a fixing.
    """
    levels = np.where(np.isnat(days), 1.0, market.fixed_prices(name, days))
    is_open = np.isnan(levels)
    if (days[is_open] < market.today).any():
        raise ValueError(f"a fixing of {name} is missing, which `faults` would have listed")
    if not is_open.all():
        yield only(replace(flows, amount=flows.amount * levels**power), ~is_open)
    if is_open.any():
        delivery = days = days[is_open]
        if currency_pair(name, market) and market.conventions.fx_spot == "spot-date":
            delivery = spot_dates(market, name, days)
        price = Price(name, market.time(days), market.time(delivery), power, only(reinvested_from, is_open))
        linked = as_linked(only(flows, is_open), market)
        yield replace(linked, prices=(*linked.prices, price))


def as_linked(flows: Cash, market: Market) -> Linked:
    if isinstance(flows, Linked):
        return flows
    if isinstance(flows, Payments):
        return Linked(flows.currency, flows.trade, flows.pay, flows.amount)
    growth = Growth(flows.index, flows.fixing, flows.start, flows.end)
    return Linked(market.indices[flows.index].currency, flows.trade, flows.pay, flows.amount, (growth,))
