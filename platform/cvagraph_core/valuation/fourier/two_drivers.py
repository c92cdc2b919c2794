"""The right to enter a swap, by backward induction in the two drivers x of a short rate.

It follows `short_rate`, in a plane. Each right has its own axes, in which x is standard normal and u crosses
the exercise boundary at a right angle. So the kink needs many terms along u alone. A state has the two
drivers on its last axis but one, and the paths on its last.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import INSTANT, Bools, Floats, Time
from cvagraph_core.models.gaussian import decay_integral
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.swaption import SwapRights
from cvagraph_core.valuation.compiled.terms import Terms, terms_of
from cvagraph_core.valuation.fourier import plane
from cvagraph_core.valuation.fourier.short_rate import ShortRate

_REACH = 5.0
"""Of v, in the tables that paths read."""
_TABLE, _LAST_TABLE = (21, 257), (7, 257)
"""With no later right, the value hardly depends on v."""
_WHOLE_TABLE = (65, 513)
_LEAST_VARIANCE = 1e-14


class PlaneStep(NamedTuple):
    """As `RateStep`. Each part but the bond has one last axis of drivers, and the covariance two."""

    bond: Floats
    duration: Floats
    decay: Floats
    drift: Floats
    covariance: Floats

    def at(self, number: int) -> "PlaneStep":
        return PlaneStep(*(part[number] for part in self))


class Surface(NamedTuple):
    """A function of x, as `plane.look_up` reads it."""

    table: Floats
    reach: float
    maps: Floats

    def __call__(self, state: Floats) -> Floats:
        return plane.look_up(*self, np.ascontiguousarray(state))


def durations_of(terms: Terms, time: Time, reversions: Floats) -> Floats:
    """(term, driver): of flows that have yet to fix at `time`."""
    ends = np.array([terms.pay, terms.start, terms.end])[..., None]
    to_pay, to_start, to_end = decay_integral(reversions, ends - time)
    return to_pay + to_start - to_end


class Bonds(NamedTuple):
    """Σ amount × exp(−duration·x), which is what a swap is worth before its coupons fix."""

    amounts: Floats
    durations: Floats
    """(bond, driver)."""

    @classmethod
    def of(
        cls, terms: Terms, time: float, reversions: Floats, covariance: Floats, discount: float
    ) -> "Bonds":
        """At `time`, when x has this covariance. `discount` is today's value of one unit then."""
        durations = durations_of(terms, time, reversions)
        convexity = ((durations @ covariance) * durations).sum(axis=-1)
        return cls(terms.today / discount * np.exp(-convexity / 2), durations)

    def __call__(self, state: Floats) -> Floats:
        return self.amounts @ np.exp(-self.durations @ state)

    def on_grid(self, axes: Floats, u: Floats, v: Floats) -> Floats:
        """(v, u): at x = axes @ (u, v)."""
        across, along = -(self.durations @ axes).T
        return (np.exp(np.outer(v, along)) * self.amounts) @ np.exp(np.outer(across, u))


@dataclass(frozen=True)
class PlaneRight:
    """One exercise date, for the holder."""

    to_axes: Floats
    """(u or v, driver)."""
    series: Floats
    """Of the option's value just before the decision."""
    swap: Bonds
    """The one on offer."""
    gain: Surface
    """Of exercising over holding on."""

    def is_taken(self, state: Floats) -> Bools:
        return self.gain(state) > 0

    def proceeds(self, state: Floats) -> Floats:
        return self.swap(state)

    def plain_value(self, step: PlaneStep, state: Floats) -> Floats:
        """At the start of `step`, term by term."""
        means = (step.decay * state.T + step.drift) @ self.to_axes.T
        expected = plane.add_up(self.series, self._noise(step), means)
        return step.bond * np.exp(-(step.duration * state.T).sum(axis=-1)) * expected

    def surface(self, step: PlaneStep, shape: tuple[int, int], reach: float) -> Surface:
        """The same, tabulated."""
        table = step.bond * plane.tabulate(self.series, self._noise(step), shape, reach)
        means = np.column_stack([self.to_axes * step.decay, self.to_axes @ step.drift])
        return Surface(table.astype(np.float32), reach, np.vstack([means, [*-step.duration, 0.0]]))

    def _noise(self, step: PlaneStep) -> Floats:
        return self.to_axes @ step.covariance @ self.to_axes.T


