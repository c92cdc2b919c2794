"""A netting set's exposure at any time, which may differ from path to path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.exposure.uncovered import uncovered
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.dates import Timing
from cvagraph_core.valuation.method import Twin


@dataclass(frozen=True)
class DirectExposure:
    """Values the trades by their twins. A minimum transfer needs every earlier call, so there is none."""

    terms: NettingSet
    twins: Sequence[Twin]
    timing: Timing

    def __call__(self, scenarios: Scenarios, time: Time) -> Floats:
        """(path,): the positive exposure, in money of the day."""
        terms, nothing = self.terms, np.zeros(len(scenarios.paths))
        values = (twin(scenarios, time, self.timing.cutoff(time)) for twin in self.twins)
        if not terms.netting:
            return sum((np.maximum(value, 0) for value in values), nothing)
        value, lag = sum(values, nothing), terms.lag(scenarios.model.market)
        if lag is None:
            return np.maximum(value, 0)
        called_on = sum(
            (twin(scenarios, *self.timing.margin_call(time, lag)) for twin in self.twins), nothing
        )
        return uncovered(terms, lag, time, value, called_on)
