"""The value tasks' receipts, added up as they come in."""

import numpy as np

from cvagraph.engine.plan import Plan
from cvagraph.engine.stages.receipt import Receipt
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import Sampler


class RunningCva:
    """Blocks are added whole and in their own order, so the order of arrival never moves the last digit."""

    def __init__(self, plan: Plan, sampler: Sampler, trades: int) -> None:
        self._sampler, self._blocks = sampler, plan.blocks
        self._trades = [[k for part in group.parts for k in part.trades] for group in plan.groups]
        self._waiting: dict[int, dict[int, Receipt]] = {}
        self._next = 0
        self._loss, self._sizes = np.zeros(sampler.batches), np.zeros(sampler.batches, dtype=int)
        self.contributions = np.zeros(trades)
        """(trade,): to CVA_I, summed over the paths."""

    def add(self, block: int, group: int, receipt: Receipt) -> None:
        self._waiting.setdefault(block, {})[group] = receipt
        while len(self._waiting.get(self._next, ())) == len(self._trades):
            for number, each in sorted(self._waiting.pop(self._next).items()):
                self.contributions[self._trades[number]] += each.contributions
                self._loss += each.loss
            batches = self._sampler.batch(np.array(self._blocks[self._next]))
            self._sizes += np.bincount(batches, minlength=len(self._sizes))
            self._next += 1

    @property
    def paths(self) -> int:
        return int(self._sizes.sum())

    @property
    def cva(self) -> Estimate | None:
        """The book's CVA_I so far."""
        return Estimate.of_batches(self._loss, self._sizes) if self.paths else None
