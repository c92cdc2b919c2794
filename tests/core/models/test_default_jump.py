"""A currency or an equity that falls when the counterparty defaults."""

import numpy as np
import pytest
from scipy.stats import norm

from cvagraph.book.book import load_book
from cvagraph_core.models.default_jump import DefaultJump
from cvagraph_core.problems import InputError
from tests.jobs import ALL_FACTORS, CORRELATIONS, DOLLAR, SHARE, flat, forward, option, small_job

HAZARD, FALL, MPOR = 0.1, 0.3, 14 / 365
CURVES = [flat("EUR", 0.03), flat("USD", 0.04), flat("GBP", 0.05), flat("CPTY", HAZARD, "hazard")]
CABLE = {"factor": "GBPUSD", "model": "fx", "spot": 1.25, "vol": 0.08}
SETS = [
    {"netting_set": "OPEN", "counterparty": "CPTY"},
    {"netting_set": "CSA", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"},
    {"netting_set": "OTHER", "counterparty": "CPTY"},
]


def jump_job(trades, falls, factors=(SHARE, DOLLAR), **cells):
    row = {"counterparty": "CPTY", "jump_underlying": falls, "jump_at_default": FALL} | cells
    tables = {"curves": CURVES, "factors": list(factors), "counterparties": [row], "netting_sets": SETS}
    return small_job(trades, {"paths": 8192, "grid": "9x3M", "grid_bias": "off"}, **tables)


def black(sign, forward_price, strike, total_vol):
    d = np.log(forward_price / strike) / total_vol + total_vol / 2
    return sign * (forward_price * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - total_vol)))


@pytest.mark.parametrize(
    ("falls", "underlying", "forward_price", "vol", "jump"),
    [
        ("S", "S", 100 * np.exp(0.06), 0.3, -FALL),
        ("USD", "USDEUR", 0.9 * np.exp(-0.02), 0.1, -FALL),
        ("EUR", "USDEUR", 0.9 * np.exp(-0.02), 0.1, FALL / (1 - FALL)),
    ],
)
def test_a_forward_loses_what_blacks_formula_gives_after_the_jump(
    run_job, falls, underlying, forward_price, vol, jump
):
    sign, strike = np.sign(jump), forward_price
    terms = {"underlying": underlying, "strike": strike, "side": "long" if jump > 0 else "short"}
    trades = [forward(name, netting_set=name, **terms) for name in ("OPEN", "CSA")]
    other = {"underlying": "USDEUR", "strike": 0.9} if falls == "S" else {}
    summary = run_job(jump_job([*trades, forward(netting_set="OTHER", **other)], falls)).summary
    summary = summary.set_index("netting_set")

    times = (np.arange(7300) + 0.5) / 3650
    called = np.maximum(times - MPOR, 0)
    fallen, at_call = (1 + jump) * np.exp(-jump * HAZARD * times), np.exp(-jump * HAZARD * called)
    # The margin is the value at the call, which earns no interest: a strike that is linear in the price then.
    decay, late = np.exp(-0.03 * (times - called)), 2 + (np.arange(140) + 0.5) / 3650
    normals = norm.ppf((np.arange(200) + 0.5) / 200)[:, None]
    price = forward_price * np.exp(vol * np.sqrt(called) * normals - vol**2 * called / 2)
    covered = strike + decay * (price * at_call - strike)
    exposures = {
        "OPEN": black(sign, forward_price * fallen, strike, vol * np.sqrt(times)),
        "CSA": black(sign, price * fallen, covered, vol * np.sqrt(times - called)).mean(axis=0),
    }
    # After maturity, the margin that we posted is still to come back.
    posted = black(
        -sign, forward_price * np.exp(-jump * HAZARD * (late - MPOR)), strike, vol * np.sqrt(late - MPOR)
    )
    for name, exposure in exposures.items():
        loss = np.exp(-HAZARD * times) @ exposure + (name == "CSA") * np.exp(-HAZARD * late) @ posted
        expected = 0.6 * 1e4 * np.exp(-0.06) * HAZARD * loss / 3650
        assert summary.at[name, "cva_w"] == pytest.approx(expected, abs=4 * summary.at[name, "cva_w_se"])
        assert summary.at[name, "cva_w_se"] < 0.015 * expected
    assert summary.at["OTHER", "cva_w"] == summary.at["OTHER", "cva_i"]


