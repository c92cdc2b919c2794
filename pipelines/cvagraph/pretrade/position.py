"""Some netting sets of one counterparty, on every path of a run, in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from cvagraph.runs.session import RunSession
from cvagraph.runs.stored_run import Run
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import Csa, Exposure, SetValues
from cvagraph_core.exposure.profiles import BatchSums
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.adjustments import Adjustment
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.reduction import Portfolio, reduce_portfolios, reduce_xva
from cvagraph_core.xva.result import XvaResult

_KEPT_POSITIONS = 4


@dataclass(frozen=True)
class HeldSet:
    csa: Csa
    exposures: Mapping[bool, Exposure]
    """By whether they are under the real-world measure."""


@dataclass(frozen=True)
class Position:
    """It is a `CubeSlice`, so it is reduced as the run was."""

    credit: CreditTerms
    sums: BatchSums
    deflators: Floats
    levels: Mapping[str, Floats]
    sets: Mapping[str, HeldSet]

    @cached_property
    def results(self) -> Mapping[str, XvaResult]:
        (found,) = reduce_portfolios([self._portfolio], self, self.sums).values()
        return found.netting_sets

    def xva(self, netting_set: str, adjustments: Sequence[Adjustment]) -> dict[str, Estimate]:
        return reduce_xva(adjustments, netting_set, self._portfolio, self, self.sums)

    def holding(self, *sets: HeldSet) -> Self:
        """With these sets alone. Of two with one name, the later counts."""
        return replace(self, sets={each.csa.name: each for each in sets})

    @property
    def windows(self) -> Sequence[range]:
        return [range(len(self.deflators))]

    def exposure(self, csa: Csa, dates: range, real_world: bool = False) -> Exposure:
        return self.sets[csa.name].exposures[real_world].on(dates)

    def level(self, factor: str, dates: range) -> Floats:
        return self.levels[factor][dates.start : dates.stop]

    def deflator(self, dates: range) -> Floats:
        return self.deflators[dates.start : dates.stop]

    @property
    def _portfolio(self) -> Portfolio:
        return Portfolio(self.credit, [each.csa for each in self.sets.values()])


class PricingSession(RunSession):
    """It keeps the positions last asked for."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.held = {trade.trade_id: trade for trade in self.book.trades}
        self.measures = (False, True) if self.book.metrics.real_world else (False,)
        self.position = lru_cache(_KEPT_POSITIONS)(self._position)
        self._observed = lru_cache(_KEPT_POSITIONS)(self._observe)

    def _position(self, csas: tuple[Csa, ...], later: tuple[float, ...]) -> Position:
        """The sets share a counterparty. On the `later` times, after the stored grid, they hold nothing.

        Collateral is called again, so that a deal never shows as its own what a release has corrected.
        """
        grid = np.append(self.book.grid, later)
        credit = replace(
            self.book.credit(csas[0].terms.counterparty), metrics=replace(self.book.metrics, grid=grid)
        )
        levels = {name: self._observed(name, later) for name in credit.wrong_way.factors}
        sets = {
            csa.name: HeldSet(
                csa, {real: csa.on_grid(grid, self._values(csa, real, len(later))) for real in self.measures}
            )
            for csa in csas
        }
        return Position(credit, self.sums, self._observed(None, later), levels, sets)

    def _observe(self, factor: str | None, later: tuple[float, ...]) -> Floats:
        """(date, path): a factor's level, or with no factor, the deflator."""
        times, blocks = np.append(self.book.grid, later)[:, None], map(self.scenarios, self.blocks)
        return np.hstack(
            [each.level(factor, times) if factor else each.deflator(times) for each in blocks],
            dtype=np.float32,
        )

    def _values(self, csa: Csa, real_world: bool, later: int) -> SetValues:
        if csa.name not in self.book.netting_sets:
            return SetValues(
                **dict.fromkeys(csa.needs, np.zeros((len(self.book.grid) + later, self.paths), np.float32))
            )
        stored = self.cube.values(csa, real_world)
        if not later:
            return stored
        return SetValues(**{name: np.pad(getattr(stored, name), ((0, later), (0, 0))) for name in csa.needs})
