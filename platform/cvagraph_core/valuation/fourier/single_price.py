"""One price, or the geometric mean of several, reduced to the two states (y, z) of an `Expansion`.

All is under the forward measure of the last payment, so values are in units of its bond. The carry z is the
part of the forward that the spot does not explain. With one stochastic rate it is that rate, and the
reduction is exact. With more drivers, as for an exchange rate, it is their blend, taken to be Markov.
A commodity's forward has no such part, so there z is the rate that discounts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Time
from cvagraph_core.models.commodity import MeanReverting
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.underlying import currency_pair
from cvagraph_core.valuation.fourier.move import Move, growth
from cvagraph_core.valuation.prices import Affine, Prices, Remembering, covariance, remembered


def inexact_reduction(model: Model, underlyings: Sequence[str]) -> str | None:
    """Why two states do not describe these prices and their discounting exactly, if they do not."""
    currencies: set[str] = set()
    for name in underlyings:
        if len(underlyings) > 1 and not model.is_storable(name):
            return f"it needs a single price, and {name} reverts to a mean of its own"
        currencies.update(currency_pair(name, model.market) or [model.quoted_in(name)])
    for currency in sorted(currencies & model.multi_factor_rates):
        return f"it follows one short rate, and that of {currency} has several drivers"
    stochastic = sorted(currency for currency in currencies if model.rates(currency))
    return (
        f"it follows one short rate, and {' and '.join(stochastic)} both move"
        if len(stochastic) > 1
        else None
    )


@dataclass(frozen=True)
class Coordinates:
    """y and z at one time, each as one row."""

    price: Affine
    """Jumps apart."""
    carry: Affine
    forward: Floats
    """The level at which y is 0."""


class SinglePrice(Remembering):
    def __init__(self, prices: Prices, maturity: float) -> None:
        self.prices, self.maturity = prices, maturity
        self.jumps = tuple((1 / len(prices.underlyings), jumps) for jumps in prices.processes if jumps)
        factor = prices.model.factors.get(prices.underlyings[0])
        alone = len(prices.underlyings) == 1
        self._reversion = factor.mean_reversion if alone and isinstance(factor, MeanReverting) else 0.0
        self._growth = sum(growth(*part) for part in self.jumps)

    @property
    def has_carry_risk(self) -> bool:
        return bool(self.coordinates(self.maturity).carry.weights.any())

    def half_width(self) -> float:
        """How far y can stray by maturity, under either measure and with a jump at default."""
        # Only under mean reversion can y be spread more widely before maturity than at it.
        times = np.linspace(0.0, self.maturity, 9)[1:].tolist() if self._reversion else [self.maturity]
        model, weights = self.prices.model, self.coordinates(self.maturity).price.weights[0]
        shifts = (model.real_world_shift(self.maturity), model.displacement)
        moved = np.array([[shift.get(k, 0.0) for k in self.prices.components] for shift in shifts])
        return float(np.abs(moved @ weights).sum()) + max(self.move(0.0, time).half_width() for time in times)

    def observe(self, scenarios: Scenarios, time: Time) -> tuple[Floats, Floats]:
        """y and z on each path."""
        state, axes = self.prices.state(scenarios, time), self.coordinates(time)
        price = axes.price(state)[0]
        if self.jumps:
            price += self.prices.log_jumps(scenarios, time).mean(axis=0)
        return price, axes.carry(state)[0]

    def bond(self, time: Floats, carry: Floats) -> Floats:
        """(time, z): the bond to maturity at values of z: exact if z is the rate of the trade's currency."""
        log_bond, spread = self.prices.log_bond(time, self.maturity), self.prices.noise(0.0, time)
        measure = self.prices.numeraire(time, self.maturity).weights
        axis = self.coordinates(time).carry.weights
        mean = log_bond.constant + covariance(log_bond.weights, spread, measure)
        return np.exp(mean + covariance(log_bond.weights, spread, axis) * carry)

    @remembered
    def coordinates(self, time: Time) -> Coordinates:
        spread, measure = self.prices.noise(0.0, time), self.prices.numeraire(time, self.maturity).weights
        price = self._weights(time, time)
        offset = covariance(price, spread, measure + price / 2)
        # A day beyond maturity, so that the carry keeps its direction to the end.
        beyond = self.maturity + 1 / DAYS_PER_YEAR
        carry = (
            self.prices.log_bond(time, beyond).weights
            if self._reversion
            else self._weights(time, beyond) - price
        )
        size = np.sqrt(np.maximum(covariance(carry, spread, carry), 0.0))
        carry = carry / np.where(size > 1e-12, size, np.inf)[..., None]
        level = self.prices.log_levels(time).constant.mean(axis=-1) + offset[..., 0] + self._growth * time
        return Coordinates(
            Affine(-offset - self._growth * np.expand_dims(time, -1), price),
            Affine(-covariance(carry, spread, measure), carry),
            np.exp(level),
        )

    @remembered
    def move(self, start: Time, end: Time) -> Move:
        before, after = self.prices.noise(0.0, start), self.prices.noise(0.0, end)
        now, later = self.coordinates(start), self.coordinates(end)
        persistence = np.exp(self._reversion * (start - end))
        y, z = now.price.weights, now.carry.weights
        later_y, later_z, kept = later.price.weights, later.carry.weights, y * persistence[..., None, None]
        onward = self.prices.model.state.transition(end - start, self.prices.components)
        loading = covariance(later_y @ onward - kept, before, z)
        decay = covariance(later_z @ onward, before, z)
        # What y and z now leave unexplained of the later y, and how that bears on the later z.
        unexplained = later_y @ onward - kept - loading[..., None] * z
        noise = self.prices.noise(start, end)
        variance = covariance(later_y, noise, later_y) + covariance(unexplained, before, unexplained)
        shared = covariance(later_y, noise, later_z) + covariance(unexplained, before, later_z @ onward)
        drift = (variance + covariance(kept, before, y) - covariance(later_y, after, later_y)) / 2
        variance, drift, loading, decay, shared = np.array([variance, drift, loading, decay, shared])[..., 0]
        return Move(end - start, variance, self.jumps, drift, loading, decay, shared, persistence)

    def _weights(self, time: Time, delivery: Time) -> Floats:
        return self.prices.forward_weights(time, delivery).mean(axis=-2, keepdims=True)
