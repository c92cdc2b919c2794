"""Tranche prices by regression: which visits to a pool's states are recorded, and the fit to them.

The tables are those of Crépey and Rahal 2013, section 4. Default times are (name, path).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, Time
from cvagraph_core.credit.pool import Layer, Pool
from cvagraph_core.credit.regression import Regressor, StateFits, regress_in_time


@dataclass(frozen=True)
class Visits:
    """One entry for each time that a path was seen in a state."""

    path: Ints
    time: Floats
    state: Ints

    def __add__(self, other: "Visits") -> "Visits":
        return Visits(
            np.append(self.path, other.path),
            np.append(self.time, other.time),
            np.append(self.state, other.state),
        )


def inspections(pool: Pool, default_times: Floats, time: Floats) -> Visits:
    """Every path seen once, at its own `time`, which must not depend on the defaults after it."""
    return Visits(np.arange(len(time)), time, pool.state(default_times > time))


def full_table(pool: Pool, default_times: Floats, horizon: float) -> Visits:
    """Every state that each path enters before `horizon`, at its time of entry."""
    name, path = np.nonzero(default_times < horizon)
    order = np.lexsort((default_times[name, path], path))
    name, path = name[order], path[order]
    time, running = default_times[name, path], np.cumsum(pool.keys[name])
    state = running - (running - pool.keys[name])[np.searchsorted(path, path)]
    complete = (np.diff(path, append=-1) != 0) | (
        np.diff(time, append=-1.0) != 0
    )  # the last of a joint default
    start = inspections(pool, default_times, np.zeros(default_times.shape[1]))
    return start + Visits(path[complete], time[complete], state[complete])


def reduced_table(pool: Pool, default_times: Floats, counterparty: Floats) -> Visits:
    """The states just after and just before the counterparty's (path) default, on paths that all have one.

    The earlier state is only seen on paths where that default follows, so its price is biased upwards.
    """
    entered = np.where(default_times < counterparty, default_times, 0.0).max(axis=0)
    return inspections(pool, default_times, counterparty) + inspections(pool, default_times, entered)


@dataclass(frozen=True, eq=False)
class Regressed:
    """Stands in for `Pool.forecast` on fixed layers and horizons. It is NaN in states too rare to fit."""

    pool: Pool
    layers: Sequence[Layer]
    horizons: Floats
    fits: Sequence[StateFits]
    """For each horizon; payoffs are shares of a layer's width."""

    def __call__(self, time: Time, alive: Bools) -> Floats:
        state = self.pool.state(alive)
        times, widths = np.broadcast_to(time, state.shape), np.array([[layer.width] for layer in self.layers])
        fitted = np.array([widths * fit(state, times) for fit in self.fits])
        return np.where(self.horizons[:, None, None] > times, fitted, self.pool.filled(self.layers, alive))


def regress_pool(
    pool: Pool,
    layers: Sequence[Layer],
    horizons: Floats,
    default_times: Floats,
    visits: Visits,
    regressor: Regressor,
) -> Regressed:
    widths = np.array([[layer.width] for layer in layers])
    fits = []
    for horizon in horizons:
        early = visits.time < horizon
        payoffs = (pool.filled(layers, default_times > horizon) / widths)[:, visits.path[early]]
        fits.append(regress_in_time(visits.state[early], visits.time[early], payoffs, regressor))
    return Regressed(pool, layers, horizons, fits)
