"""Stratified and Latin hypercube sampling of the drivers, in forms that a longer run refines.

The first 2^k paths of a batch hold exactly one draw in each of 2^k equally likely strata, for every k.
"""

from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.jit import kernel
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.sampler import SAMPLERS, Interleaved, Sampler, path_numbers
from cvagraph_core.sampling.scrambling import BITS, scramble, scrambled_uniforms, subkey
from cvagraph_core.sampling.sobol import padded_sobol


@SAMPLERS.register("stratified")
@dataclass(frozen=True)
class Stratified(Interleaved):
    """Stratifies the first dimension, the end point of the first driver. The rest are pseudo-random."""

    def normals(self, dimensions: int, paths: range) -> Floats:
        return padded_sobol(self, min(dimensions, 1), dimensions, path_numbers(paths))


@SAMPLERS.register("latin-hypercube")
@dataclass(frozen=True)
class LatinHypercube(Interleaved):
    """Stratifies every dimension, each in its own random order."""

    def normals(self, dimensions: int, paths: range) -> Floats:
        key = draws.stream(self.seed, "latin-hypercube")
        return draws.normal_quantile(stratified_uniforms(key, dimensions, self, path_numbers(paths)))


def stratified_uniforms(key: int, rows: int, sampler: Sampler, paths: Ints) -> Floats:
    """(row, path) uniforms, each row stratified inside every batch of `sampler`, in its own random order."""
    batch = sampler.batch(paths)
    strata = _shuffled_strata(rows, sampler.point(paths), draws.stream(key, "order"), batch)
    return scrambled_uniforms(strata, draws.stream(key, "strata"), batch)


_FIELD = np.array([1, 2, 4, 8, 3, 6, 12, 11, 5, 10, 7, 14, 15, 13, 9])  # the powers of x in GF(16)
_TIMES = np.zeros((15, 16), dtype=np.uint64)
_TIMES[:, _FIELD] = [np.roll(_FIELD, -power) for power in range(15)]


@kernel
def _shuffled_strata(dimensions: int, points: Ints, key: int, batch: Ints) -> Ints:
    """(dimension, path) strata: the point's number, shuffled within aligned runs, then bit-reversed.

    Nested swaps alone would put neighbours in opposite halves of every dimension, which doubles the
    variance of interactions. A random affine map of GF(16) sends any two of 16 neighbours anywhere.
    """
    strata = np.empty((dimensions, points.size), dtype=np.int32)
    for dimension in range(dimensions):
        row_key = subkey(np.uint64(key), dimension)
        for p in range(points.size):
            own_key = subkey(row_key, batch[p])
            run, place = points[p] >> 4, points[p] & 15
            coins = subkey(own_key, run)
            last_digit = _TIMES[(coins >> np.uint64(4)) % np.uint64(15), place] ^ coins & np.uint64(15)
            shuffled = np.int64(scramble(np.uint64(run), own_key) << np.uint64(4) | last_digit)
            stratum = np.int64(0)
            for bit in range(BITS):
                stratum = stratum << 1 | shuffled >> bit & 1
            strata[dimension, p] = stratum
    return strata
