"""When each path first leaves a barrier option's corridor.

A continuous barrier is followed through every day and grid date. Between two of them the log-price is a
Brownian bridge, whose chance of touching a level is known. The draws that decide it are keyed by the
underlying, the day and the path, so all trades on one underlying see the same highs and lows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Bools, Floats, Ints, Time
from cvagraph_core.jit import inline, kernel
from cvagraph_core.models.paths import time_key
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling import draws
from cvagraph_core.trades.barrier import Corridor
from cvagraph_core.trades.underlying import currency_pair
from cvagraph_core.valuation.prices import OnDates, Prices

HitTimes = Callable[[Time], Floats]
"""From a time to each path's first hit, as seen from then. A later time, or infinity, if there is none."""

_DAYS_AT_ONCE = 128
_SAME_TIME = 4 * INSTANT
"""Wide enough for a cutoff to count as its own date."""
_OUT_OF_REACH = 18.0
"""A bridge whose distances from a level multiply to so many variances touches it once in 4e15."""
_IMAGES = 12


@dataclass(frozen=True)
class DayWatch:
    corridor: Corridor
    log_levels: OnDates
    """On each day that is still to be watched."""

    def follow(self, scenarios: Scenarios, until: float) -> HitTimes:
        times = self.log_levels.times[: np.searchsorted(self.log_levels.times, until, side="right")]
        levels = np.exp(self.log_levels(scenarios, slice(len(times)))[0])
        hit = np.where(self.corridor.is_left_by(levels), times[:, None], np.inf).min(axis=0, initial=np.inf)
        return lambda time: hit


@dataclass(frozen=True)
class ContinuousWatch:
    corridor: Corridor
    log_levels: OnDates
    """At the ends of the spans, from the first moment that is watched to the last."""
    variances: Floats
    """Of the log-price over each span."""

    @classmethod
    def of(cls, corridor: Corridor, prices: Prices, days: Floats) -> Self:
        variances = prices.log_covariance(days[:-1], days[1:])[:, 0, 0]
        return cls(corridor, prices.log_levels_on(days), np.ascontiguousarray(variances))

    def follow(self, scenarios: Scenarios, until: float) -> HitTimes:
        watch = self._through(scenarios.grid)
        first = watch._first_hits(scenarios, until)
        return lambda time: watch._as_seen(first, scenarios, time)

    def _through(self, grid: Floats) -> Self:
        """With spans that end on those grid dates too that are not whole days."""
        days, odd = self.log_levels.times, np.abs(grid - np.rint(grid * DAYS_PER_YEAR) / DAYS_PER_YEAR)
        between = grid[(odd > _SAME_TIME) & (grid > days[0]) & (grid < days[-1])]
        if not between.size:
            return self
        return self.of(self.corridor, self.log_levels.prices, np.union1d(days, between))

    def _first_hits(self, scenarios: Scenarios, until: float) -> Floats:
        """(path,). A hit within a span is dated at its middle."""
        times = self.log_levels.times[: np.searchsorted(self.log_levels.times, until + _SAME_TIME)]
        hit = np.full(len(scenarios.paths), np.inf)
        if not times.size:
            return hit
        # The slack is for rounding: a spot that is on the barrier has hit it.
        opening, (lower, upper) = self.log_levels(scenarios, slice(1))[0, 0], self.corridor.logs
        hit[(opening <= lower + 1e-14) | (opening >= upper - 1e-14)] = times[0]
        key, bounds = self._stream(scenarios)
        keys, middles = time_key(key, times[:-1]), (times[:-1] + times[1:]) / 2
        for first in range(0, len(middles), _DAYS_AT_ONCE):
            spans = slice(first, min(first + _DAYS_AT_ONCE, len(middles)))
            levels = self.log_levels(scenarios, slice(first, spans.stop + 1))[0]
            _walk(levels, self.variances[spans], keys[spans], middles[spans], scenarios.paths, bounds, hit)
        return hit

    def _as_seen(self, first: Floats, scenarios: Scenarios, time: Time) -> Floats:
        """A time inside a span sees the bridge to it from the span's start, on the span's own draws."""
        ends, prices = self.log_levels.times, self.log_levels.prices
        now = np.clip(time, ends[0], ends[-1])
        start = ends[np.searchsorted(ends, now + _SAME_TIME) - 1]
        if not (is_inside := now - start > _SAME_TIME).any():
            return first
        now, (key, bounds) = np.where(is_inside, now, start), self._stream(scenarios)
        levels = [np.log(scenarios.level(prices.underlyings[0], moment)) for moment in (start, now)]
        variance = prices.log_covariance(np.ravel(start), np.ravel(now)).reshape(now.shape)
        parts = np.broadcast_arrays(*levels, variance, time_key(key, start), scenarios.paths)
        before, after, variances, keys, paths = (part.flatten() for part in parts)
        left = _each_leaves(before, after, variances, keys, paths, bounds).reshape(parts[0].shape)
        return np.where(is_inside & (first > start), np.where(left, (start + now) / 2, np.inf), first)

    def _stream(self, scenarios: Scenarios) -> tuple[int, tuple[float, float, int]]:
        """Its key; then the log-barriers, and the row of draws for highs. A pair's are its inverse's lows."""
        (name,) = self.log_levels.prices.underlyings
        pair = currency_pair(name, scenarios.model.market) or (name,)
        key = draws.stream(scenarios.seed, "highs and lows", *sorted(pair))
        return key, (*self.corridor.logs, int(pair[0] > pair[-1]))


@inline
def _leaves(
    start: float, end: float, variance: float, key: int, path: int, bounds: tuple[float, float, int]
) -> bool:
    """Whether a bridge from inside the corridor leaves it."""
    lower, upper, high_row = bounds
    up, down = (upper - start) * (upper - end), (start - lower) * (end - lower)
    if min(up, down) > _OUT_OF_REACH * variance:
        return False
    if min(up, down) <= 0:
        return True
    high, low = math.exp(-2 * up / variance), math.exp(-2 * down / variance)
    if draws.uniform(key, high_row, path) < high:
        return True
    width = upper - lower
    if width * width < 4 * _OUT_OF_REACH * variance:  # it might touch both: take the low given no high
        for n in range(1, _IMAGES):
            far = n * width
            low += math.exp(-2 * (upper - start + far) * (upper - end + far) / variance)
            low += math.exp(-2 * (start - lower + far) * (end - lower + far) / variance)
            low -= math.exp(-2 * far * (far + end - start) / variance)
            low -= math.exp(-2 * far * (far - end + start) / variance)
        low = low / (1 - high) if (_IMAGES * width) ** 2 > _OUT_OF_REACH * variance else 1.0
    return draws.uniform(key, 1 - high_row, path) < low


@kernel
def _walk(
    levels: Floats,
    variances: Floats,
    keys: Ints,
    middles: Floats,
    paths: Ints,
    bounds: tuple[float, float, int],
    hit: Floats,
) -> None:
    """Fills in `hit` where it is still infinite, from (end of a span, path) log-levels."""
    for span in range(len(variances)):
        start, end = levels[span], levels[span + 1]
        for p in range(len(paths)):
            if hit[p] == np.inf and _leaves(start[p], end[p], variances[span], keys[span], paths[p], bounds):
                hit[p] = middles[span]


@kernel
def _each_leaves(
    start: Floats, end: Floats, variances: Floats, keys: Ints, paths: Ints, bounds: tuple[float, float, int]
) -> Bools:
    left = np.empty(len(start), np.bool_)
    for k in range(len(left)):
        left[k] = _leaves(start[k], end[k], variances[k], keys[k], paths[k], bounds)
    return left
