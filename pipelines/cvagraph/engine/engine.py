"""The Dask graph of a run."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from distributed import Client

from cvagraph.book.book import Book
from cvagraph.cluster.tasks import Task as Task
from cvagraph.cluster.tasks import as_finished, submit
from cvagraph.engine.limits import refuse_oversized
from cvagraph.engine.plan import Plan
from cvagraph.engine.results import Results
from cvagraph.engine.running_cva import RunningCva
from cvagraph.engine.stages.inherit import BaseRun, adopt, adopt_for_new_losses, is_sound
from cvagraph.engine.stages.prepare import GroupTerms, PrepareRequest, loss_rates, prepare
from cvagraph.engine.stages.receipt import RECEIPTS, Receipt, receipt_name
from cvagraph.engine.stages.reduce import Portfolio, reduce
from cvagraph.engine.stages.value import simulate, store_scenarios, value
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.block import PreparedTrades
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.reduction import CounterpartyResult
from cvagraph_storage.cube import Cube

Label = TypeVar("Label")


@dataclass(frozen=True)
class Progress:
    stage: str
    done: int
    total: int
    paths: int = 0
    """Those on which every netting set has been valued so far."""
    cva: Estimate | None = None
    """The book's CVA_I on those paths."""


Watcher = Callable[[Progress], None]


