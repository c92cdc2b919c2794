"""A few exponentials of a `cir` factor that stand in for the survival of every name that follows it.

Survival to any date is a constant times exp(−u·X). As with pillar bonds, that is so smooth in u that
Chebyshev interpolation holds it, so all the names and maturities share one basis.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.models.spreads import Spread
from cvagraph_core.valuation.dates import Dates

_TOLERANCE = 1e-8
_TAIL = 14.0
"""The factor's tail is exponential. It is followed to a chance of about exp(−this)."""


class SpreadPillars:
    """For names that follow one factor, up to `horizon` years ahead."""

    def __init__(self, spreads: Sequence[Spread], horizon: float) -> None:
        from scipy.special import ive

        self._spreads, self._factor = spreads, spreads[0].factor
        self._radius = max(float(spread.exponent(0.0, horizon)[1]) for spread in spreads) / 2
        law = self._factor.law
        tail = _TAIL * law.vol**2 * -math.expm1(-law.mean_reversion * horizon) / (2 * law.mean_reversion)
        highest = (math.sqrt(max(self._factor.spot, law.long_run)) + math.sqrt(tail)) ** 2
        # The Chebyshev coefficients of exp(−z(1 + v)) are twice these Bessel functions.
        self.count = next((n for n in range(2, 200) if 4 * ive(n, self._radius * highest) < _TOLERANCE), 200)
        self._nodes = chebpts1(self.count)
        self._from_moments = np.linalg.inv(chebvander(self._nodes, self.count - 1))

    def weights(self, name: Ints, time: float, survived: Floats) -> Floats:
        """(flow, pillar): each flow's chance of being paid over its curve's, in terms of the pillars."""
        constant, loading = np.empty(len(name)), np.empty(len(name))
        for k in np.unique(name).tolist():
            own = name == k
            constant[own], loading[own] = self._spreads[k].exponent(time, survived[own])
        moments = chebvander(loading / self._radius - 1, self.count - 1)
        return np.exp(constant)[:, None] * moments @ self._from_moments

    def levels(self, scenarios: Scenarios, dates: Dates) -> Floats:
        """(date, path): of the factor."""
        key = (SpreadPillars, self._factor.factor, dates)
        return scenarios.remembered(key, lambda: self._factor.bridged(scenarios, dates.column))

    def basis(self, level: Floats) -> Floats:
        """(pillar, path)."""
        return np.exp(np.outer(-self._radius * (1 + self._nodes), level))
