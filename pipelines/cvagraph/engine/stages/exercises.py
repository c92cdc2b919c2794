"""The exercises of a group's trades, in the flat arrays that a receipt can hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.exposure.block import PreparedTrades
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.exercise import Exercises, exercises


def _none() -> Ints:
    return np.zeros(0, dtype=np.int32)


@dataclass(frozen=True)
class GroupExercises:
    """Those of a group's blocks add up, from the first."""

    trades: Ints = field(default_factory=_none)
    """Of those that can be exercised: positions, in the order of the group's parts."""
    dates: Ints = field(default_factory=_none)
    """(trade,): how many entries of `counts` and `times` each has."""
    counts: Ints = field(default_factory=_none)
    times: Floats = field(default_factory=lambda: np.zeros(0))
    """Only the first block carries them."""
    proceeds: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(trade, batch)."""

    @classmethod
    def of(cls, prepared: Sequence[PreparedTrades], counted_on: Scenarios, priced_on: Scenarios) -> Self:
        """Exercises are counted under the measure of the profiles, and their proceeds are risk-neutral."""
        if not (found := dict(_each(prepared, counted_on))):
            return cls()
        priced = found if priced_on is counted_on else dict(_each(prepared, priced_on))
        proceeds = np.zeros((len(found), priced_on.sampler.batches))
        for row, trade in zip(proceeds, found, strict=True):
            row += priced[trade].proceeds
        return cls(
            np.array(list(found), dtype=np.int32),
            np.array([len(each.times) for each in found.values()], dtype=np.int32),
            np.concatenate([each.counts for each in found.values()], dtype=np.int32),
            np.concatenate([each.times for each in found.values()])
            if priced_on.paths[0] == 0
            else np.zeros(0),
            proceeds,
        )

    def __add__(self, later: "GroupExercises") -> Self:
        return replace(self, counts=self.counts + later.counts, proceeds=self.proceeds + later.proceeds)

    def by_trade(self) -> Iterator[tuple[int, Exercises]]:
        ends = np.cumsum(self.dates)
        for trade, start, end, proceeds in zip(
            self.trades, ends - self.dates, ends, self.proceeds, strict=True
        ):
            yield int(trade), Exercises(self.times[start:end], self.counts[start:end], proceeds)


def _each(prepared: Sequence[PreparedTrades], scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
    first = 0
    for part in prepared:
        yield from ((first + trade, found) for trade, found in exercises(part.valuer, scenarios))
        first += len(part.valuer.npv)
