"""The reduce stage: some counterparties read their slice of the cube."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cvagraph.engine.stages.layout import REAL_WORLD
from cvagraph_core.arrays import Floats
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.block import Exposures
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.exposure.profiles import BatchSums
from cvagraph_core.market.curve import Curve
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.xva.reduction import CounterpartyResult, MetricSettings, Reducer
from cvagraph_storage.cube import Cube


@dataclass(frozen=True)
class Portfolio:
    """One counterparty, as the reduce stage sees it."""

    counterparty: Counterparty
    survival: Curve | None
    sets: Sequence[NettingSet]


class StoredSlice:
    """The cube as a `CubeSlice`. It keeps the last chunks of each variable, as neighbours come next."""

    def __init__(self, cube: Cube) -> None:
        self._cube, self._chunk_sets = cube, cube.layout("value").chunks[0]
        self._place = {name: k for k, name in enumerate(cube.read("netting_set"))}
        self._factor = {name: k for k, name in enumerate(cube.read("factor"))}
        self._kept: dict[str, tuple[tuple[slice, ...], Floats]] = {}

    def exposures(self, netting_set: NettingSet, dates: range, real_world: bool = False) -> Exposures:
        def read(variable: str) -> Floats:
            chunk, within = divmod(self._place[netting_set.netting_set], self._chunk_sets)
            sets = range(chunk * self._chunk_sets, (chunk + 1) * self._chunk_sets)
            return self._read(REAL_WORLD * real_world + variable, sets, dates)[within : within + 1]

        return Exposures(
            read("value"),
            collateral=read("collateral") if netting_set.collateral else None,
            gross=None if netting_set.netting else read("gross"),
        )

    def level(self, factor: str, dates: range) -> Floats:
        return self._read("scenario", range(self._factor[factor], self._factor[factor] + 1), dates)[0]

    def deflator(self, dates: range) -> Floats:
        return self._read("deflator", dates)

    def _read(self, variable: str, *spans: range) -> Floats:
        region = tuple(slice(span.start, span.stop) for span in spans)
        if variable not in self._kept or self._kept[variable][0] != region:
            self._kept.pop(variable, None)
            self._kept[variable] = (region, self._cube.read(variable, *region))
        return self._kept[variable][1]


def reduce(
    cube: Cube, portfolios: Sequence[Portfolio], metrics: MetricSettings, sampler: Sampler
) -> Mapping[str, CounterpartyResult]:
    layout, stored = cube.layout("value"), StoredSlice(cube)
    (_, dates, paths), step = layout.shape, layout.chunks[1]
    sums = BatchSums(sampler, range(paths))
    reducers = {
        each.counterparty.counterparty: Reducer(each.counterparty, each.survival, each.sets, metrics, sums)
        for each in portfolios
    }
    for first in range(0, dates, step):
        for reducer in reducers.values():
            reducer.add(range(first, min(first + step, dates)), stored)
    return {name: reducer.figures() for name, reducer in reducers.items()}
