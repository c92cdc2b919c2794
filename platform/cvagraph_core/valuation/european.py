"""European options on lognormal shares and exchange rates, with the rates' volatility included."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, Time
from cvagraph_core.models.gaussian import combine
from cvagraph_core.models.lognormal import GeometricBrownian
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.flows import Deliveries, Flows, Payments
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.trade import Trade
from cvagraph_core.trades.underlying import currency_pair
from cvagraph_core.valuation.black import (
    BatchValuer,
    BlackOptions,
    Leg,
    OptionBatch,
    OptionLeg,
    Payoffs,
    entries_of,
)
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.method import METHODS, Method, ReferencePricer, Valuer
from cvagraph_core.valuation.reference import exercise_odds
from cvagraph_core.valuation.trace import LegTrace, Trace


@METHODS.register("european")
class EuropeanBlack(Method[Option]):
    most_trades: ClassVar[int] = 2000
    cost: ClassVar[float] = 4.0
    bytes_a_date: ClassVar[int] = 50
    prepares_in_python: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        if not isinstance(trade, Option) or not trade.is_plain_european:
            return False
        name = trade.underlying[0]
        return isinstance(model.factors.get(name), GeometricBrownian) or bool(
            currency_pair(name, model.market)
        )

    def reference_pricer(self, trade: Option, context: Context) -> ReferencePricer:
        return BlackScholes(trade)

    def prepare(self, trades: Sequence[Option], rows: Ints, context: Context) -> Valuer:
        alike = by_underlying(trades)
        batches = {
            dates: [_batch([trades[k] for k in own], own, context.model, dates) for own in alike]
            for dates in context.schedules
        }
        return BatchValuer(batches, rows)

    def traceable(self, trades: Sequence[Option], model: Model) -> Bools:
        return np.array([trade.payoff in ("call", "put") for trade in trades])

    def trace(
        self, trades: Sequence[Option], valuer: Valuer, rows: Ints, context: Context
    ) -> Sequence[Trace]:
        traces = []
        for own in by_underlying(trades):
            options, model = [trades[k] for k in own], context.model
            for leg, flows in _legs(options, own, model).items():
                batches = {
                    dates: [_batch(options, np.arange(len(own)), model, dates, leg)]
                    for dates in context.schedules
                }
                traces.append(LegTrace(flows, BatchValuer(batches, rows[own])))
        return traces


def by_underlying(options: Sequence[Option]) -> list[Ints]:
    alike: dict[str, list[int]] = defaultdict(list)
    for position, option in enumerate(options):
        alike[option.underlying[0]].append(position)
    return [np.array(positions) for positions in alike.values()]


def _legs(options: Sequence[Option], trades: Ints, model: Model) -> dict[Leg, Flows]:
    """What calls and puts on one underlying exchange if they are exercised."""
    name, pay = options[0].underlying[0], np.array([model.market.time(option.maturity) for option in options])
    asset, cash = np.array([np.multiply(option.units, option.linear_payoff()[2:]) for option in options]).T
    pair = currency_pair(name, model.market)
    delivered = Payments(pair[0], trades, pay, asset) if pair else Deliveries(name, trades, pay, asset)
    return {"asset": delivered, "cash": Payments(options[0].currency, trades, pay, cash)}


@dataclass(frozen=True)
class BlackScholes:
    """Black's formula on the forward, whose variance to expiry includes that of the bonds."""

    option: Option

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        model, underlying = scenarios.model, self.option.underlying[0]
        expiry = model.market.time(self.option.maturity)
        if expiry <= np.min(cutoff):
            return np.zeros(len(scenarios.paths))
        maturity = np.maximum(expiry, time)
        forward = scenarios.forward(underlying, time, maturity)
        sign, trigger, slope, constant = self.option.linear_payoff()
        asset, cash = exercise_odds(forward, trigger, total_vol(model, underlying, time, maturity), sign)
        currency = self.option.currency
        discount = scenarios.bond(currency, time, maturity) * scenarios.exchange_rate(currency, time)
        return self.option.units * discount * (slope * forward * asset + constant * cash) * (expiry > cutoff)


def total_vol(model: Model, underlying: str, time: Time, expiry: Time) -> Floats:
    """Of the logarithm of the underlying at `expiry`, given the state at `time`."""

    def accrued(moment: Time) -> Floats:
        asset, cash = model.legs(underlying, moment, expiry)
        return model.state.variance(combine(asset.loading, cash.loading, -1.0), moment)

    return np.sqrt(np.maximum(accrued(expiry) - accrued(time), 0.0) * (time < expiry))


def _batch(
    options: Sequence[Option], trades: Ints, model: Model, dates: Dates, leg: Leg = "both"
) -> OptionBatch:
    underlying = options[0].underlying[0]
    expiry = np.array([model.market.time(option.maturity) for option in options])
    live, expiry = dates.cutoffs[:, None] < expiry, np.maximum(expiry, 0.0)
    sign, trigger, slope, constant = np.array([option.linear_payoff() for option in options]).T
    units = np.array([option.units for option in options])
    asset, cash = model.legs(underlying, dates.column, expiry)
    currencies = currency_pair(underlying, model.market) or ("", options[0].currency)
    values = BlackOptions.of(
        Payoffs(sign, trigger, units * slope, units * constant).leg(leg),
        OptionLeg.of(asset, currencies[0], model, dates),
        OptionLeg.of(cash, currencies[1], model, dates),
        total_vol(model, underlying, dates.column, expiry),
        entries_of(live),
        live,
    )
    date, option = np.nonzero(live)
    return OptionBatch(trades[option], date, [values], values.values_today(len(date)))
