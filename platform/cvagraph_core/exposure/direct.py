"""A netting set's exposure at any time, which may differ from path to path."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.exposure.csa import Csa, SetValues
from cvagraph_core.exposure.initial_margin.calls import PricedTrades, margins_at
from cvagraph_core.models.scenarios import Scenarios


def netted(values: Iterable[Floats], paths: int) -> Floats:
    """(2, path): the sum of some trades' values, and the sum of their positive parts."""
    return sum((np.array([value, np.maximum(value, 0)]) for value in values), np.zeros((2, paths)))


@dataclass(frozen=True)
class DirectExposure:
    """Values the trades by their reference pricers. It serves only terms that do not depend on the path."""

    csa: Csa
    trades: PricedTrades

    def __call__(self, scenarios: Scenarios, time: Time) -> Floats:
        """(path,): the positive exposure, undiscounted."""
        csa = self.csa
        value, gross = self.values(scenarios, time, csa.timing.cutoff(time))
        at_call = (
            None if csa.mpor is None else self.values(scenarios, *csa.timing.margin_call(time, csa.mpor))[0]
        )
        others = self.margins(scenarios, time) | csa.margin_moves(scenarios, time)
        return csa.at(time, SetValues(value, at_call, gross, **others)).positive

    def margins(self, scenarios: Scenarios, time: Time, others: PricedTrades = ()) -> dict[str, Floats]:
        """By side that follows the trades: the initial margin at `time`, with the set's `others` too."""
        csa, timing = self.csa, self.csa.timing
        if csa.mpor is None or not csa.terms.modelled_margins:
            return {}
        call = timing.margin_call(time, csa.mpor)
        return margins_at(csa.terms, [*self.trades, *others], scenarios, call, float(timing.cutoff(0.0)))

    def values(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        """As `netted` gives them."""
        return netted((pricer(scenarios, time, cutoff) for _, pricer in self.trades), len(scenarios.paths))
