"""The square-root diffusion dX = κ(θ − X)dt + σ√X dW (Cox, Ingersoll and Ross 1985)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cvagraph_core.arrays import Floats, Time


@dataclass(frozen=True)
class SquareRoot:
    """κ and θ are positive and σ is not negative. Feller's condition is not needed: X may touch zero."""

    mean_reversion: float
    long_run: float
    vol: float

    @property
    def degrees(self) -> float:
        """Of freedom. The vol must be positive."""
        return 4 * self.mean_reversion * self.long_run / self.vol**2

    def mean(self, level: float | Floats, elapsed: Time) -> Floats:
        """E[X] after `elapsed` years from `level`."""
        return self.long_run + (level - self.long_run) * np.exp(-self.mean_reversion * elapsed)

    def step(self, level: Floats, elapsed: Time, normal: Floats, central: Floats) -> Floats:
        """X after `elapsed` > 0 years, drawn from its exact non-central chi-squared law.

        `normal` is the driver's increment scaled to unit variance, and carries the correlation with other
        factors. `central` is what the method of that name makes of independent draws.
        """
        from scipy.special import chndtrix, ndtr

        if self.vol == 0:
            return self.mean(level, elapsed)
        scale, degrees = self._scale(elapsed), self.degrees
        centrality = level * np.exp(-self.mean_reversion * elapsed) / scale
        if degrees > 1:  # one degree of freedom holds all the non-centrality (Glasserman 2004, 3.4.1)
            return scale * ((normal + np.sqrt(centrality)) ** 2 + central)
        return scale * chndtrix(ndtr(normal), degrees, centrality)

    def central(self, uniform: Floats) -> Floats:
        """The part of a step's chi-squared variable that depends on neither its start nor its length."""
        from scipy.special import gammaincinv

        if self.vol == 0 or self.degrees <= 1:
            return np.zeros_like(uniform)
        return 2 * gammaincinv((self.degrees - 1) / 2, uniform)

    def bridge(self, before: Floats, after: Floats, elapsed: Time, span: Time, normal: Floats) -> Floats:
        """X at `elapsed` years into a `span` whose ends are known, from the standard `normal` of a bridge.

        On the clock σ²(exp(κt) − 1)/4κ, exp(κt)·X is a squared Bessel process. Its root moves like a
        Brownian motion, and is bridged as one. The square is then scaled to the exact mean given both ends
        (Pitman and Yor 1982), which matters near zero.
        """
        if self.vol == 0:
            return self.mean(before, elapsed)
        speed, degrees = self.mean_reversion, self.degrees
        whole = self.vol**2 * np.expm1(speed * span) / (4 * speed)
        along = np.expm1(speed * elapsed) / np.expm1(speed * span)
        first, last = np.sqrt(before), np.sqrt(after * np.exp(speed * span))
        line, mixed = (1 - along) * first + along * last, along * (1 - along)
        alignment = _bessel_ratio(degrees, first * last / whole)
        mean = line**2 + mixed * (whole * degrees + 2 * first * last * (alignment - 1))
        square = (line + np.sqrt(mixed * whole) * normal) ** 2
        return np.exp(-speed * elapsed) * square * mean / np.maximum(line**2 + mixed * whole, 1e-300)

    def chance_below(self, bound: Floats, level: float, elapsed: Floats) -> Floats:
        """That X is under `bound` after `elapsed` > 0 years from `level`."""
        from scipy.special import chndtr

        if self.vol == 0:
            return (self.mean(level, elapsed) < bound).astype(float)
        scale = self._scale(elapsed)
        centrality = level * np.exp(-self.mean_reversion * elapsed) / scale
        return np.nan_to_num(chndtr(np.maximum(bound, 0.0) / scale, self.degrees, centrality))

    def times(self, multiple: float) -> "SquareRoot":
        """The law of a positive multiple of X."""
        return SquareRoot(self.mean_reversion, multiple * self.long_run, multiple**0.5 * self.vol)

    def bond(self, level: float | Floats, term: Time) -> Floats:
        """E[exp(−∫X)] over `term` years from `level`: a zero bond, or a survival probability."""
        constant, loading = self.bond_exponent(term)
        return np.exp(-constant - loading * level)

    def forward(self, level: float, term: Time) -> Floats:
        """The slope of −log `bond` in the term, by Riccati's equation."""
        speed, loading = self.mean_reversion, self.bond_exponent(term)[1]
        return speed * self.long_run * loading + level * (1 - speed * loading - (self.vol * loading) ** 2 / 2)

    def bond_exponent(self, term: Time) -> tuple[Floats, Floats]:
        """−log `bond` is the first of these, plus the second times the level."""
        speed = self.mean_reversion
        root = np.sqrt(speed**2 + 2 * self.vol**2)
        settled = -np.expm1(-root * term)
        # Written in σ²/(κ + root), so that nothing cancels as the vol goes to zero.
        bend = self.vol**2 / (speed + root) * settled / root
        loading = settled / (root * (1 - bend))
        stretch = np.where(bend > 0, -np.log1p(-bend) / np.where(bend > 0, bend, 1.0), 1.0)
        constant = 2 * speed * self.long_run / (speed + root) * (term - stretch * settled / root)
        return constant, loading

    def _scale(self, elapsed: Time) -> Floats:
        """Of the chi-squared law of a step."""
        return self.vol**2 * -np.expm1(-self.mean_reversion * elapsed) / (4 * self.mean_reversion)


def _bessel_ratio(degrees: float, z: Floats) -> Floats:
    """I_ν+1(z) / I_ν(z) with ν = degrees/2 − 1, to 1e-5."""
    logs, over_bound = _bessel_table(degrees)
    return _bessel_bound(degrees, z) * np.interp(np.log(np.maximum(z, 1e-300)), logs, over_bound)


def _bessel_bound(degrees: float, z: Floats) -> Floats:
    """It has the ratio's limits at zero and at infinity, and is near it for many degrees (Amos 1974)."""
    near = max(degrees - 1, 0.0) / 2
    return z / (near + np.hypot(degrees - near, z))


@lru_cache(maxsize=256)
def _bessel_table(degrees: float) -> tuple[Floats, Floats]:
    from scipy.special import ive

    logs = np.linspace(-10.0, 16.0, 4096)
    z = np.exp(logs)
    above, below = ive(degrees / 2, z), ive(degrees / 2 - 1, z)
    ratio = np.divide(above, below, out=_bessel_bound(degrees, z), where=above > 1e-280)
    return logs, ratio / _bessel_bound(degrees, z)
