"""An estimator is a generator: it yields the samples that it wants next, and is sent their totals.

So it can decide what to draw from what it has seen, and know nothing of where the work is done.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace

from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.designs import Design
from cvagraph_core.market.curve import Curve
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.xva.rule import CvaRule

Budget = int | tuple[int, ...]
"""Valuations or, for multilevel, the paths on each level."""

_MOST_GROWTH = 4
"""Per round. A sampler may do better than root-n, so a larger leap would often overshoot."""


@dataclass(frozen=True)
class EstimatorInputs:
    """What an estimator knows of a netting set."""

    survival: Curve
    loss_given_default: float
    horizon: float
    """No default after it counts."""
    grid: Floats
    """The job's, up to the first date that reaches the horizon."""
    rule: CvaRule
    sampler: Sampler

    def mean(self, totals: Floats, paths: int) -> Estimate:
        return Estimate.of_batches(totals, batch_sizes(self.sampler, paths)) * self.loss_given_default


@dataclass(frozen=True)
class Sample:
    design: Design
    paths: range
    stream: str
    """Samples of different streams are independent."""


@dataclass(frozen=True)
class EstimatorResult:
    cva: Estimate
    valuations: int
    bias: Estimate | None = None
    """Of the time grid, if the estimator knows it."""
    grid: Floats | None = None
    """Otherwise the dates on which it can be measured, if there are any."""
    budget: Budget | None = None
    """If the work was chosen on the way: what a rerun must spend to draw the same samples."""


EstimatorSteps = Generator[Sequence[Sample], Sequence[Floats], EstimatorResult]
"""It is sent the (batch,) totals of each sample."""

Estimator = Callable[[EstimatorInputs, int], EstimatorSteps]
"""Takes a budget of valuations."""


@dataclass(frozen=True)
class Precision:
    """A standard error is small enough if it is under `share` of the figure, or under `floor`."""

    share: float
    floor: float

    def growth(self, estimate: Estimate) -> int:
        """By what factor to raise the number of paths next: 1 if there are enough, else 2 or 4."""
        allowed = max(self.share * abs(estimate.value), self.floor)
        if estimate.error <= allowed:
            return 1
        return 2 if estimate.error <= math.sqrt(2) * allowed else _MOST_GROWTH


def to_precision(
    estimator: Estimator, case: EstimatorInputs, budget: int, precision: Precision, most: int
) -> EstimatorSteps:
    """Starts again with a larger budget until the error is small enough, or the budget reaches `most`."""
    spent = 0
    while True:
        outcome = yield from estimator(case, budget)
        spent, growth = spent + outcome.valuations, precision.growth(outcome.cva)
        if growth == 1 or budget >= most:
            return replace(outcome, valuations=spent, budget=outcome.budget or budget)
        budget = min(budget * growth, most)
