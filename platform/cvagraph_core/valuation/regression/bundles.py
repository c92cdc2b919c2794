"""Bundles of neighbouring paths (Shen 2014, 3.3.2), and a least-squares fit in each."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.jit import kernel

RIDGE = 1e-9
"""On standardised regressors: it settles collinear ones and leaves the others alone."""
NARROWEST = 1e-3
"""Regressors are about 1 in size. One that varies by less than this in a bundle is not magnified further."""


@dataclass(frozen=True)
class Bundles:
    """A binary tree. At each level every bundle is cut in two along one key, where `cuts` says."""

    keys: tuple[int, ...]
    cuts: tuple[Floats, ...]

    @classmethod
    def at_means(cls, state: Floats, keys: Sequence[int], fewest: int) -> "Bundles":
        """Cut (key, path) states at their means, except where a half would have under `fewest` paths."""
        bundle, cuts = np.zeros(state.shape[1], dtype=np.int64), []
        for level, key in enumerate(keys):
            cuts.append(_halve(bundle, np.ascontiguousarray(state[key]), 2**level, fewest))
        return cls(tuple(keys), tuple(cuts))

    def __len__(self) -> int:
        return 2 ** len(self.keys)

    def of(self, state: Floats) -> Ints:
        """The bundle of each path."""
        bundle = np.zeros(state.shape[1], dtype=np.int64)
        for key, cuts in zip(self.keys, self.cuts, strict=True):
            bundle += bundle + (state[key] > cuts.take(bundle))
        return bundle


@kernel
def _halve(bundle: Ints, key: Floats, bundles: int, fewest: int) -> Floats:
    """The cuts of one level; `bundle` is moved down to the next."""
    count, total, above = np.zeros(bundles), np.zeros(bundles), np.zeros(bundles)
    for p in range(bundle.size):
        count[bundle[p]] += 1
        total[bundle[p]] += key[p]
    cuts = total / np.maximum(count, 1)
    for p in range(bundle.size):
        above[bundle[p]] += key[p] > cuts[bundle[p]]
    for b in range(bundles):
        if min(above[b], count[b] - above[b]) < fewest:
            cuts[b] = np.inf
    for p in range(bundle.size):
        bundle[p] = 2 * bundle[p] + (key[p] > cuts[bundle[p]])
    return cuts


def fit(bundle: Ints, bundles: int, variable: Floats, degree: int, others: Floats, target: Floats) -> Floats:
    """(bundle, term) coefficients of 1, the variable's powers up to `degree`, and the (row, path) `others`.

    The fit is made around each bundle's own centre and scale, where it is well conditioned.
    """
    regressors = np.ascontiguousarray(np.vstack([variable, others]).T)
    centre, scale, gram = _normal_equations(bundle, bundles, regressors, degree, target)
    terms = gram.shape[1] - 1
    ridge = RIDGE * np.maximum(gram[:, :1, :1], 1) * np.eye(terms)
    local = np.linalg.solve(gram[:, :terms, :terms] + ridge, gram[:, terms, :terms, None])[..., 0]
    plain = np.zeros_like(local)
    for power in range(degree + 1):
        for lower in range(power + 1):
            binomial = comb(power, lower) * (-centre[:, 0]) ** (power - lower) / scale[:, 0] ** power
            plain[:, lower] += local[:, power] * binomial
    plain[:, degree + 1 :] = local[:, degree + 1 :] / scale[:, 1:]
    plain[:, 0] -= (plain[:, degree + 1 :] * centre[:, 1:]).sum(axis=1)
    return plain


@kernel
def _normal_equations(
    bundle: Ints, bundles: int, regressors: Floats, degree: int, target: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each bundle's centres, scales and Gram matrix, which has the target as its last row."""
    paths, columns = regressors.shape
    count, centre, square = np.zeros((bundles, 1)), np.zeros((bundles, columns)), np.zeros((bundles, columns))
    for p in range(paths):
        b = bundle[p]
        count[b, 0] += 1
        for c in range(columns):
            centre[b, c] += regressors[p, c]
            square[b, c] += regressors[p, c] ** 2
    scale, size = np.empty((bundles, columns)), degree + columns + 1
    for b in range(bundles):
        for c in range(columns):
            centre[b, c] /= max(count[b, 0], 1)
            scale[b, c] = max(square[b, c] / max(count[b, 0], 1) - centre[b, c] ** 2, NARROWEST**2) ** 0.5
    gram, row = np.zeros((bundles, size, size)), np.ones(size)
    for p in range(paths):
        b = bundle[p]
        for c in range(columns):
            row[degree + c] = (regressors[p, c] - centre[b, c]) / scale[b, c]
        standard = row[degree]
        for power in range(1, degree + 1):
            row[power] = row[power - 1] * standard
        row[size - 1] = target[p]
        for i in range(size):
            for j in range(size):
                gram[b, i, j] += row[i] * row[j]
    return centre, scale, gram


@kernel
def predict(coefficients: Floats, bundle: Ints, basis: Floats) -> Floats:
    """The fit on each path, from the (term, path) basis without its constant, or from its expectation."""
    out = np.empty(bundle.size)
    for p in range(bundle.size):
        total = coefficients[bundle[p], 0]
        for term in range(len(basis)):
            total += coefficients[bundle[p], term + 1] * basis[term, p]
        out[p] = total
    return out
