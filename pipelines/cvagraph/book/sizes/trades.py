"""Rates, strikes, notionals and collateral balances, against the market."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from cvagraph.book.sizes.scale import RATE_GAP, is_far, is_slip, level_today, notional_value
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.market import Market
from cvagraph_core.models.model import Model
from cvagraph_core.problems import Fault
from cvagraph_core.records import UNITS, Record, units_advice
from cvagraph_core.trades.barrier import Barrier
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.cross_currency_swap import CrossCurrencySwap
from cvagraph_core.trades.general_swap import GeneralSwap
from cvagraph_core.trades.indexed import IndexedTrade
from cvagraph_core.trades.inflation_swaps import InflationSwap
from cvagraph_core.trades.legs.rows import LegRow
from cvagraph_core.trades.price_swaps import EquitySwap
from cvagraph_core.trades.steps import steps_column
from cvagraph_core.trades.trade import Requirements, Trade
from cvagraph_core.valuation.stand_ins import stand_ins
from cvagraph_storage.tables import Table

_RATE_COLUMNS = ("fixed_rate", "other_fixed_rate", "strike", "rate", "floor", "stub_rate")
_PRICE_COLUMNS = (
    "strike",
    "trigger",
    "barrier",
    "upper_barrier",
    "near_strike",
    "initial_price",
    "fixed_price",
)
_HIGH_RATE, _DOUBTFUL_RATE, _HIGH_SPREAD = 0.2, 0.08, 0.1
_LIMITS = {
    name: limit
    for columns, limit in ((_RATE_COLUMNS, _HIGH_RATE), (("spread", "other_spread"), _HIGH_SPREAD))
    for column in columns
    for name in (column, steps_column(column))
} | {"cap": 2 * _HIGH_RATE, "caps": 2 * _HIGH_RATE}
_LEAST_PREMIUM = 1e-6
"""Of the notional."""
_MOVE_OF_RATES, _MOVE_OF_PRICES = 0.02, 0.15
"""Shares of the notional by which a value could move between two margin calls."""
_TOKEN = 0.01
"""A strike of a cent is meant, whatever the spot."""


def trade_slips(table: Table[Trade], positions: Sequence[int], model: Model) -> Iterator[Fault]:
    level = cache(lambda name: level_today(name, model))
    for position in positions:
        trade = table.records[position]
        flaws = list(_fee_flaws(trade, model)) if trade.has_fees_or_breaks else []
        if isinstance(trade, IndexedTrade | CreditTrade | EquitySwap | InflationSwap):
            flaws += _notional_flaws(trade, model)
            for column, message in _rate_flaws(trade, model.market):
                if column in table.units or not table.is_stated(position, column):
                    flaws.append((column, message))
        if not isinstance(trade, IndexedTrade | CreditTrade | GeneralSwap):
            flaws += _strike_flaws(trade, trade.market_names().factors, level)
        flaws += _base_flaws(trade, model.market)
        yield from (Fault(position, column, message, UNITS) for column, message in flaws)
        for number, leg in enumerate(trade.legs if isinstance(trade, GeneralSwap) else ()):
            flaws = [
                each
                for each in _rate_flaws(leg, model.market)
                if not table.is_stated(position, each[0], number)
            ]
            flaws += _strike_flaws(leg, leg.market_names().factors or trade.market_names().factors, level)
            flaws += _base_flaws(leg, model.market)
            yield from (Fault(position, column, message, UNITS, leg=number) for column, message in flaws)
    if "fixed_rate" in table.units:
        yield from _scaled_twice(table, positions, model.market)


def _scaled_twice(table: Table[Trade], positions: Sequence[int], market: Market) -> Iterator[Fault]:
    """Decimals under a header that says percent."""
    indexed = (k for k in positions if isinstance(table.records[k], IndexedTrade))
    if rates := {k: abs(rate) for k in indexed if (rate := vars(table.records[k]).get("fixed_rate"))}:
        near = min(abs(_zero_rate(market, each, 5.0)) for each in {table.records[k].currency for k in rates})
        position = max(rates, key=rates.__getitem__)
        if rates[position] < near and is_slip(rates[position], near, RATE_GAP / 2):
            message = (
                f"in the column's unit, no rate is above {rates[position]:.4%}, on a curve at {near:.2%}."
            )
            yield Fault(position, "fixed_rate", f"{message} Remove the unit.")


def doubtful_rates(table: Table[Trade], market: Market) -> Iterator[Fault]:
    """Fixed rates that a very old swap could have, but that are more likely percentages."""
    for position, trade in enumerate(() if "fixed_rate" in table.trusted else table.records):
        rate = vars(trade).get("fixed_rate") or 0.0
        if (
            _DOUBTFUL_RATE < abs(rate) <= _HIGH_RATE
            and isinstance(trade, IndexedTrade)
            and trade.currency in market.discount
        ):
            near = _zero_rate(market, trade.currency, market.time(trade.maturity))
            if is_slip(rate, near, 0.0) and not table.is_stated(position, "fixed_rate"):
                message = (
                    f"is read as {rate:.0%}, on a curve at {near:.2%}. If you meant {rate:g}%, write that."
                )
                yield Fault(position, "fixed_rate", message, UNITS)


def balance_slips(
    sets: Sequence[NettingSet], trades: Sequence[Trade], requirements: Sequence[Requirements], model: Model
) -> tuple[list[Fault], list[Fault]]:
    """Against what a call on the set's value would give, where options count roughly.

    Those off by about a unit are to be refused, and the rest to be warned of.
    """
    refused, doubted = list[Fault](), list[Fault]()
    own: Mapping[str, list[int]] = {terms.netting_set: [] for terms in sets if terms.balance}
    for k, trade in enumerate(trades if own else ()):
        own.get(trade.netting_set, []).append(k)
    for position, terms in enumerate(sets):
        if not (terms.balance and (held := own[terms.netting_set])):
            continue
        parts = stand_ins([trades[k] for k in held], [requirements[k] for k in held], model)
        value = sum(float(part.terms.today.sum()) for part in parts if not part.of_price)
        theirs, ours = terms.thresholds
        call = (max(value - theirs, 0.0) + min(value + ours, 0.0)) * terms.posted_per_unit
        moves = (notional_value(trades[k], model) * _likely_move(trades[k]) for k in held)
        is_known = abs(terms.balance) > abs(call) or not any(part.is_rough for part in parts)
        if is_known and is_slip(terms.balance, call or value, sum(moves) + max(terms.minimums)):
            message = (
                f"{terms.balance:,.0f} is far from the {call:,.0f} or so that the set's value calls for. "
                f"Check the set's trades, and the units: it is an amount of {model.market.currency}."
            )
            ratio = terms.balance / (call or value)
            is_unit = ratio > 0 and any(abs(abs(np.log10(ratio)) - power) < 0.15 for power in (2, 3, 6))
            (refused if is_unit else doubted).append(Fault(position, "balance", message, UNITS))
    return refused, doubted


def _likely_move(trade: Trade) -> float:
    is_rates = isinstance(trade, IndexedTrade) and not isinstance(trade, CrossCurrencySwap)
    return _MOVE_OF_RATES if is_rates else _MOVE_OF_PRICES


def _rate_flaws(row: Record, market: Market) -> Iterator[tuple[str, str]]:
    """Of a trade or a leg."""
    cells = vars(row)
    for column in sorted(row.model_fields_set & _LIMITS.keys()):
        cell = cells[column]
        rate = (
            max((value for _, value in cell), key=abs, default=0.0)
            if isinstance(cell, tuple)
            else cell or 0.0
        )
        if abs(rate) > _LIMITS[column]:
            currency = (
                cells.get("other_currency", cells["currency"]) if "other" in column else cells["currency"]
            )
            near = _zero_rate(market, currency, market.time(cells["maturity"]))
            if abs(rate) > 5 * abs(near):
                yield column, f"{units_advice(rate)}. The {currency} curve is at {near:.2%}."


def _base_flaws(row: Record, market: Market) -> Iterator[tuple[str, str]]:
    if base := vars(row).get("base_cpi"):
        name = vars(row)["index"]
        if not 0.1 < base / (last := market.inflation[name].prints[-1]) < 3:
            yield "base_cpi", f"{base:g} is far from the last print of {name}, {last:g}. Check the base year."


def _fee_flaws(trade: Trade, model: Model) -> Iterator[tuple[str, str]]:
    """A premium for one unit, where the whole amount is wanted."""
    is_unpaid = trade.premium_date and trade.premium_date >= model.market.as_of
    if is_unpaid and trade.premium and trade.premium_currency in (None, trade.currency):
        worth = notional_value(trade, model) / model.routes[trade.currency].spot
        if trade.premium < _LEAST_PREMIUM * worth:
            yield (
                "premium",
                f"{trade.premium:g} is tiny beside a notional worth {worth:,.0f}. Give the whole amount.",
            )


def _notional_flaws(trade: Trade, model: Model) -> Iterator[tuple[str, str]]:
    if isinstance(trade, CrossCurrencySwap):
        rate = model.routes[trade.other_currency].spot / model.routes[trade.currency].spot
        if is_far(worth := trade.other_notional * rate, trade.notional):
            message = f"is worth {worth:,.0f} {trade.currency}, against a notional of {trade.notional:,.0f}."
            yield "other_notional", f"{message} Check the units, and which leg is which."
    steps = [amount for _, amount in vars(trade).get("notionals", ())]
    if steps and 0 < max(steps) < trade.notional / 500:
        yield (
            "notionals",
            f"no step is above {max(steps):g}, after a notional of {trade.notional:,.0f}. Check the units.",
        )


def _strike_flaws(
    trade: Trade | LegRow, names: Sequence[str], level: Callable[[str], float | None]
) -> Iterator[tuple[str, str]]:
    if not (known := list(filter(None, map(level, names)))):
        return
    name, spot = names[0], known[0]
    first, second = name[:3], name[3:]
    for column in _PRICE_COLUMNS:
        if not (strike := abs(vars(trade).get(column) or 0.0)):
            continue
        if second == trade.currency and abs(np.log(spot)) > 1 > 3 * abs(np.log(strike * spot)):
            remedy = f"Book it on that pair, with the currency {first} and the notional in {second}."
            yield column, f"{strike:g} looks like a rate of {second}{first}: {name} is {spot:.4g}. {remedy}"
        elif strike != _TOKEN and all(is_far(strike, level) for level in known):
            yield column, f"{strike:g} is far from the spot of {name}, {spot:.4g}. Check the units."
    if isinstance(trade, Barrier) and trade.payoff != "none":
        usual = 1.0 if trade.payoff.startswith("digital") else max(spot, trade.strike)
        if trade.rebate > usual:
            message = f"{trade.rebate:g} is large for one unit of this {trade.payoff}."
            yield "rebate", f"{message} If it is the whole amount, divide it by the notional."


def _zero_rate(market: Market, currency: str, time: float) -> float:
    time = max(time, 0.1)
    return float(market.own(currency).zero_rate(time))
