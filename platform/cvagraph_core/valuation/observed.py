"""What a linked flow observes: combinations of the state, each at a time of its own.

Its deflated payment is lognormal, and its logarithm is the sum of those. So its deflated value at any time
is its value today times exp(M − ½ Var M), where M is the mean of that sum given all that is known by then.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.models.gaussian import Loading, combine
from cvagraph_core.models.lognormal import Share
from cvagraph_core.models.model import Model
from cvagraph_core.trades.flows import Growth, Linked, Price
from cvagraph_core.valuation.prints import expected_prints, print_loading


@dataclass(frozen=True)
class Observed:
    times: Floats
    """(slot, flow), in order for each flow. The last is its payment."""
    loadings: dict[int, Floats]
    """By component, (slot, flow)."""

    @classmethod
    def of(cls, flows: Linked, model: Model) -> "Observed":
        seen = [each for growth in flows.growths for each in _of_growth(growth, model)]
        seen += [(price.fixing, price_loading(price, model)) for price in flows.prices]
        seen += [(each.fixing, print_loading(each, model)) for each in flows.prints]
        seen.append((flows.pay, model.cash(flows.currency, flows.pay).loading))
        times = np.clip([time for time, _ in seen], 0.0, flows.pay)
        order, blank = np.argsort(times, axis=0, kind="stable"), np.zeros(len(flows.pay))
        by_component = {
            k: np.take_along_axis(
                np.array([loading.get(k, 0.0) + blank for _, loading in seen]), order, axis=0
            )
            for k in sorted({k for _, loading in seen for k in loading})
        }
        return cls(
            np.take_along_axis(times, order, axis=0), {k: w for k, w in by_component.items() if w.any()}
        )


def _of_growth(growth: Growth, model: Model) -> Iterator[tuple[Floats, Loading]]:
    index = model.market.indices[growth.name]
    if (rates := model.rates(index.currency)) is None:
        return
    if index.overnight:
        account = rates.account_loading(model)
        yield growth.start, combine({}, account, -1.0)
        yield growth.end, account
    else:
        yield (
            growth.fixing,
            rates.growth_loading(model, np.maximum(growth.fixing, 0.0), growth.start, growth.end),
        )


def price_loading(price: Price, model: Model) -> Loading:
    """Of its logarithm on its fixing day, times its power."""
    asset, bond = model.legs(price.name, price.fixing, price.delivery)
    return combine({}, combine(asset.loading, bond.loading, -1.0), price.power)


def linked_today(flows: Linked, model: Model) -> Floats:
    """(flow,), in the job's currency. As the market has it, each growth and price is at its forward."""
    market, value = model.market, flows.amount * model.cash(flows.currency, flows.pay).today
    for growth in flows.growths:
        curve = market.projection(growth.name)
        value = value * np.exp(curve.log(growth.start) - curve.log(growth.end))
    for price in flows.prices:
        asset, bond = model.legs(price.name, 0.0, price.delivery)
        value = value * (asset.today / bond.today * _reinvested(price, model)) ** price.power
    return value * expected_prints(flows, model) if flows.prints else value


def _reinvested(price: Price, model: Model) -> Time:
    """The shares that one share has become."""
    share = model.factors.get(price.name)
    if price.reinvested_from is None or not (isinstance(share, Share) and share.storable):
        return 1.0
    return share.carry(model.market, price.reinvested_from) / share.carry(model.market, price.delivery)
