"""The cases simulated again, on NumPy's own draws and with no code of the engine's.

Times are in days, and arrays are (date, path) in undiscounted money.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import norm

from tests.routes.cases import CASES, GRID, MARKET, MORE_FX_VOL, OWN_HAZARD, OWN_RECOVERY, RECOVERY

PATHS = 16_384
YEAR = 365.0
SIDES = ("initial_margin", "own_initial_margin")


def collateral_held(case, days, value_at_call, dollar_since_call=1.0):
    """The agreement, applied call by call. A row of `days` is one day, or a day for each path."""
    terms, held = case.terms, np.zeros(value_at_call.shape)
    if "collateral" not in terms:
        return held
    end = case.last_payment + (case.mpor if case.flows == "paid" else 0)
    balance, counted = terms.get("balance", 0.0), 1 - terms.get("haircut", 0)
    worth = np.broadcast_to(dollar_since_call if "margin_currency" in terms else 1.0, held.shape)
    theirs = terms.get("minimum_transfer", 0)
    for k, (today, value) in enumerate(zip(days, value_at_call, strict=True)):
        due = np.maximum(value - terms.get("threshold", 0), 0) * (terms["collateral"] != "post-only")
        if terms["collateral"] != "one-way":
            due = due + np.minimum(value + terms.get("own_threshold", 0), 0)
        due = due / counted
        no_call_yet = (today < case.mpor) | (today == 0)
        if "balance" in terms:
            due = np.where(no_call_yet, terms["balance"], due)
        minimum = np.where(due > balance, theirs, terms.get("own_minimum_transfer", theirs))
        balance = np.where(counted * np.abs(due - balance) >= minimum, due, balance)
        ended = np.asarray(today >= end)
        held[k] = np.where(ended & ~no_call_yet, 0, balance * worth[k]) + ~ended * terms.get(
            "independent_amount", 0
        )
    return held


def modelled_margin(case, side, trades, price, days, paid_by):
    """By the schedule or dynamic, before it is scaled."""
    terms, live = case.terms, [trade.units * (trade.maturity > paid_by) * price for trade in trades]
    if terms[side] == "dynamic":
        years = int(terms.get("initial_margin_horizon", terms["margin_period"]).removesuffix("D")) / YEAR
        move = np.abs(sum(live)) * MARKET.vol * np.sqrt(years)
        return terms.get("initial_margin_multiplier", 1) * norm.ppf(0.99) * move
    values = [_value([trade], price, days, paid_by) * (-1 if "own" in side else 1) for trade in trades]
    gains = sum(np.maximum(value, 0) for value in values)
    net_to_gross = np.where(gains > 0, np.maximum(sum(values), 0) / np.maximum(gains, 1e-9), 1)
    return 0.15 * sum(map(np.abs, live)) * (0.4 + 0.6 * net_to_gross)


def margin_scale(case, side):
    today = modelled_margin(case, side, case.trades, MARKET.spot, 0, 0)
    return case.terms.get(f"{side}_today", today) / today


def dealt(case, trades):
    """With other trades, and figures for today's margin that keep their ratio to the model's."""
    figures = {
        f"{side}_today": margin_scale(case, side) * modelled_margin(case, side, trades, MARKET.spot, 0, 0)
        for side in SIDES
        if f"{side}_today" in case.terms
    }
    return replace(case.with_terms(**figures), trades=trades)


class Paths:
    """The share on some days, and at the margin calls before them."""

    def __init__(self, days, mpor, seed):
        self.days, self.calls = days, np.maximum(days - mpor, 0)
        times = np.concatenate([self.days, self.calls]) / YEAR
        order = np.argsort(times, axis=0)
        steps = np.diff(np.take_along_axis(times, order, axis=0), axis=0, prepend=0)
        draws = np.random.default_rng(seed).standard_normal((len(times), PATHS))
        brownian = np.take_along_axis(np.cumsum(np.sqrt(steps) * draws, axis=0), order.argsort(0), axis=0)
        price = MARKET.spot * np.exp((MARKET.rate - MARKET.vol**2 / 2) * times + MARKET.vol * brownian)
        self.price, self.price_at_call = np.split(price, 2)
        # The dollar is independent of the share, and no mean depends on how its returns overlap.
        move = (MARKET.vol + MORE_FX_VOL) * np.sqrt((self.days - self.calls) / YEAR)
        shocks = np.random.default_rng([seed, 1]).standard_normal(self.price.shape)
        self.dollar_since_call = np.exp(move * shocks - move**2 / 2)
        self.values = cache(self._values)

    def exposures(self, case):
        """What we lose if they default, and what they lose if we do."""
        if not case.terms.get("netting", True):
            values = [_value([trade], self.price, self.days, self.days) for trade in case.trades]
            return sum(np.maximum(v, 0) for v in values), sum(np.maximum(-v, 0) for v in values)
        value, at_call = self.values(case.trades, case.flows)
        net = value - collateral_held(case, self.days, at_call, self.dollar_since_call)
        received, posted = (self.initial_margin(case, side) for side in SIDES)
        return np.maximum(net - received, 0), np.maximum(-net - posted, 0)

    def initial_margin(self, case, side):
        """Of a case whose flows are paid."""
        if isinstance(margin := case.terms.get(side, 0.0), str):
            modelled = modelled_margin(case, side, case.trades, self.price_at_call, self.calls, self.calls)
            margin = margin_scale(case, side) * modelled
        return np.maximum(margin - case.terms.get(f"{side}_threshold", 0), 0) * (
            self.calls < case.last_payment
        )

    def _values(self, trades, flows):
        paid_by = self.calls if flows == "paid" else self.days
        at_call = _value(trades, self.price_at_call, self.calls, paid_by)
        return _value(trades, self.price, self.days, self.days), at_call


def _value(trades, price, days, paid_by):
    units = cash = 0
    for trade in trades:
        live = trade.units * (trade.maturity > paid_by)
        units, cash = units + live, cash + live * trade.strike * _discount(trade.maturity)
    return units * price - cash / _discount(days)


def _exposures_by_case(days, seed):
    for mpor in sorted({case.mpor for case in CASES}):
        paths = Paths(days, mpor, seed)
        yield from ((case, *paths.exposures(case)) for case in CASES if case.mpor == mpor)


def _discount(days):
    return np.exp(-MARKET.rate * days / YEAR)


def _trapezoid_weights(days, hazard, recovery):
    defaults = -np.diff(np.exp(-hazard * days / YEAR))
    return (1 - recovery) * _discount(days) * (np.append(defaults, 0) + np.append(0, defaults)) / 2


def _estimate(name, losses):
    return {name: losses.mean(), f"{name}_se": losses.std(ddof=1) / np.sqrt(PATHS)}


@cache
def profiles_on_the_grid():
    """By case: positive and negative exposure."""
    return {case.name: exposures for case, *exposures in _exposures_by_case(GRID[:, None], seed=1)}


@cache
def on_equal_steps(steps):
    """By case: CVA and DVA by the trapezoid rule, up to the end of the job's grid.

    `grid_error` bounds that rule's error in CVA wherever its dates fall: half a step of the variation in EE.
    """
    days, rows = np.linspace(0, GRID[-1], steps + 1), {}
    theirs = _trapezoid_weights(days, MARKET.hazard, RECOVERY)
    ours = _trapezoid_weights(days, OWN_HAZARD, OWN_RECOVERY)
    for case, positive, negative in _exposures_by_case(days[:, None], seed=1):
        bound = {"grid_error": theirs.max() / 2 * np.abs(np.diff(positive.mean(axis=1))).sum()}
        rows[case.name] = _estimate("cva_i", theirs @ positive) | _estimate("dva", ours @ negative) | bound
    return pd.DataFrame.from_dict(rows, orient="index")


@cache
def in_continuous_time():
    """By case: CVA with a default on each path, after calls on the grid dates before it."""
    chance = -np.expm1(-MARKET.hazard * GRID[-1] / YEAR)
    default = -YEAR / MARKET.hazard * np.log1p(-chance * np.random.default_rng(2).random(PATHS))
    weight = (1 - RECOVERY) * chance * _discount(default)
    # Later dates repeat the call at the default, which changes nothing.
    days = np.minimum(GRID[:, None], default)
    rows = {
        case.name: _estimate("cva_i", weight * positive[-1])
        for case, positive, _ in _exposures_by_case(days, seed=3)
    }
    return pd.DataFrame.from_dict(rows, orient="index")
