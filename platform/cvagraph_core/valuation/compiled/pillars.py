"""A dozen bonds that stand in for all others.

Under Hull-White a bond is its forward price times exp(−B·x − ½B²·Var x), where B is its duration.
That is so smooth in B that Chebyshev interpolation between a few pillar durations holds it to
rounding. So any set of flows equals fixed amounts of the pillar bonds, whatever x turns out to be.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from cvagraph_core.arrays import Floats
from cvagraph_core.models.gaussian import decay_integral
from cvagraph_core.problems import CvagraphError

LONGEST_COUPON = 1.1
"""Years from fixing to payment. A running coupon gains when rates rise, so its duration is negative."""

PADDING = 1.25 * LONGEST_COUPON
_WIDEST = 60.0
_DEVIATIONS = 7.0
_TOLERANCE = 1e-10
"""Relative error of a bond, `_DEVIATIONS` from the mean. Further out it grows slowly, as a power."""


@dataclass(frozen=True)
class Pillars:
    """On each date, durations from centre − radius to centre + radius are covered."""

    times: Floats
    mean_reversion: float
    centre: Floats
    radius: Floats
    count: int
    reach: float
    """The most that a duration's distance from the centre, times the state, is likely to be."""

    @classmethod
    def spanning(cls, times: Floats, last_payment: float, mean_reversion: float, variance: Floats) -> Self:
        centre = decay_integral(mean_reversion, np.maximum(last_payment - times, 0.0)) / 2
        radius = centre + PADDING
        # The error of interpolating exp(z·u) on [−1, 1] at n points is about 2 (z/2)^n / n!.
        z = float((radius * (_DEVIATIONS * np.sqrt(variance) + 2 * centre * variance)).max())
        if not z < _WIDEST:
            raise CvagraphError(
                f"A hull-white factor with a mean reversion of {mean_reversion:g} spreads the price of a "
                f"{last_payment:.0f}-year bond too widely to simulate. Check the units of its vol."
            )
        count = next(n for n in range(1, 171) if 2 * (z / 2) ** n / math.factorial(n) < _TOLERANCE)
        return cls(times, mean_reversion, centre, radius, count, z)

    @property
    def durations(self) -> Floats:
        """(date, pillar)."""
        return self.centre[:, None] + self.radius[:, None] * chebpts1(self.count)

    @property
    def amounts_from_moments(self) -> Floats:
        """(moment, pillar). Moment k of some flows is the sum of value × T_k(scaled duration)."""
        return _from_moments(self.count)

    @cached_property
    def carry(self) -> Floats:
        """(interval, moment, moment): turns moments at the end of an interval into those at its start.

        Exact, since a duration at the start is an affine function of that at the end. It is why a flow
        is touched once, not once per date.
        """
        span = np.diff(self.times)[:, None]
        earlier = (
            decay_integral(self.mean_reversion, span)
            + np.exp(-self.mean_reversion * span) * self.durations[1:]
        )
        scaled = (earlier - self.centre[:-1, None]) / self.radius[:-1, None]
        return self.amounts_from_moments @ chebvander(np.clip(scaled, -2.0, 2.0), self.count - 1)


@cache
def _from_moments(count: int) -> Floats:
    return np.linalg.inv(chebvander(chebpts1(count), count - 1))
