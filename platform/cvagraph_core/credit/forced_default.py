"""Paths on which one name is made to default, so that none is wasted on its survival.

CVA is Σ over causes ∫ λ_cause(t) S(t) E[loss | that cause strikes at t] dt. Given that, the name's other
causes have not arrived, and all the rest are as they would have been. So each path keeps its draws, takes
one time from the law of default before the horizon, and is valued under every cause in turn: the cause,
which is most of the variance, is not sampled at all.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Time
from cvagraph_core.credit.common_shocks import Copula


@dataclass(frozen=True)
class Default:
    """One name's default on each path, among the names of a copula."""

    time: Floats
    """(path)"""
    weights: Floats
    """(cause, path): the mean over paths of Σ weight × loss is the expected loss by the horizon."""
    strikes: Bools
    """(cause, name) who falls with each of the name's causes."""
    others: Floats
    """(name, path) default times from every other cause."""

    def moved(self, excess: Floats, excess_share: Floats) -> "Default":
        """For a name whose spread moves. At its default, its hazard so far is above the curve's by `excess`,
        and its own cause's intensity by this share of the curve's whole hazard. Both are (path)."""
        weights = self.weights.copy()
        weights[0] += excess_share * self.weights.sum(axis=0)
        return replace(self, weights=weights * np.exp(-excess))

    def alive_before(self, time: Time) -> Bools:
        """(name, path) the state at times up to just before the default."""
        return self.others > time

    def alive_after(self, cause: int) -> Bools:
        return self.alive_before(self.time) & ~self.strikes[cause, :, None]


def forced_default(copula: Copula, name: str, horizon: float, arrivals: Floats, uniform: Floats) -> Default:
    """From (cause, path) arrivals, and a (path) uniform that places the default before `horizon`."""
    column = copula.names.index(name)
    causes, hazard = copula.strikes[:, column], copula.hazard[column]
    probability = 1 - copula.survival(hazard[None], horizon).item()
    if probability == 0:
        time, weights = horizon * uniform, np.zeros((causes.sum(), len(uniform)))
    else:
        time = copula.arrival(hazard, probability * uniform)
        knot = copula.knot(time)
        weights = probability * copula.intensity[causes][:, knot] / hazard[knot]
    others = copula.default_times(np.where(causes[:, None], np.inf, arrivals))
    return Default(time, weights, copula.strikes[causes], others)
