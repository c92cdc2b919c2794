"""A value on one date as a function of a price and its carry, and its expectation from any earlier time.

y is the log of the price over its forward, and z the standardised carry: what rates add to the price's drift.
A value is a cosine series in y whose weights are polynomials in z. Both have closed-form expectations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Time
from cvagraph_core.models.jumps import Complexes, Jumps, martingale_exponent
from cvagraph_core.valuation.fourier.cosine import Mesh

CARRY_NODES = np.linspace(-4.0, 4.0, 21)
"""Where values are computed along z. They outnumber the powers, so an exercise boundary is averaged over."""
CARRY_DEGREE = 6
_ROOT_DENSITY = np.exp(-(CARRY_NODES**2) / 4)
_TO_POWERS = np.linalg.pinv(_ROOT_DENSITY[:, None] * polyvander(CARRY_NODES, CARRY_DEGREE)) * _ROOT_DENSITY
"""Least squares under the normal density."""
NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Move:
    """The law of (y, z) at a later time, given both now.

    exp(y) is expected to reach exp(persistence·y + drift + loading·z). Around that it is lognormal with
    `variance`, times the compensated `jumps`, each weighted, over `elapsed`.
    z becomes decay·z plus normal noise.
    """

    elapsed: Time
    variance: Time
    jumps: tuple[tuple[float, Jumps], ...] = ()
    drift: Time = 0.0
    loading: Time = 0.0
    decay: Time = 0.0
    covariance: Time = 0.0
    """Between the later y and the later z."""
    persistence: Time = 1.0
    """Below 1 for a price that reverts to a mean."""

    def forward(self, price: Time, carry: Time) -> Floats:
        return np.asarray(self.persistence * price + self.drift + self.loading * carry)

    def exponent(self, u: Floats) -> Complexes:
        """The log of the characteristic function of the later y less its forward."""
        exponent = np.multiply.outer(self.variance, -(u * u + 1j * u) / 2)
        for weight, jumps in self.jumps:
            own = martingale_exponent(jumps, weight * u + 0j) - 1j * u * growth(weight, jumps)
            exponent = exponent + np.multiply.outer(self.elapsed, own)
        return exponent

    def half_width(self) -> float:
        """How far y can stray, from its second and fourth cumulants as in Fang and Oosterlee (2008)."""
        step = 0.05
        near, far = self.exponent(np.array([step, 2 * step])).real
        second, fourth = (far - 16 * near) / (6 * step**2), 2 * (far - 4 * near) / step**4
        tails = 2 * np.sqrt(max(fourth, 0.0)) if self.jumps else 0.0
        return float(8 * np.sqrt(max(second, 1e-6) + tails) + second / 2)

    def terms(self, mesh: Mesh, most: int) -> int:
        """How many terms, up to `most`, this move leaves alive."""
        tried = np.ceil(most * 0.8 ** np.arange(20))
        size = self.exponent(tried * np.pi / mesh.width).real.reshape(-1, len(tried)).max(axis=0)
        return int(tried[size < np.log(NEGLIGIBLE)].min(initial=most))


Moves = Callable[[Time, float], Move]


def growth(weight: float, jumps: Jumps) -> float:
    """The yearly drift of a compensated jump factor raised to the power `weight`."""
    return float(martingale_exponent(jumps, np.array([-1j * weight]))[0].real)


@dataclass(frozen=True)
class Expansion:
    """Σₙ zⁿ × (seriesₙ(y) + slopeₙ·exp(y)).

    Taking out the slope leaves a bounded series, so calls lose no digits and tails extrapolate linearly.
    """

    mesh: Mesh
    series: Floats
    slope: Floats

    @classmethod
    def through(cls, values: Floats, mesh: Mesh, terms: int) -> "Expansion":
        """From (carry node, cell) values; a single row stands for a deterministic carry."""
        if len(values) > 1:
            values = _TO_POWERS @ values
        price, near_top = np.exp(mesh.points), -mesh.cells // 16
        slope = (values[:, -1] - values[:, near_top]) / (price[-1] - price[near_top])
        return cls(mesh, mesh.expand(values - np.outer(slope, price), terms), slope)

    def at_points(self, move: Move, nodes: Floats) -> Floats:
        """(carry node, cell) expectations at the start of `move`, on the same mesh."""
        if move.persistence != 1:  # then the move is no mere shift of the mesh
            price, carry = np.meshgrid(self.mesh.points, nodes)
            return self.expected(move, price.ravel(), carry.ravel()).reshape(price.shape)
        powers, shift = polyvander(_trusted_mean(move, nodes), len(self.slope) - 1), move.forward(0.0, nodes)
        series = self.mesh.at_points(powers @ self._expected_series(move), shift)
        return series + np.outer(
            powers @ self._expected_slope(move) * np.exp(shift), np.exp(self.mesh.points)
        )

    def expected(self, move: Move, price: Floats, carry: Floats) -> Floats:
        """The expectation on each path at the start of `move`, from a table made for that time."""
        weights, forward = self._expected_series(move), move.forward(price, carry)
        table = self.mesh.tabulate(weights, 4 << weights.shape[-1].bit_length())
        return self._assemble(move, self.mesh.look_up(table, forward), forward, carry)

    def plainly_expected(self, move: Move, price: Floats, carry: Floats) -> Floats:
        """The same by the COS formula itself (Shen 2014, eq. 2.7), for a move that differs by path."""
        weights, forward = self._expected_series(move), move.forward(price, carry)
        series = self.mesh.add_up(weights.reshape(len(weights), -1, weights.shape[-1]), forward)
        return self._assemble(move, series, forward, carry)

    def _assemble(self, move: Move, series: Floats, forward: Floats, carry: Floats) -> Floats:
        slope = self._expected_slope(move).reshape(len(series), -1)
        mean = _trusted_mean(move, carry)
        return polyval(mean, series, tensor=False) + polyval(mean, slope, tensor=False) * np.exp(forward)

    def _expected_series(self, move: Move) -> Complexes:
        u = self.mesh.frequencies(move.terms(self.mesh, self.series.shape[-1]))
        tilt, noise = np.multiply.outer(move.covariance, 1j * u), np.expand_dims(1 - move.decay**2, -1)
        return _averaged(self.series[:, : len(u)], tilt, noise, np.exp(move.exponent(u)))

    def _expected_slope(self, move: Move) -> Floats:
        return _averaged(self.slope, move.covariance, 1 - move.decay**2, np.ones_like(move.variance)).real


def _trusted_mean(move: Move, carry: Floats) -> Floats:
    """Of the later z. A polynomial is not trusted beyond its nodes; the forward sees the whole carry."""
    return np.clip(move.decay * carry, CARRY_NODES[0], CARRY_NODES[-1])


def _averaged(
    polynomial: Floats, tilt: Time | Complexes, noise: Time, factor: Floats | Complexes
) -> Complexes:
    """`factor` × E[polynomial(mean + N(tilt, noise))], as a polynomial in the mean.

    Weighting by exp(iuy) or exp(y) shifts a normal that is correlated with y, which is the tilt.
    """
    size, moments = len(polynomial), [factor]
    for n in range(size - 1):
        moments.append(tilt * moments[n] + n * noise * moments[n - 1])
    lowered = polynomial.reshape(size, *[1] * (np.ndim(factor) + 1 - polynomial.ndim), *polynomial.shape[1:])
    averaged = lowered * factor
    for n in range(1, size):  # Taylor's series: the n-th derivative over n!, times the n-th moment
        lowered = (lowered[1:].T * np.arange(1, len(lowered)) / n).T
        averaged[:-n] += lowered * moments[n]
    return averaged


def terms_needed(moves: Moves, time: float, mesh: Mesh) -> int:
    """Enough terms for values up to half a day before `time`."""
    return moves(max(time - 0.5 / DAYS_PER_YEAR, 0.0), time).terms(mesh, mesh.cells // 2)
