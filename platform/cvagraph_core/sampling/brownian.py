"""Brownian bridge construction: the first draws, which samplers spread best, decide a path's broad shape."""

import heapq
from functools import lru_cache

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.jit import kernel


def bridge_increments(times: Floats, normals: Floats) -> Floats:
    """Each step's increment over its standard deviation, from draws in order of importance.

    `normals` and the result are (step, driver, path); `times` starts at 0 and is one longer than the steps.
    The first row sets the end point and each later one bisects the longest span left. The map is a
    rotation, so independent standard normals stay so.
    """
    steps, drivers, paths = normals.shape
    if len(times) != steps + 1:
        raise ValueError(f"{steps} steps need {steps + 1} times, not {len(times)}")
    if steps == 0:
        return np.empty(normals.shape)
    grid = np.array(times, dtype=np.float64)
    flat = np.ascontiguousarray(normals, dtype=np.float64).reshape(steps, drivers * paths)
    return _increments(grid, _bisections(tuple(grid.tolist())), flat).reshape(normals.shape)


@lru_cache(maxsize=32)
def _bisections(times: tuple[float, ...]) -> Ints:
    """Rows of (left, middle, right) positions in the grid, in the order that they are filled."""
    grid, order = np.array(times), []
    spans = [(0.0, 0, len(times) - 1)]
    while spans:
        _, left, right = heapq.heappop(spans)
        if right - left > 1:
            middle = (
                left + 1 + int(np.abs(grid[left + 1 : right] - (times[left] + times[right]) / 2).argmin())
            )
            order.append((left, middle, right))
            heapq.heappush(spans, (times[left] - times[middle], left, middle))
            heapq.heappush(spans, (times[middle] - times[right], middle, right))
    return np.array(order, dtype=np.int64).reshape(-1, 3)


@kernel
def _increments(times: Floats, bisections: Ints, normals: Floats) -> Floats:
    """Row `left` holds the standardised increment of the span that starts there; a bisection splits it."""
    out = np.empty(normals.shape)
    for p in range(normals.shape[1]):
        out[0, p] = normals[0, p]
    for k in range(len(bisections)):
        left, middle, right = bisections[k, 0], bisections[k, 1], bisections[k, 2]
        span = times[right] - times[left]
        early = np.sqrt((times[middle] - times[left]) / span)
        late = np.sqrt((times[right] - times[middle]) / span)
        first, second, draw = out[left], out[middle], normals[k + 1]
        for p in range(draw.size):
            whole = first[p]
            first[p] = early * whole + late * draw[p]
            second[p] = late * whole - early * draw[p]
    return out
