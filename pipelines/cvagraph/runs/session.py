"""A finished run, held ready for pricing: its book, its scenarios, and the slices last asked for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from cvagraph.book.book import load_book
from cvagraph.engine.stages.layout import REAL_WORLD
from cvagraph.runs.stored_run import Run
from cvagraph_core.arrays import Floats
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.block import Exposures
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.exposure.profiles import BatchSums
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.reduction import MetricSettings, Reducer, XvaResult
from cvagraph_core.xva.rule import default_probability
from cvagraph_core.xva.wrong_way.model import wrong_way_model
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder

_KEPT_SCENARIO_BYTES = 128 << 20
_BLOCK_CELLS = 1 << 24
"""In the (date, component, path) state of one block."""
_KEPT_POSITIONS = 4

ByMeasure = Mapping[bool, Exposures]
"""One netting set's arrays, by whether they are under the real-world measure."""


class RunSession:
    def __init__(self, run: Run) -> None:
        self.book, self._cube = load_book(run.job), Cube(RunFolder(run.path))
        self.held = {trade.trade_id: trade for trade in self.book.trades}
        self._simulator, self._paths = self.book.simulator, range(self._cube.layout("value").shape[-1])
        self.sums = BatchSums(self._simulator.sampler, self._paths)
        self.measures = (False, True) if self.book.metrics.real_world else (False,)
        self._place = {name: k for k, name in enumerate(self._cube.read("netting_set"))}
        self._kept: list[Scenarios] = []
        self.position = lru_cache(_KEPT_POSITIONS)(self._position)
        self._observed = lru_cache(_KEPT_POSITIONS)(self._observe)

    def blocks(self) -> Iterable[Scenarios]:
        """The run's own scenarios, drawn again: the cube keeps levels, and valuers need the whole state."""
        cells = len(self.book.grid) * max(self.book.model.state.size, 1)
        step = max(_BLOCK_CELLS // cells, 1)
        fresh = (self._simulator(self._paths[first : first + step]) for first in self._paths[::step])
        if 8 * cells * len(self._paths) > _KEPT_SCENARIO_BYTES:
            return fresh
        self._kept = self._kept or list(fresh)
        return self._kept

    def _position(self, sets: tuple[NettingSet, ...], later: tuple[float, ...]) -> "Position":
        """`sets` share a counterparty. On the `later` times, after the stored grid, they hold nothing."""
        counterparty, grid = self.book.counterparties[sets[0].counterparty], np.append(self.book.grid, later)
        deflator = self._observed(None, later)
        levels = {name: self._observed(name, later) for name in wrong_way_model(counterparty).factors}
        stored = {
            terms: {real: self._read(terms, real, len(grid)) for real in self.measures} for terms in sets
        }
        metrics = replace(self.book.metrics, grid=grid)
        return Position(self, counterparty, metrics, deflator, levels, stored)

    def _observe(self, factor: str | None, later: tuple[float, ...]) -> Floats:
        """(date, path): a factor's level, or with no factor, the deflator."""
        times = np.append(self.book.grid, later)[:, None]
        blocks = [block.level(factor, times) if factor else block.deflator(times) for block in self.blocks()]
        return np.hstack(blocks, dtype=np.float32)

    def _read(self, terms: NettingSet, real_world: bool, dates: int) -> Exposures:
        def read(variable: str) -> Floats:
            array = np.zeros((1, dates, len(self._paths)), dtype=np.float32)
            if (k := self._place.get(terms.netting_set)) is not None:
                stored = array[:, : len(self.book.grid)]
                self._cube.read(REAL_WORLD * real_world + variable, slice(k, k + 1), out=stored)
            return array

        if terms.collateral:
            return Exposures(read("value"), read("margin_value"), read("collateral"))
        return Exposures(read("value"), gross=None if terms.netting else read("gross"))


@dataclass(frozen=True)
class Position:
    """Some netting sets of one counterparty, on every path. It is the reduce stage's slice, in memory."""

    session: RunSession
    counterparty: Counterparty
    metrics: MetricSettings
    deflators: Floats
    levels: Mapping[str, Floats]
    sets: Mapping[NettingSet, ByMeasure]

    @cached_property
    def figures(self) -> Mapping[str, XvaResult]:
        return self._reduced(self.metrics)

    def cva(self, terms: NettingSet, wrong_way: bool = True) -> dict[str, Estimate]:
        """One set's CVA_I and, if `wrong_way`, CVA_W, with as little else worked out as can be."""
        link, curve = wrong_way_model(self.counterparty), self.counterparty.survival(self.session.book.market)
        if curve is None or (wrong_way and link.by_path):
            metrics = replace(self.metrics, real_world=False)
            return dict(self._reduced(metrics)[terms.netting_set].estimates)
        loss = (1 - self.counterparty.recovery) * default_probability(
            curve(self.metrics.grid), self.metrics.cva_rule
        )
        discounted = self.session.sums(self.sets[terms][False].positive(0, terms), self.deflators)[1]
        independent = Estimate.of_batches(loss @ discounted, self.session.sums.sizes)
        return {"cva_i": independent, "cva_w": independent * link.multiplier}

    def holding(self, sets: Mapping[NettingSet, ByMeasure]) -> "Position":
        return replace(self, sets=sets)

    def exposures(self, netting_set: NettingSet, dates: range, real_world: bool = False) -> Exposures:
        arrays = self.sets[netting_set][real_world].arrays.values()
        value, *rest = (None if array is None else array[:, dates.start : dates.stop] for array in arrays)
        assert value is not None
        return Exposures(value, *rest)

    def level(self, factor: str, dates: range) -> Floats:
        return self.levels[factor][dates.start : dates.stop]

    def deflator(self, dates: range) -> Floats:
        return self.deflators[dates.start : dates.stop]

    def _reduced(self, metrics: MetricSettings) -> Mapping[str, XvaResult]:
        curve = self.counterparty.survival(self.session.book.market)
        reducer = Reducer(self.counterparty, curve, list(self.sets), metrics, self.session.sums)
        reducer.add(range(len(metrics.grid)), self)
        return reducer.figures().netting_sets
