"""When holders exercise, and what that earns them, on a block of paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.models.scenarios import Scenarios


@dataclass(frozen=True)
class Exercises:
    """Of one trade. Those of different blocks add up."""

    times: Floats
    counts: Ints
    """The number of paths that exercise at each time."""
    proceeds: Floats
    """(batch,): total deflated proceeds, which make the path estimate. Needed of regressions only."""

    def __add__(self, other: "Exercises") -> "Exercises":
        return Exercises(self.times, self.counts + other.counts, self.proceeds + other.proceeds)


@runtime_checkable
class Exercising(Protocol):
    """A valuer, or a reference pricer, of trades that can be exercised."""

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        """By the trade's position, for those that have exercise dates left.

        It is asked after `values` on the same block, and should not walk the paths again.
        """


def exercises(valuer: object, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
    return valuer.exercises(scenarios) if isinstance(valuer, Exercising) else iter(())
