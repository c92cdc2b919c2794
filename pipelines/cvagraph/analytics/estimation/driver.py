"""Runs estimators: each sample that they ask for becomes tasks, one per block of paths."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.plan import parts_of
from cvagraph.engine.stages.prepare import PrepareRequest, prepare
from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.control import FEWEST_PATHS_TO_FIT, CrossedControl
from cvagraph_core.estimators.designs import AtOwnTimes, Design, OnGrid, ScenarioSource
from cvagraph_core.estimators.estimator import EstimatorResult, EstimatorSteps, Sample
from cvagraph_core.exposure.block import PreparedTrades, exposures
from cvagraph_core.exposure.direct import DirectExposure
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.method import METHODS, ReferencePricer, choose_methods
from cvagraph_storage.settings import Simulation

Label = TypeVar("Label")
_BLOCK_CELLS = 1 << 22


class Runner(Protocol):
    """The part of `Engine` that runs tasks."""

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def share(self, stage: str, shared: object) -> Any: ...

    def gather(
        self, stage: str, tasks: Iterable[tuple[Label, Any]], total: int
    ) -> Iterator[tuple[Label, Any]]: ...


class InThisThread:
    """Runs each task as it is submitted: for work that is small, or is itself inside a task."""

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def share(self, stage: str, shared: object) -> Any:
        return shared

    def gather(
        self, stage: str, tasks: Iterable[tuple[Label, Any]], total: int
    ) -> Iterator[tuple[Label, Any]]:
        return iter(tasks)


@dataclass(frozen=True, eq=False)
class Subject:
    """Netting sets that are valued together. Their valuers live for as long as this does."""

    book: Book
    sets: Sequence[NettingSet]
    signs: Sequence[float] = (1.0,)
    """An estimator sees the sets' sum with these weights."""
    prepared: dict[bytes, list[Any]] = field(default_factory=dict, repr=False)


def book_of(book: Book, sets: Sequence[NettingSet], trades: Sequence[Trade]) -> Book:
    """The book's market and settings, with these netting sets and trades alone."""
    methods = [name or "" for name in choose_methods(trades, book.model)]
    named = {terms.netting_set: terms for terms in sets}
    return replace(book, netting_sets=named, trades=trades, methods=methods, labels={})


@dataclass(frozen=True)
class DrawSettings:
    """How samples are drawn. Valuers are fitted on the job's own seed, whatever the seed here."""

    sampler: str
    seed: int
    controlled: bool = False
    """Whether each block on a grid fits a control variate."""
    real_world: bool = False

    @classmethod
    def of(cls, simulation: Simulation, real_world: bool = False) -> Self:
        return cls(simulation.sampler, simulation.seed, simulation.control_variate, real_world)


class EstimatorDriver:
    def __init__(self, runner: Runner, book: Book, drawing: DrawSettings, stage: str = "estimate") -> None:
        self._runner, self._drawing, self._stage = runner, drawing, stage
        self._simulator = runner.share("plan", book.simulator)

    def pursue(self, steps_of: Mapping[Subject, EstimatorSteps]) -> dict[Subject, EstimatorResult]:
        """All advance a round at a time, so that their tasks fill the cluster together."""
        wanted, outcomes = {subject: next(steps) for subject, steps in steps_of.items()}, {}
        while wanted:
            found = iter(self.totals([(subject, sample) for subject in wanted for sample in wanted[subject]]))
            for subject, samples in list(wanted.items()):
                try:
                    wanted[subject] = steps_of[subject].send([subject.signs @ next(found) for _ in samples])
                except StopIteration as finished:
                    outcomes[subject] = finished.value
                    del wanted[subject]
        return outcomes

    def totals(self, requests: Sequence[tuple[Subject, Sample]]) -> list[Floats]:
        """For each request, the (set, batch) totals of its sample, or (set, date, batch)."""
        blocks = [_blocks(*request) for request in requests]

        def tasks() -> Iterator[tuple[tuple[int, int], Any]]:
            for k, (subject, sample) in enumerate(requests):
                valuers = self._valuers(subject, sample.design)
                for block, paths in enumerate(blocks[k]):
                    work = _Work(subject.sets, replace(sample, paths=paths), self._drawing)
                    yield (
                        (k, block),
                        self._runner.submit(self._stage, _totals, self._simulator, work, *valuers),
                    )

        found = dict(self._runner.gather(self._stage, tasks(), sum(map(len, blocks))))
        return [np.sum([found[k, n] for n in range(len(some))], axis=0) for k, some in enumerate(blocks)]

    def _valuers(self, subject: Subject, design: Design) -> list[Any]:
        book, submit = subject.book, self._runner.submit
        key = design.grid.tobytes() if isinstance(design, OnGrid) else b""
        if key not in subject.prepared:
            orders = [
                PrepareRequest.of(book, part) for part in parts_of(book, subject.sets, len(subject.sets))
            ]
            if isinstance(design, OnGrid):
                made = [submit("prepare", _prepared, self._simulator, design.grid, order) for order in orders]
            else:
                made = [submit("prepare", _pricers, self._simulator, order) for order in orders]
            subject.prepared[key] = made
        return subject.prepared[key]


