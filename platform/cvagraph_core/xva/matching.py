"""The portfolio-value link that gives the same CVA as a counterparty's own link (Shen 2014, 4.8.1)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvagraph_core.market.curve import Curve
from cvagraph_core.sampling.estimate import Estimate

ValueLinked = Callable[[Curve, float], tuple[Estimate, Estimate]]
"""CVA_I and CVA_W under the hazard exp(a(t) + b·V), from a survival curve and b, on the same paths."""

_WIDEST = 64.0
"""b is sought until it times a typical exposure is this large."""


@dataclass(frozen=True)
class Match:
    hazard: float
    """The flat hazard that gives the same CVA_I; NaN where the counterparty's own curve is used."""
    b: float
    """NaN if none gives the same CVA_W."""
    b_se: float


def matching_link(
    cva_i: Estimate, cva_w: Estimate, curve: Curve | None, linked: ValueLinked, typical_exposure: float
) -> Match:
    """The b nearest zero, on the side to which CVA_W lies from CVA_I."""
    if cva_i.value <= 0:
        return Match(np.nan, np.nan, np.nan)
    hazard = np.nan
    if curve is None:
        hazard = _root(lambda rate: linked(Curve.flat(rate), 0.0)[0].value - cva_i.value, 1e-12, 1e-3, 20.0)
        if np.isnan(hazard):
            return Match(np.nan, np.nan, np.nan)
    survival = curve or Curve.flat(hazard)

    def miss(b: float) -> Estimate:
        """Of CVA_W − CVA_I, in which most of the noise cancels."""
        independent, dependent = linked(survival, b)
        return (dependent - independent) - (cva_w - cva_i)

    unit = (1.0 if cva_w.value > cva_i.value else -1.0) / typical_exposure
    b = _root(lambda b: miss(b).value, -1e-4 * unit, unit / 16, _WIDEST * abs(unit))
    if np.isnan(b):
        return Match(hazard, np.nan, np.nan)
    at_root, step = miss(b), 1e-2 * unit
    return Match(hazard, b, at_root.error * abs(step / (miss(b + step).value - at_root.value)))


def _root(function: Callable[[float], float], near: float, far: float, limit: float) -> float:
    """Beyond `near`, doubling `far` until the sign changes; NaN if it has not by `limit`."""
    from scipy.optimize import brentq

    first = function(near)
    while abs(far) <= limit:
        if function(far) * first <= 0:
            return brentq(function, near, far, xtol=1e-5 * abs(far))
        near, far = far, 2 * far
    return np.nan