class Engine:
    """Submits a book's tasks to a cluster. Only receipts and figures come back; paths stay in the store.

    Everything on the workers is made by a task, so Dask can make it again when a worker is lost.
    """

    def __init__(
        self,
        client: Client,
        book: Book,
        plan: Plan,
        watchers: Sequence[Watcher] = (),
        base_run: BaseRun | None = None,
    ) -> None:
        self.client, self.book, self.plan, self._watchers, self._base_run = (
            client,
            book,
            plan,
            watchers,
            base_run,
        )
        self.timings: dict[str, float] = {}
        """Seconds by stage."""
        self.receipts: set[str] = set()
        """The names of those that account for the cube."""
        self.resumed = 0
        """How many tasks an earlier attempt had finished."""
        self._so_far: tuple[int, Estimate | None] = (0, None)

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Task:
        """A task that Dask's dashboard shows under the name of its stage."""
        return submit(self.client, stage, function, *arguments)

    def share(self, stage: str, shared: object) -> Task:
        """Send something once, for many tasks to refer to."""
        return self.submit(stage, _unwrapped, _Wrapped(shared))

    def gather(
        self, stage: str, tasks: Iterable[tuple[Label, Task]], total: int
    ) -> Iterator[tuple[Label, Any]]:
        """Results as they finish. `tasks` is drawn on only as workers fall free, which bounds memory."""
        with self.timed(stage):
            self._report(Progress(stage, 0, total, *self._so_far))
            for done, outcome in enumerate(as_finished(self.client, islice(tasks, total)), start=1):
                yield outcome
                self._report(Progress(stage, done, total, *self._so_far))

    def counted(self, stage: str, items: Sequence[Label]) -> Iterator[Label]:
        """The items, for work that is done on each in turn, with its progress reported."""
        with self.timed(stage):
            for done, item in enumerate(items):
                self._report(Progress(stage, done, len(items), *self._so_far))
                yield item
            self._report(Progress(stage, len(items), len(items), *self._so_far))

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[stage] = self.timings.get(stage, 0.0) + time.perf_counter() - start

    @cached_property
    def simulator(self) -> Task:
        return self.share("plan", self.book.simulator)

    @cached_property
    def prepared(self) -> list[list[Task]]:
        """By group and part."""
        return [
            [
                self.submit("prepare", prepare, self.simulator, PrepareRequest.of(self.book, part))
                for part in group.parts
            ]
            for group in self.plan.groups
        ]

    @cached_property
    def group_terms(self) -> list[tuple[Task, Task]]:
        """By group: its `GroupTerms`, and its loss rates."""
        found = []
        for group in self.plan.groups:
            counterparties = [self.book.counterparties[terms.counterparty] for terms in group.sets]
            terms = self.share(
                "plan", GroupTerms(group.first, group.sets, counterparties, self.book.metrics.cva_rule)
            )
            found.append((terms, self.submit("prepare", loss_rates, self.simulator, terms)))
        return found

    def scenarios(self, paths: range) -> Task:
        mpors = {terms.mpor(self.book.market) for terms in self.plan.sets}
        return self.submit("simulate", simulate, self.simulator, paths, tuple(sorted(filter(None, mpors))))

    def prepare(self) -> Floats:
        """Make the valuers. Returns today's value of each trade in the book."""
        with self.timed("prepare"):
            parts = [part for group in self.plan.groups for part in group.parts]
            prepared = [holding for group in self.prepared for holding in group]
        tasks = (
            (part, self.submit("prepare", _npv, held)) for part, held in zip(parts, prepared, strict=True)
        )
        npv = np.zeros(len(self.book.trades))
        for part, values in self.gather("prepare", tasks, len(parts)):
            npv[list(part.trades)] = values
        return npv

    def measure(self, cube: Cube) -> Results:
        return Results.of(self.prepare(), self.fill(cube), self.reduce(cube))

    def extend(self, cube: Cube, paths: int) -> Floats:
        """Grow the cube to `paths` paths, valuing only the new ones. Returns what `fill` does, for all."""
        self.plan = replace(self.plan, paths=paths)
        refuse_oversized(self.book, self.plan)
        cube.resize(paths)
        return self.fill(cube)

    def fill(self, cube: Cube) -> Floats:
        """Make the cube whole. Returns each trade's contribution to CVA_I."""
        blocks, groups = self.plan.blocks, [None, *range(len(self.plan.groups))]
        names = [receipt_name(paths, group) for paths in blocks for group in groups]
        finished = self._finished(cube, names)

        def tasks() -> Iterator[tuple[tuple[int, int | None], Task]]:
            for block, paths in enumerate(blocks):
                scenarios = cache(partial(self.scenarios, paths))
                for group in groups:
                    name = receipt_name(paths, group)
                    if name in finished:
                        yield (block, group), self.submit("resume", Receipt.read, cube.folder, name)
                    else:
                        yield (block, group), self._block_task(cube, name, group, scenarios)

        tally = RunningCva(self.plan, self.book.simulator.sampler, len(self.book.trades))
        for (block, group), receipt in self.gather("value", tasks(), len(names)):
            if group is not None:
                tally.add(block, group, receipt)
                self._so_far = (tally.paths, tally.cva)
        self.receipts = set(names)
        return tally.contributions / self.plan.paths

    def _finished(self, cube: Cube, names: Sequence[str]) -> set[str]:
        """The tasks that this engine has run, and an earlier attempt's whose chunks are still whole."""
        found = sorted({*cube.folder.list(RECEIPTS)}.intersection(names) - self.receipts)
        checks = ((name, self.submit("resume", is_sound, cube, name)) for name in found)
        sound = (
            {name for name, is_whole in self.gather("resume", checks, len(found)) if is_whole}
            if found
            else set()
        )
        self.resumed += len(sound)
        return sound | self.receipts

    def _block_task(self, cube: Cube, name: str, group: int | None, scenarios: Callable[[], Task]) -> Task:
        base_run = self._base_run if self._base_run and name in self._base_run.receipts else None
        if base_run and (group is None or base_run.same_losses):
            return self.submit("adopt", adopt, base_run.cube, cube, name)
        if group is None:
            return self.submit("simulate", store_scenarios, cube, name, scenarios())
        needs = (cube, name, scenarios(), *self.group_terms[group], *self.prepared[group])
        if base_run:
            return self.submit("adopt", adopt_for_new_losses, base_run.cube, *needs)
        return self.submit("value", value, *needs)

    def reduce(self, cube: Cube) -> Mapping[str, CounterpartyResult]:
        book, groups = self.book, self.plan.counterparty_groups
        measuring = (book.metrics, book.simulator.sampler)

        def portfolio(name: str) -> Portfolio:
            return Portfolio(
                book.counterparties[name], book.counterparties[name].survival(book.market), book.sets_of[name]
            )

        tasks = (
            (None, self.submit("reduce", reduce, cube, [*map(portfolio, names)], *measuring))
            for names in groups
        )
        found = {
            name: figures
            for _, some in self.gather("reduce", tasks, len(groups))
            for name, figures in some.items()
        }
        return dict(sorted(found.items()))

    def _report(self, progress: Progress) -> None:
        for watcher in self._watchers:
            watcher(progress)


@dataclass(frozen=True)
class _Wrapped:
    """Keeps Dask from reading a list or dict as part of the graph."""

    content: object


def _unwrapped(wrapped: _Wrapped) -> object:
    return wrapped.content


def _npv(holding: PreparedTrades) -> Floats:
    return holding.valuer.npv
