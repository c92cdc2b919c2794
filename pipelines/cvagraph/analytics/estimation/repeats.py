"""One estimator on many seeds, which is the only way to see its true variance and check its error bar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from distributed import Client

from cvagraph.analytics.estimation.driver import DrawSettings, EstimatorDriver, Subject
from cvagraph.analytics.estimation.estimators import estimator_inputs, estimator_steps
from cvagraph.book.book import Book
from cvagraph.cluster.executor import ClusterExecutor, Executor
from cvagraph.engine.blocks import Sweep, map_blocks
from cvagraph.engine.plan import split
from cvagraph_core.arrays import Floats

Label = TypeVar("Label")
_SEEDS_A_TASK = 20


@dataclass(frozen=True)
class Trial:
    """A book of one netting set, and the `[simulation]` keys to change."""

    book: Book
    settings: Mapping[str, Any]
    real_world: bool = False

    def __call__(self, seeds: Sequence[int]) -> Floats:
        """(2, seed): CVA_I and its standard error."""
        simulation = self.book.settings.simulation.model_copy(update=self.settings)
        subject = Subject(self.book, list(self.book.csas.values()))
        case, found = estimator_inputs(subject, simulation.sampler), []
        assert case is not None
        for seed in seeds:
            drawing = replace(DrawSettings.of(simulation, self.real_world), seed=seed)
            outcomes = EstimatorDriver(Executor(), self.book, drawing).pursue(
                {subject: estimator_steps(case, simulation)}
            )
            found.append(outcomes[subject].cva)
        return np.array([[cva.value for cva in found], [cva.error for cva in found]])


def repeat(client: Client, trials: Mapping[Label, Trial], repeats: int) -> dict[Label, Floats]:
    """Each trial's result on the seeds from 0."""
    shares = split(range(repeats), _SEEDS_A_TASK)
    sweeps = [Sweep([(_run, trial)], shares) for trial in trials.values()]
    found = map_blocks(ClusterExecutor(client), "estimate", sweeps, add=lambda *both: np.hstack(both))
    return dict(zip(trials, found, strict=True))


def _run(seeds: range, trial: Trial) -> Floats:
    return trial(seeds)
