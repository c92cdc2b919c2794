"""CDS on the compiled path: amounts of a few pillar bonds, held while the name is alive.

If its spread moves, each bond is paired with each of a few `SpreadPillars`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, cast

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from cvagraph_core.arrays import Floats, Ints, sum_by
from cvagraph_core.jit import kernel
from cvagraph_core.models.gaussian import decay_integral
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.problems import Fault
from cvagraph_core.trades.credit import CreditDefaultSwap, CreditTrade, IndexCreditDefaultSwap
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.cds_flows import CdsFlows
from cvagraph_core.valuation.compiled.kernels import fill_basis
from cvagraph_core.valuation.compiled.pillars import Pillars
from cvagraph_core.valuation.credit import CreditRecursion, default_times, is_on_moving_spreads
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.method import METHODS, Valuer
from cvagraph_core.valuation.spread_pillars import SpreadPillars

_HORIZON_STEP = 10
"""Years. Pillars span a trade's life rounded up to this, so they do not depend on the other trades."""


@METHODS.register("cds")
class CompiledCds(CreditRecursion):
    """Its reference pricer is the pool's, which also takes over under rates with several drivers."""

    most_trades: ClassVar[int] = 500
    cost: ClassVar[float] = 5.0
    bytes_a_date: ClassVar[int] = 50
    priority: ClassVar[int] = 1
    needs_one_factor_rates: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, CreditDefaultSwap)

    def faults(self, trades: Sequence[CreditTrade], model: Model) -> Iterable[Fault]:
        """One name needs no recursion, so none of a pool's limits apply."""
        for position, trade in enumerate(trades):
            if trade.is_running(model.market) and (
                flaw := trade.reference_flaw(model.market, model.defaults)
            ):
                yield Fault(position, "underlying", flaw)

    def prepare(self, trades: Sequence[CreditTrade], rows: Ints, context: Context) -> Valuer:
        model, market = context.model, context.model.market
        alike: dict[tuple[str, int, str], list[tuple[int, CreditDefaultSwap]]] = defaultdict(list)
        for position, trade in enumerate(trades):
            horizon = (math.floor(market.time(trade.maturity) / _HORIZON_STEP) + 1) * _HORIZON_STEP
            for swap in self._single_names(trade, model) if trade.is_running(market) else ():
                spread = model.spreads.get(swap.underlying)
                alike[swap.currency, horizon, spread.factor.factor if spread else ""].append((position, swap))

        npv = np.zeros(len(trades))
        ladders: dict[Dates, list[CdsLadder]] = {dates: [] for dates in context.schedules}
        for (currency, horizon, _), held in sorted(alike.items()):
            positions, flows = np.array([k for k, _ in held]), CdsFlows([swap for _, swap in held], market)
            npv += sum_by(positions, _values_today(flows, currency, context), len(trades))
            for dates, own in ladders.items():
                own.append(CdsLadder(flows, positions, currency, horizon, model, dates))
        return CdsValuer(ladders, rows, npv)

    def _single_names(self, trade: CreditTrade, model: Model) -> Sequence[CreditDefaultSwap]:
        return [cast(CreditDefaultSwap, trade)]


@METHODS.register("index-cds")
class CompiledIndex(CompiledCds):
    """An index whose names' spreads move, as the sum of their CDS."""

    most_trades: ClassVar[int] = 10
    cost: ClassVar[float] = 500.0
    bytes_a_date: ClassVar[int] = 20_000

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, IndexCreditDefaultSwap) and is_on_moving_spreads(trade, model)

    def _single_names(self, trade: CreditTrade, model: Model) -> Sequence[CreditDefaultSwap]:
        swaps = cast(IndexCreditDefaultSwap, trade).single_names(model.defaults)
        return [swap for swap in swaps if swap.underlying in model.market.survival]


def _values_today(flows: CdsFlows, currency: str, context: Context) -> Floats:
    """(trade,), in the job's currency."""
    model, count = context.model, len(flows.name_of_trade)
    today = Dates(np.zeros(1), np.array([context.timing.cutoff(0.0)]))
    for trade, pay, amount, _ in flows.expected(today):
        return (
            sum_by(trade, amount * model.market.discount[currency](pay), count) * model.routes[currency].spot
        )
    return np.zeros(count)


class Holdings(NamedTuple):
    """The trades that have flows left on one date."""

    time: float
    trades: Ints
    """Their positions in the valuer."""
    names: Ints
    """Their rows of the default times."""
    amounts: Floats
    """(trade, pillar): the bonds that each is worth while its name is alive."""


