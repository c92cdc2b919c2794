"""The Gaussian state that drives every diffusion, and its exact law between any two times.

Each Brownian driver W has a component dY = −a Y dt + σ(t) dW. A short rate has a second one, the
integral of the first. All start at zero and have mean zero: drifts are supplied by `Model`.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Time
from cvagraph_core.jit import inline, kernel
from cvagraph_core.models.vol import PiecewiseVol

Loading = Mapping[int, Time]
"""A linear combination of the state: weight by component number."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_LARGEST_KEPT = 4096
_NEGLIGIBLE_VARIANCE = 1e-11
"""As a share of a component's variance: what is left below this is rounding, not risk."""


def decay_integral(mean_reversion: Time, span: Time) -> Floats:
    """B = (1 − exp(−a·span)) / a, which is `span` itself when a is 0."""
    rate = np.where(mean_reversion == 0, 1e-100, mean_reversion)
    return -np.expm1(-rate * span) / rate


@inline
def scalar_decay_integral(mean_reversion: float, span: float) -> float:
    """`decay_integral`, for kernels."""
    return -math.expm1(-mean_reversion * span) / mean_reversion if mean_reversion else span


def combine(first: Loading, second: Loading, weight: Time = 1.0) -> Loading:
    """first + weight × second."""
    return {k: first.get(k, 0.0) + weight * second.get(k, 0.0) for k in {**first, **second}}


def project(loading: Loading, state: Floats) -> Floats:
    """The combination's value, for a state whose first axis is the component."""
    return sum((weight * state[k] for k, weight in loading.items()), np.zeros(state.shape[1:]))


@dataclass(frozen=True)
class Driver:
    vol: PiecewiseVol
    mean_reversion: float = 0.0
    integrated: bool = False
    is_equity: bool = False
    """Whether it is a plain Brownian motion that only the trades on one name need."""
    is_hidden: bool = False
    """Whether it is the bare Brownian motion of another driver. It is drawn last, so it moves no other."""


@dataclass(frozen=True)
class Bridge:
    """Y(t) = from_left @ Y(left) + from_right @ Y(right) + noise; each is (..., component, component)."""

    from_left: Floats
    from_right: Floats
    covariance: Floats
    """Of the noise."""
    root: Floats
    """Turns independent normal draws into the noise."""


class GaussianState:
    """Component k belongs to driver k; the integrals follow, in the order of their drivers."""

    def __init__(self, drivers: Sequence[Driver], correlation: Floats) -> None:
        self.drivers = tuple(drivers)
        self.correlation = correlation
        integrated = [k for k, driver in enumerate(drivers) if driver.integrated]
        self.integral = {k: len(drivers) + n for n, k in enumerate(integrated)}
        """The component that holds the integral of driver k."""
        self._driver_of = np.array([*range(len(drivers)), *integrated], dtype=int)
        self._reversion = np.array([drivers[k].mean_reversion for k in self._driver_of])
        self.size = len(self._driver_of)
        self.breaks = sorted({time for driver in drivers for time in driver.vol.breaks})
        """The times at which some vol changes."""
        self._ends = np.array([*self.breaks, np.inf])
        self._vols = np.array([driver.vol(self._ends) for driver in drivers]).reshape(-1, len(self._ends))
        """(driver, end): the vol up to each of `_ends`."""
        self.hidden = [k for k, driver in enumerate(drivers) if driver.is_hidden]
        self._bridges: dict[tuple[float, ...], Bridge] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_bridges": {}}  # another thread may be adding to them

    def transition(self, span: Time, components: Sequence[int] | None = None) -> Floats:
        """(..., component, component): E[Y(t + span) | Y(t)] = transition @ Y(t)."""
        place = {k: row for row, k in enumerate(range(self.size) if components is None else components)}
        matrix = np.zeros((*np.shape(span), len(place), len(place)))
        for k, row in place.items():
            driver, reversion = int(self._driver_of[k]), float(self._reversion[k])
            matrix[..., row, row] = np.exp(-reversion * span) if k == driver else 1.0
            if k != driver and driver in place:
                matrix[..., row, place[driver]] = decay_integral(reversion, span)
        return matrix

    def expected(self, loading: Loading, span: Time) -> Loading:
        """The combination of Y(t) that is the mean of this combination of Y(t + span), given Y(t)."""
        found: Loading = {}
        for k, weight in loading.items():
            driver, reversion = int(self._driver_of[k]), float(self._reversion[k])
            own: Loading = (
                {k: np.exp(-reversion * span)}
                if k == driver
                else {k: 1.0, driver: decay_integral(reversion, span)}
            )
            found = combine(found, own, weight)
        return found

    def covariance(self, start: Time, end: Time, components: Sequence[int] | None = None) -> Floats:
        """(..., component, component): the covariance of Y(end) given Y(start).

        Do not write to it: every block asks the same small questions, so their answers are kept.
        """
        chosen = tuple(range(self.size) if components is None else components)
        spans = np.array(np.broadcast_arrays(start, end), dtype=float)
        if spans[0].size * len(chosen) ** 2 > _LARGEST_KEPT:
            return self._integrate(spans, chosen)
        return _kept_covariance(self, spans.tobytes(), spans.shape, chosen)

    def _integrate(self, spans: Floats, components: tuple[int, ...]) -> Floats:
        chosen = np.array(components, dtype=int)
        drivers = self._driver_of[chosen]
        total = _overlaps(
            spans.reshape(2, -1).copy(),
            self._reversion[chosen],
            chosen != drivers,
            self._ends,
            self._vols[drivers],
        )
        total *= self.correlation[drivers[:, None], drivers]
        return total.reshape(*spans.shape[1:], len(chosen), len(chosen))

    def covariance_of(self, first: Loading, second: Loading, time: Time, since: Time = 0.0) -> Floats:
        """The covariance of two combinations of Y(time), given Y(since)."""
        place = {k: n for n, k in enumerate({**first, **second})}
        matrix = self.covariance(since, time, list(place))
        terms = (u * v * matrix[..., place[i], place[j]] for i, u in first.items() for j, v in second.items())
        return sum(terms, np.zeros(matrix.shape[:-2]))

    def variance(self, loading: Loading, time: Time, since: Time = 0.0) -> Floats:
        return self.covariance_of(loading, loading, time, since)

    def bridge(self, left: Time, time: Time, right: Time) -> Bridge:
        """The law of Y(time) given Y(left) and Y(right)."""
        before, onward = self.covariance(left, time), self.transition(right - time)
        shared = before @ onward.swapaxes(-1, -2)
        whole = onward @ shared + self.covariance(time, right)
        scale = np.sqrt(_diagonal(whole) + 1e-150)
        scales = scale[..., :, None] * scale[..., None, :]
        gain = shared @ (np.linalg.pinv(whole / scales, rtol=_NEGLIGIBLE_VARIANCE, hermitian=True) / scales)
        noise = before - gain @ shared.swapaxes(-1, -2)
        from_left = self.transition(time - left) - gain @ self.transition(right - left)
        return Bridge(from_left, gain, noise, self.root(noise, _diagonal(before)))

    def root(self, covariance: Floats, scale: Floats | None = None) -> Floats:
        """(..., component, draw): a `square_root` whose last draws are those of the hidden drivers."""
        if not self.hidden:
            return square_root(covariance, scale)
        order = [*(k for k in range(self.size) if k not in self.hidden), *self.hidden]
        root = square_root(
            covariance[..., order, :][..., order], None if scale is None else scale[..., order]
        )
        return root[..., np.argsort(order), :]

    def kept_bridge(self, left: float, time: float, right: float) -> Bridge:
        """As `bridge`, worked out once. While vols stay constant, only the two spans matter."""
        piece = bisect_right(self.breaks, left)
        steady = piece == bisect_right(self.breaks, right)
        key = (round(time - left, 12), round(right - time, 12), piece, -1.0 if steady else left)
        if key not in self._bridges:
            # Built from the key alone, so that the last digit does not depend on who asked first.
            origin = [0.0, *self.breaks][piece] if steady else left
            self._bridges[key] = self.bridge(origin, origin + key[0], origin + key[0] + key[1])
        return self._bridges[key]


