"""Nested uniform scrambling (Owen 1995): random, yet points that were in different dyadic cells stay so.

A cheaper linear scramble has the same variance, but its errors are far from normal, and intervals built
on 16 of them cover too seldom.
"""

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.jit import inline, kernel
from cvagraph_core.sampling.draws import mix

BITS = 24
"""Binary digits of a point before scrambling, which bounds a batch at 16.7 million paths."""

_SUBTREE = 6  # one 64-bit hash holds the coin of each of the 63 nodes in six levels of the tree
_ONE = np.uint64(1)


@inline
def subkey(key: np.uint64, label: int) -> np.uint64:
    """The key of an independent scramble."""
    return mix(mix(key) + np.uint64(label))


@inline
def scramble(digits: np.uint64, key: np.uint64) -> np.uint64:
    """Flips each of the BITS digits by a coin that depends on all the digits above it."""
    flips = np.uint64(0)
    for depth in range(0, BITS, _SUBTREE):
        above = (digits | _ONE << np.uint64(BITS)) >> np.uint64(BITS - depth)
        coins = mix(key ^ above)
        leaf = (digits >> np.uint64(BITS - depth - _SUBTREE)) & np.uint64(63) | np.uint64(64)
        for level in range(_SUBTREE):
            node = leaf >> np.uint64(_SUBTREE - level)
            flips = flips << _ONE | (coins >> node) & _ONE
    return digits ^ flips


@kernel
def scrambled_uniforms(cells: Ints, key: int, batch: Ints) -> Floats:
    """(dimension, path) cells out of 2^BITS to uniforms, by one scramble per dimension and batch."""
    out = np.empty(cells.shape)
    for dimension in range(cells.shape[0]):
        row_key = subkey(np.uint64(key), dimension)
        for p in range(cells.shape[1]):
            own_key = subkey(row_key, batch[p])
            cell = np.uint64(cells[dimension, p])
            within = mix(~own_key ^ cell) >> np.uint64(64 - 52 + BITS)
            digits = scramble(cell, own_key) << np.uint64(52 - BITS) | within
            out[dimension, p] = (np.int64(digits) + 0.5) * 2.0**-52
    return out
