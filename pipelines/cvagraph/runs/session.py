"""A finished run, held ready for more questions: its book, its cube, and its scenarios drawn again."""

import numpy as np

from cvagraph.cluster.executor import Executor
from cvagraph.engine.blocks import ScenarioRunner
from cvagraph.engine.cube_reader import CubeReader
from cvagraph.runs.stored_run import Run, book_of_run, cube_of
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.profiles import BatchSums
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.models.tiers import DRAWS_VERSION
from cvagraph_core.problems import CvagraphError

_KEPT_SCENARIO_BYTES = 128 << 20
_BRIDGED_BYTES = 1 << 30
"""In all blocks together, for states between the grid's dates: the next deal will want most of them again."""
_PATHS_COMPARED = 16


class RunSession(ScenarioRunner):
    """Raises CvagraphError unless the scenarios that it draws are those of the stored cube."""

    def __init__(self, run: Run) -> None:
        self.run, self.cube = run, CubeReader(cube_of(run))
        book = book_of_run(run)
        super().__init__(Executor(), book, len(self.cube.paths))
        self.sums = BatchSums(self.simulator.sampler, self.cube.paths)
        self.numbers = np.arange(self.paths)
        self._kept: dict[range, Scenarios] = {}
        if book.draws > DRAWS_VERSION or not self._draws_the_cube(run):
            raise CvagraphError(
                f"This installation does not draw the scenarios that are stored in {run.path}, so nothing "
                "can be added to them. Use the release that made it, or run the job in its inputs again."
            )

    def scenarios(self, paths: range) -> Scenarios:
        """The cube keeps levels, but valuers need the whole state."""
        width = self.book.model.tiers(self.book.draws).width
        if 8 * len(self.book.grid) * width * self.paths > _KEPT_SCENARIO_BYTES:
            return self.simulator(paths, _BRIDGED_BYTES)  # one block at a time, so it has all the room
        if paths not in self._kept:
            self._kept[paths] = self.simulator(paths, _BRIDGED_BYTES * len(paths) // self.paths)
        return self._kept[paths]

    def _draws_the_cube(self, run: Run) -> bool:
        """By every factor and the deflator, on the first few paths and the dates around the grid's middle."""
        first = CubeReader(cube_of(run), self.cube.paths[:_PATHS_COMPARED])
        dates = next(window for window in first.windows if len(first.dates) // 2 in window)
        drawn, times = self.simulator(first.paths), self.book.grid[dates, None]
        return _agree(drawn.deflator(times), first.deflator(dates)) and all(
            _agree(drawn.level(name, times), first.level(name, dates)) for name in self.book.model.factors
        )


def _agree(drawn: Floats, stored: Floats) -> bool:
    return np.allclose(drawn, stored, rtol=0, atol=1e-5 * np.abs(stored).max())
