"""European and Bermudan swaptions: a table in the short rate until exercise, and the swap itself after it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints
from cvagraph_core.jit import kernel
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.flows import Coupons
from cvagraph_core.trades.swaption import SwapRights, Swaption
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.compiled.pillars import LONGEST_COUPON
from cvagraph_core.valuation.contracts import exchange_rates, walked_until
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.exercise import Exercises
from cvagraph_core.valuation.fourier.short_rate import ENTRIES, ShortRate, continuation_tables
from cvagraph_core.valuation.linear import Compiled
from cvagraph_core.valuation.method import METHODS, Method, Valuer, values_today
from cvagraph_core.valuation.reference import FlowByFlow
from cvagraph_core.valuation.swap_option import SwapOption, rights_taken


@METHODS.register("swaption")
class SwaptionInduction(Method[Swaption]):
    most_trades: ClassVar[int] = 25
    """The swaps share a compiled basis, but each needs a (date, path) array of its own."""
    cost: ClassVar[float] = 100.0
    needs_one_factor_rates: ClassVar[bool] = True
    has_exercises: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, Swaption)

    def reference_pricer(self, trade: Swaption, context: Context) -> SwapOption:
        return SwapOption.of(trade, context.model)

    def prepare(self, trades: Sequence[Swaption], rows: Ints, context: Context) -> Valuer:
        options = [self.reference_pricer(trade, context) for trade in trades]
        if (slow := np.array([_compounds_for_years(option.swap) for option in options])).any():
            return self.prepare_apart(trades, rows, context, slow)
        return Swaptions(options, rows, context)


def _compounds_for_years(swap: SwapRights) -> bool:
    """Whether a coupon is too long for the compiled valuer."""
    coupons = [flows for flows in swap.flows if isinstance(flows, Coupons)]
    return any((np.maximum(c.pay, c.end) - c.fixing > LONGEST_COUPON).any() for c in coupons)


@dataclass(frozen=True)
class Timetable:
    """What one swaption needs on one list of dates."""

    tables: Floats
    """(date, entry): the value of holding on, for the dates before the last right."""
    passed: Ints
    """(date,): how many rights no longer count as open."""
    exceptions: Sequence[Sequence[int]]
    """(date, right). Cash: the right's proceeds count on the date. Physical: so do flows of its periods that
    paths which took a later right do not get."""

    @classmethod
    def of(cls, option: SwapOption, dates: Dates) -> Self:
        swap, times = option.swap, option.swap.times
        passed = np.searchsorted(times, dates.times + INSTANT)
        tables = continuation_tables(option.rate, times, option.rights, dates.times[passed < len(times)])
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


class Swaptions:
    """The fast valuer. The swaps are compiled as any other, so a swaption's hedge nets against it exactly."""

    def __init__(self, options: Sequence[SwapOption], rows: Ints, context: Context) -> None:
        self.pricers, self.rows, self.npv = options, rows, values_today(options, context)
        live = [trade for trade, option in enumerate(options) if option.rights]
        self._physical = [trade for trade in live if options[trade].physical]
        flows = [
            replace(flows, trade=flows.trade + row)
            for row, trade in enumerate(self._physical)
            for flows in options[trade].swap.flows
        ]
        self._swaps = Compiled(flows, np.arange(len(self._physical)), context) if flows else None
        self._timetables = {
            dates: {trade: Timetable.of(options[trade], dates) for trade in live}
            for dates in context.schedules
        }

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        values = np.zeros((self.rows.max() + 1, len(dates), len(scenarios.paths)), dtype=np.float32)
        for trade, value in self._each(scenarios, dates):
            row = values[self.rows[trade]]
            (np.add if self.pricers[trade].long_short > 0 else np.subtract)(row, value, out=row)
        return values

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        totals = np.zeros(len(self.pricers))
        for trade, value in self._each(scenarios, dates):
            totals[trade] = self.pricers[trade].long_short * _inner_product(value, weights[self.rows[trade]])
        return totals

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        taken = rights_taken(self.pricers, scenarios)
        return ((k, option.counted(taken[k])) for k, option in enumerate(self.pricers) if option.rights)

    def _each(self, scenarios: Scenarios, dates: Dates) -> Iterator[tuple[int, Floats]]:
        """The holder's (date, path) value of each trade."""
        until = walked_until(scenarios, dates)
        taken = scenarios.remembered((self, until), lambda: rights_taken(self.pricers, scenarios, until))
        seen = {rate: _observe(rate, scenarios, dates) for rate in {option.rate for option in self.pricers}}
        swaps = dict(
            zip(self._physical, self._swaps.values(scenarios, dates) if self._swaps else (), strict=True)
        )
        for trade, timetable in self._timetables[dates].items():
            option, own = self.pricers[trade], taken[trade]
            rates, places, to_base = seen[option.rate]
            value = swaps[trade] if option.physical else np.zeros(rates.shape, dtype=np.float32)
            for date, number in timetable.exceptions:
                if option.physical:
                    missed = FlowByFlow(option.swap.between(number, number + 1))
                    value[date] -= missed(scenarios, float(dates.times[date]), float(dates.cutoffs[date])) * (
                        own > number
                    )
                else:
                    value[date] += (
                        option.rights[number].proceeds(rates[date]) * to_base[date] * (own == number)
                    )
            _write_unexercised(value, own, timetable.passed, timetable.tables, places, to_base)
            yield trade, value


def _observe(rate: ShortRate, scenarios: Scenarios, dates: Dates) -> tuple[Floats, Floats, Floats]:
    """(date, path) each: x, its place in a table, and the exchange rate."""
    rates = scenarios.rate_state(rate.currency, dates.column)
    places = np.clip(rates / rate.half_width(dates.column) + 1, 0.0, 2 - 1e-9) * ((ENTRIES - 1) / 2)
    return rates, places, np.array(exchange_rates(scenarios, rate.currency, dates))


@kernel
def _write_unexercised(
    value: Floats, taken: Ints, passed: Ints, tables: Floats, places: Floats, to_base: Floats
) -> None:
    """On the paths that took none of the rights passed: the table's value, or 0 after the last right."""
    for date in range(len(value)):
        out, place, rate = value[date], places[date], to_base[date]
        if date >= len(tables):
            for p in range(taken.size):
                out[p] = out[p] if taken[p] < passed[date] else 0.0
            continue
        table = tables[date]
        for p in range(taken.size):
            entry = np.uint32(place[p])
            held = table[entry] + (place[p] - entry) * (table[entry + np.uint32(1)] - table[entry])
            out[p] = out[p] if taken[p] < passed[date] else rate[p] * held


@kernel
def _inner_product(first: Floats, second: Floats) -> float:
    total = 0.0
    for date in range(len(first)):
        for p in range(first.shape[1]):
            total += np.float64(first[date, p]) * second[date, p]
    return total
