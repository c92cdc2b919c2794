"""The Dask graph of a run."""

import time
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from distributed import Client, Future, as_completed

from cvagraph.book import Book
from cvagraph.plan import Plan
from cvagraph.stages.prepare import GroupTerms, Order, loss_rates, prepare
from cvagraph.stages.receipt import Receipt, receipt_name
from cvagraph.stages.reduce import Portfolio, reduce
from cvagraph.stages.value import simulate, store_scenarios, value
from cvagraph.tally import Tally
from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.estimate import Estimate
from cvagraph_core.estimators.grid import CounterpartyFigures
from cvagraph_core.exposure.block import Holding
from cvagraph_storage.cube import Cube

Label = TypeVar("Label")
Task = Future[Any]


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

    def __init__(self, client: Client, book: Book, plan: Plan, watchers: Sequence[Watcher] = ()) -> None:
        self.client, self.book, self.plan, self._watchers = client, book, plan, watchers
        self.timings: dict[str, float] = {}
        """Seconds by stage."""
        self._so_far: tuple[int, Estimate | None] = (0, None)

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Task:
        """A task that Dask's dashboard shows under the name of its stage."""
        return self.client.submit(function, *arguments, key=f"{stage}-{uuid.uuid4().hex}", pure=False)

    def share(self, stage: str, shared: object) -> Task:
        """Send something once, for many tasks to refer to."""
        return self.submit(stage, _unwrapped, _Wrapped(shared))

    def gather(
        self, stage: str, tasks: Iterable[tuple[Label, Task]], total: int
    ) -> Iterator[tuple[Label, Any]]:
        """Results as they finish. `tasks` is drawn on only as workers fall free, which bounds memory."""
        waiting, labels = iter(tasks), dict[Task, Label]()
        running = as_completed(loop=self.client.loop)
        with self.timed(stage):
            self._report(Progress(stage, 0, total, *self._so_far))
            for done in range(1, total + 1):
                room = 2 * max(self._threads(), 1) + 2 - len(labels)
                for label, task in islice(waiting, max(room, 0)):
                    labels[task] = label
                    running.add(task)
                finished = next(running)
                yield labels.pop(finished), finished.result()
                self._report(Progress(stage, done, total, *self._so_far))

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[stage] = self.timings.get(stage, 0.0) + time.perf_counter() - start

    @cached_property
    def simulator(self) -> Task:
        return self.share("plan", self.book.simulator)

    @cached_property
    def holdings(self) -> list[list[Task]]:
        """By group and part."""
        return [
            [
                self.submit("prepare", prepare, self.simulator, Order.of(self.book, part))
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
                "plan", GroupTerms(group.first, group.sets, counterparties, self.book.rules.cva_rule)
            )
            found.append((terms, self.submit("prepare", loss_rates, self.simulator, terms)))
        return found

    def scenarios(self, paths: range) -> Task:
        lags = {terms.lag(self.book.market) for terms in self.plan.sets}
        return self.submit("simulate", simulate, self.simulator, paths, tuple(sorted(filter(None, lags))))

    def prepare(self) -> Floats:
        """Make the valuers. Returns today's value of each trade in the book."""
        with self.timed("prepare"):
            parts = [part for group in self.plan.groups for part in group.parts]
            holdings = [holding for group in self.holdings for holding in group]
        tasks = (
            (part, self.submit("prepare", _npv, held)) for part, held in zip(parts, holdings, strict=True)
        )
        npv = np.zeros(len(self.book.trades))
        for part, values in self.gather("prepare", tasks, len(parts)):
            npv[list(part.trades)] = values
        return npv

    def fill(self, cube: Cube, finished: Collection[str] = ()) -> Floats:
        """Run the tasks whose receipts are not among those `finished`. Returns each trade's contribution."""
        groups: list[int | None] = [None, *range(len(self.plan.groups))]

        def tasks() -> Iterator[tuple[tuple[int, int | None], Task]]:
            for block, paths in enumerate(self.plan.blocks):
                scenarios = None
                for group in groups:
                    name = receipt_name(block, group)
                    if name in finished:
                        yield (block, group), self.submit("resume", Receipt.read, cube.folder, name)
                        continue
                    scenarios = scenarios or self.scenarios(paths)
                    if group is None:
                        yield (block, group), self.submit("simulate", store_scenarios, cube, name, scenarios)
                    else:
                        needs = (*self.group_terms[group], *self.holdings[group])
                        yield (block, group), self.submit("value", value, cube, name, scenarios, *needs)

        tally = Tally(self.plan, self.book.simulator.sampler, len(self.book.trades))
        for (block, group), receipt in self.gather("value", tasks(), len(self.plan.blocks) * len(groups)):
            if group is not None:
                tally.add(block, group, receipt)
                self._so_far = (tally.paths, tally.cva)
        return tally.contributions / self.plan.paths

    def reduce(self, cube: Cube) -> Mapping[str, CounterpartyFigures]:
        book, groups = self.book, self.plan.counterparty_groups
        measuring = (book.rules, book.simulator.sampler)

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

    def _threads(self) -> int:
        return sum(self.client.nthreads().values())

    def _report(self, progress: Progress) -> None:
        for watcher in self._watchers:
            watcher(progress)


@dataclass(frozen=True)
class _Wrapped:
    """Keeps Dask from reading a list or dict as part of the graph."""

    content: object


def _unwrapped(wrapped: _Wrapped) -> object:
    return wrapped.content


def _npv(holding: Holding) -> Floats:
    return holding.valuer.npv
