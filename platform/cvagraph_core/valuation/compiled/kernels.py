"""The loops of the compiled path: over flows, and over paths."""

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Ints
from cvagraph_core.jit import inline, kernel
from cvagraph_core.models.gaussian import scalar_decay_integral
from cvagraph_core.special import exp
from cvagraph_core.valuation.compiled.monomials import Monomials, fill_moments
from cvagraph_core.valuation.compiled.running import Observations
from cvagraph_core.valuation.compiled.terms import Terms


@inline
def _day(time: float) -> int:
    return int(time * DAYS_PER_YEAR + 0.5)


@inline
def _exchange(table: Floats, cell: int, coefficient: float, amount: float) -> float:
    """Add amount × coefficient to a cell, and return the coefficient times what was there."""
    held = table[cell]
    table[cell] = held + amount * coefficient
    return coefficient * held


@inline
def _moments(table: Floats, cell: int, count: int, scaled: float, amount: float) -> float:
    total, current, previous = 0.0, 1.0, scaled
    for k in range(count):
        total += _exchange(table, cell + k, current, amount)
        current, previous = 2 * scaled * current - previous, current
    return total


@inline
def _observation(
    table: Floats, cell: int, stride: int, weights: Floats, driver: int, day: int, size: float, amount: float
) -> float:
    """`cell` is the driver's x of the knot before the day. Knots run backwards, `stride` cells each."""
    total = 0.0
    for k in range(4):
        place = cell + (k if k < 2 else k - 2 - stride)
        total += _exchange(table, place, size * weights[driver, day, k], amount)
    return total


@inline
def _products(table: Floats, cell: int, moments: Floats, amount: float) -> float:
    total, first = 0.0, np.uint64(cell)  # an index without a sign needs no check for one
    for k in range(len(moments)):
        total += _exchange(table, first + np.uint64(k), moments[k], amount)  # type: ignore[arg-type]
    return total


@kernel
def sweep(
    terms: Terms,
    amounts: Floats,
    rows: Ints,
    times: Floats,
    unfixed_dates: Ints,
    unpaid_dates: Ints,
    knot_of_date: Ints,
    seen: Observations,
    reversions: Floats,
    centre: Floats,
    radius: Floats,
    count: int,
    monomials: Monomials | None,
    table: Floats,
) -> Floats:
    """Visit every (term, cell) pair of the linear map from terms to a (row, date, cell) table.

    It adds `amounts` of the terms to the table, and returns each term's product with the table. So an
    empty table gives the map, and zero amounts give its transpose, from the same code.

    The cells are `count` moments that carry to earlier dates, `count` that hold on this date alone, and
    weights on each driver's (x, I) of this date's knot and of each earlier one. The moments are of the
    durations, less the (date, driver) `centre` and over the (date,) `radius`: `monomials` if there are any,
    and else Chebyshev's of the only driver. `unfixed_dates` and `unpaid_dates` say, by day number, how many
    dates come before a fixing or a payment on that day.
    """
    (dates, width), stride = table.shape[1:], 2 * len(reversions)
    flat, products = table.reshape(-1), np.zeros(len(amounts))
    scaled, moments = np.empty(len(reversions)), np.empty(count)
    for i in range(len(amounts)):
        amount, row_start, total = amounts[i], rows[terms.trade[i]] * dates * width, 0.0
        pay, fixing, start, end = terms.pay[i], terms.fixing[i], terms.start[i], terms.end[i]
        unpaid = unpaid_dates[_day(terms.last[i])]
        unfixed = min(unfixed_dates[_day(fixing)], unpaid)
        for date in range(max(unfixed - 1, 0), unfixed if terms.hands_over[i] else unpaid):
            time, cell = times[date], row_start + date * width
            for k in range(len(reversions)):
                a = reversions[k]
                if date < unfixed:
                    duration = scalar_decay_integral(a, (start if end == pay else pay) - time)
                    if end != pay:
                        duration += scalar_decay_integral(a, start - time)
                        duration -= scalar_decay_integral(a, end - time)
                    scaled[k] = (duration - centre[date, k]) / radius[date]
                    continue
                # The growth is exp(R), with R a sum of past states. R is near `slope` × today's x, which
                # joins the duration; the small remainder is taken to first order.
                here = cell + 2 * count + 2 * k
                before = here + stride * (knot_of_date[date] - seen.knot[_day(fixing)])
                duration = scalar_decay_integral(a, pay - time)
                if not terms.overnight[i]:
                    slope = scalar_decay_integral(a, end - fixing) - scalar_decay_integral(a, start - fixing)
                    total += _observation(flat, before, stride, seen.rate, k, _day(fixing), slope, amount)
                else:
                    slope = min(time, end) - start
                    total += _observation(flat, before, stride, seen.integral, k, _day(fixing), -1.0, amount)
                    if date < unfixed_dates[_day(end)]:
                        duration -= scalar_decay_integral(a, end - time)
                        total += _exchange(flat, here + 1, 1.0, amount)
                    else:
                        closing = here + stride * (knot_of_date[date] - seen.knot[_day(end)])
                        total += _observation(flat, closing, stride, seen.integral, k, _day(end), 1.0, amount)
                total += _exchange(flat, here, -slope, amount)
                scaled[k] = (duration - slope - centre[date, k]) / radius[date]
            cell += 0 if date < unfixed else count
            if monomials is None:
                total += _moments(flat, cell, count, scaled[0], amount)
            else:
                fill_moments(monomials, scaled, moments)
                total += _products(flat, cell, moments, amount)
        products[i] = total
    return products


@kernel
def exponential(constant: Floats, weights: Floats, state: Floats) -> Floats:
    """(date, path): exp of the (date,) constant plus the weighted (component, date, path) state."""
    found = np.empty(state.shape[1:])
    for date in range(len(found)):
        out = found[date]
        out[:] = constant[date]
        for k in range(len(weights)):
            weight, row = weights[k], state[k, date]
            for p in range(len(out)):
                out[p] += weight * row[p]
        for p in range(len(out)):
            out[p] = exp(out[p])
    return found


@kernel
def fill_basis(
    basis: Floats, unit: Floats, durations: Floats, variance: float, knots: Floats, now: int, means: Floats
) -> None:
    """Write one date's (term, path) basis: the pillar bonds, then x and I of the knots from `now` back.

    Everything is in `unit`s. `knots` is (x or I, knot, path), and `means` (knots back, x or I).
    """
    count, rate = len(durations), knots[0, now]
    for k in range(count):
        duration, out = durations[k], basis[k]
        constant = duration * means[0, 0] - 0.5 * duration * duration * variance
        for p in range(len(unit)):
            out[p] = unit[p] * exp(constant - duration * rate[p])
    fill_knots(basis[count:], unit, knots, now, means)


@inline
def fill_knots(basis: Floats, unit: Floats, knots: Floats, now: int, means: Floats) -> None:
    size = means.shape[1]
    for k in range(len(basis)):
        state, mean, out = knots[k % size, now - k // size], means[k // size, k % size], basis[k]
        for p in range(len(unit)):
            out[p] = unit[p] * (state[p] - mean)
