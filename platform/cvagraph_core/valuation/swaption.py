"""European and Bermudan swaptions: a table in the short rate until exercise, and the swap itself after it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, cast

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints
from cvagraph_core.jit import kernel
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.flows import Coupons
from cvagraph_core.trades.swaption import SwapRights, Swaption
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.compiled.ladders import Ladders
from cvagraph_core.valuation.compiled.terms import by_unit, compounds_for_years, terms_of
from cvagraph_core.valuation.contracts import exchange_rates
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.exercise import Exercises
from cvagraph_core.valuation.fourier.cosine import cubic
from cvagraph_core.valuation.fourier.short_rate import Right, ShortRate, continuation_tables
from cvagraph_core.valuation.fourier.two_drivers import PlaneRight, Surface, TwoDrivers
from cvagraph_core.valuation.method import METHODS, Method, Valuer, values_today
from cvagraph_core.valuation.quoted_swaptions import SurfaceValues
from cvagraph_core.valuation.reference import FlowByFlow
from cvagraph_core.valuation.swap_option import SwapOption, rights_taken


@METHODS.register("swaption")
class SwaptionInduction(Method[Swaption]):
    most_trades: ClassVar[int] = 400
    """The swaps of one currency share a compiled basis."""
    cost: ClassVar[float] = 20.0
    bytes_a_date: ClassVar[int] = 2500
    prepares_in_python: ClassVar[bool] = True
    has_exercises: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, Swaption)

    def unsupported_reason(self, trade: Trade, model: Model) -> str | None:
        if model.rates(trade.currency) and model.components[trade.currency][2:]:
            return f"a swaption can be valued under at most two rate drivers, and {trade.currency} has more."
        return None

    def reference_pricer(self, trade: Swaption, context: Context) -> SwapOption:
        return SwapOption.of(trade, context.model)

    def prepare(self, trades: Sequence[Swaption], rows: Ints, context: Context) -> Valuer:
        options = [self.reference_pricer(trade, context) for trade in trades]
        if (slow := np.array([_compounds_for_years(option.swap, context.model) for option in options])).any():
            return self.prepare_apart(trades, rows, context, slow)
        npv, currencies = values_today(options, context), np.array([trade.currency for trade in trades])
        positions = [np.flatnonzero(currencies == currency) for currency in np.unique(currencies)]
        return Swaptions(
            [(own, _OfOneRate([options[k] for k in own], rows[own], context)) for own in positions], rows, npv
        )


def _compounds_for_years(swap: SwapRights, model: Model) -> bool:
    return any(compounds_for_years(some, model).any() for some in swap.flows if isinstance(some, Coupons))


@dataclass(frozen=True)
class Timetable:
    """What one swaption needs on one list of dates."""

    tables: Floats | Sequence[Surface] | SurfaceValues
    """The value of holding on, for the dates before the last right: (date, entry) under one rate driver."""
    passed: Ints
    """(date,): how many rights no longer count as open."""
    exceptions: Sequence[Sequence[int]]
    """(date, right). Cash: the right's proceeds count on the date. Physical: so do flows of its periods that
    paths which took a later right do not get."""

    @classmethod
    def of(cls, option: SwapOption, dates: Dates) -> Self:
        swap, times = option.swap, option.swap.times
        passed = np.searchsorted(times, dates.times + INSTANT)
        waiting = dates.times[passed < len(times)]
        tables: Floats | Sequence[Surface] | SurfaceValues
        if option.quoted:
            tables = option.quoted.on(option.rate.model, dates)
        elif isinstance(option.rate, TwoDrivers):
            tables = option.rate.continuation(times, cast(Sequence[PlaneRight], option.rights), waiting)
        else:
            tables = continuation_tables(option.rate, times, cast(Sequence[Right], option.rights), waiting)
        if not option.physical:
            due = (dates.cutoffs[:, None] < times) & (times < dates.column + INSTANT)
            # A settlement inside the margin period has gone from the value that the call is made on.
            passed = np.maximum(passed, np.searchsorted(times, dates.cutoffs))
        else:
            last_paid = np.zeros(len(times))
            for flows, last in zip(swap.flows, swap.last_right, strict=True):
                np.maximum.at(last_paid, last, flows.pay)
            due = (dates.cutoffs[:, None] < last_paid[:-1]) & (times[1:] < dates.column + INSTANT)
        return cls(tables, passed, np.argwhere(due).tolist())


@dataclass(frozen=True)
class Swaptions:
    """The fast valuer. The swaps are compiled as any other, so a swaption's hedge nets against it exactly."""

    currencies: Sequence[tuple[Ints, "_OfOneRate"]]
    """Each with the positions of its trades."""
    rows: Ints
    npv: Floats

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        values = np.zeros((self.rows.max() + 1, len(dates), len(scenarios.paths)), dtype=np.float32)
        for _, some in self.currencies:
            some.run(scenarios, dates, values, adjoint=False)
        return values

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        totals, cube = np.zeros(len(self.rows)), np.ascontiguousarray(weights, dtype=np.float32)
        for own, some in self.currencies:
            totals[own] = some.run(scenarios, dates, cube, adjoint=True)
        return totals

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        for own, some in self.currencies:
            for trade, option, taken in zip(own.tolist(), some.options, some.taken(scenarios), strict=True):
                if option.rights:
                    yield trade, option.counted(taken)


