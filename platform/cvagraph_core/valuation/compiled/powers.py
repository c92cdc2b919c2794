"""One bond times powers of the state, which stand in for all bonds when rates have several drivers.

A bond is its forward price times exp(−B·x − ½ B·ΣB), with a duration B for each driver. Pillars would have to
fill a plane of durations. Instead the bond is expanded in d = B − centre. The terms are Hermite polynomials
in x, whose sizes are known, so each date keeps only those that count. Some flows enter only by their moments:
the sums of value × Π dₖ^nₖ / nₖ!.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints
from cvagraph_core.jit import inline, kernel
from cvagraph_core.models.gaussian import decay_integral
from cvagraph_core.problems import CvagraphError
from cvagraph_core.special import exp
from cvagraph_core.valuation.compiled.kernels import fill_knots
from cvagraph_core.valuation.compiled.monomials import Monomials, fill_moments, monomials_of
from cvagraph_core.valuation.compiled.pillars import PADDING

_TOLERANCE = 1e-9
"""The standard deviation of the largest term left out, as a share of the bond."""
_WIDEST = 3.0
"""The most that a duration's distance from the centre, times its driver's standard deviation, may be."""
_HIGHEST_POWER = 64
_PATHS_AT_ONCE = 256


class Powers(NamedTuple):
    """By date, the terms of the basis are the centre's bond times monomials in −y, with y = x + Σ centre."""

    monomials: Monomials
    counts: Ints
    """(date,): how many terms it keeps."""
    centre: Floats
    """(date, driver)."""
    covariance: Floats
    """(date, driver, driver): Σ."""
    decay: Floats
    shift: Floats
    """(interval, driver) each: d at the start of an interval is decay × d at its end, plus shift."""

    @classmethod
    def spanning(
        cls, times: Floats, last_payment: float, reversions: Floats, covariance: Floats, drift: Floats
    ) -> "Powers":
        """`drift` is the (date, driver) mean of the state under the real-world measure."""
        centre = decay_integral(reversions, np.maximum(last_payment - times, 0.0)[:, None]) / 2
        deviation = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) + drift**2 / 4)
        reach = (centre + PADDING) * deviation
        if not reach.max() < _WIDEST:
            raise CvagraphError(
                f"A rate driver with a mean reversion of {reversions[reach.max(axis=0).argmax()]:g} spreads "
                f"the price of a {last_payment:.0f}-year bond too widely to simulate. Check the units of its "
                "vol."
            )
        ratios = reach[..., None] / np.sqrt(np.arange(1, _HIGHEST_POWER))
        sizes = np.minimum(np.cumprod(np.insert(ratios, 0, 1.0, axis=-1), axis=-1), 1.0)
        exponents = _largest_first(sizes.max(axis=0))
        is_kept = sizes[:, np.arange(len(reversions)), exponents].prod(axis=-1) > _TOLERANCE
        counts = len(exponents) - np.argmax(is_kept[:, ::-1], axis=1)
        span = np.diff(times)[:, None]
        decay = np.exp(-reversions * span)
        shift = decay_integral(reversions, span) + decay * centre[1:] - centre[:-1]
        monomials = monomials_of(tuple(map(tuple, exponents[: counts.max()].tolist())))
        return cls(monomials, counts, centre, np.ascontiguousarray(covariance), decay, shift)


def _largest_first(sizes: Floats) -> Ints:
    """(term, driver): the powers of the terms that count, from the (driver, power) sizes."""
    products = reduce(np.multiply.outer, (own[own > _TOLERANCE] for own in sizes))
    exponents = np.argwhere(products > _TOLERANCE)
    return exponents[np.lexsort((exponents.sum(axis=1), -products[tuple(exponents.T)]))]


@inline
def _fill_convexity(monomials: Monomials, covariance: Floats, out: Floats) -> None:
    """The Taylor coefficients of exp(−½ d·Σd), each from those of two powers less."""
    out[:] = 0.0
    out[0] = 1.0
    parent, driver, splits = monomials.parent, monomials.driver, monomials.splits
    first = np.searchsorted(splits[:, 0], np.arange(len(out) + 1))
    for m in range(1, len(out)):
        for s in range(first[parent[m]], first[parent[m] + 1]):
            single, rest = splits[s, 1], splits[s, 2]
            if single and not parent[single]:
                out[m] -= covariance[driver[m], driver[single]] * out[rest] * monomials.per_power[m]


@inline
def _link(source: Floats, target: Floats, i: int, j: int, weight: float, transposed: bool) -> None:
    if transposed:
        source[i] += weight * target[j]
    else:
        target[j] += weight * source[i]


