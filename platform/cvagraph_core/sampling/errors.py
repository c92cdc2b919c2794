"""Standard errors from a sampler's independent batches.

Totals add: over blocks of paths, and over netting sets, which gives a counterparty's error with the
correlation between its sets.
"""

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.sampling.sampler import Sampler


def batch_totals(samples: Floats, sampler: Sampler, first_path: int = 0) -> Floats:
    """(..., batch) sums of (..., path) samples, whose paths are numbered from `first_path`."""
    paths = samples.shape[-1]
    batch = sampler.batch(np.arange(first_path, first_path + paths))
    rows = samples.reshape(int(np.prod(samples.shape[:-1])), paths)
    totals = np.empty((len(rows), sampler.batches))
    for total, row in zip(totals, rows, strict=True):
        total[:] = np.bincount(batch, row, sampler.batches)
    return totals.reshape(*samples.shape[:-1], sampler.batches)


def batch_sizes(sampler: Sampler, paths: int) -> Ints:
    """How many of the first `paths` paths fall in each batch."""
    return np.bincount(sampler.batch(np.arange(paths)), minlength=sampler.batches)


def standard_error(totals: Floats, sizes: Ints) -> Floats:
    """The standard error of the mean over all paths, from (..., batch) totals. NaN with a single batch."""
    filled, paths = np.count_nonzero(sizes), sizes.sum()
    if filled < 2:
        return np.full(totals.shape[:-1], np.nan)
    surprise = totals - sizes * (totals.sum(axis=-1, keepdims=True) / paths)
    return np.sqrt((surprise**2).sum(axis=-1) * filled / (filled - 1)) / paths


def interval_width(sizes: Ints, confidence: float = 0.95) -> float:
    """Standard errors on each side of a confidence interval: Student's t, 2.13 for 16 batches at 95%."""
    from scipy.special import stdtrit

    return float(stdtrit(np.count_nonzero(sizes) - 1, (1 + confidence) / 2))
