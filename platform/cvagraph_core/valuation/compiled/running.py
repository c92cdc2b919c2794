"""What a coupon that fixed between two valuation dates saw, from the state on those dates.

The dates are called knots. Each has the state x of every driver of the short rate, and its integral I.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Ints
from cvagraph_core.models.gaussian import Driver, GaussianState


class Observations(NamedTuple):
    """By day number: weights on (x, I) of the knot before that day, and on (x, I) of the knot after."""

    knot: Ints
    """The knot before."""
    rate: Floats
    """(driver, day, 4): gives x on the day."""
    integral: Floats
    """(driver, day, 4): gives I on the day."""


def observations(drivers: Sequence[Driver], knots: Floats, *wanted: Floats) -> Observations:
    """The weights for the days of the `wanted` times. If those are many, for every day, to be shared.

    I is its bridge expectation. So would x be, but that is less volatile than a real fixing. So the
    part that I reveals is scaled up to the whole variance of the bridge: a fixing then has its exact
    joint law with x on the knots. What is lost is that fixings in one interval move too much alike.
    Each driver is bridged alone. Its part is the same function of its Brownian motion as another's, but
    for the mean reversion within one interval, so the parts keep the drivers' correlation.
    """
    days = np.unique(np.rint(np.concatenate(wanted) * DAYS_PER_YEAR).astype(int))
    if 2 * len(days) < knots[-1] * DAYS_PER_YEAR:
        return _on_days(drivers, knots, days)
    return _on_every_day(tuple(drivers), knots.tobytes())


@lru_cache(maxsize=64)
def _on_every_day(drivers: tuple[Driver, ...], knot_bytes: bytes) -> Observations:
    knots = np.frombuffer(knot_bytes)
    return _on_days(drivers, knots, np.arange(int(knots[-1] * DAYS_PER_YEAR) + 2))


def _on_days(drivers: Sequence[Driver], knots: Floats, days: Ints) -> Observations:
    count = int(knots[-1] * DAYS_PER_YEAR) + 2
    found = Observations(np.zeros(count, dtype=np.int64), *np.zeros((2, len(drivers), count, 4)))
    days = days[(days >= 0) & (days / DAYS_PER_YEAR + INSTANT < knots[-1])]
    knot = np.searchsorted(knots, days / DAYS_PER_YEAR + INSTANT) - 1
    span = (knots[knot], np.maximum(days / DAYS_PER_YEAR, knots[knot]), knots[knot + 1])
    found.knot[days] = knot
    for k, driver in enumerate(drivers):
        found.rate[k, days], found.integral[k, days] = _weights(driver, span)
    return found


def _weights(driver: Driver, span: tuple[Floats, Floats, Floats]) -> tuple[Floats, Floats]:
    """(day, 4) each: for x and for I. `span` has the times of the knot before, the day and the knot after."""
    days = span[1]
    both = GaussianState([driver], np.eye(1)).bridge(*span)
    alone = GaussianState([Driver(driver.vol, driver.mean_reversion)], np.eye(1)).bridge(*span)

    given_both = np.concatenate([both.from_left, both.from_right], axis=-1)
    given_rates = np.zeros((len(days), 4))
    given_rates[:, 0], given_rates[:, 2] = alone.from_left[:, 0, 0], alone.from_right[:, 0, 0]
    whole = alone.covariance[:, 0, 0]
    revealed = whole - both.covariance[:, 0, 0]
    scale = np.sqrt(
        np.divide(whole, revealed, out=np.ones(len(days)), where=(revealed > 1e-18) & (whole > 0))
    )
    return given_rates + scale[:, None] * (given_both[:, 0] - given_rates), given_both[:, 1]
