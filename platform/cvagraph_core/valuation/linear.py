"""Swaps, forwards and every other sum of cash flows, on the compiled path."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, Time, sum_by
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.flows import AnyFlows, Caplets, Coupons, Flows, Linked, PrintForwards, only
from cvagraph_core.trades.price_fixings import as_linked
from cvagraph_core.trades.trade import FlowTrade, Trade
from cvagraph_core.valuation.compiled.ladders import FewRows, ladders_of
from cvagraph_core.valuation.compiled.linked import LinkedValues, before_fixing
from cvagraph_core.valuation.compiled.terms import Terms, by_unit, compounds_for_years, terms_of
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.deltas import Deltas
from cvagraph_core.valuation.flow_lists import break_times, factors_of, flows_of, without_factors
from cvagraph_core.valuation.method import METHODS, Method, ReferencePricer, Valuer
from cvagraph_core.valuation.reference import FlowByFlow
from cvagraph_core.valuation.trace import Trace


@METHODS.register("linear")
class CompiledFlows(Method[FlowTrade]):
    most_trades: ClassVar[int] = 12_500
    cost: ClassVar[float] = 1.0
    bytes_a_date: ClassVar[int] = 90
    reads_fees_and_breaks: ClassVar[bool] = True
    gives_deltas: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        if not isinstance(trade, FlowTrade) or trade.has_caplets:
            return False
        return all(map(model.is_storable, trade.deliveries))

    def reference_pricer(self, trade: FlowTrade, context: Context) -> ReferencePricer:
        return FlowByFlow(flows_of([trade], context.model))

    def prepare(self, trades: Sequence[FlowTrade], rows: Ints, context: Context) -> Valuer:
        return Compiled(flows_of(trades, context.model), rows, context, break_times(trades, context.model))

    def traceable(self, trades: Sequence[FlowTrade], model: Model) -> Bools:
        return ~np.isin(np.arange(len(trades)), without_factors(flows_of(trades, model), model))

    def trace(
        self, trades: Sequence[FlowTrade], valuer: Valuer, rows: Ints, context: Context
    ) -> Sequence[Trace]:
        return [CompiledTrace.of(valuer, flows_of(trades, context.model), context.model)]


class Compiled:
    """The valuer of a list of flows, but for their caplets. `ends` are the trades' breaks."""

    def __init__(self, flows: Iterable[AnyFlows], rows: Ints, context: Context, ends: Floats) -> None:
        self.rows, model = rows, context.model
        plain, linked = _sorted_out(flows, model)
        parts = defaultdict(list, {unit: [terms_of(own, model)] for unit, own in plain.items()})
        self._plain = {unit: len(terms.pay) for unit, (terms,) in parts.items()}
        self._stood_for: dict[str, list[Ints]] = defaultdict(list)
        """By unit: the linked flows that the terms after the plain ones stand for, until they fix."""
        self._linked_terms: list[Terms] = []
        count = 0
        for some in linked:
            unit, is_in_ladder, terms = before_fixing(some, model)
            if is_in_ladder.any():
                parts[unit].append(terms.only(np.flatnonzero(is_in_ladder)))
                self._stood_for[unit].append(count + np.flatnonzero(is_in_ladder))
            self._linked_terms.append(terms)
            count += len(some.pay)
        self._ladders = ladders_of({unit: _until(ends, own) for unit, own in parts.items()}, rows, context)
        self._linked = {
            dates: LinkedValues(linked, model, dates, ends) for dates in context.schedules if linked
        }
        today = context.timing.cutoff(0.0)
        self.npv = (ends > today) * self._by_trade(
            terms.today * (terms.pay > today) for terms in self._terms()
        )

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        if not self._linked:
            return self._ladders.values(scenarios, dates)
        # Notionals cancel between the two parts, so they are rounded only together.
        values, terms = self._ladders.values(scenarios, dates, float), Terms.joined(self._linked_terms)
        self._linked[dates].add_values(scenarios, self.rows[terms.trade], terms.today, values)
        return values.astype(np.float32)

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        return self._by_trade(self.weighted(scenarios, dates, weights))

    def deltas(self, scenarios: Scenarios, dates: Dates, drivers: Collection[int]) -> Deltas:
        assert isinstance(self._ladders, FewRows)
        yield from self._ladders.deltas(scenarios, dates)
        if self._linked:
            yield from self._linked[dates].deltas(scenarios, Terms.joined(self._linked_terms).today)

    def weighted(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> list[Floats]:
        """Each flow's part in sum(weights × values), in the order of `_terms`."""
        by_term = self._ladders.term_weights(scenarios, dates, weights)
        found = [by_term[unit][:count] for unit, count in self._plain.items()]
        if self._linked:
            rows = self.rows[np.concatenate([terms.trade for terms in self._linked_terms])]
            linked = self._linked[dates].flow_weights(scenarios, rows, weights)
            for unit, places in self._stood_for.items():
                linked[np.concatenate(places)] += by_term[unit][self._plain.get(unit, 0) :]
            found += np.split(
                linked, np.cumsum([len(terms.pay) for terms in self._linked_terms[:-1]], dtype=int)
            )
        return [weight * terms.today for weight, terms in zip(found, self._terms(), strict=True)]

    def _terms(self) -> list[Terms]:
        """Those of each unit's plain flows, and then of each batch of linked ones."""
        plain = (self._ladders.terms[unit].only(slice(count)) for unit, count in self._plain.items())
        return [*plain, *self._linked_terms]

    def _by_trade(self, amounts: Iterable[Floats]) -> Floats:
        both = zip(self._terms(), amounts, strict=True)
        return sum(
            (sum_by(terms.trade, own, len(self.rows)) for terms, own in both), np.zeros(len(self.rows))
        )


def _sorted_out(flows: Iterable[AnyFlows], model: Model) -> tuple[dict[str, list[Flows]], list[Linked]]:
    """Plain flows by unit, and linked ones."""
    plain, linked = list[Flows](), list[Linked]()
    for some in flows:
        if isinstance(some, Coupons) and (is_long := compounds_for_years(some, model)).any():
            linked.append(as_linked(only(some, is_long), model.market))
            plain.append(only(some, ~is_long))
        elif isinstance(some, Linked):
            linked.append(some)
        elif not isinstance(some, Caplets):
            plain.append(some)
    return by_unit(plain, model), linked


def _until(ends: Floats, parts: Sequence[Terms]) -> Terms:
    terms = Terms.joined(parts) if parts[1:] else parts[0]
    return terms._replace(last=np.clip(ends[terms.trade], 0.0, terms.pay)) if ends.min() < np.inf else terms


@dataclass(frozen=True)
class CompiledTrace:
    valuer: Compiled
    flows: Sequence[Sequence[tuple[Sequence[Flows | PrintForwards], Time]]]
    """For each of its lists of terms: plain flows whose values, to their powers, multiply to the terms'."""

    @classmethod
    def of(cls, valuer: Valuer, flows: Iterable[AnyFlows], model: Model) -> Self:
        assert isinstance(valuer, Compiled)
        plain, linked = _sorted_out(flows, model)
        factors = ([([each], power) for each, power in factors_of(some, model)] for some in linked)
        return cls(valuer, [*([(own, 1)] for own in plain.values()), *factors])

    def by_flow(
        self, scenarios: Scenarios, dates: Dates, weights: Floats
    ) -> Iterator[tuple[Sequence[Flows | PrintForwards], Floats]]:
        for factors, weighted in zip(
            self.flows, self.valuer.weighted(scenarios, dates, weights), strict=True
        ):
            yield from ((flows, power * weighted) for flows, power in factors)
