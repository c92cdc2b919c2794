"""Prices in a finite Markov chain, by one regression in time for each state (Crépey and Rahal 2013, 2.3).

If a path is in some state at a stopping time, its final payoff is an unbiased reading of that state's
price at that time. Nothing here is about credit: a state is any integer label.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints

_PROBIT_STEPS = 50
_PROBIT_LIMIT = 6.0  # a state whose payoffs are all 0 or all 1 would otherwise run off to infinity


@dataclass(frozen=True)
class Regressor:
    """What is fitted, and to which states."""

    form: Literal["polynomial", "probit"] = "polynomial"
    """A polynomial in time, or the normal distribution function of one, for payoffs from 0 to 1."""
    degree: int = 1
    """Lowered for a state with too few visits to determine it."""
    threshold: int = 1
    """A state with fewer visits is not fitted."""


@dataclass(frozen=True)
class StateFits:
    """The price in each fitted state, as a function of time."""

    regressor: Regressor
    states: Ints
    """Sorted."""
    centre: Floats
    """(state) mean time of the visits."""
    width: Floats
    """(state) their standard deviation, or infinity if they were all at one time."""
    coefficients: Floats
    """(payoff, state, power) in the time so centred and scaled."""
    rare_visits: int
    """How many visits fell in states below the threshold."""

    def __call__(self, state: Ints, time: Floats) -> Floats:
        """(payoff, query) prices; NaN in a state that was too rare to fit."""
        prices = np.full((len(self.coefficients), len(state)), np.nan)
        fitted = np.isin(state, self.states)
        row = np.searchsorted(self.states, state[fitted])
        powers = _powers((time[fitted] - self.centre[row]) / self.width[row], self.regressor.degree)
        prices[:, fitted] = np.einsum("pqk,qk->pq", self.coefficients[:, row], powers)
        if self.regressor.form == "probit":
            from scipy.special import ndtr

            return ndtr(prices)
        return prices


def regress_in_time(state: Ints, time: Floats, payoffs: Floats, regressor: Regressor) -> StateFits:
    """Fit (payoff, visit) final payoffs against the (visit) times at which the states were seen."""
    _, row, counts = np.unique(state, return_inverse=True, return_counts=True)
    kept = counts[row] >= regressor.threshold
    time, payoffs = time[kept], payoffs[:, kept]
    states, row, counts = np.unique(state[kept], return_inverse=True, return_counts=True)
    centre = np.bincount(row, time) / counts
    spread = np.sqrt(np.bincount(row, (time - centre[row]) ** 2) / counts)
    width = np.where(spread > INSTANT, spread, np.inf)
    powers = _powers((time - centre[row]) / width[row], regressor.degree)
    powers *= np.arange(regressor.degree + 1) < counts[row, None]
    fit = _probit if regressor.form == "probit" else _least_squares
    coefficients = np.array([fit(row, powers, payoff) for payoff in payoffs])
    return StateFits(regressor, states, centre, width, coefficients, int((~kept).sum()))


def _powers(scaled_time: Floats, degree: int) -> Floats:
    return np.vander(scaled_time, degree + 1, increasing=True)


def _least_squares(row: Ints, powers: Floats, target: Floats, weight: Floats | float = 1.0) -> Floats:
    """(state, power) coefficients, all states at once. `row` is the state of each visit."""
    weighted = powers.T * weight
    gram = np.array([[np.bincount(row, left * right) for left in weighted] for right in powers.T]).T
    moments = np.array([np.bincount(row, left * target) for left in weighted]).T
    # The ridge is at rounding level: it only sets to 0 the powers that a state cannot determine.
    ridge = 1e-12 * gram[:, :1, :1] * np.eye(len(weighted))
    return np.linalg.solve(gram + ridge, moments[..., None])[..., 0]


def _probit(row: Ints, powers: Floats, payoff: Floats) -> Floats:
    """The binomial quasi-likelihood fit, by Fisher scoring from each state's mean."""
    from scipy.special import ndtr, ndtri

    mean = np.bincount(row, payoff) / np.bincount(row)
    coefficients = np.zeros((len(mean), powers.shape[1]))
    coefficients[:, 0] = np.clip(ndtri(np.clip(mean, 0, 1)), -_PROBIT_LIMIT, _PROBIT_LIMIT)
    for _ in range(_PROBIT_STEPS):
        score = np.clip((coefficients[row] * powers).sum(axis=1), -_PROBIT_LIMIT, _PROBIT_LIMIT)
        fitted, slope = ndtr(score), np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        step = _least_squares(row, powers, (payoff - fitted) / slope, slope**2 / (fitted * ndtr(-score)))
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1.0)  # a full step can overshoot
        coefficients += step
        if np.abs((step[row] * powers).sum(axis=1) * slope).max(initial=0.0) < 1e-7:
            break
    return coefficients
