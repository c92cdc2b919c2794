"""Pure-jump Lévy processes J: their characteristic exponents, and exact paths that can be read at any time.

A path is a pure function of (stream, path number, time), so dates may be asked for in any order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Ints, Time
from cvagraph_core.sampling.draws import normal_quantile, normals, uniforms

Complexes = NDArray[np.inexact[Any]]
JumpPaths = Callable[[Time], Floats]
"""J(t) − t·log E[exp J(1)] on each path, whose exponential is a martingale."""


class Jumps(Protocol):
    def exponent(self, u: Complexes) -> Complexes:
        """ψ(u), where E[exp(iuJ(t))] = exp(tψ(u))."""

    def paths(self, key: int, paths: Ints) -> JumpPaths:
        """The paths with these numbers in the stream `key`."""


def compensator(jumps: Jumps) -> float:
    """log E[exp J(1)]."""
    return float(jumps.exponent(np.array([-1j]))[0].real)


def martingale_exponent(jumps: Jumps, u: Complexes) -> Complexes:
    """The exponent of the compensated process, the one that `JumpPaths` follow."""
    return jumps.exponent(u) - 1j * u * compensator(jumps)


class _CompoundPoisson:
    """Simulated by its actual jump times."""

    intensity: float

    def exponent(self, u: Complexes) -> Complexes:
        raise NotImplementedError

    def size(self, probability: Floats) -> Floats:
        """The quantile function of one jump."""
        raise NotImplementedError

    def paths(self, key: int, paths: Ints) -> JumpPaths:
        drift = compensator(self)
        table: Floats = np.zeros((2, 1, len(paths)))

        def at(time: Time) -> Floats:
            nonlocal table  # replaced whole, since the threads that share a block all read it
            times, sizes = table[0], table[1]
            while self.intensity > 0 and np.any(times[-1] <= time):
                count = 2 * len(times)  # draws are addressed by row, so a longer table extends the shorter
                times = np.cumsum(-np.log(uniforms(key, count, paths)), axis=0) / self.intensity
                sizes = self.size(uniforms(key + 1, count, paths))
                table = np.array([times, sizes])
            return sizes.sum(axis=0, where=times <= time) - drift * time

        return at


@dataclass(frozen=True)
class NormalJumps(_CompoundPoisson):
    """Merton (1976): `intensity` jumps a year, each normal in the log-price."""

    intensity: float
    mean: float
    deviation: float

    def exponent(self, u: Complexes) -> Complexes:
        return self.intensity * np.expm1(1j * u * self.mean - (u * self.deviation) ** 2 / 2)

    def size(self, probability: Floats) -> Floats:
        return self.mean + self.deviation * normal_quantile(probability)


@dataclass(frozen=True)
class DoubleExponentialJumps(_CompoundPoisson):
    """Kou (2002): a jump is up with probability `up_chance`, and exponential with mean `up` or `down`."""

    intensity: float
    up_chance: float
    up: float
    down: float

    def exponent(self, u: Complexes) -> Complexes:
        rises, falls = (
            self.up_chance / (1 - 1j * u * self.up),
            (1 - self.up_chance) / (1 + 1j * u * self.down),
        )
        return self.intensity * (rises + falls - 1)

    def size(self, probability: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):  # a side with no chance is never chosen
            rise = -self.up * np.log((1 - probability) / self.up_chance)
            fall = self.down * np.log(probability / (1 - self.up_chance))
        return np.where(probability < 1 - self.up_chance, fall, rise)


TICKS_PER_YEAR = 64 * DAYS_PER_YEAR
"""A time-changed path is read at the nearest tick, about 22 minutes apart."""
_DEPTH = 15
"""A span of 2¹⁵ ticks (512 days) is drawn whole and then bisected, so a whole day takes nine halvings."""
_STREAMS_PER_NODE = 256


class _TimeChanged:
    """θG + σW(G) for an increasing clock G. Both G and W(G) are filled in by their exact bridges."""

    def exponent(self, u: Complexes) -> Complexes:
        raise NotImplementedError

    def combine(self, clock: Floats, brownian: Floats) -> Floats:
        raise NotImplementedError

    def clock(self, years: float, keys: Ints, paths: Ints) -> Floats:
        """A draw of G(years)."""
        raise NotImplementedError

    def first_share(self, years: float, total: Floats, keys: Ints, paths: Ints) -> Floats:
        """A draw of G(years) / G(2·years), given that G(2·years) is `total`."""
        raise NotImplementedError

    def paths(self, key: int, paths: Ints) -> JumpPaths:
        drift = compensator(self)

        def at(time: Time) -> Floats:
            ticks = np.broadcast_to(np.rint(time * TICKS_PER_YEAR).astype(np.int64), paths.shape)
            return self._at_ticks(key, ticks, paths) - drift * ticks / TICKS_PER_YEAR

        return at

    def _at_ticks(self, key: int, ticks: Ints, paths: Ints) -> Floats:
        def streams(tick: Ints) -> Ints:  # a node is named by the tick whose value it draws
            return key + tick * _STREAMS_PER_NODE

        # `past` is J at the left end of the interval that holds each tick; the others span that interval.
        past, clock, brownian = np.zeros((3, len(paths)))
        for span in range(int(ticks.max(initial=0) >> _DEPTH) + 1):
            keys = streams(np.full(len(paths), (span + 1) << _DEPTH))
            elapsed = self.clock(2**_DEPTH / TICKS_PER_YEAR, keys + 1, paths)
            moved = np.sqrt(elapsed) * normals(keys, 1, paths)[0]
            past += np.where(ticks >> _DEPTH > span, self.combine(elapsed, moved), 0.0)
            clock, brownian = np.where(ticks >> _DEPTH == span, (elapsed, moved), (clock, brownian))
        for level in reversed(range(_DEPTH)):
            if not np.any(ticks % (2 << level)):
                break
            keys = streams((ticks >> level | 1) << level)
            share = self.first_share(2**level / TICKS_PER_YEAR, clock, keys + 1, paths)
            moved = share * brownian + np.sqrt(clock * share * (1 - share)) * normals(keys, 1, paths)[0]
            later = ticks >> level & 1 == 1
            past += np.where(later, self.combine(share * clock, moved), 0.0)
            clock, brownian = np.where(later, (clock * (1 - share), brownian - moved), (clock * share, moved))
        return past


@dataclass(frozen=True)
class VarianceGammaJumps(_TimeChanged):
    """Madan, Carr and Chang (1998): the clock is a gamma process of mean t and variance νt."""

    sigma: float
    theta: float
    nu: float

    def exponent(self, u: Complexes) -> Complexes:
        return -np.log(1 - 1j * u * self.theta * self.nu + (u * self.sigma) ** 2 * self.nu / 2) / self.nu

    def combine(self, clock: Floats, brownian: Floats) -> Floats:
        return self.theta * clock + self.sigma * brownian

    def clock(self, years: float, keys: Ints, paths: Ints) -> Floats:
        return self.nu * np.exp(_log_gamma(years / self.nu, keys, paths))

    def first_share(self, years: float, total: Floats, keys: Ints, paths: Ints) -> Floats:
        first = _log_gamma(years / self.nu, keys, paths)
        second = _log_gamma(years / self.nu, keys + _STREAMS_PER_NODE // 2, paths)
        return (1 + np.tanh((first - second) / 2)) / 2


@dataclass(frozen=True)
class NormalInverseGaussianJumps(_TimeChanged):
    """Barndorff-Nielsen (1997): the clock is the time a Brownian motion of drift √(α² − β²) takes to δt."""

    alpha: float
    beta: float
    delta: float

    def exponent(self, u: Complexes) -> Complexes:
        at_zero = np.sqrt(self.alpha**2 - self.beta**2)
        return self.delta * (at_zero - np.sqrt(self.alpha**2 - (self.beta + 1j * u) ** 2))

    def combine(self, clock: Floats, brownian: Floats) -> Floats:
        return self.beta * clock + brownian

    def clock(self, years: float, keys: Ints, paths: Ints) -> Floats:
        """Michael, Schucany and Haas (1976): one of the two roots that give the same chi-squared draw."""
        mean = self.delta * years / np.sqrt(self.alpha**2 - self.beta**2)
        size, choice = uniforms(keys, 2, paths)
        half = mean * normal_quantile(size) ** 2 / (2 * (self.delta * years) ** 2)
        ratio = 1 + half + np.sqrt(half * (2 + half))
        return np.where(choice * (1 + ratio) <= ratio, mean / ratio, mean * ratio)

    def first_share(self, years: float, total: Floats, keys: Ints, paths: Ints) -> Floats:
        """For a share p, δ·years·(2p − 1) / √(total·p·(1 − p)) is standard normal."""
        scaled = normals(keys, 1, paths)[0] * np.sqrt(total)
        return (1 + scaled / np.hypot(scaled, 2 * self.delta * years)) / 2


def _log_gamma(shape: float, keys: Ints, paths: Ints) -> Floats:
    """Logs of gamma draws, which for small shapes would underflow (Marsaglia and Tsang 2000)."""
    centre = shape + 2 / 3  # drawn with shape + 1, then brought down by a power of a uniform
    out, waiting, attempt = np.empty(len(paths)), np.arange(len(paths)), 0
    while waiting.size:
        size, test, power = uniforms(keys[waiting] + attempt, 3, paths[waiting])
        normal = normal_quantile(size)
        root = np.maximum(1 + normal / np.sqrt(9 * centre), 1e-300)
        log_cube = 3 * np.log(root)
        out[waiting] = np.log(centre) + log_cube + np.log(power) / shape
        waiting = waiting[np.log(test) >= normal * normal / 2 + centre * (1 - root * root * root + log_cube)]
        attempt += 1
    return out
