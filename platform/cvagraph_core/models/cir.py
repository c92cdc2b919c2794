"""A square-root factor, such as a default intensity."""

from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.credit.joint_defaults import Names
from cvagraph_core.market.market import Market
from cvagraph_core.models.factor import FACTORS, Factor
from cvagraph_core.models.gaussian import Driver
from cvagraph_core.models.paths import time_key
from cvagraph_core.models.square_root import SquareRoot
from cvagraph_core.models.vol import PiecewiseVol
from cvagraph_core.records import ColumnError, Currency, NonNegative, Positive
from cvagraph_core.sampling import draws

if TYPE_CHECKING:
    from cvagraph_core.models.scenarios import Scenarios


@FACTORS.register("cir")
class CoxIngersollRoss(Factor):
    """dX = κ(θ − X)dt + σ√X dW, which stays at or above zero. If it is named after a credit curve or a
    pool, it moves their default intensity."""

    spot: NonNegative
    """Today's level."""
    mean_reversion: Positive
    """κ."""
    long_run: Positive | None = None
    """θ. Empty: today's level."""
    currency: Currency | None = None
    """Plays no part: the level is a pure number."""
    names: Names | None = None
    """More credit curves or pools whose intensities it moves, each in proportion to its own level. They are
    separated by spaces, or else by semicolons."""

    @model_validator(mode="after")
    def _is_a_square_root_law(self) -> Self:
        if len(self.vol.values) > 1:
            raise ColumnError("vol", "a cir factor has one vol for all times. Write a single number")
        if not (self.long_run or self.spot):
            raise ColumnError("long_run", "is needed when the spot is 0")
        return self

    @property
    def law(self) -> SquareRoot:
        return SquareRoot(self.mean_reversion, self.long_run or self.spot, self.vol.values[0])

    def drivers(self, market: Market) -> tuple[Driver, ...]:
        """∫exp(−κ(t − s)) dW: over a step, the Gaussian that moves most nearly as X does."""
        return (Driver(PiecewiseVol((1.0,)), self.mean_reversion),)

    def level(self, scenarios: "Scenarios", time: Time) -> Floats:
        """One exact step from the grid date before, on the draws of the whole interval, so that a time
        between grid dates has the right law and leads up to the next date without a jump."""
        if scenarios.past is not scenarios:
            return self._nudged(self.level(scenarios.past, time), scenarios)
        on_grid, times = self.on_grid(scenarios), np.broadcast_to(time, len(scenarios.paths))
        date = np.searchsorted(scenarios.grid, times + INSTANT) - 1
        level, since = on_grid[date, np.arange(len(date))], scenarios.grid[date]
        if (times - since <= INSTANT).all():
            return level
        stepped = self._step(scenarios, level, since if np.ndim(time) else float(since[0]), time)
        return np.where(times - since > INSTANT, stepped, level)

    def bridged(self, scenarios: "Scenarios", time: Time) -> Floats:
        """The level on a bridge between the grid's dates. Unlike that of `level`, its move over a few days
        has the right size, which the collateral on a CDS depends on. `time` may be a column."""
        if scenarios.past is not scenarios:
            return self._nudged(self.bridged(scenarios.past, time), scenarios)
        grid, on_grid = scenarios.grid, self.on_grid(scenarios)
        date = np.searchsorted(grid, np.asarray(time) + INSTANT) - 1
        following = np.minimum(date + 1, len(grid) - 1)
        start, span = grid[date], np.maximum(grid[following] - grid[date], 2 * INSTANT)
        elapsed = np.clip(time - start, INSTANT, span - INSTANT)
        before, after = (on_grid[each, np.arange(on_grid.shape[1])] for each in (date, following))
        if np.all(time - start <= INSTANT):
            return before
        own, speed = [scenarios.model.component[self.factor]], self.mean_reversion
        first, now, last = (scenarios.state(each, own)[0] for each in (start, time, grid[following]))
        since, until, whole = (np.sinh(speed * each) for each in (elapsed, span - elapsed, span))
        normal = (now - (until * first + since * last) / whole) / np.sqrt(since * until / (whole * speed))
        between = np.where(
            time - start > INSTANT, self.law.bridge(before, after, elapsed, span, normal), before
        )
        is_beyond = np.asarray(time) > grid[-1] + INSTANT
        return (
            np.where(is_beyond, scenarios.level(self.factor, time), between) if is_beyond.any() else between
        )

    def integral(self, scenarios: "Scenarios") -> Floats:
        """(date, path): ∫X from today, by a trapezoid rule that has the exact mean."""

        def summed() -> Floats:
            law, spans = self.law, np.diff(scenarios.grid)[:, None]
            excess = self.on_grid(scenarios) - law.long_run
            weights = np.tanh(law.mean_reversion * spans / 2) / law.mean_reversion
            steps = law.long_run * spans + weights * (excess[:-1] + excess[1:])
            return np.vstack([np.zeros_like(excess[:1]), np.cumsum(steps, axis=0)])

        return scenarios.past.remembered((self.factor, "integral"), summed)

    def on_grid(self, scenarios: "Scenarios") -> Floats:
        """(date, path)."""
        scenarios = scenarios.past

        def simulate() -> Floats:
            levels = [np.full(len(scenarios.paths), self.spot)]
            for start, end in zip(scenarios.grid, scenarios.grid[1:], strict=False):
                levels.append(self._step(scenarios, levels[-1], float(start), float(end)))
            return np.array(levels)

        return scenarios.remembered(self.factor, simulate)

    def _nudged(self, level: Floats, scenarios: "Scenarios") -> Floats:
        """A small move of the driver moves the level by σ√X times as much."""
        return level + scenarios.nudge(scenarios.model.component[self.factor]) * self.law.vol * np.sqrt(level)

    def _step(self, scenarios: "Scenarios", level: Floats, start: Time, end: Time) -> Floats:
        own, elapsed = scenarios.model.component[self.factor], np.maximum(end - start, INSTANT)
        kept = np.exp(-self.mean_reversion * elapsed)
        total_vol = np.sqrt(-np.expm1(-2 * self.mean_reversion * elapsed) / (2 * self.mean_reversion))
        normal = (scenarios.state(end, [own])[0] - kept * scenarios.state(start, [own])[0]) / total_vol

        def central() -> Floats:
            key = time_key(draws.stream(scenarios.seed, "square root", self.factor), start)
            return self.law.central(draws.uniforms(key, 1, scenarios.paths)[0])

        # It is most of the work, and is the same for all of an interval's times and in most bumped models.
        drawn = (
            central()
            if np.ndim(start)
            else scenarios.gaussian.beside((self.factor, self.law, float(start)), central)
        )
        return self.law.step(level, elapsed, normal, drawn)
