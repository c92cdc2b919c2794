"""How trades get valued: a method prepares a valuer once, and every block of paths then uses it.

Values are ours, in the job's currency, in undiscounted money.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Protocol

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, Time, sum_by
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.problems import Fault
from cvagraph_core.registry import Registry
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.trades.trade import Product, Trade
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.deltas import PLAIN_STEP, Deltas, deltas, differences
from cvagraph_core.valuation.exercise import Exercises, exercises
from cvagraph_core.valuation.trace import Trace
from cvagraph_core.valuation.trade_values import Allowance, Kept, TradeValues, ValueByValue


class ReferencePricer(Protocol):
    """One trade, valued plainly."""

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        """(path,): the value at `time` of the flows paid after `cutoff`. Each may differ by path."""


class Valuer(Protocol):
    """Many trades, each of which adds its value to one row. Blocks share it, so it must not change."""

    @property
    def npv(self) -> Floats:
        """(trade,): today's values."""

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        """(row, date, path)."""

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        """(trade,): the sum over dates and paths of the trade's value times its row's weight."""


class Method(Generic[Product]):
    """How to value a family of trades. `accepts` and `reference_pricer` suffice; `prepare` makes it fast."""

    most_trades: ClassVar[int] = 200
    """How many trades one prepare task should take."""
    cost: ClassVar[float] = 100.0
    """Rough work per trade, with a compiled swap as 1. The plan balances its groups by it."""
    bytes_a_date: ClassVar[int] = 500
    """Rough memory of its valuer, for each trade and date of the grid."""

    prepares_in_python: ClassVar[bool] = False
    """Whether `prepare` is many short steps, at which a process's threads must take turns."""

    priority: ClassVar[int] = 0
    """Of the methods that can value a trade, the highest takes it. Among equals, the first by name."""
    needs_one_factor_rates: ClassVar[bool] = False
    """Whether its mathematics holds only if each of a trade's currencies has at most one rate driver."""
    has_exercises: ClassVar[bool] = False
    """Whether its trades' exercises can be counted."""
    reads_fees_and_breaks: ClassVar[bool] = False
    """Whether `prepare` and `trace` do. Otherwise, and always for a reference pricer, it is given trades
    without them, and they are added to what it returns."""
    gives_deltas: ClassVar[bool] = False
    """Whether its valuer is `Differentiating` for any drivers. Others are nudged, one driver at a time."""
    is_regression: ClassVar[bool] = False
    """Whether its prices are fitted, and so are checked against a path estimate."""

    def accepts(self, trade: Trade, model: Model) -> bool:
        """Whether the trade is of its family."""
        raise NotImplementedError

    def unsupported_reason(self, trade: Trade, model: Model) -> str | None:
        """Why it must leave a trade that it accepts to another method, if it must."""
        if not (self.needs_one_factor_rates and model.multi_factor_rates):
            return None
        currencies = model.currencies(trade.requirements(model.market).names)
        for currency in sorted(currencies & model.multi_factor_rates):
            return (
                f"this {trade.type} can be valued only under one-factor rates, and {currency} has the model "
                f"{model.factors[currency].model}. Give {currency} a hull-white factor, or remove the trade."
            )
        return None

    def faults(self, trades: Sequence[Product], model: Model) -> Iterable[Fault]:
        """Accepted trades that cannot be valued after all, with the reason."""
        return ()

    def reference_pricer(self, trade: Product, context: Context) -> ReferencePricer:
        raise NotImplementedError

    def prepare(self, trades: Sequence[Product], rows: Ints, context: Context) -> Valuer:
        """`rows[k]` is the row of trade k; rows count from 0."""
        return self.prepare_plain(trades, rows, context)

    def traceable(self, trades: Sequence[Product], model: Model) -> Bools:
        """Those whose sensitivities to curves and spots come from the adjoint pass. The rest are bumped."""
        return np.zeros(len(trades), dtype=bool)

    def trace(
        self, trades: Sequence[Product], valuer: Valuer, rows: Ints, context: Context
    ) -> Sequence[Trace]:
        """For `traceable` trades, and what `prepare` made of them."""
        raise NotImplementedError

    def prepare_plain(self, trades: Sequence[Product], rows: Ints, context: Context) -> Valuer:
        pricers = tuple(self.reference_pricer(trade, context) for trade in trades)
        return TradeByTrade(pricers, rows, values_today(pricers, context))

    def prepare_apart(self, trades: Sequence[Product], rows: Ints, context: Context, plain: Bools) -> Valuer:
        """For a `prepare` that must leave some of its trades to their reference pricers."""
        shares = [(self.prepare_plain, np.flatnonzero(plain)), (self.prepare, np.flatnonzero(~plain))]
        valuers = [
            make([trades[k] for k in own.tolist()], rows[own], context) for make, own in shares if own.size
        ]
        return Combined(valuers, [own for _, own in shares if own.size], rows)


