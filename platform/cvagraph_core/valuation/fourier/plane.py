"""Functions of two standard normal states (u, v), as cosine series and as tables.

They may have a kink across u, and must be smooth along v.
"""

from functools import cache

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.jit import inline, kernel
from cvagraph_core.special import exp
from cvagraph_core.valuation.fourier.cosine import Mesh, cubic_weights

_HALF_WIDTH = 7.5
ACROSS, ALONG = Mesh(-_HALF_WIDTH, _HALF_WIDTH, 512), Mesh(-_HALF_WIDTH, _HALF_WIDTH, 64)
"""Of u and of v."""
_TERMS = (256, 48)
_NEGLIGIBLE = 25.0
"""A term that smoothing shrinks by the exponential of this is left out."""


def expand(values: Floats) -> Floats:
    """The series through values at the (u, v) centres of the cells."""
    return np.ascontiguousarray(ACROSS.expand(ALONG.expand(values, _TERMS[1]).T, _TERMS[0]).T)


def table_points(shape: tuple[int, int], reach: float) -> tuple[Floats, Floats]:
    """The u and the v of a table's columns and rows. It holds every u, and v up to `reach` either way."""
    return np.linspace(ACROSS.low, ACROSS.high, shape[1]), np.linspace(-reach, reach, shape[0])


def tabulate(series: Floats, noise: Floats, shape: tuple[int, int], reach: float) -> Floats:
    """(v, u): the expected value after a normal move with this covariance, at the `table_points`."""
    damped = _damped(series, noise, ACROSS.frequencies(_TERMS[0]), ALONG.frequencies(_TERMS[1]))
    across, along = _waves(shape, reach)
    even, odd = (along[k] @ damped[k].T @ across[k, : damped.shape[1]] for k in range(2))
    return even - odd


def add_up(series: Floats, noise: Floats, points: Floats) -> Floats:
    """The same term by term, at some (point, 2) states, each of which may have its own noise."""
    points = np.clip(points, ACROSS.low, ACROSS.high) - ACROSS.low
    noises = np.reshape(noise, (-1, 2, 2))
    return _add_up(series, noises, points, ACROSS.frequencies(_TERMS[0]), ALONG.frequencies(_TERMS[1]))


@cache
def _waves(shape: tuple[int, int], reach: float) -> tuple[Floats, Floats]:
    """Cosines and sines: (2, term, u) and (2, v, term)."""
    u, v = table_points(shape, reach)
    across = np.outer(ACROSS.frequencies(_TERMS[0]), u - ACROSS.low)
    along = np.outer(v - ALONG.low, ALONG.frequencies(_TERMS[1]))
    return np.array([np.cos(across), np.sin(across)]), np.array([np.cos(along), np.sin(along)])


@kernel
def _damped(series: Floats, noise: Floats, across: Floats, along: Floats) -> Floats:
    """(2, term of u, term of v): the weights of cos × cos and of −sin × sin, for the terms of u that count.

    A product of cosines is the mean of two plane waves, each of which a normal move shrinks.
    """
    count = len(across)
    while count > 1:
        f = across[count - 1]
        g = min(abs(noise[0, 1]) * f / max(noise[1, 1], 1e-300), along[-1])  # the wave that shrinks least
        if noise[0, 0] * f * f - 2 * abs(noise[0, 1]) * f * g + noise[1, 1] * g * g < 2 * _NEGLIGIBLE:
            break
        count -= 1
    found, (own, shared, other) = np.empty((2, count, len(along))), (noise[0, 0], noise[0, 1], noise[1, 1])
    for j in range(count):
        f, weights, even, odd = across[j], series[j], found[0, j], found[1, j]
        for k in range(len(along)):
            apart, cross = (own * f * f + other * along[k] * along[k]) / 2, shared * f * along[k]
            rising, falling = exp(max(-apart - cross, -100.0)), exp(max(cross - apart, -100.0))
            even[k], odd[k] = weights[k] * (rising + falling) / 2, weights[k] * (rising - falling) / 2
    return found


@kernel
def _add_up(series: Floats, noises: Floats, points: Floats, across: Floats, along: Floats) -> Floats:
    found, damped = np.zeros(len(points)), _damped(series, noises[0], across, along)
    for p in range(len(points)):
        if len(noises) > 1:
            damped = _damped(series, noises[p], across, along)
        cosines, sines = np.cos(along * points[p, 1]), np.sin(along * points[p, 1])
        wave, turn = 1.0 + 0j, np.exp(1j * across[1] * points[p, 0])
        for j in range(damped.shape[1]):
            even, odd, evens, odds = 0.0, 0.0, damped[0, j], damped[1, j]
            for k in range(len(along)):
                even += evens[k] * cosines[k]
                odd += odds[k] * sines[k]
            found[p] += even * wave.real - odd * wave.imag
            wave *= turn
    return found


@inline
def bicubic(table: Floats, reach: float, u: float, v: float) -> float:
    """Between the entries of a (v, u) table, and flat beyond its edges."""
    rows, columns = table.shape
    column, a, b, c, d = cubic_weights(u / (2 * _HALF_WIDTH) + 0.5, columns)
    row, e, f, g, h = cubic_weights(v / (2 * reach) + 0.5, rows)
    i, j, one, total = np.uint32(row), np.uint32(column), np.uint32(1), 0.0
    for weight in (e, f, g, h):
        total += weight * (
            a * table[i, j]
            + b * table[i, j + one]
            + c * table[i, j + one + one]
            + d * table[i, j + one + one + one]
        )
        i = np.uint32(i + one)
    return total


@kernel
def look_up(table: Floats, reach: float, maps: Floats, state: Floats) -> Floats:
    """(point,): exp(w) times the table at (u, v), where (u, v, w) = maps @ (x₁, x₂, 1) for the (2, point)
    state."""
    found, first, second = np.empty(state.shape[1]), state[0], state[1]
    (a, b, c), (d, e, f), (g, h, i) = maps[0], maps[1], maps[2]
    for p in range(len(found)):
        found[p] = exp(g * first[p] + h * second[p] + i)
    for p in range(len(found)):
        found[p] *= bicubic(table, reach, a * first[p] + b * second[p] + c, d * first[p] + e * second[p] + f)
    return found
