"""Valuers and pricers for trades as a book has them: of any methods, with fees and breaks, and under any
collateral currency."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, Time
from cvagraph_core.interpreter import in_turn
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.smiles.optionlets import optionlets_of
from cvagraph_core.trades.cash_flow import fee_flows
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.deltas import Deltas, deltas
from cvagraph_core.valuation.exercise import Exercises, exercises
from cvagraph_core.valuation.flow_lists import break_times
from cvagraph_core.valuation.linear import Compiled
from cvagraph_core.valuation.method import (
    METHODS,
    Combined,
    Method,
    ReferencePricer,
    Valuer,
    choose_methods,
)
from cvagraph_core.valuation.reference import FlowByFlow

Key = TypeVar("Key", str, float)


def prepare_mixed(trades: Sequence[Trade], rows: Ints, context: Context, plain: bool = False) -> Valuer:
    def prepare(name: str, own: Ints) -> Valuer:
        return prepare_with(METHODS[name](), [trades[k] for k in own.tolist()], rows[own], context, plain)

    return _combined([name or "" for name in choose_methods(trades, context.model)], rows, prepare)


def prepare_with(
    method: Method[Any], trades: Sequence[Trade], rows: Ints, context: Context, plain: bool
) -> Valuer:
    def prepare(currency: str, own: Ints) -> Valuer:
        valuer = _whole(
            method, [trades[k] for k in own.tolist()], rows[own], _under(currency, context), plain
        )
        return _Collateralised(valuer, currency) if currency else valuer

    currencies = [trade.collateral_currency or "" for trade in trades]
    return _combined(currencies, rows, prepare) if any(currencies) else prepare("", np.arange(len(trades)))


def reference_pricer(method: Method[Any], trade: Trade, context: Context) -> ReferencePricer:
    currency, market = trade.collateral_currency, context.model.market
    pricer = method.reference_pricer(trade.without_fees_or_breaks(), _under(currency, context))
    if trade.has_fees_or_breaks:
        pricer = _WholePricer(pricer, FlowByFlow(fee_flows([trade], market)), trade.break_time(market))
    return _CollateralisedPricer(pricer, currency) if currency else pricer


def traceable(method: Method[Any], trades: Sequence[Trade], model: Model) -> Bools:
    """Those for which `prepare_with` returns the method's own valuer, and the method can trace it."""
    is_own = [
        trade.collateral_currency is None
        and (method.reads_fees_and_breaks or not trade.is_more_than_its_product(model.market))
        for trade in trades
    ]
    found = np.array(is_own) & method.traceable(trades, model)
    for some in optionlets_of(trades, model):  # their vols move with their forwards
        found[some.trade] = False
    return found


def _whole(method: Method[Any], trades: Sequence[Trade], rows: Ints, context: Context, plain: bool) -> Valuer:
    """With their fees, and up to their breaks."""

    def make(some: Sequence[Trade], own_rows: Ints) -> Valuer:
        with in_turn(method.prepares_in_python):
            return (method.prepare_plain if plain else method.prepare)(some, own_rows, context)

    def until(end: float, own: Ints) -> Valuer:
        valuer = make([trades[k].without_fees_or_breaks() for k in own.tolist()], rows[own])
        return valuer if end == np.inf else _Broken(valuer, end, bool(end > context.timing.cutoff(0.0)))

    if method.reads_fees_and_breaks and not plain:
        return make(trades, rows)
    if not any(trade.is_more_than_its_product(context.model.market) for trade in trades):
        return until(np.inf, np.arange(len(trades)))
    products = _combined(break_times(trades, context.model).tolist(), rows, until)
    paying = np.flatnonzero([bool(trade.unpaid_fees(context.model.market)) for trade in trades])
    if not paying.size:
        return products
    fees = _fees([trades[k] for k in paying.tolist()], rows[paying], context)
    return Combined([*products.valuers, fees], [*products.trades, paying], rows)


def _fees(trades: Sequence[Trade], rows: Ints, context: Context) -> Valuer:
    model = context.model
    return Compiled(fee_flows(trades, model.market), rows, context, break_times(trades, model))


def _combined(keys: Sequence[Key], rows: Ints, prepare: Callable[[Key, Ints], Valuer]) -> Combined:
    positions = {key: np.flatnonzero(np.array(keys) == key) for key in dict.fromkeys(keys)}
    return Combined([prepare(*each) for each in positions.items()], list(positions.values()), rows)


def _under(currency: str | None, context: Context) -> Context:
    return replace(context, model=context.model.under_collateral(currency)) if currency else context


@dataclass(frozen=True)
class _WholePricer:
    product: ReferencePricer
    fees: ReferencePricer
    end: float

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        value = self.product(scenarios, time, cutoff) + self.fees(scenarios, time, cutoff)
        return value * (self.end > cutoff)


@dataclass(frozen=True)
class _Broken:
    """Trades whose value is paid at `end`."""

    valuer: Valuer
    end: float
    is_live: bool

    @property
    def npv(self) -> Floats:
        return self.valuer.npv * self.is_live

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        return self.valuer.values(scenarios, dates) * (self.end > dates.cutoffs)[:, None]

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        return self.valuer.attribute(scenarios, dates, weights * (self.end > dates.cutoffs)[:, None])

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        return exercises(self.valuer, scenarios)


@dataclass(frozen=True)
class _CollateralisedPricer:
    pricer: ReferencePricer
    currency: str

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        return self.pricer(scenarios.under_collateral(self.currency), time, cutoff)


@dataclass(frozen=True)
class _Collateralised:
    """Values are undiscounted, so those under different collateral add up."""

    valuer: Valuer
    currency: str

    @property
    def npv(self) -> Floats:
        return self.valuer.npv

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        return self.valuer.values(scenarios.under_collateral(self.currency), dates)

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        return self.valuer.attribute(scenarios.under_collateral(self.currency), dates, weights)

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        return exercises(self.valuer, scenarios.under_collateral(self.currency))

    def deltas(self, scenarios: Scenarios, dates: Dates, drivers: Collection[int]) -> Deltas:
        return deltas(self.valuer, scenarios.under_collateral(self.currency), dates, drivers)


def values_today_of(trades: Sequence[Trade], context: Context, plain: bool = False) -> Floats:
    """(trade,), with nothing simulated."""
    return prepare_mixed(
        trades, np.zeros(len(trades), dtype=int), replace(context, grid=context.grid[:2]), plain
    ).npv
