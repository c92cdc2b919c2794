"""European and Bermudan swaptions: a table in the short rate until exercise, and the swap itself after it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints, Time
from cvagraph_core.jit import kernel
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.flows import Coupons
from cvagraph_core.trades.swaption import SwapRights, Swaption
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.compiled.pillars import LONGEST_COUPON
from cvagraph_core.valuation.contracts import by_next_date, exchange_rates
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.fourier.cosine import cubic
from cvagraph_core.valuation.fourier.short_rate import TABLE, Right, ShortRate, Step, roll_back_swap
from cvagraph_core.valuation.linear import Compiled
from cvagraph_core.valuation.method import METHODS, Method, Valuer, values_today
from cvagraph_core.valuation.textbook import FlowByFlow

SWAPS_AT_ONCE = 16
"""The swaps share a compiled basis, but each needs a (date, path) array of its own."""


@METHODS.register("swaption")
class SwaptionInduction(Method[Swaption]):
    most_trades: ClassVar[int] = 64
    cost: ClassVar[float] = 100.0

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, Swaption)

    def twin(self, trade: Swaption, context: Context) -> "SwapOption":
        model = context.model
        swap, rate = trade.rights(model.market), ShortRate(model, trade.currency)
        return SwapOption(
            trade.holding, trade.settlement == "physical", rate, swap, roll_back_swap(rate, swap)
        )

    def prepare(self, trades: Sequence[Swaption], rows: Ints, context: Context) -> Valuer:
        options = [self.twin(trade, context) for trade in trades]
        if (slow := np.array([option.compounds_for_years for option in options])).any():
            return self.prepare_apart(trades, rows, context, slow)
        return Swaptions(options, rows, values_today(options, context), context)


@dataclass(frozen=True)
class SwapOption:
    """One swaption with its exercise policy; called, it is the plain twin."""

    holding: int
    physical: bool
    rate: ShortRate
    swap: SwapRights
    rights: Sequence[Right]

    @property
    def compounds_for_years(self) -> bool:
        """Whether a coupon of the swap is too long for the compiled valuer."""
        coupons = [flows for flows in self.swap.flows if isinstance(flows, Coupons)]
        return any((np.maximum(c.pay, c.end) - c.fixing > LONGEST_COUPON).any() for c in coupons)

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        currency, times = self.rate.currency, self.swap.times
        rate, value = scenarios.rate_state(currency, time), np.zeros(len(scenarios.paths))
        for number, now, paths in by_next_date(times, time):
            value[paths] = self.rights[number].plain_value(self.rate.step(now, times[number]), rate[paths])
        to_base = scenarios.exchange_rate(currency, time)
        value *= to_base
        waiting = np.ones(len(value), dtype=bool)
        for number, day in enumerate(times[times < np.max(np.maximum(time, cutoff)) + INSTANT].tolist()):
            taken = waiting & self.rights[number].is_taken(scenarios.rate_state(currency, day))
            waiting &= ~taken
            if not self.physical:
                value = np.where(
                    taken & (day < time + INSTANT), self.rights[number].proceeds(rate) * to_base, value
                )
                value[taken & (day <= cutoff)] = 0.0
            elif taken.any():
                swap = FlowByFlow(self.swap.between(number, len(times)))(scenarios, time, cutoff)
                value = np.where(taken & (day < time + INSTANT), swap, value)
        return self.holding * value


def rights_taken(options: Sequence[SwapOption], scenarios: Scenarios, until: float = np.inf) -> Ints:
    """(trade, path): the number of the right that is taken by `until`, or else the count of rights."""
    decisions: dict[tuple[float, str], list[tuple[int, int]]] = defaultdict(list)
    for trade, option in enumerate(options):
        for number, time in enumerate(option.swap.times[option.swap.times <= until].tolist()):
            decisions[time, option.rate.currency].append((trade, number))
    counts = np.array([len(option.rights) for option in options], dtype=np.int16)
    taken = np.repeat(counts[:, None], len(scenarios.paths), axis=1)
    for time, currency in sorted(decisions):  # in order of time, so that bridged states are reused
        rate = scenarios.rate_state(currency, time)
        for trade, number in decisions[time, currency]:
            taken[trade, options[trade].rights[number].is_taken(rate) & (taken[trade] > number)] = number
    return taken


class Swaptions:
    """The fast valuer. The swaps are compiled as any other, so a swaption's hedge nets against it exactly."""

    def __init__(self, options: Sequence[SwapOption], rows: Ints, npv: Floats, context: Context) -> None:
        self.twins, self.rows, self.npv = options, rows, npv
        live = [trade for trade, option in enumerate(options) if option.rights]
        physical = [trade for trade in live if options[trade].physical]
        self._cash = [trade for trade in live if not options[trade].physical]
        groups = [physical[k : k + SWAPS_AT_ONCE] for k in range(0, len(physical), SWAPS_AT_ONCE)]
        self._swaps = [(group, self._compile(group, context)) for group in groups]
        self._steps = {
            dates: {k: self._steps_to_rights(options[k], dates) for k in live} for dates in context.schedules
        }

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        values = np.zeros((self.rows.max() + 1, len(dates), len(scenarios.paths)), dtype=np.float32)
        for trade, value in self._each(scenarios, dates):
            values[self.rows[trade]] += value if self.twins[trade].holding > 0 else -value
        return values

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        totals = np.zeros(len(self.twins))
        for trade, value in self._each(scenarios, dates):
            total = np.einsum("dp,dp->", value, weights[self.rows[trade]], dtype=float)
            totals[trade] = self.twins[trade].holding * total
        return totals

    def _each(self, scenarios: Scenarios, dates: Dates) -> Iterator[tuple[int, Floats]]:
        """The holder's (date, path) value of each trade."""
        taken = rights_taken(self.twins, scenarios, max(dates.times[-1], dates.cutoffs[-1]) + INSTANT)
        currencies = {option.rate.currency for option in self.twins}
        rates = {currency: scenarios.rate_state(currency, dates.column) for currency in currencies}
        to_base = {currency: np.array(exchange_rates(scenarios, currency, dates)) for currency in currencies}
        for trade, value in self._once_exercised(scenarios, dates, taken, rates, to_base):
            option, step = self.twins[trade], self._steps[dates][trade]
            currency, times = option.rate.currency, option.swap.times
            following = np.searchsorted(times, dates.times[: len(step.bond)] + INSTANT)
            weights, reach = (
                np.zeros((len(following), len(option.rights[0].series))),
                np.zeros(len(following)),
            )
            for number in np.unique(following):
                right, chosen = option.rights[number], following == number
                weights[chosen], reach[chosen] = right.smoothed(step.variance[chosen]), right.mesh.high
            tables = option.rights[0].mesh.tabulate(weights, TABLE)
            # A cash settlement inside the margin period has gone from the value that the call is made on.
            settled = (
                following
                if option.physical
                else np.maximum(np.searchsorted(times, dates.cutoffs[: len(following)]), following)
            )
            _overwrite_waiting(
                value, taken[trade], settled, tables, reach, step, rates[currency], to_base[currency]
            )
            yield trade, value

    def _once_exercised(
        self,
        scenarios: Scenarios,
        dates: Dates,
        taken: Ints,
        rates: dict[str, Floats],
        to_base: dict[str, Floats],
    ) -> Iterator[tuple[int, Floats]]:
        """(date, path) values that are right wherever the path has exercised or the last right has lapsed."""
        for trade in self._cash:
            option = self.twins[trade]
            value, currency = (
                np.zeros((len(dates), len(scenarios.paths)), dtype=np.float32),
                option.rate.currency,
            )
            for number, day in enumerate(option.swap.times):
                for date in np.flatnonzero((dates.cutoffs < day) & (day < dates.times + INSTANT)):
                    proceeds = option.rights[number].proceeds(rates[currency][date]) * to_base[currency][date]
                    value[date] += proceeds * (taken[trade] == number)
            yield trade, value
        for group, swaps in self._swaps:
            for trade, value in zip(group, swaps.values(scenarios, dates), strict=True):
                option = self.twins[trade]
                _remove_missed_periods(value, option.swap, taken[trade], scenarios, dates)
                value *= taken[trade] < len(option.rights)
                yield trade, value

    def _compile(self, group: Sequence[int], context: Context) -> Compiled:
        flows = [
            replace(flows, trade=flows.trade + row)
            for row, trade in enumerate(group)
            for flows in self.twins[trade].swap.flows
        ]
        return Compiled(flows, np.arange(len(group)), context)

    @staticmethod
    def _steps_to_rights(option: SwapOption, dates: Dates) -> Step:
        """From each date before the last right, to the next right."""
        rights = option.swap.times
        times = dates.times[dates.times + INSTANT <= rights[-1]]
        return option.rate.step(times, rights[np.searchsorted(rights, times + INSTANT)])


