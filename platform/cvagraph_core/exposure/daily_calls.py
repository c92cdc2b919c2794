"""The value at each day's margin call, from its values on a netting set's dates.

Under a minimum transfer amount, the balance depends on every call since the last one that was met. The value
between two dates is taken as a Brownian bridge (Andersen, Pykhtin and Sokol 2017), with a step for
each expected payment. Its variance comes from the path's own moves on the dates around.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Ints
from cvagraph_core.exposure.dates import ExposureDates
from cvagraph_core.jit import kernel
from cvagraph_core.sampling import draws

_CELLS_AT_ONCE = 1 << 19
_MEMORY = 4.0
"""A balance forgets its past within this many times the days in which the value moves by the minimum."""
_NEIGHBOURS = 2
_UNBIASING = 1.1
"""The root of a mean of five squares is 5% below the standard deviation, on average."""
_DRAWS = 127
"""A path's draws repeat after so many days, which no more than a rare balance outlasts."""


@dataclass(frozen=True)
class DailyCalls:
    """A call for each of the set's dates, and one on each day before it that can still matter then."""

    dates: ExposureDates
    times: Floats
    """(call,): of the exposure that each covers."""
    following: Ints
    """(call,): the first of the set's dates at or after it."""
    key: int

    @classmethod
    def of(cls, dates: ExposureDates, minimum_transfer: float, netting_set: str, step: int = 1) -> Self:
        """`step` is the days between calls."""
        days = np.maximum(np.rint(np.diff(dates.times, prepend=0.0) * DAYS_PER_YEAR), 1)
        memory = _MEMORY * minimum_transfer**2 * days / np.maximum(dates.variances, 1e-60) + 3
        counts = np.where(
            dates.times > dates.days[-1], 1, np.maximum(np.minimum(days, memory) / step, 1)
        ).astype(int)
        following = np.repeat(np.arange(len(counts)), counts)
        earlier = np.cumsum(counts)[following] - 1 - np.arange(len(following))
        times = dates.times[following] - earlier * step / DAYS_PER_YEAR
        return cls(dates, times, following, draws.stream(0, "daily calls", netting_set))

    @property
    def on_dates(self) -> Ints:
        """(date,): the call of each."""
        return np.cumsum(np.bincount(self.following)) - 1

    def in_turns(self, paths: int) -> list[slice]:
        """Runs of paths whose calls fit in a processor's cache."""
        step = max(_CELLS_AT_ONCE // len(self.times), 128)
        return [slice(first, first + step) for first in range(0, paths, step)]

    def values(self, on_dates: Floats, paths: Ints) -> Floats:
        """(call, path), from (date, path)."""
        spans = np.diff(self.dates.times, prepend=0.0) * DAYS_PER_YEAR
        counted = np.where(spans > 1.5, 1 / np.maximum(spans, 1), 0.0)  # a single day may hold a payment
        steps = self.dates.at_call[
            np.minimum(self.times * DAYS_PER_YEAR + 1e-6, len(self.dates.at_call) - 1).astype(int)
        ]
        found = _bridged(
            np.ascontiguousarray(on_dates - steps[self.on_dates, None], dtype=np.float32),
            self.dates.times * DAYS_PER_YEAR,
            np.ascontiguousarray(self.dates.variances),
            counted,
            self.times * DAYS_PER_YEAR,
            self.following,
            draws.single_normals(self.key, _DRAWS, paths),
        )
        found += steps[:, None]
        found[self.on_dates] = on_dates  # to the last digit
        return found

    def onto_dates(self, by_call: Floats) -> Floats:
        """The adjoint of `values`, with the bridge's variance held."""
        times, before = self.dates.times, np.maximum(self.following - 1, 0)
        early = (times[self.following] - self.times) / np.maximum(
            times[self.following] - times[before], 1e-12
        )
        firsts = np.searchsorted(self.following, np.arange(len(times)))
        moved = np.add.reduceat(by_call * early[:, None], firsts)
        found = np.add.reduceat(by_call, firsts) - moved
        found[:-1] += moved[1:]
        return found


@kernel
def _bridged(
    values: Floats,
    days: Floats,
    variances: Floats,
    counted: Floats,
    calls: Floats,
    following: Ints,
    noise: Floats,
) -> Floats:
    found, vol = np.empty((len(calls), values.shape[1]), np.float32), np.zeros(values.shape[1], np.float32)
    found[0] = values[0]
    for call in range(1, len(calls)):
        date = following[call]
        is_last = call + 1 == len(calls) or following[call + 1] != date
        if date != following[call - 1] and not is_last:
            expected = 0.0
            vol[:] = 0
            for near in range(max(date - _NEIGHBOURS, 1), min(date + _NEIGHBOURS + 1, len(days))):
                expected += counted[near] * variances[near]
                for p in range(len(vol)):
                    vol[p] += counted[near] * (values[near, p] - values[near - 1, p]) ** 2
            scale = _UNBIASING * variances[date] * counted[date] / expected if expected > 0 else 0.0
            for p in range(len(vol)):
                vol[p] = np.sqrt(scale * vol[p])
        step, left = calls[call] - calls[call - 1], days[date] - calls[call - 1]
        along, spread = np.float32(step / left), np.float32(np.sqrt(max(step * (left - step) / left, 0.0)))
        last, end, draw, out = (
            found[call - 1],
            values[date],
            noise[int(calls[call] + 0.5) % len(noise)],
            found[call],
        )
        if is_last:
            out[:] = end
        else:
            for p in range(len(out)):
                out[p] = last[p] + along * (end[p] - last[p]) + spread * vol[p] * draw[p]
    return found
