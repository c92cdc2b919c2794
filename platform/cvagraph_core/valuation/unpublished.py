"""Inflation flows until their first print is published: one polynomial for each row and date.

Such flows differ only in their loadings δ on the short rates x, real and nominal. So each is a common
lognormal factor times exp(δ·x − ½ Var δ·x), and the power series of those add up term by term. A path then
costs the same however many flows there are, under any number of rate drivers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints
from cvagraph_core.jit import inline, kernel
from cvagraph_core.models.gaussian import Loading, combine, scalar_decay_integral
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.special import exp
from cvagraph_core.valuation.dates import Dates
from cvagraph_core.valuation.observed import Observed

_DEVIATIONS, _TOLERANCE = 6.0, 1e-10
"""The terms left out are each under this share of a flow, so many standard deviations from the mean."""
_MOST_TERMS = 2000
_PATHS_AT_ONCE = 128


class _Flows(NamedTuple):
    """Those that stay longest come first."""

    stop: Ints
    """The first date on which each no longer counts here."""
    fixing: Floats
    at_fixing: Floats
    """(flow, rate): the loadings then. At an earlier time t they are this + slope × B(t, fixing)."""
    slope: Floats
    reversion: Floats
    """(rate,)."""


class _Expansion(NamedTuple):
    times: Floats
    centre: Floats
    """(date, rate): the loadings from which δ counts."""
    covariance: Floats
    """(date, rate, rate)."""
    parent: Ints
    """(term,): each but the first is an earlier one times the rate `last`, which then has the `power`."""
    last: Ints
    power: Floats


@dataclass(frozen=True)
class Series:
    """Of flows with the same loadings on all but the short rates, on one list of dates."""

    positions: Ints
    """Of the flows, among all the linked ones."""
    flows: _Flows
    expansion: _Expansion
    rates: list[int]
    """Their components."""
    shift: Floats
    """(rate, date, 1): their means under the measure of the common factor."""
    common: Loading
    constant: Floats
    """(date, 1). With `common`, the logarithm of that factor in undiscounted money."""

    def add_values(self, scenarios: Scenarios, rows: Ints, today: Floats, values: Floats) -> None:
        """As `LinkedValues.add_values`."""
        own = self.positions
        _add(self.flows, self.expansion, *self._on_paths(scenarios), rows[own], today[own], values)

    def flow_weights(self, scenarios: Scenarios, rows: Ints, weights: Floats) -> Floats:
        """As `LinkedValues.flow_weights`, for the flows at `positions`."""
        return _products(
            self.flows, self.expansion, *self._on_paths(scenarios), rows[self.positions], weights
        )

    def _on_paths(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        column = self.expansion.times[:, None]
        common = np.exp(scenarios.project(self.common, column) + self.constant)
        return common, np.ascontiguousarray(scenarios.state(column, self.rates) - self.shift)


def unpublished(
    observed: Observed, ahead: Loading, last: Floats, first_position: int, model: Model, dates: Dates
) -> tuple[list[Series], Ints]:
    """The series of some flows, and for each flow the first date on which it is in none.

    `ahead` are their loadings at their first observations, and `last` is when they stop counting.
    """
    state, fixing = model.state, observed.times[0]
    stop = np.minimum(np.searchsorted(dates.times, fixing + INSTANT), np.searchsorted(dates.cutoffs, last))
    rates = [k for k in sorted(state.integral) if k in ahead or state.integral[k] in ahead]
    others, blank = [k for k in ahead if k not in rates], np.zeros(len(fixing))
    if any(k < len(state.drivers) and state.drivers[k].mean_reversion for k in others):
        return [], np.zeros_like(stop)
    shared = np.array([blank, *(ahead[k] + blank for k in others)]).T
    kinds = np.unique(shared.round(12) + 0.0, axis=0, return_inverse=True)[1].ravel()
    at_fixing = np.reshape([ahead.get(k, 0.0) + blank for k in rates], (len(rates), len(blank))).T
    reversion, found = np.array([state.drivers[k].mean_reversion for k in rates], dtype=float), []
    for own in _longest_first(kinds, stop):
        common = dict(zip(others, shared[own[0], 1:].round(12).tolist(), strict=True))
        slope = np.array([common.get(state.integral[k], 0.0) for k in rates]) - reversion * at_fixing[own]
        flows = _Flows(
            stop[own],
            fixing[own],
            np.ascontiguousarray(at_fixing[own]),
            np.ascontiguousarray(slope),
            reversion,
        )
        if series := _series(first_position + own, flows, rates, common, model, dates.times[: stop[own[0]]]):
            found.append(series)
        else:
            stop[own] = 0
    return found, stop


def _longest_first(kinds: Ints, stop: Ints) -> Iterator[Ints]:
    for kind in np.unique(kinds[stop > 0]):
        own = np.flatnonzero((kinds == kind) & (stop > 0))
        yield own[np.argsort(-stop[own], kind="stable")]


def _series(
    positions: Ints, flows: _Flows, rates: list[int], others: Loading, model: Model, times: Floats
) -> Series | None:
    """None if the rates spread so widely that the flows are better valued one by one."""
    state, column, (lowest, highest) = model.state, times[:, None], _extremes(flows, times)
    centre, radius = (lowest + highest) / 2, (highest - lowest) / 2
    covariance = np.array(state.covariance(0.0, times, rates))
    spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    if (terms := _terms((radius * spread).max(axis=0) * _DEVIATIONS)) is None:
        return None
    claim = {**others, **{k: centre[:, n, None] for n, k in enumerate(rates)}}
    shift = np.reshape([state.covariance_of({k: 1.0}, claim, column) for k in rates], (-1, len(times), 1))
    base = model.cash(model.market.currency, column)
    constant = (state.variance(base.loading, column) - state.variance(claim, column)) / 2 - np.log(base.today)
    expansion = _Expansion(times, centre, covariance, *terms)
    return Series(positions, flows, expansion, rates, shift, combine(claim, base.loading, -1.0), constant)


def _terms(reaches: Floats) -> tuple[Ints, Ints, Floats] | None:
    """As in `_Expansion`. `reaches` are the most that each rate's δ·x is likely to be."""
    terms, sizes = [(0, 0, 0)], [1.0]
    for rate, reach in enumerate(reaches.tolist()):
        for root in range(len(terms)):
            parent, power = root, 1
            while (size := sizes[parent] * reach / power) > _TOLERANCE or power < reach:
                if len(terms) == _MOST_TERMS or size > 1 / math.sqrt(_TOLERANCE):
                    return None
                terms.append((parent, rate, power))
                sizes.append(size)
                parent, power = len(terms) - 1, power + 1
    parents, lasts, powers = np.array(terms).T.copy()
    return parents, lasts, powers.astype(float)


