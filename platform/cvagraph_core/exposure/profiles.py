"""Statistics over paths, and the regulatory summaries of a profile."""

import math
from collections.abc import Sequence

import numpy as np

from cvagraph_core.arrays import INSTANT, Bools, Floats, sum_by
from cvagraph_core.jit import kernel
from cvagraph_core.sampling.errors import standard_error
from cvagraph_core.sampling.sampler import Sampler

_LANES = 256
_SAMPLE = 512


class BatchSums:
    """Sums over paths in float64, kept apart by the sampler's independent batches."""

    def __init__(self, sampler: Sampler, paths: range) -> None:
        batch = sampler.batch(np.array(paths))
        self._batch = batch
        self.sizes = np.bincount(batch, minlength=sampler.batches)
        # Paths are dealt to batches in a repeating pattern, so whole lanes can be added at once.
        repeats = np.array_equal(batch[_LANES:], batch[: max(len(batch) - _LANES, 0)])
        self._membership = np.eye(sampler.batches)[batch[:_LANES] if repeats else batch]

    def __call__(self, samples: Floats, weights: Floats) -> Floats:
        """(2, date, batch): the sums of (date, path) samples, and of the samples times the weights."""
        samples, weights = (np.ascontiguousarray(array, dtype=np.float32) for array in (samples, weights))
        return _lane_sums(samples, weights, len(self._membership)) @ self._membership

    def quantile_error(self, samples: Floats, level: float) -> float:
        """The standard error of a quantile of (path,) samples: that of the share of the paths above it,
        over the density there. The density is taken across two of a binomial's standard errors each way."""
        ordered, paths = np.sort(samples), len(samples)
        rank, reach = _rank(level, paths), math.ceil(2 * math.sqrt(paths * level * (1 - level)))
        low, high = max(rank - reach, 0), min(rank + reach, paths - 1)
        above = sum_by(self._batch, samples > ordered[rank], len(self.sizes))
        slope = float(ordered[high] - ordered[low]) * paths / max(high - low, 1)
        return slope * float(standard_error(above, self.sizes))


def _rank(level: float, paths: int) -> int:
    return max(math.ceil(level * paths - 1e-9), 1) - 1


@kernel
def _lane_sums(samples: Floats, weights: Floats, lanes: int) -> Floats:
    sums = np.zeros((2, len(samples), lanes))
    for date in range(len(samples)):
        plain, weighted = sums[0, date], sums[1, date]
        for first in range(0, samples.shape[1], lanes):
            sample, weight = samples[date, first : first + lanes], weights[date, first : first + lanes]
            for lane in range(len(sample)):
                plain[lane] += np.float64(sample[lane])
                weighted[lane] += np.float64(sample[lane]) * weight[lane]
    return sums


def potential_future_exposure(exposure: Floats, levels: Sequence[float]) -> Floats:
    """(level, date): order statistic ⌈level × paths⌉ of the (date, path) exposures."""
    paths = exposure.shape[1]
    ranks = np.array([_rank(level, paths) for level in levels])
    from_top = paths - ranks
    needed = int(from_top.max())
    if paths < 4 * _SAMPLE or needed > paths // 4:
        return np.sort(exposure, axis=1)[:, ranks].T.astype(float)

    # Sorting the tail alone is ten times cheaper. A sample suggests a floor for it, and a count checks that.
    share = needed / paths
    generous = share + 4 * math.sqrt(share / _SAMPLE) + 4 / _SAMPLE
    floor = np.sort(exposure[:, :_SAMPLE], axis=1)[:, -math.ceil(generous * _SAMPLE)].copy()
    tail = np.empty((len(exposure), int(1.5 * generous * paths)), dtype=exposure.dtype)
    missed = ~_fill_tail(np.ascontiguousarray(exposure), floor, needed, tail)
    tail.sort(axis=1)
    quantiles = tail[:, -from_top].astype(float)
    quantiles[missed] = np.sort(exposure[missed], axis=1)[:, ranks]
    return quantiles.T


@kernel
def _fill_tail(exposure: Floats, floor: Floats, needed: int, tail: Floats) -> Bools:
    """Copy what exceeds each date's floor, padded with the floor. True where the `needed` are in it."""
    holds, found = np.empty(len(floor), dtype=np.bool_), np.empty(exposure.shape[1] + 1, dtype=tail.dtype)
    for date in range(len(floor)):
        row, level, count, reaching = exposure[date], floor[date], np.uint64(0), 0
        for p in range(len(row)):
            reaching += row[p] >= level
        for p in range(len(row)):
            found[count] = row[p]
            count += np.uint64(row[p] > level)
        holds[date] = reaching >= needed and count <= tail.shape[1]
        for k in range(tail.shape[1]):
            tail[date, k] = found[k] if k < count else level
    return holds


def effective(ee: Floats) -> Floats:
    """Effective EE: the profile with every fall removed."""
    return np.maximum.accumulate(ee, axis=-1)


def time_average(grid: Floats, profile: Floats, horizon: float) -> float:
    """Up to `horizon` or the grid's end, with each interval at the level of its end, as Basel has it."""
    spans = np.diff(np.minimum(grid, horizon))
    return float(spans @ profile[1:] / spans.sum()) if horizon > INSTANT else 0.0


def effective_maturity(
    grid: Floats, ee: Floats, effective_ee: Floats, discount: Floats, most: float = 5.0
) -> float:
    """Basel's M: 1 + later discounted EE over the first year's effective EE, and at `most` so many years."""
    early = np.diff(np.minimum(grid, 1.0))
    first_year = early @ (effective_ee * discount)[1:]
    later = (np.diff(grid) - early) @ (ee * discount)[1:]
    return most if later > (most - 1) * first_year else float(1 + later / first_year) if later else 1.0