@kernel
def convert(powers: Powers, moments: Floats, coefficients: Floats, transposed: bool) -> None:
    """Add to the (row, date, term) coefficients, from the table of moments that `sweep` fills. If
    `transposed`, fill an empty table from derivatives by coefficient."""
    monomials, dates = powers.monomials, moments.shape[1]
    count, splits, factorial = len(monomials.parent), monomials.splits, monomials.factorial
    shifts, decays, convexity = np.empty(count), np.empty(count), np.empty(count)
    carrying, expanding = np.empty(len(splits)), np.empty(len(splits))
    for step in range(dates):
        date = step if transposed else dates - 1 - step
        kept, is_last = powers.counts[date], date == dates - 1
        _fill_convexity(monomials, powers.covariance[date], convexity)
        if not is_last:
            fill_moments(monomials, powers.shift[date], shifts)
            fill_moments(monomials, powers.decay[date], decays)
        for s in range(len(splits)):
            whole, part, rest = splits[s, 0], splits[s, 1], splits[s, 2]
            carrying[s] = 0.0 if is_last else decays[part] * factorial[part] * shifts[rest]
            expanding[s] = convexity[rest] * factorial[whole] / factorial[part]
        for row in range(len(moments)):
            own, later, out = (
                moments[row, date],
                moments[row, min(date + 1, dates - 1)],
                coefficients[row, date],
            )
            for stage in range(2):
                if stage == transposed:
                    for s in range(0 if is_last else len(splits)):
                        _link(later, own, splits[s, 1], splits[s, 0], carrying[s], transposed)
                    continue
                for s in range(len(splits)):
                    whole, part = splits[s, 0], splits[s, 1]
                    if whole < kept and expanding[s]:
                        _link(own, out, whole, part, expanding[s], transposed)
                        _link(own, out, count + whole, part, expanding[s], transposed)
                for k in range(len(own) - 2 * count):
                    _link(own, out, 2 * count + k, kept + k, 1.0, transposed)


@inline
def _fill(
    powers: Powers, date: int, unit: Floats, knots: Floats, means: Floats, first: int, basis: Floats
) -> None:
    """The date's terms, for the paths from `first` on. `knots` and `means` are of the date's own knot."""
    centre, monomials, paths = powers.centre[date], powers.monomials, len(unit)
    bond, falls = basis[0], np.empty((len(centre), paths))
    bond[:paths] = 0.0
    for k in range(len(centre)):
        pull, duration = 0.0, centre[k]
        for other in range(len(centre)):
            pull += powers.covariance[date, k, other] * centre[other]
        state, fall, mean = knots[2 * k, first:], falls[k], means[2 * k] - pull
        for p in range(paths):
            fall[p] = mean - state[p]
            bond[p] += duration * (fall[p] + pull / 2)
    for p in range(paths):
        bond[p] = unit[p] * exp(bond[p])
    for m in range(1, powers.counts[date]):
        out, lower, fall = basis[m], basis[monomials.parent[m]], falls[monomials.driver[m]]
        for p in range(paths):
            out[p] = lower[p] * fall[p]


@kernel
def fill_powers(
    powers: Powers, date: int, basis: Floats, unit: Floats, knots: Floats, now: int, means: Floats
) -> None:
    """As `fill_basis`, with these terms in the place of the pillar bonds."""
    _fill(powers, date, unit, knots[:, now], means[0], 0, basis)
    fill_knots(basis[powers.counts[date] :], unit, knots, now, means)


@kernel
def apply_powers(
    powers: Powers,
    knot_of_date: Ints,
    means: Floats,
    is_used: Bools,
    coefficients: Floats,
    unit: Floats,
    knots: Floats,
    cube: Floats,
    transposed: bool,
) -> None:
    """For a few rows: add to the (row, date, path) cube of values, on the dates of `is_used`. If
    `transposed`, add to each coefficient the product of its term with the cube. The rest is as in
    `Series`."""
    basis, size = np.empty((powers.counts.max(), _PATHS_AT_ONCE)), len(knots)
    for date in range(len(is_used)):
        now, count, used = knot_of_date[date], powers.counts[date], np.flatnonzero(is_used[date])
        for first in range(0, unit.shape[1], _PATHS_AT_ONCE):
            stop = min(first + _PATHS_AT_ONCE, unit.shape[1])
            _fill(powers, date, unit[date][first:stop], knots[:, now], means[date, 0], first, basis)
            for row in range(len(cube)):
                own, cells = coefficients[row, date], cube[row, date][first:stop]
                for m in range(count):
                    term, weight, total = basis[m], own[m], 0.0
                    if transposed:
                        for p in range(len(cells)):
                            total += term[p] * cells[p]
                        own[m] += total
                    else:
                        for p in range(len(cells)):
                            cells[p] += weight * term[p]
        units = unit[date]
        for row in range(len(cube)):
            own, cells = coefficients[row, date], cube[row, date]
            for back in used:
                seen, mean = knots[back % size, now - back // size], means[date, back // size, back % size]
                weight, total = own[count + back], 0.0
                if transposed:
                    for p in range(len(cells)):
                        total += units[p] * (seen[p] - mean) * cells[p]
                    own[count + back] += total
                else:
                    for p in range(len(cells)):
                        cells[p] += weight * units[p] * (seen[p] - mean)
