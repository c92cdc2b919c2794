"""Products of powers of several numbers, listed so that each costs one multiplication."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.jit import inline


class Monomials(NamedTuple):
    """Products of powers of the drivers. The first is 1, and each comes after all that divide it."""

    parent: Ints
    driver: Ints
    """Each is its parent times this driver."""
    per_power: Floats
    """One over its power of that driver."""
    factorial: Floats
    """The product of its powers' factorials."""
    splits: Ints
    """(split, 3): every way to write one as the product of two, with the whole first."""


@lru_cache(maxsize=256)
def monomials_of(powers: tuple[tuple[int, ...], ...]) -> Monomials:
    """From each one's power of each driver."""
    exponents = np.array(powers)
    place = np.zeros(exponents.max(axis=0) + 1, dtype=np.int64)
    place[tuple(exponents.T)] = np.arange(len(exponents))
    driver = exponents.argmax(axis=1)
    lower = np.maximum(exponents - np.eye(exponents.shape[1], dtype=int)[driver], 0)
    whole, part = np.nonzero((exponents[:, None] >= exponents).all(axis=-1))
    return Monomials(
        place[tuple(lower.T)],
        driver,
        1 / np.maximum(exponents.max(axis=1), 1),
        np.cumprod([1.0, *range(1, exponents.max() + 1)])[exponents].prod(axis=1),
        np.column_stack([whole, part, place[tuple((exponents[whole] - exponents[part]).T)]]),
    )


@inline
def fill_moments(monomials: Monomials, distances: Floats, out: Floats) -> None:
    """Each monomial of the distances, over its factorial."""
    out[0] = 1.0
    for m in range(1, len(out)):
        out[m] = out[monomials.parent[m]] * (distances[monomials.driver[m]] * monomials.per_power[m])
