"""A ladder of few rows, valued without its basis.

A basis pays only when many rows share it. For one row, the pillar bonds add up to one bond times a power
series in the short rate's state, and few of the earlier knots have any weight.
"""

import math
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints
from cvagraph_core.jit import inline, kernel
from cvagraph_core.special import exp
from cvagraph_core.valuation.compiled.pillars import Pillars

_TOLERANCE = 1e-10


class Series(NamedTuple):
    """By date: a pillar bond is exp(−centre × x) times a polynomial in x, the state less its mean."""

    centre: Floats
    pillars: Floats
    """(date, pillar, power)."""
    knot_of_date: Ints
    means: Floats
    """(date, knots back, x or I)."""
    is_used: Bools
    """(date, term after the pillars): whether any flow rests on it."""
    live: int
    """How many dates have flows left."""

    @classmethod
    def of(
        cls,
        pillars: Pillars,
        variance: Floats,
        knot_of_date: Ints,
        means: Floats,
        is_used: Bools,
        live: int,
    ) -> "Series":
        count = next(n for n in range(1, 171) if pillars.reach**n / math.factorial(n) < _TOLERANCE)
        durations = pillars.durations
        ratios = (pillars.centre[:, None] - durations)[..., None] / np.arange(1, count)
        first = np.exp(-0.5 * durations**2 * variance[:, None])[..., None]
        terms = np.cumprod(np.concatenate([first, ratios], axis=-1), axis=-1)
        return cls(pillars.centre, terms, knot_of_date, means, np.ascontiguousarray(is_used), live)


def apply_series(
    series: Series, coefficients: Floats, unit: Floats, knots: Floats, cube: Floats, transposed: bool
) -> None:
    if transposed:
        _fill_products(series, cube, unit, knots, coefficients)
    else:
        _add_values(series, coefficients, unit, knots, cube)


@kernel
def _add_values(series: Series, coefficients: Floats, unit: Floats, knots: Floats, values: Floats) -> None:
    """Add to the (row, date, path) values. The rest is as in `fill_basis`."""
    count, powers = series.pillars.shape[1:]
    state, bond, total = np.empty(unit.shape[1]), np.empty(unit.shape[1]), np.empty(unit.shape[1])
    for date in range(series.live):
        now = series.knot_of_date[date]
        _observe(series, date, knots, state, bond)
        for row in range(len(values)):
            own = coefficients[row, date]
            total[:] = 0.0
            for power in range(powers - 1, -1, -1):
                weight = 0.0
                for k in range(count):
                    weight += own[k] * series.pillars[date, k, power]
                for p in range(len(total)):
                    total[p] = total[p] * state[p] + weight
            for p in range(len(total)):
                total[p] *= bond[p]
            for back in np.flatnonzero(series.is_used[date]):
                seen, mean, weight = (
                    knots[back % 2, now - back // 2],
                    series.means[date, back // 2, back % 2],
                    own[count + back],
                )
                for p in range(len(total)):
                    total[p] += weight * (seen[p] - mean)
            out, units = values[row, date], unit[date]
            for p in range(len(total)):
                out[p] += units[p] * total[p]


@kernel
def _fill_products(series: Series, weights: Floats, unit: Floats, knots: Floats, products: Floats) -> None:
    """The transpose: write each (row, date, term)'s sum over paths of its basis times the weights."""
    count, powers = series.pillars.shape[1:]
    state, bond, term = np.empty(unit.shape[1]), np.empty(unit.shape[1]), np.empty(unit.shape[1])
    for date in range(series.live):
        now = series.knot_of_date[date]
        _observe(series, date, knots, state, bond)
        for row in range(len(weights)):
            own, units, out = weights[row, date], unit[date], products[row, date]
            for p in range(len(term)):
                term[p] = own[p] * units[p]
            for back in np.flatnonzero(series.is_used[date]):
                seen, mean, total = (
                    knots[back % 2, now - back // 2],
                    series.means[date, back // 2, back % 2],
                    0.0,
                )
                for p in range(len(term)):
                    total += term[p] * (seen[p] - mean)
                out[count + back] = total
            for p in range(len(term)):
                term[p] *= bond[p]
            for power in range(powers):
                total = 0.0
                for p in range(len(term)):
                    total += term[p]
                    term[p] *= state[p]
                for k in range(count):
                    out[k] += total * series.pillars[date, k, power]


@inline
def _observe(series: Series, date: int, knots: Floats, state: Floats, bond: Floats) -> None:
    rate, mean, centre = knots[0, series.knot_of_date[date]], series.means[date, 0, 0], series.centre[date]
    for p in range(len(state)):
        state[p] = rate[p] - mean
        bond[p] = exp(-centre * state[p])