class _OfOneRate:
    """Swaptions in one currency. Each is valued only while it lives, straight into its row."""

    def __init__(self, options: Sequence[SwapOption], rows: Ints, context: Context) -> None:
        self.options, self._rows = options, rows
        self._signs = np.array([option.long_short for option in options], dtype=float)
        live = [trade for trade, option in enumerate(options) if option.rights]
        swaps = {trade: options[trade].swap.flows for trade in live if options[trade].physical}
        flows = [replace(some, trade=some.trade + trade) for trade in swaps for some in swaps[trade]]
        terms = {unit: terms_of(own, context.model) for unit, own in by_unit(flows, context.model).items()}
        self._swaps = Ladders(terms, np.arange(len(options)), context) if flows else None
        self._timetables = {
            dates: {trade: Timetable.of(options[trade], dates) for trade in live}
            for dates in context.schedules
        }
        last_paid = np.full(len(options), -np.inf)
        last_paid[list(swaps)] = [
            max(some.pay.max(initial=-np.inf) for some in own) for own in swaps.values()
        ]
        self._passed, self._entered = {}, {}
        for dates, timetables in self._timetables.items():
            self._passed[dates] = passed = np.zeros((len(dates), len(options)), dtype=np.int16)
            for trade, timetable in timetables.items():
                passed[:, trade] = timetable.passed
            # By date, the swaps that some path may have entered, and that have yet to pay.
            self._entered[dates] = [
                np.flatnonzero(row) for row in (passed > 0) & (dates.cutoffs[:, None] < last_paid)
            ]

    def taken(self, scenarios: Scenarios) -> Ints:
        return scenarios.past.remembered(self, lambda: rights_taken(self.options, scenarios.past))

    def run(self, scenarios: Scenarios, dates: Dates, cube: Floats, adjoint: bool) -> Floats:
        """Add the values to a (row, date, path) cube or, if `adjoint`, return their products with it."""
        totals, taken, rate = np.zeros(len(self.options)), self.taken(scenarios), self.options[0].rate
        rates, places, to_base = _observe(rate, scenarios, dates)
        for trade, timetable in self._timetables[dates].items():
            own, sign, cells = taken[trade], self._signs[trade], cube[self._rows[trade]]
            if isinstance(tables := timetable.tables, np.ndarray):
                totals[trade] = _unexercised(
                    cells, adjoint, sign, own, timetable.passed, tables, places, to_base
                )
            elif isinstance(tables, SurfaceValues):
                for date, held in enumerate(tables(scenarios, dates)):
                    totals[trade] += _apply(
                        cells[date], adjoint, sign, held * (own >= timetable.passed[date])
                    )
            else:
                for date, surface in enumerate(tables):
                    held = surface(rates[date]) * to_base[date] * (own >= timetable.passed[date])
                    totals[trade] += _apply(cells[date], adjoint, sign, held)
            for date, number in timetable.exceptions:
                option = self.options[trade]
                if option.physical:
                    missed = FlowByFlow(option.swap.between(number, number + 1))
                    later = (number < own) & (own < timetable.passed[date])
                    time = float(dates.times[date])
                    value = -missed(scenarios.seen_at(time), time, float(dates.cutoffs[date])) * later
                else:
                    value = option.rights[number].proceeds(rates[date]) * to_base[date] * (own == number)
                totals[trade] += _apply(cells[date], adjoint, sign, value)
        entered, passed = self._entered[dates], self._passed[dates]
        for date, swaps in self._swaps.some_values(scenarios, dates, entered) if self._swaps else ():
            _exercised(
                cube,
                totals,
                adjoint,
                date,
                entered[date],
                swaps,
                self._rows,
                self._signs,
                taken,
                passed[date],
            )
        return totals


def _observe(
    rate: ShortRate | TwoDrivers, scenarios: Scenarios, dates: Dates
) -> tuple[Floats, Floats, Floats]:
    """By date and path: x, its place in a table of one driver, and the exchange rate."""

    def observe() -> tuple[Floats, Floats]:
        rates = rate.state(scenarios, dates.column)
        if isinstance(rate, TwoDrivers):
            return rates, np.zeros(0)
        return rates, (rates / rate.half_width(dates.column) + 1) / 2

    rates, places = scenarios.remembered((Swaptions, rate.currency, dates), observe)
    return rates, places, exchange_rates(scenarios, rate.currency, dates)


@kernel
def _apply(cells: Floats, adjoint: bool, sign: float, value: Floats) -> float:
    """Add a (path,) value to the cells or, if `adjoint`, return its product with them."""
    total = 0.0
    if adjoint:
        for p in range(len(value)):
            total += value[p] * cells[p]
    else:
        for p in range(len(value)):
            cells[p] += sign * value[p]
    return sign * total


@kernel
def _unexercised(
    cells: Floats,
    adjoint: bool,
    sign: float,
    taken: Ints,
    passed: Ints,
    tables: Floats,
    places: Floats,
    to_base: Floats,
) -> float:
    """The table's value, on the paths that took none of the rights passed."""
    total, value = 0.0, np.empty(taken.size)
    for date in range(len(tables)):
        table, place, rate = tables[date], places[date], to_base[date]
        for p in range(taken.size):
            value[p] = rate[p] * cubic(table, place[p]) * (taken[p] >= passed[date])
        total += _apply(cells[date], adjoint, sign, value)
    return total


@kernel
def _exercised(
    cube: Floats,
    totals: Floats,
    adjoint: bool,
    date: int,
    trades: Ints,
    swaps: Floats,
    rows: Ints,
    signs: Floats,
    taken: Ints,
    passed: Ints,
) -> None:
    """The value of each trade's swap on one date, on the paths that have entered it."""
    for k, trade in enumerate(trades):
        value, own = swaps[k], taken[trade]
        for p in range(len(value)):
            value[p] *= own[p] < passed[trade]
        totals[trade] += _apply(cube[rows[trade], date], adjoint, signs[trade], value)
