"""Time-grid bias: CVA on a grid, less CVA with default at any moment.

It can be probed between the dates, or extrapolated from the dates alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Ints
from cvagraph_core.market.curve import Curve
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.errors import standard_error
from cvagraph_core.sampling.estimate import MOST_BATCHES, Estimate
from cvagraph_core.xva.rule import CvaRule, default_probability

PROBE_PATHS = 128
_FEWEST_PROBES = 64


@dataclass(frozen=True)
class Probe:
    """Dates inside the intervals. They see what the grid cannot: a saw-tooth that keeps step with it.

    Each interval is cut into equal cells, with one probe at a random place in each.
    """

    grid: Floats
    seed: int

    @property
    def _cells(self) -> int:
        return -(-_FEWEST_PROBES // (len(self.grid) - 1))

    @property
    def _offsets(self) -> Floats:
        """(interval, cell), as shares of the interval."""
        intervals = len(self.grid) - 1
        within = draws.uniforms(draws.stream(self.seed, "probe"), intervals, np.arange(self._cells))
        return (np.arange(self._cells) + np.clip(within, 0.01, 0.99)) / self._cells

    @property
    def dates(self) -> Floats:
        """The grid's and the probes, in order."""
        return self._interleaved(self.grid, self._times(self._offsets))

    def bias(self, totals: Floats, sizes: Ints, survival: Curve, rule: CvaRule) -> Estimate:
        """Before recovery, from the (date, batch) totals of discounted exposure on `dates`.

        All paths share the probes, so the batches know nothing of the luck in placing them. That error is
        judged by how far each probe lies off the line between its neighbours, and takes a spare deviation.
        """
        mass = -np.diff(survival(self._times(np.linspace(0, 1, self._cells + 1))))
        weights = self._interleaved(default_probability(survival(self.grid), rule), -mass)
        on_paths = Estimate.of_batches(weights @ totals, sizes)

        dates, probed = self.dates, self._interleaved(np.zeros(len(self.grid)), mass)[1:-1, None]
        along = ((dates[1:-1] - dates[:-2]) / (dates[2:] - dates[:-2]))[:, None]
        off_line = probed * (totals[1:-1] - (1 - along) * totals[:-2] - along * totals[2:])
        variance = ((off_line.sum(axis=1) / sizes.sum()) ** 2 - standard_error(off_line, sizes) ** 2).sum()
        return on_paths + Estimate(0.0, np.eye(MOST_BATCHES)[-1] * math.sqrt(max(variance, 0.0)))

    def _times(self, offsets: Floats) -> Floats:
        return self.grid[:-1, None] + np.diff(self.grid)[:, None] * offsets

    def _interleaved(self, on_grid: Floats, inside: Floats) -> Floats:
        return np.append(np.column_stack([on_grid[:-1], inside]), on_grid[-1])


def extrapolation_weights(grid: Floats, survival: Curve, rule: CvaRule) -> Floats:
    """On the grid itself, by Richardson's rule from every other date. It sees slope and curvature only.

    Dates a day apart straddle a jump, and both are kept.
    """
    tight = np.diff(grid) < 1.5 / DAYS_PER_YEAR
    kept = (np.arange(len(grid)) % 2 == 0) | np.append(tight, True) | np.append(True, tight)
    fine, coarse = default_probability(survival(grid), "trapezoid"), np.zeros(len(grid))
    coarse[kept] = default_probability(survival(grid[kept]), "trapezoid")
    return default_probability(survival(grid), rule) - fine + (coarse - fine) / 3


def outweighs(bias: Estimate, cva: Estimate) -> bool:
    """Whether the bias is larger than the standard error, by more than its own noise explains."""
    return abs(bias.value) - 2 * bias.error > max(cva.error, 1e-6 * abs(cva.value))
