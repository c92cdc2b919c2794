"""The Dask graph that fills a run's cube and reduces it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import chain, product

import numpy as np

from cvagraph.book.book import Book
from cvagraph.cluster.executor import ClusterExecutor
from cvagraph.cluster.tasks import Task
from cvagraph.engine.blocks import ScenarioRunner
from cvagraph.engine.layout import OwnRows, create_cube
from cvagraph.engine.limits import refuse_oversized
from cvagraph.engine.own_dates import OWN_DATES, dates_in, own_dates, write_dates
from cvagraph.engine.plan import Part, Plan
from cvagraph.engine.results import Results
from cvagraph.engine.running_cva import RunningCva
from cvagraph.engine.stages.inherit import BaseRun, adopt, adopt_for_new_losses, is_sound
from cvagraph.engine.stages.own_dates import OwnRequest, prepare_own
from cvagraph.engine.stages.prepare import GroupTerms, PrepareRequest, group_weights, prepare
from cvagraph.engine.stages.receipt import RECEIPTS, Receipt, receipt_name
from cvagraph.engine.stages.reduce import reduce
from cvagraph.engine.stages.value import store_scenarios, value
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.block import PreparedTrades
from cvagraph_core.exposure.dates import ExposureDates
from cvagraph_core.models.model import Model
from cvagraph_core.xva.reduction import Portfolio
from cvagraph_core.xva.result import CounterpartyResult
from cvagraph_storage.cube import Cube


class Engine(ScenarioRunner):
    """Submits a book's tasks to a cluster. Only receipts and figures come back; paths stay in the store."""

    executor: ClusterExecutor

    def __init__(
        self, executor: ClusterExecutor, book: Book, plan: Plan, cube: Cube, base_run: BaseRun | None = None
    ) -> None:
        super().__init__(executor, book, plan.paths, plan.shape.block_paths)
        self.plan, self.cube, self._base_run = plan, cube, base_run
        self.receipts: set[str] = set()
        """The names of those that account for the cube."""
        self.resumed = 0
        """How many tasks an earlier attempt had finished."""

    def restated(self, model: Model) -> "Engine":
        """On the same cube, with a model that gives the same values."""
        other = copy(self)
        other.book = replace(self.book, model=model)
        vars(other).pop("simulator", None)
        return other

    def measure(self) -> Results:
        """What the cube alone says."""
        if self.book.is_exact:
            self.book = replace(self.book, dates=self._dates())
        create_cube(self.cube, self.book, self.plan)
        return self._results(self.prepare())

    def extend(self, paths: int, npv: Floats) -> Results:
        """As `measure` on `paths` paths, valuing only the new ones."""
        self.paths, self.plan = paths, replace(self.plan, paths=paths)
        refuse_oversized(self.book, self.plan)
        self.cube.resize(paths)
        return self._results(npv)

    @property
    def parts(self) -> list[tuple[Part, Task]]:
        """Each part of the plan, with its `PreparedTrades`."""
        groups = zip(self.plan.groups, self._prepared, strict=True)
        return [pair for group, tasks in groups for pair in zip(group.parts, tasks, strict=True)]

    def prepare(self) -> Floats:
        """Make the valuers and the groups' weights. Returns today's value of each trade in the book.

        Dask holds back small tasks while workers are busy, and a group whose weights came late would keep
        all blocks alive. So they are awaited here.
        """
        with self.executor.timed("prepare"):
            parts, weights = self.parts, [weights for _, weights in self._group_terms]
            own = [task for group in self._own_trades for task in group]
        submit = partial(self.executor.submit, "prepare")
        tasks = chain(
            (submit(_npv, task) for _, task in parts), (submit(bool, task) for task in own), weights
        )
        found = list(self.executor.results("prepare", tasks, len(parts) + len(own) + len(weights)))
        npv = np.zeros(len(self.book.trades))
        for (part, _), values in zip(parts, found, strict=False):
            npv[list(part.trades)] = values
        return npv

    def fill(self) -> RunningCva:
        """Make the cube whole. Returns the sum of its receipts."""
        groups = [None, *range(len(self.plan.groups))]
        cells = list(product(self.blocks, groups))
        names = [receipt_name(*cell) for cell in cells]
        finished = self._finished(names)

        def tasks() -> Iterator[Task]:
            for paths in self.blocks:
                scenarios = cache(partial(self.scenarios, paths))
                for group in groups:
                    if (name := receipt_name(paths, group)) in finished:
                        yield self.executor.submit("resume", Receipt.read, self.cube.folder, name)
                    else:
                        yield self._block_task(name, group, scenarios)

        running = RunningCva(self.plan, self.book.simulator.sampler, len(self.book.trades))
        for (paths, group), receipt in zip(
            cells, self.executor.results("value", tasks(), len(cells)), strict=True
        ):
            if group is not None:
                running.add(paths, group, receipt)
                self.executor.so_far = running.so_far
        self.receipts = set(names)
        return running

    def reduce(self) -> dict[str, CounterpartyResult]:
        book, groups = self.book, self.plan.counterparty_groups(self.executor.threads)
        tasks = (
            self.executor.submit(
                "reduce",
                reduce,
                self.cube,
                [each for name in names for each in book.portfolios(name)],
                book.simulator.sampler,
            )
            for names in groups
        )
        found = self.executor.results("reduce", tasks, len(groups))
        return dict(sorted(pair for some in found for pair in some.items()))

    def _results(self, npv: Floats) -> Results:
        receipts, found = self.fill(), self.reduce()
        return Results(
            npv,
            receipts.contributions / self.paths,
            receipts.exercises,
            {name: result for each in found.values() for name, result in each.netting_sets.items()},
            {name: each.pfe for name, each in found.items()},
            {
                name: each.credit.on(self.book.grid) if self.book.dates else each.credit
                for name, each in found.items()
            },
        )

    @cached_property
    def _prepared(self) -> list[list[Task]]:
        """By group and part."""
        submit = partial(self.executor.submit, "prepare", prepare, self.simulator)
        return [
            [submit(PrepareRequest.of(self.book, part)) for part in group.parts] for group in self.plan.groups
        ]

    @cached_property
    def _own_trades(self) -> list[list[Task]]:
        """By group and netting set, for exact figures."""
        submit = partial(self.executor.submit, "prepare", prepare_own, self.simulator)
        return [
            [*map(submit, OwnRequest.each_in(self.book, group) if self.book.dates else ())]
            for group in self.plan.groups
        ]

    def _dates(self) -> Mapping[str, ExposureDates]:
        """Stored blocks must keep their dates, and another machine's rounding might choose others."""
        folder = self.cube.folder
        if folder.exists(OWN_DATES):
            return dates_in(folder.read_arrays(OWN_DATES))
        dates = (self._base_run and self._base_run.dates) or own_dates(
            self.executor, self.simulator, self.book
        )
        write_dates(folder, dates)
        return dates

    @cached_property
    def _group_terms(self) -> list[tuple[Task, Task]]:
        """By group: its `GroupTerms`, and its weights for CVA_I."""
        book, found = self.book, []
        rows = OwnRows.of(book, self.plan).groups if book.dates else [None] * len(self.plan.groups)
        for group, own_rows in zip(self.plan.groups, rows, strict=True):
            csas = [book.dated(terms.netting_set) for terms in group.sets]
            credit = [Portfolio.split(book.credit(csa.terms.counterparty), [csa])[0].credit for csa in csas]
            terms = self.executor.share("plan", GroupTerms(group.first, csas, credit, own_rows))
            found.append((terms, self.executor.submit("prepare", group_weights, self.simulator, terms)))
        return found

    def _finished(self, names: Sequence[str]) -> set[str]:
        """The tasks that this engine has run, and an earlier attempt's whose chunks are still whole."""
        found = sorted({*self.cube.folder.list(RECEIPTS)}.intersection(names) - self.receipts)
        checks = (self.executor.submit("resume", is_sound, self.cube, name) for name in found)
        answers = self.executor.results("resume", checks, len(found))
        sound = {name for name, is_whole in zip(found, answers, strict=True) if is_whole}
        self.resumed += len(sound)
        return sound | self.receipts

    def _block_task(self, name: str, group: int | None, scenarios: Callable[[], Task]) -> Task:
        cube, submit = self.cube, self.executor.submit
        base_run = self._base_run if self._base_run and name in self._base_run.receipts else None
        if base_run and base_run.dates is None and group is not None:
            base_run = None
        if base_run and (group is None or base_run.same_losses):
            return submit("adopt", adopt, base_run.cube, cube, name)
        if group is None:
            return submit("simulate", store_scenarios, cube, name, scenarios())
        needs = (
            cube,
            name,
            scenarios(),
            *self._group_terms[group],
            *self._prepared[group],
            *self._own_trades[group],
        )
        if base_run:
            return submit("adopt", adopt_for_new_losses, base_run.cube, *needs)
        return submit("value", value, *needs)


def _npv(prepared: PreparedTrades) -> Floats:
    return prepared.valuer.npv
