"""The value tasks' receipts, added up as they come in."""

import numpy as np

from cvagraph.engine.plan import Plan
from cvagraph.engine.stages.receipt import Receipt
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import Sampler


class RunningCva:
    """Receipts must come block by block, and within a block by group."""

    def __init__(self, plan: Plan, sampler: Sampler, trades: int) -> None:
        self._sampler, self._loss = sampler, np.zeros(sampler.batches)
        self._trades = [[k for part in group.parts for k in part.trades] for group in plan.groups]
        self.contributions = np.zeros(trades)
        """(trade,): to CVA_I, summed over the paths."""
        self.so_far: tuple[int, Estimate | None] = (0, None)
        """The paths on which every group has been valued, and the book's CVA_I on them."""

    def add(self, paths: range, group: int, receipt: Receipt) -> None:
        self.contributions[self._trades[group]] += receipt.contributions
        self._loss += receipt.loss
        if group == len(self._trades) - 1:
            self.so_far = paths.stop, Estimate.of_batches(self._loss, batch_sizes(self._sampler, paths.stop))