@pytest.mark.parametrize("falls", ["EUR", "USD", "GBP", "U"])
def test_only_what_is_named_falls_and_every_tradable_stays_a_martingale(falls):
    job = jump_job([forward(netting_set="OPEN")], falls, [*ALL_FACTORS, CABLE])
    book = load_book(job.with_tables(correlations=CORRELATIONS))
    model, scenarios = book.model, book.simulator(range(8192))
    jump = DefaultJump.of(book.counterparties["CPTY"], model)
    before, after = jump.on(scenarios), jump.on(scenarios, 1.0)
    for name in ("EURUSD", "GBPUSD", "GBPEUR", "U", "S"):
        power = (falls in (name, name[:3])) - (falls == name[3:])
        np.testing.assert_allclose(after.level(name, 1.0) / before.level(name, 1.0), (1 - FALL) ** power)

    stopped = np.minimum(default := np.random.default_rng(0).exponential(1 / HAZARD, 8192), 2.0)
    for claim in (model.deposit("USD"), model.deposit("GBP"), model.delivery("U", 2.0)):
        values = jump.on(scenarios, default).deflated(claim, stopped) / claim.today
        assert abs(values.mean() - 1) < 3 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize(
    ("falls", "cells", "message"),
    [
        ("USDEUR", {}, "Name the currency that falls: USD or EUR"),
        ("UDS", {}, 'jump_underlying: "UDS" is unknown'),
        ("S", {"jump_at_default": 30}, "Check the units"),
        ("S", {"jump_at_default": None}, "jump_at_default: is needed"),
        (None, {}, "jump_underlying: is needed"),
        ("S", {"wrong_way": "alpha", "alpha": 1.4}, "cannot be combined with a jump"),
    ],
)
def test_a_jump_that_cannot_be_is_refused(falls, cells, message):
    with pytest.raises(InputError, match=message):
        load_book(jump_job([forward(netting_set="OPEN")], falls, **cells))


def after_a_crash(run_job, trades):
    """Each trade's CVA_W and its error, in a set of its own, when a quiet equity loses nine tenths."""
    quiet = {"factor": "S", "model": "gbm", "currency": "EUR", "spot": 100, "vol": 0.1, "dividend": 0}
    rows = [each | {"netting_set": each["trade_id"], "maturity": "2025-07-15"} for each in trades]
    sets = [{"netting_set": each["trade_id"], "counterparty": "CPTY"} for each in trades]
    job = jump_job(rows, "S", [quiet, quiet | {"factor": "U"}], jump_at_default=0.9)
    job = job.with_tables(netting_sets=sets).with_settings({"simulation": {"paths": 256, "grid": "2x3M"}})
    summary = run_job(job).summary.set_index("netting_set")
    return summary["cva_w"], summary["cva_w_se"]


def test_options_by_induction_or_regression_hold_far_beyond_the_usual_paths(run_job):
    put, call = {"payoff": "put", "strike": 100}, {"payoff": "call", "strike": 100}
    knock_in = {"type": "barrier", "barrier": 80, "knock": "down-and-in", "observations": "continuous"}
    best = {"underlying": "S U", "basket": "max", "method": "sgbm", "training_paths": 4096}
    trades = [option("BLACK", **put), option("COS", method="cos", **put), option("IN", **put) | knock_in]
    touch = knock_in | {"knock": "down-and-out", "barrier": 40, "payoff": "none", "strike": None, "rebate": 1}
    cva, error = after_a_crash(run_job, [*trades, option("BEST", **call | best), option("TOUCH") | touch])
    assert [cva["COS"], cva["IN"]] == pytest.approx([cva["BLACK"]] * 2, rel=1e-5)

    # Once one of two equities has gone, a call on the better is a call on the other.
    term = 181 / 365
    alone = (
        trades[0]["notional"]
        * np.exp(-0.03 * term)
        * black(1, 100 * np.exp(0.03 * term), 100, 0.1 * term**0.5)
    )
    assert cva["BEST"] == pytest.approx(0.6 * -np.expm1(-HAZARD * term) * alone, abs=4 * error["BEST"])
    # Only the fall reaches the one-touch, so it is protection against the default.
    protection = 0.6 * 1e4 * HAZARD / (HAZARD + 0.03) * -np.expm1(-(HAZARD + 0.03) * term)
    assert cva["TOUCH"] == pytest.approx(protection, rel=1e-3)


def test_an_option_that_has_values_only_on_the_dates_is_refused_where_a_jump_reaches_its_set():
    fitted = {"exercises": 4, "method": "lsm"}
    trades = [option(name, netting_set=name, **fitted) for name in ("OPEN", "OTHER")]
    trades.append(forward(netting_set="OPEN", underlying="USDEUR", strike=0.9))
    with pytest.raises(InputError, match="CVA_W of OPEN is taken at the exact default time") as refusal:
        load_book(jump_job(trades, "USD"))
    assert len(refusal.value.problems) == 1
