"""Where and when to value a netting set, so that the mean over paths is ∫ discounted EE dF.

The designs are those of Ghamami and Zhang (2014). A direct jump draws the market on a date afresh from
today. Whatever history a trade or a margin call needs is then bridged behind it, so none is lost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.market.curve import Curve
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.models.tiers import DRAWS_VERSION
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.sampler import SAMPLERS, Sampler, path_numbers
from cvagraph_core.sampling.stratified import stratified_uniforms
from cvagraph_core.xva.rule import CvaRule, onto_dates

ExposureAt = Callable[[Scenarios, Time], Floats]
"""(path,): positive exposure, in undiscounted money."""

_ROUND = 128
"""Every sampler's pattern of batches repeats after this many paths."""


@dataclass(frozen=True)
class ScenarioSource:
    """Of scenarios, on any grid."""

    model: Model
    sampler_name: str
    seed: int
    real_world: bool = False
    """For published experiments whose factors drift. A job's CVA is always risk-neutral."""
    version: int = DRAWS_VERSION

    @property
    def sampler(self) -> Sampler:
        return SAMPLERS[self.sampler_name](self.seed)

    def apart(self, *labels: object) -> "ScenarioSource":
        """A source that is independent of this one, and of those with other labels."""
        return replace(self, seed=draws.stream(self.seed, *labels))

    def scenarios(self, grid: Floats, paths: range) -> Scenarios:
        scenarios = Simulator(self.model, grid, self.sampler, self.seed, self.version)(paths)
        return scenarios.under_real_world() if self.real_world else scenarios


@dataclass(frozen=True, eq=False)
class OnGrid:
    """Whole paths on dates that all share, which is what the fast valuers need."""

    grid: Floats
    weights: Floats | None
    """(date,). With none, each date's discounted exposure is kept apart."""


class AtOwnTimes(Protocol):
    """A design that only the trades' reference pricers can serve."""

    @property
    def block_paths(self) -> int:
        """Paths are asked for in aligned blocks of this many."""

    def losses(self, exposure: ExposureAt, source: ScenarioSource, paths: range) -> Floats:
        """(path,), before recovery."""


Design = OnGrid | AtOwnTimes


@dataclass(frozen=True, eq=False)
class JumpToEachDate:
    """Each date of a grid has paths of its own, so its error is independent of the others' (eq. 7)."""

    block_paths: ClassVar[int] = 4096
    grid: Floats
    weights: Floats

    def losses(self, exposure: ExposureAt, source: ScenarioSource, paths: range) -> Floats:
        total = np.zeros(len(paths))
        for date in np.flatnonzero(self.weights).tolist():
            total += self.weights[date] * _jump(exposure, source.apart(date), float(self.grid[date]), paths)
        return total


@dataclass(frozen=True)
class OnePathADate:
    """As many equal intervals as there are paths (section 3.2). The trapezoid becomes the midpoint."""

    survival: Curve
    horizon: float
    intervals: int
    rule: CvaRule

    @property
    def block_paths(self) -> int:
        return _segment(self.intervals)

    def losses(self, exposure: ExposureAt, source: ScenarioSource, paths: range) -> Floats:
        # Every other round is dealt backwards. Else later batches would always get later dates, and the
        # slope of the profile would pass for noise.
        numbers = path_numbers(paths)
        backwards = (numbers // _ROUND % 2 == 1) & (numbers | _ROUND - 1 < self.intervals)
        interval, step = np.where(backwards, numbers ^ _ROUND - 1, numbers), self.horizon / self.intervals
        time = (interval + onto_dates(np.ones(1), self.rule)[1]) * step
        mass = self.survival(interval * step) - self.survival((interval + 1) * step)
        return self.intervals * mass * _jump(exposure, source, time, paths)


@dataclass(frozen=True)
class AtDefaultTimes:
    """Each path is valued at a default time in each of some equally likely strata (eq. 14)."""

    block_paths: ClassVar[int] = 1024
    survival: Curve
    horizon: float
    strata: int

    def losses(self, exposure: ExposureAt, source: ScenarioSource, paths: range) -> Floats:
        edges = default_time(self.survival, self.horizon, np.linspace(0, 1, self.strata + 1))
        scenarios = source.scenarios(_grid_through(edges), paths)
        within = stratified_uniforms(
            draws.stream(source.seed, "default"), self.strata, source.sampler, scenarios.paths
        )
        times = default_time(
            self.survival, self.horizon, (np.arange(self.strata)[:, None] + within) / self.strata
        )
        discounted = [exposure(scenarios, time) * scenarios.deflator(time) for time in times]
        return (1 - self.survival(self.horizon)) * np.mean(discounted, axis=0)


@dataclass(frozen=True)
class JumpToDefault:
    """One path in each stratum of default time (section 3.3).

    One path says nothing of its stratum's variance. So each batch has a whole set of strata to itself,
    which makes the batches independent estimates of CVA.
    """

    survival: Curve
    horizon: float
    paths: int

    @property
    def block_paths(self) -> int:
        return _segment(self.paths)

    def losses(self, exposure: ExposureAt, source: ScenarioSource, paths: range) -> Floats:
        sampler, numbers = source.sampler, path_numbers(paths)
        within = draws.uniforms(draws.stream(source.seed, "default"), 1, numbers)[0]
        strata = batch_sizes(sampler, self.paths)[sampler.batch(numbers)]
        time = default_time(self.survival, self.horizon, (sampler.point(numbers) + within) / strata)
        return (1 - self.survival(self.horizon)) * _jump(exposure, source, time, paths)


def default_time(survival: Curve, horizon: float, quantile: Floats) -> Floats:
    """The quantiles of the time of default, given that it comes before `horizon`."""
    knots = np.concatenate([[0.0], survival.times[survival.times < horizon], [horizon]])
    hazard = -np.log1p(quantile * np.expm1(survival.log(horizon)))
    return np.interp(hazard, -survival.log(knots), knots)


def _segment(paths: int) -> int:
    """Paths that jump together. Fewer lie closer in time, and more share the pricers' fixed costs."""
    return 1024 if paths <= 32_768 else 4096


def _jump(exposure: ExposureAt, source: ScenarioSource, time: Time, paths: range) -> Floats:
    """Discounted exposure. A block's times lie close together, and the sampler's best draws go there."""
    scenarios = source.scenarios(_grid_through(np.array([np.min(time), np.max(time)])), paths)
    return exposure(scenarios, time) * scenarios.deflator(time)


def _grid_through(times: Floats) -> Floats:
    grid = np.append(0.0, times[np.diff(times, prepend=0.0) > 100 * INSTANT])
    return grid if len(grid) > 1 else np.array([0.0, 1.0])
