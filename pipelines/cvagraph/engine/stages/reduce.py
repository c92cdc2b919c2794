"""The reduce stage: some counterparties read their slice of the cube."""

from collections.abc import Mapping, Sequence

from cvagraph.engine.cube_reader import CubeReader
from cvagraph_core.exposure.profiles import BatchSums
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.xva.reduction import Portfolio, reduce_portfolios
from cvagraph_core.xva.result import CounterpartyResult
from cvagraph_storage.cube import Cube


def reduce(
    cube: Cube, portfolios: Sequence[Portfolio], sampler: Sampler, reader: type[CubeReader] = CubeReader
) -> Mapping[str, CounterpartyResult]:
    stored = reader(cube)
    return reduce_portfolios(portfolios, stored, BatchSums(sampler, stored.paths))
