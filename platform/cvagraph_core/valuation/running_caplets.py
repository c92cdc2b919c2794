"""Caplets between their fixing and their payment. They fix as a swap's coupons do, so cap − floor = swap."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Ints
from cvagraph_core.jit import kernel
from cvagraph_core.models.gaussian import Loading, combine
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.black import Adder, BlackOptions, black, fill_leg
from cvagraph_core.valuation.compiled.running import observations
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.reference import AccrualPeriod


@dataclass(frozen=True)
class RunningCaplets:
    """The logarithm of each one's growth is `constant` plus `weights` on x and I of some knots."""

    options: BlackOptions
    """Their cash leg is the bond to the payment. Times the growth, it takes the place of their asset leg."""
    constant: Floats
    knots: Ints
    """(pair, observation): the knot before each."""
    weights: Floats
    """(pair, observation, driver, 4), as in `Observations`."""
    knot_times: Floats
    components: list[int]
    """Each driver's x and I."""
    ahead: Floats
    """(driver, pair): the part of `weights` that is on the date's own x, for the nights still to come."""

    def adder(self, scenarios: Scenarios, dates: Dates) -> Adder:
        options = self.options
        return partial(
            _add_running,
            scenarios.past.state(self.knot_times[: self.knots.max() + 2, None], self.components),
            self.knots,
            self.weights,
            self.constant + np.array([scenarios.nudge(k) for k in self.components[::2]]) @ self.ahead,
            options.observer(scenarios, dates.times[: options.date.max() + 1]),
            options.terms,
            options.legs,
            options.date,
            options.entry,
        )


def running_caplets(
    options: BlackOptions, own: AccrualPeriod, growth: Floats, context: Context, dates: Dates
) -> RunningCaplets:
    """`own` and today's forward `growth` are by pair."""
    model, knots, time = context.model, context.times, dates.times[options.date]
    index = model.market.indices[own.index]
    rates, drivers = model.rates(index.currency), model.components[index.currency]
    assert rates
    seen = observations([model.state.drivers[k] for k in drivers], knots, own.fixing, own.end)

    def day(moment: Floats) -> Ints:
        return np.rint(moment * DAYS_PER_YEAR).astype(int)

    def mean(loading: Loading, moment: Floats) -> Floats:
        """Under the measure of the bond that matures when the caplet pays."""
        return model.state.covariance_of(loading, model.bond(index.currency, moment, own.pay).loading, moment)

    opening = day(own.fixing)
    weights: list[Floats]
    centre: Floats
    if index.overnight:
        now, ended = np.minimum(time, own.end), time > own.end + INSTANT
        bond, closing = rates.bond_loading(model, now, own.end), day(own.end * ended)
        ahead, account = -np.array([bond[k] for k in drivers]), rates.account_loading(model)
        on_knot = np.stack([0 * ahead, 0 * ahead, ahead, 1 + 0 * ahead], axis=-1)
        where = [
            seen.knot[opening],
            np.where(ended, seen.knot[closing], np.searchsorted(knots, time - INSTANT) - 1),
        ]
        weights = [-seen.integral[:, opening], np.where(ended[:, None], seen.integral[:, closing], on_knot)]
        centre = mean(combine(account, bond, -1.0), now) - mean(account, own.fixing)
    else:
        loading = rates.growth_loading(model, own.fixing, own.start, own.end)
        slopes = np.array([loading[k] for k in drivers])
        where, weights = [seen.knot[opening]], [slopes[..., None] * seen.rate[:, opening]]
        centre, ahead = mean(loading, own.fixing), np.zeros_like(slopes)
    accrued = own.variance_ahead(model, 0.0) - own.variance_ahead(model, time)
    constant = np.log(growth) - centre - accrued / 2
    by_pair = np.ascontiguousarray(np.transpose(weights, (2, 0, 1, 3)))
    components = [each for k in drivers for each in (k, model.state.integral[k])]
    return RunningCaplets(options, constant, np.stack(where, 1), by_pair, knots, components, ahead)


@kernel
def _add_running(
    states: Floats,
    knots: Ints,
    weights: Floats,
    constants: Floats,
    observed: Floats,
    terms: Floats,
    legs: Floats,
    dates: Ints,
    entries: Ints,
    first: int,
    out: Floats,
) -> None:
    asset, bond = np.empty(out.shape[1]), np.empty(out.shape[1])
    for pair in range(len(entries)):
        if not first <= entries[pair] < first + len(out):
            continue
        fill_leg(observed, legs[pair], 1, dates[pair], bond)
        growth = constants[pair]
        for p in range(len(bond)):
            asset[p] = bond[p] + growth
        for n in range(knots.shape[1]):
            for driver in range(weights.shape[2]):
                for k in range(4):
                    state = states[2 * driver + k % 2, knots[pair, n] + k // 2]
                    weight = weights[pair, n, driver, k]
                    for p in range(len(asset)):
                        asset[p] += weight * state[p]
        black(asset, bond, terms[pair], out[entries[pair] - first])
