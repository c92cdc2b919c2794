"""The square-root diffusion dX = κ(θ − X)dt + σ√X dW (Cox, Ingersoll and Ross 1985)."""

from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Time


@dataclass(frozen=True)
class SquareRoot:
    """κ and θ are positive and σ is not negative. Feller's condition is not needed: X may touch zero."""

    mean_reversion: float
    long_run: float
    vol: float

    def mean(self, level: float | Floats, elapsed: Time) -> Floats:
        """E[X] after `elapsed` years from `level`."""
        return self.long_run + (level - self.long_run) * np.exp(-self.mean_reversion * elapsed)

    def step(self, level: Floats, elapsed: Time, normal: Floats, uniform: Floats) -> Floats:
        """X after `elapsed` > 0 years, drawn from its exact non-central chi-squared law.

        `normal` is the driver's increment scaled to unit variance, and carries the correlation with other
        factors. `uniform` is independent of everything.
        """
        from scipy.special import chndtrix, gammaincinv, ndtr

        if self.vol == 0:
            return self.mean(level, elapsed)
        scale = self.vol**2 * -np.expm1(-self.mean_reversion * elapsed) / (4 * self.mean_reversion)
        degrees = 4 * self.mean_reversion * self.long_run / self.vol**2
        centrality = level * np.exp(-self.mean_reversion * elapsed) / scale
        if degrees > 1:  # one degree of freedom holds all the non-centrality (Glasserman 2004, 3.4.1)
            return scale * ((normal + np.sqrt(centrality)) ** 2 + 2 * gammaincinv((degrees - 1) / 2, uniform))
        return scale * chndtrix(ndtr(normal), degrees, centrality)

    def bond(self, level: float | Floats, term: Time) -> Floats:
        """E[exp(−∫X)] over `term` years from `level`: a zero bond, or a survival probability."""
        speed = self.mean_reversion
        root = np.sqrt(speed**2 + 2 * self.vol**2)
        settled = -np.expm1(-root * term)
        # Written in σ²/(κ + root), so that nothing cancels as the vol goes to zero.
        bend = self.vol**2 / (speed + root) * settled / root
        loading = settled / (root * (1 - bend))
        stretch = np.where(bend > 0, -np.log1p(-bend) / np.where(bend > 0, bend, 1.0), 1.0)
        constant = 2 * speed * self.long_run / (speed + root) * (term - stretch * settled / root)
        return np.exp(-constant - loading * level)
