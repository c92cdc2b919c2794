"""Linked flows. On each date one is the exponential of a few states, some of them on its own fixing days.

A flow that moves as a plain one until its first fixing joins a ladder for that time. So the usual resetting
or compounding leg costs one exponential a date, for its running period alone. An inflation
flow is in a series for that time.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import INSTANT, Bools, Floats, Ints, Time, ranges, sum_by
from cvagraph_core.jit import inline, kernel
from cvagraph_core.models.gaussian import Loading, combine
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.special import exp
from cvagraph_core.trades.flows import Linked
from cvagraph_core.trades.underlying import currency_pair
from cvagraph_core.valuation.compiled.terms import Terms
from cvagraph_core.valuation.dates import Dates
from cvagraph_core.valuation.deltas import Deltas, differences
from cvagraph_core.valuation.observed import Observed, linked_today
from cvagraph_core.valuation.unpublished import Series, unpublished

_READS_AT_ONCE = 4096


def before_fixing(flows: Linked, model: Model) -> tuple[str, Bools, Terms]:
    """The currency and the terms that stand for the flows until they fix, and for which flows they do."""
    terms = Terms.known(flows.trade, linked_today(flows, model), flows.pay)
    terms = terms._replace(hands_over=np.ones(len(flows.pay), dtype=bool))
    if flows.is_at_par and (pair := currency_pair(flows.prices[0].name, model.market)):
        # At its fixing a loan at par is worth a nearly known amount of the pair's first currency.
        fixing = flows.prices[0].fixing
        return pair[0], terms.hands_over, terms._replace(fixing=fixing, start=fixing)
    if flows.prices or not flows.growths:
        return flows.currency, ~terms.hands_over, terms
    _, fixing, start, end = (np.array(column) for column in zip(*flows.growths, strict=True))
    is_one_span = ((start[1:] == end[:-1]) | (start[1:] == end[1:])).all(axis=0)
    first = np.maximum(fixing[0], 0.0)
    return flows.currency, is_one_span, terms._replace(fixing=first, start=start[0], end=end.max(axis=0))


class Entries(NamedTuple):
    """Each (flow, date) is worth the flow's value today times exp(constant + Σ weight × state)."""

    flow: Ints
    date: Ints
    constant: Floats
    entry: Ints
    """By state, like the rest."""
    source: Ints
    """A component, or beyond them the logarithm of a price's jumps."""
    time: Floats
    weight: Floats


@dataclass(frozen=True)
class _Stretch:
    """The entries of some neighbouring dates, with the states that they read."""

    flow: Ints
    date: Ints
    constant: Floats
    first: Ints
    """(entry + 1,): where each one's states begin."""
    cell: Ints
    """Among the `times` of all sources, end to end."""
    weight: Floats
    times: dict[int, Floats]
    """By source."""