@inline
def _loading(flows: _Flows, flow: int, rate: int, time: float) -> float:
    duration = scalar_decay_integral(flows.reversion[rate], flows.fixing[flow] - time)
    return flows.at_fixing[flow, rate] + flows.slope[flow, rate] * duration


@kernel
def _extremes(flows: _Flows, times: Floats) -> tuple[Floats, Floats]:
    """(date, rate): the lowest and the highest loading."""
    shape = len(times), len(flows.reversion)
    lowest, highest = np.full(shape, np.inf), np.full(shape, -np.inf)
    for flow in range(len(flows.stop)):
        for date in range(flows.stop[flow]):
            for rate in range(shape[1]):
                loading = _loading(flows, flow, rate, times[date])
                lowest[date, rate] = min(lowest[date, rate], loading)
                highest[date, rate] = max(highest[date, rate], loading)
    return lowest, highest


@inline
def _coefficients(
    flows: _Flows, series: _Expansion, flow: int, date: int, delta: Floats, out: Floats
) -> None:
    """Of one flow's series, but for their factorials."""
    variance = 0.0
    for i in range(len(delta)):
        delta[i] = _loading(flows, flow, i, series.times[date]) - series.centre[date, i]
    for i in range(len(delta)):
        for j in range(len(delta)):
            variance += delta[i] * series.covariance[date, i, j] * delta[j]
    out[0] = exp(-variance / 2)
    for term in range(1, len(out)):
        out[term] = out[series.parent[term]] * delta[series.last[term]]


@inline
def _monomials(series: _Expansion, common: Floats, rates: Floats, date: int, first: int, out: Floats) -> int:
    """(term, path) from the path `first`, over their factorials, times the common factor. Their count."""
    count = min(_PATHS_AT_ONCE, common.shape[1] - first)
    out[0, :count] = common[date, first : first + count]
    for term in range(1, len(out)):
        own, parent, scale = out[term], out[series.parent[term]], 1 / series.power[term]
        rate = rates[series.last[term], date, first:]
        for p in range(count):
            own[p] = parent[p] * rate[p] * scale
    return count


@kernel
def _add(
    flows: _Flows,
    series: _Expansion,
    common: Floats,
    rates: Floats,
    rows: Ints,
    today: Floats,
    values: Floats,
) -> None:
    terms, delta = len(series.parent), np.empty(len(rates))
    own, monomials = np.empty(terms), np.empty((terms, _PATHS_AT_ONCE))
    for date in range(len(series.times)):
        totals, is_live = np.zeros((len(values), terms)), np.zeros(len(values), np.bool_)
        for flow in range(np.count_nonzero(flows.stop > date)):
            _coefficients(flows, series, flow, date, delta, own)
            total, is_live[rows[flow]] = totals[rows[flow]], True
            for term in range(terms):
                total[term] += today[flow] * own[term]
        live = np.flatnonzero(is_live)
        for first in range(0, common.shape[1], _PATHS_AT_ONCE):
            count = _monomials(series, common, rates, date, first, monomials)
            for row in live:
                out = values[row, date, first:]
                for term in range(terms):
                    weight, monomial = totals[row, term], monomials[term]
                    for p in range(count):
                        out[p] += weight * monomial[p]


@kernel
def _products(
    flows: _Flows, series: _Expansion, common: Floats, rates: Floats, rows: Ints, weights: Floats
) -> Floats:
    terms, delta, found = len(series.parent), np.empty(len(rates)), np.zeros(len(rows))
    own, monomials = np.empty(terms), np.empty((terms, _PATHS_AT_ONCE))
    for date in range(len(series.times)):
        counted = np.count_nonzero(flows.stop > date)
        totals, is_live = np.zeros((len(weights), terms)), np.zeros(len(weights), np.bool_)
        for flow in range(counted):
            is_live[rows[flow]] = True
        live = np.flatnonzero(is_live)
        for first in range(0, common.shape[1], _PATHS_AT_ONCE):
            count = _monomials(series, common, rates, date, first, monomials)
            for row in live:
                weight = weights[row, date, first:]
                for term in range(terms):
                    total, monomial = 0.0, monomials[term]
                    for p in range(count):
                        total += weight[p] * monomial[p]
                    totals[row, term] += total
        for flow in range(counted):
            _coefficients(flows, series, flow, date, delta, own)
            for term in range(terms):
                found[flow] += own[term] * totals[rows[flow], term]
    return found
