"""Scrambled Sobol points, on Joe and Kuo's (2008) direction numbers as SciPy ships them.

SciPy's own engine walks the sequence from its start and takes half a second to import; a block needs any
point at once.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.jit import kernel
from cvagraph_core.parsing import PARSER
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.sampler import SAMPLERS, Interleaved, path_numbers
from cvagraph_core.sampling.scrambling import BITS, scrambled_uniforms

SOBOL_DIMENSIONS = 21_201


@SAMPLERS.register("sobol")
@dataclass(frozen=True)
class Sobol(Interleaved):
    """Each batch is its own scramble of the sequence. Best when the number of paths is a power of two."""

    def normals(self, dimensions: int, paths: range) -> Floats:
        return padded_sobol(self, min(dimensions, SOBOL_DIMENSIONS), dimensions, path_numbers(paths))


def padded_sobol(sampler: Interleaved, leading: int, dimensions: int, paths: Ints) -> Floats:
    """(dimension, path) normals: Sobol in the `leading` dimensions, pseudo-random in the rest."""
    cells = sobol_cells(leading, sampler.point(paths))
    uniforms = scrambled_uniforms(cells, draws.stream(sampler.seed, "sobol"), sampler.batch(paths))
    if dimensions > leading:
        padding = draws.uniforms(draws.stream(sampler.seed, "padding"), dimensions - leading, paths)
        uniforms = np.concatenate([uniforms, padding])
    return draws.normal_quantile(uniforms)


def sobol_cells(dimensions: int, points: Ints) -> Ints:
    """(dimension, point) coordinates of the unscrambled sequence, in units of 2^-BITS."""
    if points.size and points.max() >> BITS:
        raise ValueError(f"a Sobol batch holds at most {1 << BITS:,} points")
    return _cells(_directions(dimensions), points)


@cache
def _joe_kuo_table() -> tuple[Ints, Ints]:
    table = files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    with PARSER, table.open("rb") as stream, np.load(stream) as arrays:
        return arrays["poly"], np.ascontiguousarray(arrays["vinit"])


@lru_cache(maxsize=8)
def _directions(dimensions: int) -> Ints:
    polynomials, initial = _joe_kuo_table()
    return _extend_directions(polynomials[:dimensions], initial[:dimensions])


@kernel
def _extend_directions(polynomials: Ints, initial: Ints) -> Ints:
    """(dimension, bit) direction numbers, by the recurrence of each primitive polynomial."""
    directions = np.empty((polynomials.size, BITS), dtype=np.int32)
    for dimension, polynomial in enumerate(polynomials):
        row = directions[dimension]
        degree = 0
        while polynomial >> (degree + 1):
            degree += 1
        for bit in range(BITS):
            if degree == 0:
                row[bit] = 1 << (BITS - 1 - bit)
            elif bit < degree:
                row[bit] = initial[dimension, bit] << (BITS - 1 - bit)
            else:
                row[bit] = row[bit - degree] >> degree
                for back in range(1, degree + 1):
                    row[bit] ^= row[bit - back] * (polynomial >> (degree - back) & 1)
    return directions


@kernel
def _cells(directions: Ints, points: Ints) -> Ints:
    cells = np.empty((directions.shape[0], points.size), dtype=np.int32)
    for dimension in range(directions.shape[0]):
        cell = previous = 0
        for p in range(points.size):
            changed, bit = points[p] ^ previous, 0
            while changed >> bit:
                cell ^= directions[dimension, bit] * (changed >> bit & 1)
                bit += 1
            cells[dimension, p], previous = cell, points[p]
    return cells