class LinkedValues:
    """Of some linked flows on one list of dates. They are numbered one batch after another."""

    def __init__(self, batches: Sequence[Linked], model: Model, dates: Dates, ends: Floats) -> None:
        """`ends` are the trades' breaks."""
        self._jumping = sorted(
            {price.name for flows in batches for price in flows.prices if model.jumps(price.name)}
        )
        sources = {name: model.state.size + k for k, name in enumerate(self._jumping)}
        parts, flows_before, entries_before = [], 0, 0
        self._series: list[Series] = []
        self._dates = dates
        for flows in batches:
            own, series = _entries(flows, flows_before, model, dates, ends, sources)
            self._series += series
            parts.append(own._replace(flow=own.flow + flows_before, entry=own.entry + entries_before))
            flows_before, entries_before = flows_before + len(flows.pay), entries_before + len(own.flow)
        self._stretches = list(_stretches(Entries(*map(np.concatenate, zip(*parts, strict=True)))))

    def add_values(self, scenarios: Scenarios, rows: Ints, today: Floats, values: Floats) -> None:
        """To the (row, date, path) values. `rows` and `today` are by flow."""
        for each, states in self._with_states(scenarios):
            terms = each.constant, each.first, each.cell, each.weight
            _add(states, terms, today[each.flow], rows[each.flow], each.date, values)
        for series in self._series:
            series.add_values(scenarios, rows, today, values)

    def flow_weights(self, scenarios: Scenarios, rows: Ints, weights: Floats) -> Floats:
        """(flow,): the derivative of sum(weights × values) by each one's value today."""
        found = np.zeros(len(rows))
        for each, states in self._with_states(scenarios):
            terms = each.constant, each.first, each.cell, each.weight
            np.add.at(found, each.flow, _products(states, terms, rows[each.flow], each.date, weights))
        for series in self._series:
            found[series.positions] += series.flow_weights(scenarios, rows, weights)
        return found

    def deltas(self, scenarios: Scenarios, today: Floats) -> Deltas:
        """Of all the flows together. Each entry's is its value times its weight on the date's own state."""
        rows, shape = np.zeros(len(today), dtype=int), (len(self._dates), len(scenarios.paths))
        found: dict[int, Floats] = defaultdict(lambda: np.zeros(shape))
        for each, states in self._with_states(scenarios):
            entry = np.repeat(np.arange(len(each.flow)), np.diff(each.first))
            source = np.repeat(list(each.times), [len(times) for times in each.times.values()])[each.cell]
            time = np.concatenate([[], *each.times.values()])[each.cell]
            is_now = (time > self._dates.times[each.date[entry]] - INSTANT) & (
                source < len(scenarios.model.factor_of)
            )
            terms = each.constant, each.first, each.cell, each.weight
            for driver in np.unique(source[is_now]).tolist():
                own = is_now & (source == driver)
                sizes = today[each.flow] * sum_by(entry[own], each.weight[own], len(each.flow))
                _add(states, terms, sizes, rows[each.flow], each.date, found[driver][None])
        yield from found.items()
        for series in self._series:

            def value(seen: Scenarios, series: Series = series) -> Floats:
                series.add_values(seen, rows, today, total := np.zeros((1, *shape)))
                return total[0]

            drivers = {k for k in (*series.common, *series.rates) if k < len(scenarios.model.factor_of)}
            yield from differences(value, scenarios, sorted(drivers))

    def _with_states(self, scenarios: Scenarios) -> Iterator[tuple[_Stretch, Floats]]:
        size, nothing = scenarios.model.state.size, np.zeros((0, len(scenarios.paths)))

        def state(source: int, times: Floats) -> Floats:
            if source < size:
                return scenarios.state(times[:, None], [source])[0]
            return np.log(scenarios.jumps(self._jumping[source - size], times[:, None]))

        for each in self._stretches:
            yield each, np.concatenate([nothing, *starmap(state, each.times.items())])


def _entries(
    flows: Linked, flows_before: int, model: Model, dates: Dates, ends: Floats, jumps: dict[str, int]
) -> tuple[Entries, list[Series]]:
    state, observed, last = model.state, Observed.of(flows, model), np.minimum(flows.pay, ends[flows.trade])
    ahead, variance = _to_come(observed, model)
    if flows.prints:
        at_first = {k: each[0] for k, each in ahead.items()}
        series, first = unpublished(observed, at_first, last, flows_before, model, dates)
    else:
        _, is_in_ladder, terms = before_fixing(flows, model)
        series, first = [], np.searchsorted(dates.times, terms.fixing + INSTANT) * is_in_ladder
    flow, date = ranges(first, np.searchsorted(dates.cutoffs, last))
    time = dates.times[date]

    fixed = np.minimum((observed.times[:, flow] < time - INSTANT).sum(axis=0), len(observed.times) - 1)
    now = state.expected(
        {k: each[fixed, flow] for k, each in ahead.items()}, observed.times[fixed, flow] - time
    )
    since = np.where(fixed > 0, observed.times[fixed - 1, flow], 0.0)
    base = model.cash(model.market.currency, dates.times)
    undiscounted = state.variance(base.loading, dates.times) / 2 - np.log(base.today)
    constant = undiscounted[date] - (variance[fixed, flow] + state.variance(now, time, since)) / 2

    deflator = model.cash(model.market.currency, 0.0).loading
    (entry, slot), each = ranges(np.zeros_like(fixed), fixed), np.arange(len(flow))
    reads: list[tuple[Ints, int, Floats, Time]] = [
        (each, k, time, weight) for k, weight in combine(now, deflator, -1.0).items()
    ]
    reads += [
        (entry, k, observed.times[slot, flow[entry]], weights[slot, flow[entry]])
        for k, weights in observed.loadings.items()
    ]
    reads += [
        (each, jumps[price.name], np.minimum(price.fixing[flow], time), price.power)
        for price in flows.prices
        if price.name in jumps
    ]
    reads.append((each[:0], 0, time[:0], 0.0))  # so that there is one, even if nothing is random
    columns = [
        np.concatenate(column) for column in zip(*(np.broadcast_arrays(*read) for read in reads), strict=True)
    ]
    return Entries(flow, date, constant, *(column[columns[-1] != 0] for column in columns)), series


