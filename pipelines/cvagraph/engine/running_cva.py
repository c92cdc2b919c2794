"""The value tasks' receipts, added up as they come in."""

import numpy as np

from cvagraph.engine.plan import Plan
from cvagraph.engine.stages.exercises import GroupExercises
from cvagraph.engine.stages.receipt import Receipt
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.valuation.exercise import Exercises


class RunningCva:
    """Receipts must come block by block, and within a block by group."""

    def __init__(self, plan: Plan, sampler: Sampler, trades: int) -> None:
        self._sampler, self._loss = sampler, np.zeros(sampler.batches)
        self._trades = [[k for part in group.parts for k in part.trades] for group in plan.groups]
        self.contributions = np.zeros(trades)
        """(trade,): to CVA_I, summed over the paths."""
        self._exercises: dict[int, GroupExercises] = {}
        self.so_far: tuple[int, Estimate | None] = (0, None)
        """The paths on which every group has been valued, and the book's CVA_I on them."""

    @property
    def exercises(self) -> dict[int, Exercises]:
        """By position in the book."""
        groups = self._exercises.items()
        return dict(
            sorted((self._trades[group][k], found) for group, some in groups for k, found in some.by_trade())
        )

    def add(self, paths: range, group: int, receipt: Receipt) -> None:
        self.contributions[self._trades[group]] += receipt.contributions
        self._loss += receipt.loss
        earlier = self._exercises.get(group)
        self._exercises[group] = earlier + receipt.exercises if earlier else receipt.exercises
        if group == len(self._trades) - 1:
            self.so_far = paths.stop, Estimate.of_batches(self._loss, batch_sizes(self._sampler, paths.stop))
