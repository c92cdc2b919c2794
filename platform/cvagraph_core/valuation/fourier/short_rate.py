"""The right to enter a swap, by backward induction in the Hull-White state x = r(t) − f(0, t).

Each step is taken under the forward measure of its own end, where x is normal. So a continuation value is a
bond times a cosine series smoothed by that normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebval, chebvander

from cvagraph_core.arrays import INSTANT, Bools, Floats, Time
from cvagraph_core.models.gaussian import Loading, decay_integral
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.swaption import SwapRights
from cvagraph_core.valuation.compiled.terms import terms_of
from cvagraph_core.valuation.fourier.cosine import Mesh

CELLS, TERMS = 1024, 512
ENTRIES = 513
"""Of a table for one valuation date, between which values are cubic. The middle one is x = 0."""
DEVIATIONS = 8.0
_NODES = chebpts1(40)
_FROM_NODES = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_TO_CELLS = chebvander(Mesh(-1.0, 1.0, CELLS).points, len(_NODES) - 1)


class RateStep(NamedTuple):
    """From x at one time to a later one.

    The bond between them is `bond` × exp(−duration·x). The later x has mean decay·x + drift and `variance`.
    """

    bond: Floats
    duration: Floats
    decay: Floats
    drift: Floats
    variance: Floats


@dataclass(frozen=True)
class ShortRate:
    """One currency's rate. A deterministic one is the case of no variance."""

    model: Model
    currency: str

    @property
    def _own(self) -> Loading:
        k = self.model.one_factor_rate(self.currency)
        return {} if k is None else {k: 1.0}

    @property
    def mean_reversion(self) -> float:
        return next((self.model.state.drivers[k].mean_reversion for k in self._own), 0.0)

    def variance(self, time: Time) -> Floats:
        return self.model.state.variance(self._own, time)

    def half_width(self, time: Time) -> Floats:
        """How far from zero x is followed, under either measure."""
        rates = self.model.rates(self.currency)
        shift = rates.real_world_shift(self.model, time, {}) if rates else {}
        drift = sum(np.abs(shift.get(k, 0.0)) for k in self._own)
        return drift + DEVIATIONS * np.sqrt(np.maximum(self.variance(time), 1e-14))

    def state(self, scenarios: Scenarios, time: Time) -> Floats:
        """x."""
        return scenarios.rate_state(self.currency, time)

    def value_today(self, offer: SwapRights) -> float:
        return float(self.roll_back(offer)[0].plain_value(self.step(0.0, offer.times[0]), np.zeros(1))[0])

    def roll_back(self, offer: SwapRights) -> "Sequence[Right]":
        return roll_back_swap(self, offer)

    def component(self, scenarios: Scenarios, time: Time) -> Floats:
        """x plus its `offset`."""
        return scenarios.project(self._own, time)

    def offset(self, time: Floats) -> Floats:
        return self.model.state.covariance_of(self._own, self.model.cash(self.currency, time).loading, time)

    def step(self, start: Time, end: Time) -> RateStep:
        curve, before = self.model.market.discount[self.currency], self.variance(start)
        duration, decay = (
            decay_integral(self.mean_reversion, end - start),
            np.exp(self.mean_reversion * (start - end)),
        )
        bond = np.exp(curve.log(end) - curve.log(start) - duration**2 * before / 2)
        noise = np.maximum(self.variance(end) - decay**2 * before, 0.0)
        return RateStep(bond, duration, decay, decay * duration * before, noise)