def _to_come(observed: Observed, model: Model) -> tuple[dict[int, Floats], Floats]:
    """By (slot, flow): the loading then of it and all later slots, and the variance known one slot before."""
    state, times = model.state, observed.times
    by_slot: list[Loading] = [{}]
    for slot in reversed(range(len(times))):
        later = state.expected(by_slot[0], times[min(slot + 1, len(times) - 1)] - times[slot])
        by_slot.insert(0, combine(later, {k: weights[slot] for k, weights in observed.loadings.items()}))
    blank = np.zeros(times.shape[1])
    ahead = {k: np.array([each.get(k, blank) for each in by_slot[:-1]]) for k in by_slot[0]}
    gained = state.variance(
        {k: each[:-1] for k, each in ahead.items()},
        times[:-1],
        np.vstack([blank, times[:-2]])[: len(times) - 1],
    )
    return ahead, np.vstack([blank, np.cumsum(gained, axis=0)])


def _stretches(entries: Entries) -> Iterator[_Stretch]:
    """Few enough entries at a time that their states stay in the cache, and by date so that they share
    them."""
    order = np.lexsort((entries.flow, entries.date))
    place = np.argsort(order)[entries.entry]
    reads = np.argsort(place, kind="stable")
    first = np.searchsorted(place[reads], np.arange(len(order) + 1))
    for start, stop in pairwise(np.flatnonzero(np.diff(first[:-1] // _READS_AT_ONCE, prepend=-1, append=-1))):
        own, read = order[start:stop], reads[first[start] : first[stop]]
        states, cell = np.unique(entries.source[read] + 1j * entries.time[read], return_inverse=True)
        yield _Stretch(
            entries.flow[own],
            entries.date[own],
            entries.constant[own],
            first[start : stop + 1] - first[start],
            cell,
            entries.weight[read],
            {int(source): states.imag[states.real == source] for source in np.unique(states.real)},
        )


@inline
def _fill(states: Floats, terms: tuple[Floats, Ints, Ints, Floats], entry: int, out: Floats) -> None:
    constant, first, cell, weights = terms
    out[:] = constant[entry]
    for k in range(first[entry], first[entry + 1]):
        weight, state = weights[k], states[cell[k]]
        for p in range(len(out)):
            out[p] += weight * state[p]


@kernel
def _add(
    states: Floats,
    terms: tuple[Floats, Ints, Ints, Floats],
    sizes: Floats,
    rows: Ints,
    dates: Ints,
    values: Floats,
) -> None:
    logarithm = np.empty(values.shape[2])
    for entry in range(len(sizes)):
        if not sizes[entry]:
            continue
        _fill(states, terms, entry, logarithm)
        size, out = sizes[entry], values[rows[entry], dates[entry]]
        for p in range(len(out)):
            out[p] += size * exp(logarithm[p])


@kernel
def _products(
    states: Floats, terms: tuple[Floats, Ints, Ints, Floats], rows: Ints, dates: Ints, weights: Floats
) -> Floats:
    logarithm, products = np.empty(weights.shape[2]), np.empty(len(rows))
    for entry in range(len(rows)):
        _fill(states, terms, entry, logarithm)
        own, total = weights[rows[entry], dates[entry]], 0.0
        for p in range(len(own)):
            total += own[p] * exp(logarithm[p])
        products[entry] = total
    return products