@kernel
def _overlaps(spans: Floats, reversion: Floats, is_integral: Bools, ends: Floats, vols: Floats) -> Floats:
    """(span, component, component): the covariance over each span, if all correlations were 1.

    The integrand is a product of exponentials, which Gauss-Legendre holds to rounding on short pieces.
    The closed forms would cancel badly when a mean reversion is near zero.
    """
    size, fastest = len(reversion), 0.0
    total, response = np.zeros((spans.shape[1], size, size)), np.empty(size)
    for rate in reversion:
        fastest = max(fastest, abs(rate))
    for span in range(len(total)):
        low, end, steady = spans[0, span], spans[1, span], 0
        while low < end:
            while ends[steady] <= low:
                steady += 1
            high = min(end, ends[steady], low + 2 / max(fastest, 1e-9))
            for node in range(len(_NODES)):
                age = end - low - (high - low) * (1 + _NODES[node]) / 2
                for i in range(size):
                    rate = reversion[i]
                    kept = scalar_decay_integral(rate, age) if is_integral[i] else math.exp(-rate * age)
                    response[i] = kept * vols[i, steady]
                weight = _WEIGHTS[node] * (high - low) / 2
                for i in range(size):
                    for j in range(size):
                        total[span, i, j] += weight * (response[i] * response[j])
            low = high
    return total


@lru_cache(maxsize=4096)
def _kept_covariance(
    state: GaussianState, spans: bytes, shape: tuple[int, ...], components: tuple[int, ...]
) -> Floats:
    covariance = state._integrate(np.frombuffer(spans).reshape(shape), components)
    covariance.flags.writeable = False
    return covariance


def square_root(covariance: Floats, scale: Floats | None = None) -> Floats:
    """Cholesky's factor, for matrices that may be singular (a correlation of 1, a vol of 0).

    A pivot that is negligible beside `scale`, by default the diagonal, gives a column of zeros.
    """
    floor = _NEGLIGIBLE_VARIANCE * (_diagonal(covariance) if scale is None else scale)
    root = np.zeros_like(covariance)
    for k in range(covariance.shape[-1]):
        column = covariance[..., k:, k] - (root[..., k:, :k] @ root[..., k, :k, None])[..., 0]
        pivot = np.where(column[..., 0] > floor[..., k], column[..., 0], np.inf)
        root[..., k:, k] = column / np.sqrt(pivot)[..., None]
    return root


def _diagonal(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)
