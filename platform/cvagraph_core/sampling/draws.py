"""Counter-based draws: the number for (seed, stream, row, path) is the same whoever asks, and when.

That is what lets any worker recompute any block, and any date be filled in later. The generator is
SplitMix64 (Steele, Lea and Flood 2014), with one sequence per row, indexed by path number.
"""

import hashlib
import math
from functools import cache

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.jit import inline, kernel
from cvagraph_core.special import log

_FAR = math.exp(-25)
_TABLE_BITS, _TAIL_CELLS = 14, 64
"""The quantile is linear within each of 2^14 cells, but for the outermost, where it is worked out."""
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def stream(seed: int, *labels: object) -> int:
    """The key of an independent stream, named by any labels that print the same everywhere."""
    name = "\x1f".join(map(str, (seed, *labels)))
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=7).digest())


def uniforms(key: int | Ints, rows: int, paths: Ints) -> Floats:
    """(row, path) draws strictly inside (0, 1). `key` is one stream, or one per path."""
    keys = np.array(key, dtype=np.int64, ndmin=1)
    return _uniforms(keys, rows, np.array(paths, dtype=np.int64))


def normals(key: int | Ints, rows: int, paths: Ints) -> Floats:
    """(row, path) standard normal draws."""
    return normal_quantile(uniforms(key, rows, paths))


def single_normals(key: int | Ints, rows: int, paths: Ints) -> Floats:
    """As `normals` but in single precision, several times quicker, and other numbers.

    Each is within 1e-5 of the quantile of a uniform with 32 bits. One hash gives two rows.
    """
    keys = np.array(key, dtype=np.int64, ndmin=1)
    return _single_normals(keys, -(-rows // 2), np.array(paths, dtype=np.int64), _quantile_table())[:rows]


def normal_quantile(probability: Floats) -> Floats:
    """The inverse of the normal distribution function, to 1e-15 (Wichura 1988)."""
    flat = np.ascontiguousarray(probability, dtype=np.float64).ravel()
    return _normal_quantile(flat).reshape(probability.shape)


@inline
def mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def _start(key: int, row: int) -> np.uint64:
    return mix(mix(np.uint64(key)) + np.uint64(row) * _GOLDEN)


@inline
def _uniform(start: np.uint64, path: int) -> float:
    return (np.int64(mix(start + np.uint64(path) * _GOLDEN) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def uniform(key: int, row: int, path: int) -> float:
    """One of `uniforms`, for a kernel that needs few of them."""
    return _uniform(_start(key, row), path)


@kernel
def _uniforms(keys: Ints, rows: int, paths: Ints) -> Floats:
    out = np.empty((rows, paths.size))
    for row in range(rows):
        if keys.size == 1:
            start = _start(keys[0], row)
            for p in range(paths.size):
                out[row, p] = _uniform(start, paths[p])
        else:
            for p in range(paths.size):
                out[row, p] = _uniform(_start(keys[p], row), paths[p])
    return out


# Numerator and denominator of the three rational pieces of algorithm AS 241, highest power first.
# fmt: off
_CENTRE = np.array([
    [2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4, 4.5921953931549871457e4,
     1.3731693765509461125e4, 1.9715909503065514427e3, 1.3314166789178437745e2, 3.3871328727963666080e0],
    [5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4, 2.1213794301586595867e4,
     5.3941960214247511077e3, 6.8718700749205790830e2, 4.2313330701600911252e1, 1.0]])
_TAIL = np.array([
    [7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1, 1.27045825245236838258,
     3.64784832476320460504, 5.76949722146069140550, 4.63033784615654529590, 1.42343711074968357734],
    [1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2, 1.481039764274800746e-1,
     6.89767334985100004550e-1, 1.67638483018380384940, 2.05319162663775882187, 1.0]])
_FAR_TAIL = np.array([
    [2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.2426609473880784386e-3, 2.6532189526576123093e-2,
     2.96560571828504891230e-1, 1.78482653991729133580, 5.46378491116411436990, 6.65790464350110377720],
    [2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5, 7.868691311456132591e-4,
     1.48753612908506148525e-2, 1.36929880922735805310e-1, 5.99832206555887937690e-1, 1.0]])
# fmt: on


@inline
def _rational(coefficients: Floats, x: float) -> float:
    above = below = 0.0
    for k in range(8):
        above = above * x + coefficients[0, k]
        below = below * x + coefficients[1, k]
    return above / below


@kernel
def _normal_quantile(probability: Floats) -> Floats:
    out, far = np.empty(probability.size), 0
    for i in range(out.size):  # computing both pieces, in vectors, is cheaper than branching
        q = probability[i] - 0.5
        beyond = min(probability[i], 1 - probability[i])
        centre = q * _rational(_CENTRE, 0.180625 - q * q)
        tail = math.copysign(_rational(_TAIL, math.sqrt(-log(beyond)) - 1.6), q)
        out[i] = centre if abs(q) <= 0.425 else tail
        far += beyond < _FAR
    for i in range(out.size if far else 0):
        beyond = min(probability[i], 1 - probability[i])
        if beyond < _FAR:
            out[i] = math.copysign(_rational(_FAR_TAIL, math.sqrt(-math.log(beyond)) - 5), out[i])
    return out


@cache
def _quantile_table() -> Floats:
    edges = np.clip(np.linspace(0, 1, (1 << _TABLE_BITS) + 1), 1e-9, 1 - 1e-9)
    return normal_quantile(edges).astype(np.float32)


@inline
def _from_table(bits: np.uint64, table: Floats) -> float:
    """The quantile of the uniform that 32 bits make."""
    shift = np.uint64(32 - _TABLE_BITS)
    cell = bits >> shift
    if cell < _TAIL_CELLS or cell >= (1 << _TABLE_BITS) - _TAIL_CELLS:
        probability = (np.int64(bits) + 0.5) * 2.0**-32
        tail = _rational(_TAIL, math.sqrt(-math.log(min(probability, 1 - probability))) - 1.6)
        return math.copysign(tail, probability - 0.5)
    along = np.float32(np.int64(bits - (cell << shift))) * np.float32(2.0 ** (_TABLE_BITS - 32))
    return table[cell] + along * (table[cell + np.uint64(1)] - table[cell])


@kernel
def _single_normals(keys: Ints, pairs: int, paths: Ints, table: Floats) -> Floats:
    out = np.empty((2 * pairs, paths.size), dtype=np.float32)
    for pair in range(pairs):
        start, first, second = _start(keys[0], pair), out[2 * pair], out[2 * pair + 1]
        for p in range(paths.size):
            own = start if keys.size == 1 else _start(keys[p], pair)
            bits = mix(own + np.uint64(paths[p]) * _GOLDEN)
            first[p] = _from_table(bits >> np.uint64(32), table)
            second[p] = _from_table(bits & np.uint64(0xFFFFFFFF), table)
    return out
