"""The independent parts of a run's paths from which a sensitivity gets its error.

Each costs the adjoint pass one sweep over the cash flows, so a sampler's batches are merged into sixteen.
"""

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.sampling.errors import batch_sizes, batch_totals
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import Sampler

ERROR_BATCHES = 16


def by_error_batch(by_batch: Floats) -> Floats:
    """(..., error batch), from (..., batch)."""
    return by_batch.reshape(*by_batch.shape[:-1], -1, ERROR_BATCHES).sum(axis=-2)


def error_batch_sizes(sampler: Sampler, paths: int) -> Ints:
    return batch_sizes(sampler, paths).reshape(-1, ERROR_BATCHES).sum(axis=0)


def error_batch_totals(samples: Floats, sampler: Sampler, first_path: int = 0) -> Floats:
    """(..., error batch) sums of (..., path) samples."""
    return by_error_batch(batch_totals(samples, sampler, first_path))


def as_totals(estimate: Estimate, sizes: Ints) -> Floats:
    """(error batch,): totals that have the estimate's mean and error. NaN deviations count as 0."""
    deviations = np.nan_to_num(by_error_batch(estimate.deviations))
    return sizes * estimate.value + deviations * sizes.sum() * np.sqrt(1 - 1 / ERROR_BATCHES)


def strands(sampler: Sampler, paths: int, longest: int) -> list[tuple[int, range]]:
    """All the paths, as evenly spaced runs of at most `longest`, each with its error batch."""
    period = ERROR_BATCHES * int(
        np.argmax(sampler.batch(np.arange(ERROR_BATCHES)) > 0)
    )  # an antithetic pair takes two paths
    every = (range(first, paths, period) for first in range(period))
    return [
        (int(sampler.batch(np.array(strand.start))) % ERROR_BATCHES, strand[first : first + longest])
        for strand in every
        for first in range(0, len(strand), longest)
    ]
