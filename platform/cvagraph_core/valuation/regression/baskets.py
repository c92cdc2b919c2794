"""Baskets of lognormal prices, and the moments that regression later needs (Shen 2014, table 3.1).

Levels and forwards are (asset, path). A covariance, of the log-prices, is (1 or path, asset, asset).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.jit import kernel


@dataclass(frozen=True)
class Basket:
    level: Callable[[Floats], Floats]
    variable: Callable[[Floats], Floats]
    """Of the basket's level: the quantity whose powers are the basis."""
    degree: int
    moments: Callable[[Floats, Floats], Floats]
    """(power from 1 to `degree`, path) expectations of the variable, from forwards and their covariance."""


def _geometric_mean(levels: Floats) -> Floats:
    return levels[0] if len(levels) == 1 else np.exp(np.log(levels).mean(axis=0))


def _geometric_moments(forwards: Floats, covariance: Floats) -> Floats:
    variance = covariance.mean(axis=(1, 2))
    own = np.diagonal(covariance, axis1=1, axis2=2).mean(axis=1)
    mean = _geometric_mean(forwards) * np.exp((variance - own) / 2)
    return np.cumprod([mean * np.exp(power * variance) for power in range(4)], axis=0)


def _arithmetic_moments(forwards: Floats, covariance: Floats) -> Floats:
    return _moments_of_sum(np.ascontiguousarray(forwards / len(forwards)), np.exp(covariance))


@kernel
def _moments_of_sum(forwards: Floats, growth: Floats) -> Floats:
    """E[XᵢXⱼXₖ] is the product of the forwards and of exp(covariance) over the three pairs."""
    (assets, paths), shared = forwards.shape, len(growth) == 1
    out, tile = np.zeros((3, paths)), 256 if shared else 1  # a tile of paths stays in cache, and vectorises
    for first in range(0, paths, tile):
        span, g = slice(first, first + tile), growth[0 if shared else first]
        mean, second, third = out[0, span], out[1, span], out[2, span]
        for i in range(assets):
            x = forwards[i, span]
            for p in range(x.size):
                mean[p] += x[p]
            for j in range(i + 1):
                y, pairs = forwards[j, span], g[i, j] * (1 if i == j else 2)
                for p in range(x.size):
                    second[p] += pairs * x[p] * y[p]
                for k in range(j + 1):
                    orderings = 1 if i == k else 3 if i == j or j == k else 6
                    z, triples = forwards[k, span], orderings * g[i, j] * g[i, k] * g[j, k]
                    for p in range(x.size):
                        third[p] += triples * x[p] * y[p] * z[p]
    return out


def _maximum_moments(forwards: Floats, covariance: Floats) -> Floats:
    means = np.log(forwards.T) - np.diagonal(covariance, axis1=1, axis2=2) / 2
    return clark_moments(np.ascontiguousarray(means), np.ascontiguousarray(covariance))


@kernel
def clark_moments(means: Floats, covariance: Floats) -> Floats:
    """(4, path) moments of the largest of (path, asset) normals: exact for two (Clark 1961).

    With more, each running maximum is taken to be normal. Going from the lowest mean to the highest leaves
    the exact step to the assets that matter most.
    """
    paths, assets = means.shape
    out, shared = np.empty((4, paths)), np.empty(assets)
    order = np.arange(assets)
    for p in range(paths):
        c = p if len(covariance) > 1 else 0
        for i in range(1, assets):  # an insertion sort, which allocates nothing
            while i > 0 and means[p, order[i]] < means[p, order[i - 1]]:
                order[i], order[i - 1] = order[i - 1], order[i]
                i -= 1
        a, va = means[p, order[0]], covariance[c, order[0], order[0]]
        for k in range(assets):
            shared[k] = covariance[c, order[0], k]
        for step in range(1, assets):
            j = order[step]
            b, vb, cross = means[p, j], covariance[c, j, j], shared[j]
            spread = math.sqrt(max(va + vb - 2 * cross, 1e-30))
            z = (a - b) / spread
            keeps, edge = math.erfc(-z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            # Stein's lemma gives E[Xⁿ; X wins] from the moments of the common value where the two tie.
            pull_a, pull_b = (va - cross) / spread, (vb - cross) / spread
            tie, tie_variance = a - pull_a * z, va - pull_a * pull_a
            on_tie, tie_before = edge, 0.0
            from_a, from_b, a_before, b_before = keeps, 1 - keeps, 0.0, 0.0
            for n in range(4):
                from_a, a_before = a * from_a + n * va * a_before + pull_a * on_tie, from_a
                from_b, b_before = b * from_b + n * vb * b_before + pull_b * on_tie, from_b
                on_tie, tie_before = tie * on_tie + n * tie_variance * tie_before, on_tie
                out[n, p] = from_a + from_b
            a, va = out[0, p], out[1, p] - out[0, p] ** 2
            for k in range(assets):
                shared[k] = keeps * shared[k] + (1 - keeps) * covariance[c, j, k]
    return out


def _arithmetic_mean(levels: Floats) -> Floats:
    return levels.mean(axis=0)


def _maximum(levels: Floats) -> Floats:
    return levels.max(axis=0)


BASKETS = {
    "geometric": Basket(_geometric_mean, np.asarray, 4, _geometric_moments),
    "arithmetic": Basket(_arithmetic_mean, np.asarray, 3, _arithmetic_moments),
    "max": Basket(_maximum, np.log, 4, _maximum_moments),
}
