"""A netting set's exposure at any time, which may differ from path to path."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.exposure.csa import Csa, SetValues
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.method import ReferencePricer


def netted(values: Iterable[Floats], paths: int) -> Floats:
    """(2, path): the sum of some trades' values, and the sum of their positive parts."""
    return sum((np.array([value, np.maximum(value, 0)]) for value in values), np.zeros((2, paths)))


@dataclass(frozen=True)
class DirectExposure:
    """Values the trades by their reference pricers. It serves only terms that do not depend on the path."""

    csa: Csa
    pricers: Sequence[ReferencePricer]

    def __call__(self, scenarios: Scenarios, time: Time) -> Floats:
        """(path,): the positive exposure, undiscounted."""
        csa = self.csa
        value, gross = self.values(scenarios, time, csa.timing.cutoff(time))
        at_call = (
            None if csa.mpor is None else self.values(scenarios, *csa.timing.margin_call(time, csa.mpor))[0]
        )
        return csa.at(time, SetValues(value, at_call, gross)).positive

    def values(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        """As `netted` gives them."""
        return netted((pricer(scenarios, time, cutoff) for pricer in self.pricers), len(scenarios.paths))