@dataclass(frozen=True)
class _Work:
    sets: Sequence[NettingSet]
    sample: Sample
    drawing: DrawSettings


def _blocks(subject: Subject, sample: Sample) -> list[range]:
    design, paths = sample.design, sample.paths
    if isinstance(design, OnGrid):
        rows = max(len(subject.sets), 4 * subject.book.model.state.size)
        step = min(max(_BLOCK_CELLS // (rows * len(design.grid)), 256), 16_384)
    else:
        step = design.block_paths
    return [paths[first : first + step] for first in range(0, len(paths), step)]


def _prepared(simulator: Simulator, grid: Floats, order: PrepareRequest) -> PreparedTrades:
    return prepare(replace(simulator, grid=grid), order)


@dataclass(frozen=True)
class _Pricers:
    sets: Sequence[int]
    """The place of each reference pricer's netting set."""
    pricers: Sequence[ReferencePricer]
    timing: Timing


def _pricers(simulator: Simulator, order: PrepareRequest) -> _Pricers:
    part, method = order.part, METHODS[order.part.method]()
    context = Context(simulator.model, simulator.grid, simulator.seed, order.timing, part.mpor)
    pricers = [method.reference_pricer(trade, context) for trade in order.trades]
    return _Pricers([part.sets[row] for row in part.rows], pricers, order.timing)


def _totals(simulator: Simulator, work: _Work, *valuers: Any) -> Floats:
    design, paths, drawing = work.sample.design, work.sample.paths, work.drawing
    source = ScenarioSource(simulator.model, drawing.sampler, drawing.seed, drawing.real_world).apart(
        work.sample.stream
    )
    if isinstance(design, OnGrid):
        losses = list(_on_grid(design, source.scenarios(design.grid, paths), work, valuers))
    else:
        losses = _trade_by_trade(design, source, paths, work.sets, valuers)
    return batch_totals(np.array(losses), source.sampler, paths.start)


def _on_grid(
    design: OnGrid, scenarios: Scenarios, work: _Work, prepared: Sequence[PreparedTrades]
) -> Iterator[Floats]:
    found, deflator = exposures(work.sets, prepared, scenarios), scenarios.deflator(design.grid[:, None])
    weights = design.weights
    fits = (
        work.drawing.controlled and scenarios.model.state.size and len(scenarios.paths) >= FEWEST_PATHS_TO_FIT
    )
    for k, terms in enumerate(work.sets):
        positive = found.positive(k, terms)
        if weights is None:
            yield positive * deflator
        else:
            control = CrossedControl.fitted(scenarios, found.net(k, terms), positive) if fits else None
            yield weights @ (positive * deflator) - (control.noise(scenarios, weights) if control else 0.0)


def _trade_by_trade(
    design: AtOwnTimes,
    source: ScenarioSource,
    paths: range,
    sets: Sequence[NettingSet],
    parts: Sequence[_Pricers],
) -> list[Floats]:
    losses = []
    for k, terms in enumerate(sets):
        pricers = [
            pricer for part in parts for own, pricer in zip(part.sets, part.pricers, strict=True) if own == k
        ]
        losses.append(design.losses(DirectExposure(terms, pricers, parts[0].timing), source, paths))
    return losses
