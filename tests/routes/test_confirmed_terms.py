"""Every term of a confirmation, in a plain and a collateralised netting set, by every route."""

import io
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import cvagraph
from tests.confirmed import FIXINGS, JUMPY, OIL, TRADES, confirmed_job, fixed, floating, tables
from tests.jobs import ALL_FACTORS, flat, option, swap

SETS = [
    {"netting_set": "PLAIN", "counterparty": "CPTY"},
    {
        "netting_set": "CSA",
        "counterparty": "CPTY",
        "collateral": "two-way",
        "threshold": 3e5,
        "margin_period": "14D",
    },
]
NAMES = list(TRADES)


def job_of(names=NAMES, moved=None, by=0.0, **simulation):
    """Trades go to the two sets in turn. `moved` is a curve or a spot."""
    parts = [tables(name, netting_set=SETS[NAMES.index(name) % 2]["netting_set"]) for name in names]
    trades, legs = ([row for part in parts for row in part[table]] for table in ("trades", "legs"))
    levels = {"EUR": 0.03, "USD": 0.04, "EURIBOR-3M": 0.031}
    curves = [flat(name, level + by * 1e-4 * (name == moved)) for name, level in levels.items()]
    factors = [
        row | {"spot": row["spot"] * (1 + by / 100)} if row["factor"] == moved and "spot" in row else row
        for row in (*ALL_FACTORS, OIL, JUMPY)
    ]
    return confirmed_job(
        trades,
        {"paths": 512, "grid": "9x4M", "grid_bias": "off"} | simulation,
        legs=legs,
        netting_sets=SETS,
        counterparties=[{"counterparty": "CPTY"}],
        curves=[*curves, flat("CPTY", 0.02, "hazard")],
        factors=factors,
    )


def cva(run):
    return run.summary.set_index("netting_set")["cva_i"].sort_index()


@pytest.fixture(scope="module")
def base(client, tmp_path_factory):
    job = job_of().with_tables(
        stress=[{"scenario": "Dollar", "risk": "spot", "name": "USDEUR", "relative": 0.1}]
    )
    return cvagraph.risk(job, tmp_path_factory.mktemp("base"), client, only=["rate", "spot", "stress"])


def test_a_what_if_of_new_legs_and_of_an_unwind_gives_what_a_rerun_does(base, run_job):
    new = ["zero coupon", "resetting", "commodity swap", "option with a premium", "break and fees"]
    without = run_job(job_of([name for name in NAMES if name not in new]))
    deal = job_of(new).files()
    trades, legs = (pd.read_csv(io.BytesIO(deal[name]), dtype=str) for name in ("trades.csv", "legs.csv"))
    for sign, quote in (
        (1, cvagraph.what_if(without, trades, legs=legs)),
        (-1, cvagraph.what_if(base, unwind=new)),
    ):
        found = quote.set_index("netting_set")["incremental_cva_i"].sort_index()
        np.testing.assert_allclose(sign * found, cva(base) - cva(without), rtol=1e-4)


@pytest.mark.parametrize("name", ["USD", "EURIBOR-3M", "USDEUR", "U"])
def test_a_sensitivity_is_the_change_between_two_runs(base, run_job, name):
    found = base.table("sensitivities").query("name == @name").groupby("netting_set")["cva_i"].sum()
    up, down = (cva(run_job(job_of(moved=name, by=side))) for side in (1, -1))
    change = (up - down) / 2  # paths cross zero within a bump of 1%, which a derivative does not see
    np.testing.assert_allclose(
        found.reindex(up.index, fill_value=0), change, rtol=0.02, atol=1e-3 * abs(change).max()
    )


def test_a_stress_is_a_rerun_and_compare_puts_it_down_to_its_cause(base, run_job, client):
    after = run_job(job_of(moved="USDEUR", by=10))
    np.testing.assert_allclose(
        base.table("stress").groupby("netting_set")["cva_i"].sum(), cva(after), rtol=1e-5
    )
    causes = cvagraph.compare(base, after, client).causes.groupby("cause")["cva_i"].sum()
    assert causes["fx"] == pytest.approx(cva(after).sum() - cva(base).sum(), rel=1e-5)


