"""A netting set's exposure at any time, which may differ from path to path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.exposure.uncovered import uncovered
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.dates import Timing
from cvagraph_core.valuation.method import ReferencePricer


@dataclass(frozen=True)
class DirectExposure:
    """By reference pricers. A minimum transfer needs every earlier call, so there is none."""

    terms: NettingSet
    pricers: Sequence[ReferencePricer]
    timing: Timing

    def __call__(self, scenarios: Scenarios, time: Time) -> Floats:
        """(path,): the positive exposure, in undiscounted money."""
        terms, nothing = self.terms, np.zeros(len(scenarios.paths))
        values = (pricer(scenarios, time, self.timing.cutoff(time)) for pricer in self.pricers)
        if not terms.netting:
            return sum((np.maximum(value, 0) for value in values), nothing)
        value, mpor = sum(values, nothing), terms.mpor(scenarios.model.market)
        if mpor is None:
            return np.maximum(value, 0)
        value_at_call = sum(
            (pricer(scenarios, *self.timing.margin_call(time, mpor)) for pricer in self.pricers), nothing
        )
        return uncovered(terms, mpor, time, value, value_at_call)
