"""Pictures of the paths of some netting sets, read from the cube a window of dates at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
    layout, quantiles, strands = cube.layout("value"), [], []
    for first in range(0, layout.shape[1], layout.chunks[1]):
        value = summed(cube, "value", sets, slice(first, first + layout.chunks[1]))
        strands.append(value[:, :_STRANDS].T.copy())
        value.sort(axis=1)
        quantiles.append(value[:, [int(level * value.shape[1]) for level in FAN_LEVELS]].T)
    dates = [str(day) for day in cube.read("date")]
    return Fan(cube.read("time"), dates, np.hstack(quantiles), np.hstack(strands))


def summed(cube: Cube, variable: str, sets: Sequence[str], dates: slice) -> Floats:
    """(date, path): the sets' total, under the measure of the run's profiles."""
    variable = next(name for name in (f"real_world_{variable}", variable) if name in cube.variables)
    places = np.flatnonzero(np.isin(cube.read("netting_set"), np.array(sets, dtype=object)))
    chunks = places // cube.layout(variable).chunks[0]
    total: Floats | float = 0.0
    for chunk in np.unique(chunks):
        near = places[chunks == chunk]
        block = cube.read(variable, slice(near[0], near[-1] + 1), dates)
        total = total + block[near - near[0]].sum(axis=0)
    return np.asarray(total)


def distribution(values: Floats) -> Distribution:
    """Zero is always an edge, so that no bin mixes what we owe with what we are owed."""
    low, high = np.quantile(values.astype(float), [0.001, 0.999])
    width = (max(high, 0) - min(low, 0)) / _BINS or 1.0
    first, last = int(np.floor(low / width)), int(np.floor(high / width))
    bins = np.clip(np.floor(values / width), first, last).astype(int) - first
    shares = np.bincount(bins, minlength=last - first + 1) / len(values)
    return Distribution(np.arange(first, last + 2) * width, shares, float(np.mean(values > 0)))
