"""Sums over paths, a block at a time: the one loop behind every analytic."""

import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from cvagraph.book.book import Book
from cvagraph.cluster.executor import Executor
from cvagraph.engine.plan import MOST_OWN_DAYS_MEMORY, affordable_paths, own_days_memory, split
from cvagraph.engine.stages.value import simulate
from cvagraph_core.arrays import Floats
from cvagraph_core.models.model import Model
from cvagraph_core.models.paths import USUAL_MEMORY
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate

Call = tuple[Any, ...]
"""A function, and the arguments that it takes after a block's scenarios."""


@dataclass(frozen=True)
class Sweep:
    """Calls that are made on the same blocks of paths."""

    calls: Sequence[Call]
    blocks: Sequence[range]
    scenarios: Callable[[range], Any] | None = None
    """Gives the task that all the calls on a block share. With none, they get the block's path numbers."""


def map_blocks(
    executor: Executor,
    stage: str,
    sweeps: Iterable[Sweep],
    tasks: int | None = None,
    add: Callable[[Any, Any], Any] = operator.add,
) -> list[Any]:
    """For each call of each sweep in turn, the sum of its results over the blocks, in their order.

    Given the number of `tasks`, each sweep is taken only when its turn comes, and then let go.
    """
    if tasks is None:
        sweeps = list(sweeps)
        tasks = sum(len(sweep.calls) * len(sweep.blocks) for sweep in sweeps)
    numbers: deque[int] = deque()

    def submitted() -> Iterator[Any]:
        first = 0
        for sweep in sweeps:
            for paths in sweep.blocks if sweep.calls else ():
                block = sweep.scenarios(paths) if sweep.scenarios else paths
                for number, (function, *arguments) in enumerate(sweep.calls, start=first):
                    numbers.append(number)
                    yield executor.submit(stage, function, block, *arguments)
            first += len(sweep.calls)

    sums: dict[int, Any] = {}
    for result in executor.results(stage, submitted(), tasks):
        number = numbers.popleft()
        sums[number] = add(sums[number], result) if number in sums else result
    return list(sums.values())


class ScenarioRunner:
    """Runs functions on the scenarios of a book's first `paths` paths."""

    def __init__(self, executor: Executor, book: Book, paths: int, block_paths: int | None = None) -> None:
        self.executor, self.book, self.paths = executor, book, paths
        self._block_paths = block_paths or affordable_paths(book, len(book.grid))

    @cached_property
    def simulator(self) -> Any:
        return self.executor.share("plan", self.book.simulator)

    def under(self, model: Model) -> "ScenarioRunner":
        """The same draws, made into the paths of another model of the same factors."""
        runner = ScenarioRunner(self.executor, replace(self.book, model=model), self.paths, self._block_paths)
        vars(runner).update(_own_days_memory=self._own_days_memory, _mpors=self._mpors)
        return runner

    @property
    def blocks(self) -> list[range]:
        return split(range(self.paths), self._block_paths)

    def scenarios(self, paths: range) -> Any:
        return self.executor.submit(
            "simulate", simulate, self.simulator, paths, self._mpors, self.memory(len(paths))
        )

    def memory(self, paths: int) -> int:
        """The bytes that a block of so many paths may spend on states between the grid's dates."""
        return USUAL_MEMORY + min(self._own_days_memory * paths, MOST_OWN_DAYS_MEMORY)

    def sum(
        self,
        stage: str,
        calls: Sequence[Call],
        paths: int | None = None,
        add: Callable[[Any, Any], Any] = operator.add,
    ) -> list[Any]:
        """For each call, the sum of its results over all the blocks, or over the first `paths` paths."""
        blocks = self.blocks if paths is None else split(range(paths), self._block_paths)
        return map_blocks(self.executor, stage, [Sweep(calls, blocks, self.scenarios)], add=add)

    def mean(self, totals: Floats) -> Estimate:
        """From (batch,) totals over all the paths."""
        return Estimate.of_batches(totals, batch_sizes(self.book.simulator.sampler, self.paths))

    @cached_property
    def _own_days_memory(self) -> int:
        return own_days_memory(self.book)

    @cached_property
    def _mpors(self) -> tuple[float, ...]:
        return tuple(sorted({csa.mpor for csa in self.book.csas.values() if csa.mpor}))
