"""Pictures of the paths of some netting sets, read from the cube a window of dates at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph.engine.cube_reader import CubeReader
from cvagraph_core.arrays import Floats
from cvagraph_storage.cube import Cube

FAN_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_STRANDS, _BINS = 20, 48


@dataclass(frozen=True)
class Fan:
    """Of value before collateral."""

    time: Floats
    dates: Sequence[str]
    quantiles: Floats
    """(level, date), at FAN_LEVELS."""
    strands: Floats
    """(path, date): the first few paths."""


@dataclass(frozen=True)
class Distribution:
    edges: Floats
    shares: Floats
    """Of the paths, in each bin. The outermost bins take the 0.1% beyond each end too."""
    exposed: float
    """The share of the paths that are above zero."""


def read_fan(cube: Cube, sets: Sequence[str]) -> Fan:
    """Under the measure of the run's profiles."""
    stored, quantiles, strands = CubeReader(cube), [], []
    for window in stored.windows:
        value = np.sum([stored.amount("value", name, window, stored.has_real_world) for name in sets], axis=0)
        strands.append(value[:, :_STRANDS].T.copy())
        value.sort(axis=1)
        quantiles.append(value[:, [int(level * value.shape[1]) for level in FAN_LEVELS]].T)
    return Fan(stored.grid, [str(day) for day in cube.read("date")], np.hstack(quantiles), np.hstack(strands))


def distribution(values: Floats) -> Distribution:
    """Zero is always an edge, so that no bin mixes what we owe with what we are owed."""
    low, high = np.quantile(values.astype(float), [0.001, 0.999])
    width = (max(high, 0) - min(low, 0)) / _BINS or 1.0
    first, last = int(np.floor(low / width)), int(np.floor(high / width))
    bins = np.clip(np.floor(values / width), first, last).astype(int) - first
    shares = np.bincount(bins, minlength=last - first + 1) / len(values)
    return Distribution(np.arange(first, last + 2) * width, shares, float(np.mean(values > 0)))
