"""Names for the array types in signatures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Days = NDArray[np.datetime64]
"""Calendar dates, as datetime64[D]."""

Time = float | Floats
"""Model time in years, ACT/365F from the as-of date: one for all paths, or one per path."""

DAYS_PER_YEAR = 365.0
INSTANT = 1e-9
"""Times closer than this (a thirtieth of a second) are the same time."""


def sum_by(position: Ints, amounts: Floats | Bools, count: int) -> Floats:
    """(count,): the total of the amounts at each position."""
    return np.bincount(position, amounts, count).astype(float, copy=False)


def ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """The numbers from each `first` up to its `stop`, end to end: the range that each is from, and itself."""
    count = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - (np.cumsum(count) - count))[owner]
