"""Options with surfaces, on the paths."""

from functools import cache

import numpy as np
import pytest
import QuantLib as ql

from cvagraph.book.book import load_book
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.mixed import prepare_mixed, reference_pricer
from tests.jobs import ALL_FACTORS, CORRELATIONS, EUR_RATES, SHARE, forward, option, small_job, swap
from tests.surfaces import SURFACES, cap, price_smile, swaption

FX = {"underlying": "USDEUR", "strike": 0.88, "notional": 1e6}
UNDERLYING = {"start": "2026-01-15", "fixed_rate": 0.035, "fixed_period": None, "fixed_day_count": None}
TRADES = [
    *(option("CALL"), option("PUT", payoff="put"), forward()),
    *(option(payoff, payoff=payoff, **FX) for payoff in ("digital-call", "digital-put")),
    *(cap(), cap("FLOOR", "floor"), swap(fixed_period="3M")),
    *(swaption("PAYER"), swaption("RECEIVER", payoff="receiver"), swap("UNDERLYING", **UNDERLYING)),
    *(
        swaption("CASH", settlement="cash"),
        cap("OVERNIGHT", index="ESTR", start="2025-04-15", maturity="2026-04-15"),
    ),
]
TWO_FACTORS = EUR_RATES | {"model": "hull-white-2f", "second_vol": 0.008, "second_reversion": 0.6}
MODELS = {
    "one factor": {"factors": ALL_FACTORS, "correlations": CORRELATIONS},
    "two factors": {
        "factors": [TWO_FACTORS, *ALL_FACTORS[1:3], SHARE | {"model": "ou", "mean_reversion": 0.5}]
    },
    "still rates": {
        "factors": [
            ALL_FACTORS[2],
            SHARE
            | {"model": "kou", "jump_intensity": 1, "up_probability": 0.3, "up_jump": 0.05, "down_jump": 0.1},
        ]
    },
}
FIXING_DAYS = [f"{year}-{month:02}-15" for year in (2025, 2026, 2027) for month in (1, 4, 7, 10)][1:9]
GRID = sorted([*FIXING_DAYS, "2025-06-16", "2026-01-05"])
SWAPTION_EXPIRY, OPTION_EXPIRY = (1 + GRID.index(day) for day in ("2026-01-15", "2027-01-15"))


def on_paths(trades, paths, **tables):
    job = small_job(trades, {"grid": GRID, "paths": paths}, {"flows_on_date": "include"}, **tables)
    book = load_book(job)
    context, scenarios = Context.of(book.simulator, book.timing), book.simulator(range(paths))
    values = prepare_mixed(book.trades, np.arange(len(trades)), context).values(scenarios, context.on_grid)
    return book, context, scenarios, {row["trade_id"]: own for row, own in zip(trades, values, strict=True)}


@cache
def quoted(model):
    return on_paths(TRADES, 64, vol_surfaces=SURFACES, **MODELS[model])


@pytest.mark.parametrize("model", MODELS)
def test_put_call_parity_holds_on_every_path_and_no_bought_option_is_negative(model):
    book, context, scenarios, values = quoted(model)
    swaps = [trade for trade in book.trades if trade.type == "swap"]
    spot, later = prepare_mixed(swaps, np.arange(2), context, plain=True).values(scenarios, context.on_grid)
    np.testing.assert_allclose(values["CALL"] - values["PUT"], values["FORWARD"], atol=1)
    np.testing.assert_allclose(values["CAP"] - values["FLOOR"], spot, atol=5)
    np.testing.assert_allclose(
        (values["PAYER"] - values["RECEIVER"])[:SWAPTION_EXPIRY], later[:SWAPTION_EXPIRY], atol=1
    )
    bond = scenarios.bond("EUR", context.on_grid.column, 2.0)
    np.testing.assert_allclose(values["digital-call"] + values["digital-put"], 1e6 * bond, rtol=1e-6)
    for name in values.keys() - {"FORWARD", "SWAP", "UNDERLYING"}:
        assert values[name][: SWAPTION_EXPIRY if name in ("PAYER", "RECEIVER") else None].min() > -0.01, name


@pytest.mark.parametrize("model", MODELS)
def test_the_reference_pricers_agree_at_each_paths_own_time(model):
    (book, context, scenarios, values), paths = quoted(model), np.arange(64)
    dates, own = context.on_grid, paths % len(context.on_grid)
    for trade, method in zip(book.trades, book.methods, strict=True):
        plain = reference_pricer(METHODS[method](), trade, context)(
            scenarios, dates.times[own], dates.cutoffs[own]
        )
        is_option = own < {"swap": 0, "swaption": SWAPTION_EXPIRY}.get(trade.type, len(dates))
        np.testing.assert_allclose(values[trade.trade_id][own, paths][is_option], plain[is_option], atol=5)


def test_the_gap_to_the_model_is_gone_at_expiry():
    values, in_model = quoted("one factor")[3], on_paths(TRADES, 64, **MODELS["one factor"])[3]
    expiring = {OPTION_EXPIRY: ("CALL", "digital-put"), SWAPTION_EXPIRY: ("PAYER", "CASH")}
    for name, expiry in ((name, expiry) for expiry, names in expiring.items() for name in names):
        assert abs(values[name][0, 0] / in_model[name][0, 0] - 1) > 0.01
        np.testing.assert_allclose(values[name][expiry:], in_model[name][expiry:], atol=0.1)


def test_the_expected_value_is_blacks_at_the_models_variance_so_far_and_the_markets_to_come():
    quotes = price_smile("S", "2Y", {None: 0.2})
    book, _, scenarios, values = on_paths([option()], 8192, factors=[SHARE], vol_surfaces=quotes)
    deflated = values["OPTION"] * scenarios.deflator(book.grid[:, None])
    totals = np.sqrt(0.3**2 * book.grid + 0.2**2 * (2 - book.grid))
    expected = [
        1e4 * ql.blackFormula(ql.Option.Call, 105, 100 * np.exp(0.06), total, np.exp(-0.06))
        for total in totals
    ]
    assert np.all(np.abs(deflated.mean(axis=1) - expected) < deflated.std(axis=1) / 8192**0.5 + 0.1)