@dataclass(frozen=True)
class Right:
    """One exercise date, for the holder."""

    mesh: Mesh
    series: Floats
    """Of the option's value just before the decision."""
    swap: Floats
    """Chebyshev coefficients, over the mesh, of the value of the swap on offer."""
    boundaries: Floats
    """Going up in x from a region where the holder waits, the points at which the decision changes."""

    def is_taken(self, rate: Floats) -> Bools:
        taken = np.zeros(len(rate), dtype=bool)
        for boundary in self.boundaries:
            taken ^= rate > boundary
        return taken

    def proceeds(self, rate: Floats) -> Floats:
        return chebval(np.clip(rate / self.mesh.high, -1.0, 1.0), self.swap)

    def smoothed(self, variance: Floats) -> Floats:
        """(..., term): the series of the expected value, as a function of the mean of x."""
        exponent = np.multiply.outer(variance / -2, self.mesh.frequencies(TERMS) ** 2)
        return self.series * np.exp(np.maximum(exponent, -100.0))  # subnormal numbers are slow

    def plain_value(self, step: RateStep, rate: Floats) -> Floats:
        """At the start of `step`, term by term."""
        expected = self.mesh.add_up(self.smoothed(step.variance), step.decay * rate + step.drift)
        return step.bond * np.exp(-step.duration * rate) * expected


def roll_back_swap(rate: ShortRate, offer: SwapRights) -> Sequence[Right]:
    """Values are in the swap's own currency."""
    if not len(offer.times):
        return ()
    times, terms, last_right = (
        offer.times,
        terms_of(offer.flows, rate.model),
        np.concatenate(offer.last_right),
    )
    variances, steps = rate.variance(times), rate.step(times[:-1], times[1:])
    discounts = rate.model.market.discount[rate.currency](times) * rate.model.routes[rate.currency].spot
    rights: list[Right] = []
    for number, half_width in reversed(list(enumerate(rate.half_width(times).tolist()))):
        mesh, offered = Mesh(-half_width, half_width, CELLS), last_right >= number
        ends = np.array([terms.pay[offered], terms.start[offered], terms.end[offered]])
        to_pay, to_start, to_end = decay_integral(rate.mean_reversion, ends - times[number])
        duration = to_pay + to_start - to_end
        bonds = np.exp(np.outer(_NODES * -half_width, duration) - duration**2 * variances[number] / 2)
        swap = _FROM_NODES @ (bonds @ terms.today[offered]) / discounts[number]
        proceeds, held = _TO_CELLS @ swap, np.zeros(CELLS)
        if rights:
            step, later = RateStep(*(part[number] for part in steps)), rights[-1]
            table = later.mesh.tabulate(later.smoothed(step.variance), CELLS)
            expected = later.mesh.look_up(table[None], step.decay * mesh.points + step.drift)[0]
            held = np.maximum(step.bond * np.exp(-step.duration * mesh.points) * expected, 0.0)
        series = mesh.expand(np.maximum(proceeds, held), TERMS)
        rights.append(Right(mesh, series, swap, _boundaries(mesh.points, proceeds - held)))
    return rights[::-1]


def continuation_tables(rate: ShortRate, days: Floats, rights: Sequence[Right], times: Floats) -> Floats:
    """(time, entry): the value of the rights after each time, for x evenly spread over its range then."""
    following = np.searchsorted(days, times + INSTANT)
    step, tables = rate.step(times, days[following]), np.empty((len(times), ENTRIES), dtype=np.float32)
    states = np.outer(rate.half_width(times), np.linspace(-1.0, 1.0, ENTRIES))
    means = step.decay[:, None] * states + step.drift[:, None]
    for number in np.unique(following):
        right, chosen = rights[number], np.flatnonzero(following == number)
        for row, table in zip(
            chosen, right.mesh.tabulate(right.smoothed(step.variance[chosen]), CELLS), strict=True
        ):
            tables[row] = right.mesh.look_up(table[None], means[row])[0]
    tables *= step.bond[:, None] * np.exp(-step.duration[:, None] * states)
    return tables


def _boundaries(points: Floats, gain: Floats) -> Floats:
    k = np.flatnonzero((gain[:-1] > 0) != (gain[1:] > 0))
    roots = points[k] + (points[k + 1] - points[k]) * gain[k] / (gain[k] - gain[k + 1])
    return np.concatenate([[-np.inf], roots]) if gain[0] > 0 else roots
