"""Runs estimators: each sample that they ask for becomes tasks, one per block of paths."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from cvagraph.book.book import Book
from cvagraph.cluster.executor import Executor
from cvagraph.engine.blocks import Sweep, map_blocks
from cvagraph.engine.plan import affordable_paths, parts_of, split
from cvagraph.engine.stages.prepare import PrepareRequest, prepare
from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.control import FEWEST_PATHS_TO_FIT, CrossedControl
from cvagraph_core.estimators.designs import AtOwnTimes, Design, OnGrid, ScenarioSource
from cvagraph_core.estimators.estimator import EstimatorResult, EstimatorSteps, Sample
from cvagraph_core.exposure.block import PreparedTrades, exposures
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.direct import DirectExposure
from cvagraph_core.exposure.initial_margin.calls import PricedTrades
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.mixed import reference_pricer
from cvagraph_storage.settings import Simulation

_BLOCK_CELLS = 1 << 22


@dataclass(frozen=True, eq=False)
class Subject:
    """Netting sets that are valued together. Their valuers live for as long as this does."""

    book: Book
    csas: Sequence[Csa]
    signs: Sequence[float] = (1.0,)
    """An estimator sees the sets' sum with these weights."""
    prepared: dict[bytes, list[Any]] = field(default_factory=dict, repr=False)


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
    def __init__(
        self, executor: Executor, book: Book, drawing: DrawSettings, stage: str = "estimate"
    ) -> None:
        self._executor, self._drawing, self._stage = executor, drawing, stage
        self._simulator = executor.share("plan", book.simulator)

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
        sweeps = []
        for subject, sample in requests:
            work, valuers = _Work(subject.csas, sample, self._drawing), self._valuers(subject, sample.design)
            sweeps.append(Sweep([(_totals, self._simulator, work, *valuers)], _blocks(subject, sample)))
        return map_blocks(self._executor, self._stage, sweeps)

    def _valuers(self, subject: Subject, design: Design) -> list[Any]:
        book, submit = subject.book, self._executor.submit
        key = design.grid.tobytes() if isinstance(design, OnGrid) else b""
        if key not in subject.prepared:
            requests = [
                PrepareRequest.of(book, part)
                for part in parts_of(book, [csa.terms for csa in subject.csas], len(subject.csas))
            ]
            if isinstance(design, OnGrid):
                made = [
                    submit("prepare", prepare, self._simulator, replace(each, times=design.grid))
                    for each in requests
                ]
            else:
                made = [submit("prepare", _pricers, self._simulator, request) for request in requests]
            subject.prepared[key] = made
        return subject.prepared[key]


@dataclass(frozen=True)
class _Work:
    csas: Sequence[Csa]
    sample: Sample
    drawing: DrawSettings


def _blocks(subject: Subject, sample: Sample) -> list[range]:
    if not isinstance(design := sample.design, OnGrid):
        return split(sample.paths, design.block_paths)
    affordable = affordable_paths(subject.book, len(design.grid), len(subject.csas), _BLOCK_CELLS)
    return split(sample.paths, max(affordable, 2 * FEWEST_PATHS_TO_FIT))


@dataclass(frozen=True)
class _Pricers:
    sets: Sequence[int]
    """The place of each reference pricer's netting set."""
    pricers: PricedTrades


def _pricers(simulator: Simulator, request: PrepareRequest) -> _Pricers:
    part, method = request.part, METHODS[request.part.method]()
    context = request.context(simulator)
    pricers = [(trade, reference_pricer(method, trade, context)) for trade in request.trades]
    return _Pricers([part.sets[row] for row in part.rows], pricers)


def _totals(paths: range, simulator: Simulator, work: _Work, *valuers: Any) -> Floats:
    design, drawing = work.sample.design, work.drawing
    source = ScenarioSource(
        simulator.model, drawing.sampler, drawing.seed, drawing.real_world, simulator.version
    ).apart(work.sample.stream)
    if isinstance(design, OnGrid):
        losses = list(_on_grid(design, source.scenarios(design.grid, paths), work, valuers))
    else:
        losses = _trade_by_trade(design, source, paths, work.csas, valuers)
    return batch_totals(np.array(losses), source.sampler, paths.start)


def _on_grid(
    design: OnGrid, scenarios: Scenarios, work: _Work, prepared: Sequence[PreparedTrades]
) -> Iterator[Floats]:
    found, deflator = exposures(work.csas, prepared, scenarios), scenarios.deflator(design.grid[:, None])
    weights = design.weights
    fits = (
        work.drawing.controlled and scenarios.model.state.size and len(scenarios.paths) >= FEWEST_PATHS_TO_FIT
    )
    for exposure in found.sets:
        positive = exposure.positive
        if weights is None:
            yield positive * deflator
        else:
            control = CrossedControl.fitted(scenarios, exposure.net, positive) if fits else None
            yield weights @ (positive * deflator) - (control.noise(scenarios, weights) if control else 0.0)


def _trade_by_trade(
    design: AtOwnTimes,
    source: ScenarioSource,
    paths: range,
    csas: Sequence[Csa],
    parts: Sequence[_Pricers],
) -> list[Floats]:
    losses = []
    for k, csa in enumerate(csas):
        pricers = [
            pricer for part in parts for own, pricer in zip(part.sets, part.pricers, strict=True) if own == k
        ]
        losses.append(design.losses(DirectExposure(csa, pricers), source, paths))
    return losses
