"""European options on a price that has a vol surface, whatever its model: Black's formula at `path_vols`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.jit import kernel
from cvagraph_core.models.gaussian import combine
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.smiles.optionlets import is_quoted_option
from cvagraph_core.smiles.path_vols import OptionVols, remaining_share
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.black import Adder, BatchValuer, OptionBatch, black
from cvagraph_core.valuation.claims import components_of, fill_log_value, log_values
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.european import by_underlying
from cvagraph_core.valuation.method import METHODS, Method, ReferencePricer, Valuer
from cvagraph_core.valuation.reference import black as black_price
from cvagraph_core.valuation.reference import exercise_odds


@METHODS.register("quoted-option")
class QuotedOption(Method[Option]):
    most_trades: ClassVar[int] = 2000
    cost: ClassVar[float] = 5.0
    bytes_a_date: ClassVar[int] = 200
    prepares_in_python: ClassVar[bool] = True
    priority: ClassVar[int] = 10

    def accepts(self, trade: Trade, model: Model) -> bool:
        return is_quoted_option(trade, model.market)

    def reference_pricer(self, trade: Option, context: Context) -> ReferencePricer:
        return QuotedBlack(trade, OptionVols.of([trade], context.model))

    def prepare(self, trades: Sequence[Option], rows: Ints, context: Context) -> Valuer:
        batches: dict[Dates, list[OptionBatch]] = {dates: [] for dates in context.schedules}
        for own in by_underlying(trades):
            options = [trades[k] for k in own]
            vols = OptionVols.of(options, context.model)
            for dates, found in batches.items():
                found.append(_batch(options, own, vols, context.model, dates))
        return BatchValuer(batches, rows)


def _share(model: Model, underlying: str, time: Time, expiry: Time) -> Floats:
    """`remaining_share`. Jumps come evenly in time, so for a price that has them, all its variance does."""
    asset, cash = model.legs(underlying, expiry, expiry)
    level = {} if model.jumps(underlying) else combine(asset.loading, cash.loading, -1.0)
    ahead, today = (model.state.variance(level, expiry, since) for since in (np.minimum(time, expiry), 0.0))
    return remaining_share(ahead, today, time, expiry)


@dataclass(frozen=True)
class QuotedBlack:
    """The reference pricer: a call or put at the trigger, and a digital for what is paid there."""

    option: Option
    vols: OptionVols

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        model, underlying, currency = scenarios.model, self.option.underlying[0], self.option.currency
        expiry = model.market.time(self.option.maturity)
        if expiry <= np.min(cutoff):
            return np.zeros(len(scenarios.paths))
        maturity = np.maximum(expiry, time)
        forward = scenarios.forward(underlying, time, maturity)
        sign, trigger, slope, constant = self.option.linear_payoff()
        total_vol, skew = self.vols.on_paths(_share(model, underlying, time, expiry))
        value = slope * sign * black_price(forward, trigger, total_vol, sign)
        value += (slope * trigger + constant) * exercise_odds(
            forward * np.exp(skew), trigger, total_vol, sign
        )[1]
        discount = scenarios.bond(currency, time, maturity) * scenarios.exchange_rate(currency, time)
        return self.option.units * discount * value * (expiry > cutoff)


@dataclass(frozen=True)
class _Values:
    """Calls, puts and digitals on one price, by (date, option) pair."""

    underlying: str
    components: list[int]
    entry: Ints
    date: Ints
    legs: Floats
    """(pair, asset or cash, term), as `log_values`."""
    terms: Floats
    """(pair, term), as `black` takes them."""

    def adder(self, scenarios: Scenarios, dates: Dates) -> Adder:
        time = dates.column[: self.date.max(initial=0) + 1]
        state = scenarios.state(time, self.components)
        return self.adder_at(
            state, np.log(scenarios.jumps(self.underlying, time)) + np.zeros(state.shape[1:])
        )

    def adder_at(self, state: Floats, jumps: Floats) -> Adder:
        return partial(_add, np.ascontiguousarray(state), jumps, self.legs, self.terms, self.date, self.entry)


def _batch(
    options: Sequence[Option], trades: Ints, vols: OptionVols, model: Model, dates: Dates
) -> OptionBatch:
    underlying, time = options[0].underlying[0], dates.column
    expiry = np.array([model.market.time(option.maturity) for option in options])
    sign, trigger, slope, constant = np.array([option.linear_payoff() for option in options]).T
    units, live = np.array([option.units for option in options]), dates.cutoffs[:, None] < expiry
    claims = model.legs(underlying, np.minimum(time, expiry), expiry)
    components = components_of(claims, model)
    legs = np.stack([log_values(claim, components, model, time)[live] for claim in claims], axis=1)
    total_vol, skew = (each[live] for each in vols.on_paths(_share(model, underlying, time, expiry)))
    date, option = np.nonzero(live)

    def terms(of_asset: Floats, of_cash: Floats) -> Floats:
        by_option = np.column_stack([sign, np.maximum(trigger, 1e-200), units * of_asset, units * of_cash])
        return np.column_stack([total_vol, by_option[option]])

    plain, digital = terms(slope, -slope * trigger), terms(0 * slope, slope * trigger + constant)
    digital[:, 2] *= np.exp(-skew)
    parts, today = [], np.zeros((len(date), 1))
    for own in (plain, digital):
        if (entry := np.flatnonzero(own[:, 3:].any(axis=1))).size:
            parts.append(_Values(underlying, components, entry, date[entry], legs[entry], own[entry]))
            parts[-1].adder_at(np.zeros((len(components), 1, 1)), np.zeros((1, 1)))(0, today[: live[0].sum()])
    return OptionBatch(trades[option], date, parts, today[:, 0])


@kernel
def _add(
    state: Floats,
    jumps: Floats,
    legs: Floats,
    terms: Floats,
    dates: Ints,
    entries: Ints,
    first: int,
    out: Floats,
) -> None:
    asset, cash = np.empty(out.shape[1]), np.empty(out.shape[1])
    for pair in range(len(entries)):
        if first <= entries[pair] < first + len(out):
            fill_log_value(legs[pair, 0], state, dates[pair], asset)
            fill_log_value(legs[pair, 1], state, dates[pair], cash)
            asset += jumps[dates[pair]]
            black(asset, cash, terms[pair], out[entries[pair] - first])