@dataclass(frozen=True)
class TwoDrivers:
    """One currency's rate, with the methods of a `ShortRate`."""

    model: Model
    currency: str

    @property
    def _own(self) -> list[int]:
        return self.model.components[self.currency]

    @property
    def reversions(self) -> Floats:
        return np.array([self.model.state.drivers[k].mean_reversion for k in self._own])

    def covariance(self, time: Time) -> Floats:
        return self.model.state.covariance(0.0, time, self._own)

    def state(self, scenarios: Scenarios, time: Time) -> Floats:
        """x."""
        return np.ascontiguousarray(np.moveaxis(scenarios.state(time, self._own) - self._offset(time), 0, -2))

    def component(self, scenarios: Scenarios, time: Time) -> Floats:
        """x plus its `offset`."""
        return np.moveaxis(scenarios.state(time, self._own), 0, -2)

    def offset(self, time: Floats) -> Floats:
        return self._offset(time).T[..., None]

    def _offset(self, time: Time) -> Floats:
        cash, time = self.model.cash(self.currency, time).loading, np.atleast_1d(time)
        return np.array([self.model.state.covariance_of({k: 1.0}, cash, time) for k in self._own])

    def step(self, start: Time, end: Time) -> PlaneStep:
        curve, before = self.model.market.discount[self.currency], self.covariance(start)
        span = np.expand_dims(end - start, -1)
        duration, decay = decay_integral(self.reversions, span), np.exp(-self.reversions * span)
        pull = (before @ duration[..., None])[..., 0]
        bond = np.exp(curve.log(end) - curve.log(start) - (duration * pull).sum(axis=-1) / 2)
        return PlaneStep(
            bond, duration, decay, decay * pull, self.model.state.covariance(start, end, self._own)
        )

    def value_today(self, offer: SwapRights) -> float:
        return float(
            self.roll_back(offer)[0].plain_value(self.step(0.0, offer.times[0]), np.zeros((2, 1)))[0]
        )

    def roll_back(self, offer: SwapRights) -> Sequence[PlaneRight]:
        """Values are in the swap's own currency."""
        if not len(times := offer.times):
            return ()
        terms, last_right = terms_of(offer.flows, self.model), np.concatenate(offer.last_right)
        covariances, steps = self.covariance(times), self.step(times[:-1], times[1:])
        discounts = self.model.market.discount[self.currency](times) * self.model.routes[self.currency].spot
        rights: list[PlaneRight] = []
        for number, root in reversed(list(enumerate(np.linalg.cholesky(self._spread(times))))):
            offered = terms.only(np.flatnonzero(last_right >= number))
            swap = Bonds.of(offered, times[number], self.reversions, covariances[number], discounts[number])
            later = rights[-1].surface(steps.at(number), _WHOLE_TABLE, plane.ALONG.high) if rights else None
            rights.append(_right(swap, later, root))
        return rights[::-1]

    def continuation(self, days: Floats, rights: Sequence[PlaneRight], times: Floats) -> list[Surface]:
        """By time: the value of the rights after it."""
        following = np.searchsorted(days, times + INSTANT)
        steps = self.step(times, days[following])
        return [
            rights[number].surface(steps.at(k), _TABLE if rights[number + 1 :] else _LAST_TABLE, _REACH)
            for k, number in enumerate(following.tolist())
        ]

    def _spread(self, times: Floats) -> Floats:
        """The covariance of x, widened by its mean under either measure, and never singular."""
        shift = self.model.factors[self.currency].real_world_shift(self.model, times, {})
        drift = np.column_stack([shift.get(k, 0 * times) for k in self._own])
        spread = self.covariance(times) + drift[:, None] * drift[..., None] / 4
        return spread + np.eye(2) * (_LEAST_VARIANCE + 1e-8 * spread.max(axis=(1, 2), keepdims=True))


def rate_of(model: Model, currency: str) -> ShortRate | TwoDrivers:
    return (TwoDrivers if currency in model.multi_factor_rates else ShortRate)(model, currency)


def _right(swap: Bonds, later: Surface | None, root: Floats) -> PlaneRight:
    """`later` is the value of holding on, and x is `root` times two standard normals."""

    def held(state: Floats) -> Floats:
        return np.maximum(later(state), 0.0) if later else np.zeros(state.shape[1])

    def on_grid(u: Floats, v: Floats) -> tuple[Floats, Floats]:
        states = (axes[:, 0, None, None] * u + axes[:, 1, None, None] * v[:, None]).reshape(2, -1)
        return swap.on_grid(axes, u, v), held(states).reshape(len(v), len(u))

    along_swap = _unit(-swap.amounts @ swap.durations @ root, np.array([1.0, 0.0]))
    a, b = _across_boundary(lambda normals: swap(root @ normals) - held(root @ normals), along_swap)
    axes = root @ np.array([[a, -b], [b, a]])
    to_axes = np.linalg.inv(axes)
    series = plane.expand(np.maximum(*on_grid(plane.ACROSS.points, plane.ALONG.points)).T)
    gain = np.subtract(*on_grid(*plane.table_points(_TABLE if later else _LAST_TABLE, _REACH)))
    return PlaneRight(
        to_axes, series, swap, Surface(gain.astype(np.float32), _REACH, np.pad(to_axes, (0, 1)))
    )


def _across_boundary(gain: Callable[[Floats], Floats], guess: Floats) -> Floats:
    """The direction in which the gain rises where it changes sign along `guess`, nearest to the middle."""
    line = np.linspace(-4.0, 4.0, 65)
    crossings = np.flatnonzero(np.diff(gain(np.outer(guess, line)) > 0))
    if not crossings.size:
        return guess
    point = guess[:, None] * (min(line[crossings], key=abs) + (line[1] - line[0]) / 2)
    return _unit(gain(point + np.eye(2) / 4) - gain(point - np.eye(2) / 4), guess)


def _unit(vector: Floats, otherwise: Floats) -> Floats:
    return vector / length if (length := np.linalg.norm(vector)) else otherwise
