"""A block's paths with one driver a little higher now, and all that has already happened as it was."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.models.scenarios import Scenarios


@dataclass(frozen=True, kw_only=True)
class Nudged(Scenarios):
    """A valuer of many dates at once sees the nudge at every time. It must read fixings, exercises and
    barrier hits from `past`."""

    plain: Scenarios
    driver: int
    step: float
    since: Time = -np.inf

    @classmethod
    def of(cls, plain: Scenarios, driver: int, step: float, since: Time = -np.inf) -> "Nudged":
        drawn = (plain.grid, plain.sampler, plain.seed, plain.paths, plain.gaussian)
        return cls(plain.model, *drawn, plain=plain, driver=driver, step=step, since=since)

    @property
    def past(self) -> Scenarios:
        return self.plain

    def nudge(self, driver: int) -> float:
        return self.step if driver == self.driver else 0.0

    def seen_at(self, time: Time) -> "Nudged":
        return self.of(self.plain, self.driver, self.step, time)

    def under_collateral(self, currency: str) -> "Nudged":
        return self.of(self.plain.under_collateral(currency), self.driver, self.step, self.since)

    def state(self, time: Time, components: Sequence[int] | None = None) -> Floats:
        wanted = range(self.model.state.size) if components is None else components
        state = self.plain.state(time, wanted)
        for row, component in zip(state, wanted, strict=True):
            if component == self.driver:
                row += self.step * (time >= self.since - INSTANT)
        return state

    def jumps(self, underlying: str, time: Time) -> Time:
        return self.plain.jumps(underlying, time)
