"""Shares that jump: a lognormal share times the exponential of an independent, compensated jump process."""

from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cvagraph_core.arrays import Time
from cvagraph_core.models.factor import FACTORS
from cvagraph_core.models.jumps import (
    DoubleExponentialJumps,
    Jumps,
    NormalInverseGaussianJumps,
    NormalJumps,
    VarianceGammaJumps,
)
from cvagraph_core.models.lognormal import Share
from cvagraph_core.models.vol import Vol
from cvagraph_core.records import ColumnError, Fraction, Plausible, Positive, Rate
from cvagraph_core.sampling.draws import stream

if TYPE_CHECKING:
    from cvagraph_core.models.scenarios import Scenarios

Intensity = Annotated[float, Field(ge=0, le=250)]


class LevyShare(Share):
    """`vol` is the Brownian part, the only part that correlations reach."""

    @property
    def process(self) -> Jumps:
        raise NotImplementedError

    def jumps(self, scenarios: "Scenarios", time: Time) -> Time:
        key = stream(scenarios.seed, "jumps", self.factor)
        drawn = scenarios.remembered((key, self), lambda: self.process.paths(key, scenarios.paths))
        return np.exp(drawn(time))


@FACTORS.register("merton")
class Merton(LevyShare):
    """A lognormal equity with normal jumps in its log-price."""

    jump_intensity: Intensity
    """The expected number of jumps a year."""
    jump_mean: Rate
    """The mean of a jump in the log-price: −0.1 is a fall of about 10%."""
    jump_vol: Fraction
    """The standard deviation of a jump in the log-price."""

    @property
    def process(self) -> Jumps:
        return NormalJumps(self.jump_intensity, self.jump_mean, self.jump_vol)


@FACTORS.register("kou")
class Kou(LevyShare):
    """A lognormal equity with exponential jumps, up and down, in its log-price."""

    jump_intensity: Intensity
    """The expected number of jumps a year."""
    up_probability: Fraction
    """The chance that a jump is upwards."""
    up_jump: Annotated[float, Field(gt=0, lt=0.5)]
    """The mean size of an upward jump, 1/η₁. Below 0.5, so that the price has a variance."""
    down_jump: Annotated[float, Plausible(1.0), Field(gt=0)]
    """The mean size of a downward jump, 1/η₂, as a positive number."""

    @property
    def process(self) -> Jumps:
        return DoubleExponentialJumps(self.jump_intensity, self.up_probability, self.up_jump, self.down_jump)


@FACTORS.register("variance-gamma")
class VarianceGamma(LevyShare):
    """A log-price that is a Brownian motion with drift, run on a gamma clock."""

    vol: Vol = Vol((0.0,))
    """An added Brownian part. Empty for the pure-jump model."""
    sigma: Annotated[Positive, Plausible(5.0)]
    """The vol on the gamma clock."""
    theta: Annotated[float, Plausible(5.0)]
    """The drift on the gamma clock. Negative values skew returns downwards."""
    nu: Positive
    """The variance of the clock after one year."""

    @model_validator(mode="after")
    def _has_a_variance(self) -> Self:
        if 2 * self.nu * (self.theta + self.sigma**2) >= 1:
            raise ColumnError("nu", "the price has no variance unless 2·nu·(theta + sigma²) < 1. Lower nu")
        return self

    @property
    def process(self) -> Jumps:
        return VarianceGammaJumps(self.sigma, self.theta, self.nu)


@FACTORS.register("nig")
class NormalInverseGaussian(LevyShare):
    """A log-price with normal inverse Gaussian increments."""

    vol: Vol = Vol((0.0,))
    """An added Brownian part. Empty for the pure-jump model."""
    alpha: Positive
    """The steepness of the tails."""
    beta: float
    """The asymmetry. Negative values skew returns downwards."""
    delta: Positive
    """The scale, per year."""

    @model_validator(mode="after")
    def _has_a_variance(self) -> Self:
        if not -self.alpha < self.beta < self.alpha - 2:
            raise ColumnError("beta", "the price has no variance unless −alpha < beta < alpha − 2")
        return self

    @property
    def process(self) -> Jumps:
        return NormalInverseGaussianJumps(self.alpha, self.beta, self.delta)
