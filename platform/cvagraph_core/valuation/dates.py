"""When trades are valued, and which of their flows still count."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.models.tiers import DRAWS_VERSION


@dataclass(frozen=True, eq=False)
class Dates:
    """Valuation times, in order. At `times[k]` a flow counts if it is paid after `cutoffs[k]`."""

    times: Floats
    cutoffs: Floats

    @property
    def column(self) -> Floats:
        return self.times[:, None]

    def __len__(self) -> int:
        return len(self.times)

    def __hash__(self) -> int:
        return hash((self.times.tobytes(), self.cutoffs.tobytes()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dates) and np.array_equal(
            [self.times, self.cutoffs], [other.times, other.cutoffs]
        )


@dataclass(frozen=True)
class Timing:
    """The job's one rule for flows on a date, and for flows inside a margin period."""

    flows_included: bool = False
    flows_returned: bool = False

    def cutoff(self, time: Time) -> Time:
        return time - INSTANT if self.flows_included else time + INSTANT

    def margin_call(self, time: Time, mpor: float) -> tuple[Time, Time]:
        """The time and cutoff of the value on which the collateral held at `time` was called."""
        called = np.maximum(time - mpor, 0.0)
        return called, self.cutoff(time if self.flows_returned else called)


@dataclass(frozen=True, eq=False)
class Context:
    """All that a valuer may know before the first block of paths."""

    model: Model
    grid: Floats
    seed: int
    timing: Timing = Timing()
    mpor: float | None = None
    """The margin period of the trades' netting sets, if they have collateral."""
    draws: int = DRAWS_VERSION
    """The version of the random numbers, for a valuer that trains on paths of its own."""

    @classmethod
    def of(cls, simulator: Simulator, timing: Timing, mpor: float | None = None) -> Self:
        return cls(simulator.model, simulator.grid, simulator.seed, timing, mpor, simulator.version)

    @cached_property
    def on_grid(self) -> Dates:
        return Dates(self.grid, np.asarray(self.timing.cutoff(self.grid)))

    @cached_property
    def on_calls(self) -> Dates:
        """For each grid date, the margin call before it."""
        return Dates(*map(np.asarray, self.timing.margin_call(self.grid, self.mpor or 0.0)))

    @property
    def schedules(self) -> tuple[Dates, ...]:
        """Every `Dates` that the valuer will be asked about."""
        return tuple(dict.fromkeys([self.on_grid, self.on_calls]))

    @cached_property
    def times(self) -> Floats:
        """The distinct times in `schedules`, in order."""
        times = np.sort(np.concatenate([dates.times for dates in self.schedules]))
        return times[np.diff(times, prepend=-1.0) > INSTANT]