def _remove_missed_periods(
    value: Floats, swap: SwapRights, taken: Ints, scenarios: Scenarios, dates: Dates
) -> None:
    """A path that has just exercised does not get what is still to be paid for periods that began earlier."""
    last_paid = np.zeros(len(swap.times))
    for flows, last in zip(swap.flows, swap.last_right, strict=True):
        np.maximum.at(last_paid, last, flows.pay)
    for number, day in enumerate(swap.times[1:]):
        for date in np.flatnonzero((day < dates.times + INSTANT) & (dates.cutoffs < last_paid[number])):
            missed = FlowByFlow(swap.between(number, number + 1))
            value[date] -= missed(scenarios, float(dates.times[date]), float(dates.cutoffs[date])) * (
                taken > number
            )


@kernel
def _overwrite_waiting(
    value: Floats,
    taken: Ints,
    settled: Ints,
    tables: Floats,
    reach: Floats,
    step: Step,
    rate: Floats,
    to_base: Floats,
) -> None:
    """Write the option's value on the paths that took none of the first `settled[date]` rights."""
    for date in range(len(tables)):
        table, scale = tables[date], 0.5 / reach[date]
        for p in range(taken.size):
            if taken[p] >= settled[date]:
                x = rate[date, p]
                expected = cubic(table, 0.5 + scale * (step.decay[date] * x + step.drift[date]))
                value[date, p] = (
                    to_base[date, p] * step.bond[date] * np.exp(-step.duration[date] * x) * expected
                )
