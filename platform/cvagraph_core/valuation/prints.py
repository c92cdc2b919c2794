"""Prints of an inflation index on the paths, and the convexity of a ratio of them."""

from itertools import combinations

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.models.gaussian import Loading, combine
from cvagraph_core.models.model import Model
from cvagraph_core.trades.flows import Linked, Print


def print_loading(each: Print, model: Model) -> Loading:
    """Of its logarithm when it is published, times its power. An index without a factor is deterministic."""
    return combine({}, _index_loading(each.name, model), each.power)


def expected_prints(flows: Linked, model: Model) -> Floats:
    """(flow,): the mean of the product of each one's prints, under the measure of its payment."""
    curve = model.market.inflation[flows.prints[0].name]
    logarithm = sum(each.power * curve.log_forward(each.month) for each in flows.prints)
    return np.exp(logarithm + _convexity(flows, model))


def _index_loading(name: str, model: Model) -> Loading:
    if name not in model.factors:
        return {}
    real, nominal = model.legs(name, 0.0, 0.0)
    return {k: weight for k, weight in combine(real.loading, nominal.loading, -1.0).items() if weight}


def _convexity(flows: Linked, model: Model) -> Floats:
    """The logarithm of that mean over the product of the forwards.

    As the market has it, the last print is worth its forward however late it is paid. An earlier one is worth
    its forward when paid after the same delay, and is corrected for the wait from then to the flow's payment.
    """
    prints, state, total = flows.prints, model.state, np.zeros(len(flows.pay))
    if not prints[1:] or not (index := _index_loading(prints[0].name, model)):
        return total
    delay, rates = flows.pay - prints[-1].fixing, model.rates(flows.currency)
    for each in prints:
        total += each.power * (each.power - 1) / 2 * state.variance(index, each.fixing)
        if rates:
            wait = rates.growth_loading(model, each.fixing, flows.pay, each.fixing + delay)
            total += each.power * state.covariance_of(index, wait, each.fixing)
    for earlier, later in combinations(prints, 2):
        ahead = state.expected(index, later.fixing - earlier.fixing)
        total += earlier.power * later.power * state.covariance_of(index, ahead, earlier.fixing)
    return total
