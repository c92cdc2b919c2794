"""Survival carried along each path."""

from collections.abc import Mapping

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.wrong_way.model import HazardInputs

_PROBE = 1e-7


class PathSurvival:
    """Walks through the grid, a window of dates at a time.

    Each date stands for the defaults that take its exposure under the rule. Their hazard is read on the
    date itself, except under `start`, where it is read at the interval's end (Shen 2014, eq. 4.15).
    """

    def __init__(self, credit: CreditTerms, paths: int) -> None:
        self._wrong_way, self._survival, self._durations = credit.wrong_way, np.ones(paths), credit.durations
        self._masses = credit.default_probability if credit.curve else None
        self._ahead = int(credit.metrics.cva_rule == "start")

    def hazard_dates(self, window: range) -> range:
        """The dates whose levels and values `advance` needs for this window."""
        last = len(self._durations) - 1
        return range(min(window.start + self._ahead, last), min(window.stop + self._ahead, last + 1))

    def advance(
        self, window: range, levels: Mapping[str, Floats], value: Floats | None
    ) -> tuple[Floats, Floats]:
        """The (date, path) chance of default relative to its mean over paths, and that (date,) mean."""
        relative, means = np.ones((len(window), len(self._survival)), dtype=np.float32), np.zeros(len(window))
        for k, date in enumerate(window):
            read = min(k, len(self.hazard_dates(window)) - 1)
            duration, mass = self._durations[date], None if self._masses is None else self._masses[date]
            # A date that takes no defaults still has an exposure at default: that of a very short interval.
            idle = duration == 0 or mass == 0
            if idle:
                duration, mass = _PROBE, None if mass is None else _PROBE * self._survival.mean()
            now = {name: level[read] for name, level in levels.items()}
            moment = HazardInputs(now, None if value is None else value[read], self._survival, duration, mass)
            lost = self._survival * -np.expm1(-self._wrong_way.integrated_hazard(moment))
            if lost.mean() > 0:
                relative[k] = lost / lost.mean()
            if not idle:
                means[k], self._survival = lost.mean(), self._survival - lost
        return relative, means
