"""A control variate that costs no valuation: a stand-in for exposure whose mean is known.

On each date the set's discounted value is regressed on the Gaussian state. The fit is a normal variable z,
and exposure is regressed on z, z² and the hinge where the fitted value turns positive.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.models.scenarios import Scenarios

FEWEST_PATHS_TO_FIT = 128


@dataclass(frozen=True)
class ControlVariate:
    loading: Floats
    """(date, component): z = loading · state has variance 1, or is 0."""
    kink: Floats
    """(date,)."""
    coefficients: Floats
    """(date, term)."""

    @classmethod
    def fitted(cls, state: Floats, covariance: Floats, net: Floats, positive: Floats) -> Self:
        """From the (component, date, path) state, its exact (date, component, component) covariance, and
        the (date, path) discounted value after collateral and exposure."""
        by_date = state.transpose(1, 0, 2)
        slopes = _regression(by_date, net)
        deviation = np.sqrt(np.maximum(np.einsum("di,dij,dj->d", slopes, covariance, slopes), 0.0))
        varies = deviation > 1e-7 * np.abs(net).max(axis=1)
        scale = np.divide(1.0, deviation, out=np.zeros(len(net)), where=varies)
        loading, kink = slopes * scale[:, None], np.clip(-net.mean(axis=1) * scale, -2.0, 2.0)
        coefficients = _regression(_terms(loading, kink, state), positive)
        return cls(loading, kink, coefficients * varies[:, None])

    def __call__(self, state: Floats) -> Floats:
        """(date, path), with a mean of exactly 0 on paths that the fit has not seen."""
        return np.einsum("dt,dtp->dp", self.coefficients, _terms(self.loading, self.kink, state))


@dataclass(frozen=True)
class CrossedControl:
    """Even batches are controlled by a fit to odd ones, and the reverse, which keeps CVA unbiased."""

    fits: tuple[ControlVariate, ...]

    @classmethod
    def fitted(cls, scenarios: Scenarios, net: Floats, positive: Floats) -> Self:
        """From (date, path) amounts in undiscounted money."""
        times = scenarios.grid[:, None]
        state, deflator = scenarios.state(times), scenarios.deflator(times)
        covariance = scenarios.model.state.covariance(0.0, scenarios.grid)
        seen = (net * deflator, positive * deflator)
        return cls(
            tuple(
                ControlVariate.fitted(state[..., half], covariance, *(each[:, half] for each in seen))
                for half in _halves(scenarios)
            )
        )

    def noise(self, scenarios: Scenarios, weights: Floats) -> Floats:
        """(path,): what to take off the sum of discounted exposure with these (date,) weights."""
        state, noise = scenarios.state(scenarios.grid[:, None]), np.zeros(len(scenarios.paths))
        for control, half in zip(reversed(self.fits), _halves(scenarios), strict=True):
            noise[half] = weights @ control(state[..., half])
        return noise


def _halves(scenarios: Scenarios) -> tuple[Bools, Bools]:
    odd = scenarios.sampler.batch(scenarios.paths) % 2 == 1
    return ~odd, odd


def _terms(loading: Floats, kink: Floats, state: Floats) -> Floats:
    """(date, term, path), each less its mean."""
    z = np.einsum("dc,cdp->dp", loading, state)
    hinge = [
        math.exp(-k * k / 2) / math.sqrt(2 * math.pi) - k * math.erfc(k / math.sqrt(2)) / 2 for k in kink
    ]
    return np.stack([z, z * z - 1, np.maximum(z - kink[:, None], 0) - np.array(hinge)[:, None]], axis=1)


def _regression(terms: Floats, target: Floats) -> Floats:
    """(date, term) slopes of a (date, path) target on (date, term, path) terms and a constant."""
    centred = terms - terms.mean(axis=2, keepdims=True)
    size = np.linalg.norm(centred, axis=2)
    centred /= np.where(size > 0, size, 1.0)[..., None]
    gram = centred @ centred.transpose(0, 2, 1)
    moments = centred @ (target - target.mean(axis=1, keepdims=True, dtype=float))[..., None]
    slopes = (np.linalg.pinv(gram, rtol=1e-8, hermitian=True) @ moments)[..., 0]
    return slopes / np.where(size > 0, size, 1.0)