def scenarios_today(context: Context) -> Scenarios:
    """One path, for asking about today alone."""
    return Simulator(context.model, np.array([0.0, 1.0]), SAMPLERS["pseudo"](0), 0)(range(1))


def values_today(pricers: Sequence[ReferencePricer], context: Context) -> Floats:
    today = scenarios_today(context)
    return np.array([pricer(today, 0.0, context.timing.cutoff(0.0))[0] for pricer in pricers])


METHODS: Registry[type[Method[Any]]] = Registry("cvagraph_core.valuation")


def choose_methods(trades: Iterable[Trade], model: Model) -> list[str | None]:
    """The name of the method that takes each trade; None if none can."""
    methods = sorted(((name, kind()) for name, kind in METHODS.items()), key=lambda each: -each[1].priority)

    def choose(trade: Trade) -> str | None:
        for name, method in methods:
            if method.accepts(trade, model) and not method.unsupported_reason(trade, model):
                return name
        return None

    return list(map(choose, trades))


def refusal(trade: Trade, model: Model) -> str:
    """Why no method takes the trade."""
    methods = (kind() for kind in METHODS.values())
    reasons = (method.unsupported_reason(trade, model) for method in methods if method.accepts(trade, model))
    return next(filter(None, reasons), "no method values this trade under its factors' models.")


@dataclass(frozen=True)
class TradeByTrade(ValueByValue):
    """The valuer that calls each trade's reference pricer on each date."""

    pricers: Sequence[ReferencePricer]
    rows: Ints
    npv: Floats

    def trade_values(self, scenarios: Scenarios, dates: Dates) -> Iterator[TradeValues]:
        moments = list(zip(dates.times.tolist(), dates.cutoffs.tolist(), strict=True))
        for trade, pricer in enumerate(self.pricers):
            values = np.empty((len(dates), len(scenarios.paths)))
            for date, (time, cutoff) in enumerate(moments):
                values[date] = pricer(scenarios.seen_at(time), time, cutoff)
            yield TradeValues.of_one(trade, values[: np.flatnonzero(values.any(axis=1)).max(initial=-1) + 1])

    def deltas(self, scenarios: Scenarios, dates: Dates, drivers: Collection[int]) -> Deltas:
        return differences(lambda seen: self.values(seen, dates)[0], scenarios, drivers, PLAIN_STEP)

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        for trade, pricer in enumerate(self.pricers):
            yield from ((trade, found) for _, found in exercises(pricer, scenarios))


@dataclass(frozen=True)
class Combined:
    """Valuers that share the work on the same rows. `trades[k]` are the positions that valuer k holds."""

    valuers: Sequence[Valuer]
    trades: Sequence[Ints]
    rows: Ints

    @property
    def npv(self) -> Floats:
        return self._by_trade([valuer.npv for valuer in self.valuers])

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        total = np.zeros((self.rows.max() + 1, len(dates), len(scenarios.paths)), dtype=np.float32)
        for valuer in self.valuers:
            values = valuer.values(scenarios, dates)
            total[: len(values)] += values
        return total

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        shares = zip(self.valuers, self.trades, strict=True)
        return self._by_trade(
            [
                valuer.attribute(scenarios, dates, weights[: self.rows[own].max() + 1])
                for valuer, own in shares
            ]
        )

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        for valuer, own in zip(self.valuers, self.trades, strict=True):
            yield from ((int(own[trade]), found) for trade, found in exercises(valuer, scenarios))

    def deltas(self, scenarios: Scenarios, dates: Dates, drivers: Collection[int]) -> Deltas:
        for valuer in self.valuers:
            yield from deltas(valuer, scenarios, dates, drivers)

    def _by_trade(self, parts: Sequence[Floats]) -> Floats:
        return sum_by(np.concatenate(self.trades), np.concatenate(parts), len(self.rows))


def keeping(valuer: Valuer, allowance: Allowance) -> Valuer:
    """For one block of paths, on which `attribute` will follow `values`."""
    if isinstance(valuer, Combined):
        return replace(valuer, valuers=[keeping(each, allowance) for each in valuer.valuers])
    return Kept(valuer, allowance) if isinstance(valuer, ValueByValue) else valuer