class CdsLadder:
    """The CDS of one currency, horizon and spread factor, compiled for one list of dates."""

    def __init__(
        self, flows: CdsFlows, positions: Ints, currency: str, horizon: float, model: Model, dates: Dates
    ) -> None:
        self._names, self._currency, self._dates = flows.names, currency, dates
        mean_reversion, self._variance = 0.0, np.zeros(len(dates))
        if (rate := model.one_factor_rate(currency)) is not None:
            mean_reversion = model.state.drivers[rate].mean_reversion
            self._variance += model.state.variance({rate: 1.0}, dates.times)
        pillars = Pillars.spanning(dates.times, horizon, mean_reversion, self._variance)
        self._durations, from_moments = pillars.durations, pillars.amounts_from_moments
        spreads = [model.spreads[name] for name in flows.names if name in model.spreads]
        self._spreads = SpreadPillars(spreads, horizon) if spreads else None

        discount = model.market.discount[currency]
        to_dates = discount(dates.times)
        self.holdings: list[Holdings] = []
        """By date, up to the last that has flows left."""
        for date, (trade, pay, amount, survived) in enumerate(flows.expected(dates)):
            time = float(dates.times[date])
            scaled = (decay_integral(mean_reversion, pay - time) - pillars.centre[date]) / pillars.radius[
                date
            ]
            weights = (amount * discount(pay) / to_dates[date])[:, None]
            if self._spreads:
                weights = weights * self._spreads.weights(flows.name_of_trade[trade], time, survived)
            live, row = np.unique(trade, return_inverse=True)
            moments = _moments(row, weights, np.ascontiguousarray(chebvander(scaled, pillars.count - 1)))
            amounts = (moments @ from_moments).reshape(len(live), -1)
            self.holdings.append(Holdings(time, positions[live], flows.name_of_trade[live], amounts))

    def default_times(self, scenarios: Scenarios) -> Floats:
        """(name, path)."""
        return np.array(
            [
                scenarios.past.remembered((_default_time, name), partial(_default_time, scenarios.past, name))
                for name in self._names
            ]
        )

    def bonds(self, scenarios: Scenarios) -> Iterator[tuple[int, Floats]]:
        """Each date of `holdings`, with its (pillar, path) bonds in the job's currency, in one buffer."""
        key = (_market_state, self._currency, self._dates)
        rate, exchange_rate = scenarios.remembered(key, partial(_market_state, scenarios, *key[1:]))
        bonds, no_means = np.empty((self._durations.shape[1], len(scenarios.paths))), np.zeros((1, 2))
        levels = self._spreads.levels(scenarios, self._dates) if self._spreads else None
        for date in range(len(self.holdings)):
            durations, variance = self._durations[date], self._variance[date]
            fill_basis(bonds, exchange_rate[date], durations, variance, rate[None], date, no_means)
            if self._spreads and levels is not None:
                yield date, (self._spreads.basis(levels[date])[:, None] * bonds).reshape(-1, bonds.shape[1])
            else:
                yield date, bonds


def _default_time(scenarios: Scenarios, name: str) -> Floats:
    """(path,). A name's causes keep their draws in any copula, so this is its default time in every pool."""
    return default_times(scenarios.model.defaults.among([name]), scenarios)[0]


def _market_state(scenarios: Scenarios, currency: str, dates: Dates) -> tuple[Floats, Floats]:
    """(date, path) each: the short rate's state, and the exchange rate to the job's currency."""
    model, shape = scenarios.model, (len(dates), len(scenarios.paths))
    rate, exchange_rate = np.zeros(shape), np.ones(shape)
    if model.rates(currency):
        rate[:] = scenarios.rate_state(currency, dates.column)
    if currency != model.market.currency:
        exchange_rate[:] = scenarios.exchange_rate(currency, dates.column)
    return rate, exchange_rate


@dataclass(frozen=True)
class CdsValuer:
    ladders: dict[Dates, list[CdsLadder]]
    rows: Ints
    npv: Floats

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        values = np.zeros((self.rows.max() + 1, len(dates), len(scenarios.paths)), dtype=np.float32)
        total = np.empty(values[:, 0].shape)
        for date, holdings, if_alive, defaults in self._each(scenarios, dates):
            total[:] = values[:, date]
            _add_values(total, self.rows, holdings, if_alive, defaults)
            values[:, date] = total
        return values

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        totals, widened = np.zeros(len(self.rows)), np.empty(weights[:, 0].shape)
        for date, holdings, if_alive, defaults in self._each(scenarios, dates):
            widened[:] = weights[:, date]
            _add_weighted(totals, widened, self.rows, holdings, if_alive, defaults)
        return totals

    def _each(self, scenarios: Scenarios, dates: Dates) -> Iterator[tuple[int, Holdings, Floats, Floats]]:
        """Ladder by ladder: a date, its holdings, their (trade, path) values if alive, and default times."""
        for ladder in self.ladders[dates]:
            most = max((len(each.trades) for each in ladder.holdings), default=0)
            buffer = np.empty((most, len(scenarios.paths)))
            defaults = ladder.default_times(scenarios)
            for date, bonds in ladder.bonds(scenarios):
                holdings = ladder.holdings[date]
                if_alive = np.matmul(holdings.amounts, bonds, out=buffer[: len(holdings.trades)])
                yield date, holdings, if_alive, defaults


@kernel
def _moments(row: Ints, weights: Floats, terms: Floats) -> Floats:
    """(row, weight, term): the sums over each row's flows of their (flow, weight) times their (flow,
    term)."""
    moments = np.zeros((row.max() + 1, weights.shape[1], terms.shape[1]))
    for flow in range(len(row)):
        for i in range(weights.shape[1]):
            for j in range(terms.shape[1]):
                moments[row[flow], i, j] += weights[flow, i] * terms[flow, j]
    return moments


@kernel
def _add_values(total: Floats, rows: Ints, holdings: Holdings, if_alive: Floats, defaults: Floats) -> None:
    """Add each trade's value to its row of the (row, path) total."""
    for k in range(len(if_alive)):
        row, value, default = total[rows[holdings.trades[k]]], if_alive[k], defaults[holdings.names[k]]
        for p in range(len(value)):
            held = value[p]
            row[p] += held if default[p] > holdings.time else 0.0


@kernel
def _add_weighted(
    totals: Floats, weights: Floats, rows: Ints, holdings: Holdings, if_alive: Floats, defaults: Floats
) -> None:
    """Add to each trade's total its values times its row of the (row, path) weights."""
    for k in range(len(if_alive)):
        trade, total = holdings.trades[k], 0.0
        weight, value, default = weights[rows[trade]], if_alive[k], defaults[holdings.names[k]]
        for p in range(len(value)):
            weighted = weight[p] * value[p]
            total += weighted if default[p] > holdings.time else 0.0
        totals[trade] += total