def test_a_day_that_passes_a_reset_and_brings_a_dividend_is_put_down_to_time(run_job, client):
    def night(as_of, paid):
        rows = tables("resetting", "equity swap", "compounding")
        rows["trades"][1] |= {"dividends_paid": paid}
        days = np.arange("2025-01-15", as_of, dtype="datetime64[D]").tolist()
        recent = [row | {"date": day} for row in FIXINGS if row["date"] == FIXINGS[0]["date"] for day in days]
        job = confirmed_job(**rows, simulation={"paths": 256, "grid": "9x4M"}, fixings=FIXINGS + recent)
        return run_job(job.with_settings({"as_of": as_of}))

    causes = cvagraph.compare(night("2025-01-15", 0.2), night("2025-02-19", 0.5), client).causes
    assert set(causes["cause"][causes["cva_i"] != 0]) - {"noise"} == {"time"}


def test_the_exact_figures_of_resets_are_those_of_a_grid_of_every_day(run_job):
    """Exposure grows as a root from each reset, and under a CSA it leaps after each. With so many trades,
    most of those days are inferred."""
    lives = [
        (date(2025, 1, 22) + timedelta(7 * k % 80), ["pay", "receive", "pay"][k % 3]) for k in range(130)
    ]
    rows = [
        TRADES["resetting"]
        | {"trade_id": f"{name} {k}", "netting_set": name, "side": side, "start": start, "maturity": "12M"}
        for name, count in (("PLAIN", 1), ("CSA", 130))
        for k, (start, side) in enumerate(lives[:count])
    ]
    sets = [SETS[0], SETS[1] | {"threshold": 0}]
    exact, daily = (
        run_job(
            confirmed_job(rows, {"paths": 2048, "grid_bias": "off", "grid": grid}, netting_sets=sets)
        ).summary
        for grid in (None, "480x1D")
    )
    for figure in ("cva_i", "peak_pfe"):
        error = np.hypot(exact[f"{figure}_se"], daily[f"{figure}_se"])
        assert (abs(exact[figure] - daily[figure]) < 4 * error).all()


def test_a_fee_that_outlasts_its_trade_is_exposure_and_stays_out_of_the_options_tables(run_job):
    ended = swap("ENDED", netting_set="FEE", start="2024-01-12", maturity="2025-01-12", fees="2027-01-15:2e6")
    paying = {"premium": 5e4, "premium_date": "2025-06-02"}
    bermudan = option(
        "BERMUDAN", payoff="put", exercises=4, break_date="2026-03-02", method="lsm", training_paths=4096
    )
    rows = [ended, bermudan | paying, option(netting_set="CALL", **paying)]
    run = run_job(confirmed_job(rows, {"paths": 1024, "grid": "9x3M", "grid_bias": "off"}))
    assert run.summary.set_index("netting_set").eepe["FEE"] == pytest.approx(
        2e6 * np.exp(-0.03 * 1.5), rel=0.01
    )
    assert run.table("exercises").query("trade_id == 'BERMUDAN'").date.max() < "2026-03-02"
    assert "implied_vols.csv" not in run.manifest["files"]
    estimate = run.table("path_estimates").iloc[0]
    assert estimate.path_npv == pytest.approx(estimate.npv, abs=4 * estimate.path_npv_se)


def test_a_running_spread_on_legs_is_that_of_the_same_swap(base):
    deal = {"netting_set": "PLAIN", "trade_id": "NEW"}
    legs = [row | {"trade_id": "NEW"} for row in (fixed(), floating(index="EURIBOR-6M"))]
    short = TRADES["geared collar"] | deal | dict.fromkeys(["gearing", "spread", "floor", "cap"])
    quotes = cvagraph.what_if(base, [deal | {"type": "legs"}], legs=legs), cvagraph.what_if(base, [short])
    assert quotes[0].running_spread_i[0] == pytest.approx(quotes[1].running_spread_i[0], rel=1e-6)
