"""Inflation trades, in a plain and a collateralised netting set, by every route."""

from datetime import date

import numpy as np
import pytest

import cvagraph
from tests.inflation import HICP, inflation_job, prints, quotes, year_on_year, zero_coupon
from tests.jobs import EUR_RATES, flat

SETS = [
    {"netting_set": "PLAIN", "counterparty": "CPTY"},
    {"netting_set": "CSA", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"},
]
TRADES = [
    zero_coupon(
        "A", netting_set="PLAIN", start="2023-06-20", maturity="2031-06-20", cpi_interpolation="linear"
    ),
    year_on_year("B", netting_set="PLAIN", start="2024-05-10", maturity="2029-05-10", side="receive"),
    year_on_year("C", netting_set="CSA", maturity="2032-01-15", cpi_interpolation="linear"),
]


def job_of(trades=TRADES, shift=0.0, real_vol=0.007, last=date(2024, 11, 1), **simulation):
    return inflation_job(
        trades,
        {"grid": "5x17M", "grid_bias": "off"} | simulation,
        netting_sets=SETS,
        curves=[flat("EUR", 0.03), flat("CPTY", 0.02, "hazard"), *quotes("EUHICPXT", shift)],
        factors=[EUR_RATES, HICP | {"real_vol": real_vol}],
        fixings=prints("EUHICPXT", last),
    )


def cva(run):
    return run.summary.set_index("netting_set")["cva_i"].sort_index()


@pytest.fixture(scope="module")
def base(client, tmp_path_factory):
    job = job_of().with_tables(stress=[{"scenario": "Up", "risk": "inflation", "absolute": 1e-4}])
    return cvagraph.risk(job, tmp_path_factory.mktemp("base"), client, only=["inflation", "vol", "stress"])


def test_sensitivities_stress_and_compare_give_the_change_between_two_runs(base, run_job, client):
    up, down = (run_job(job_of(shift=side * 1e-4)) for side in (1, -1))
    rows = base.table("sensitivities").query("risk == 'inflation'")
    assert set(rows["method"]) == {"adjoint"}
    change = (cva(up) - cva(down)) / 2
    np.testing.assert_allclose(
        rows.groupby("netting_set")["cva_i"].sum(), change, atol=0.005 * change.abs().max()
    )
    np.testing.assert_allclose(base.table("stress").groupby("netting_set")["cva_i"].sum(), cva(up), rtol=1e-6)
    causes = cvagraph.compare(base, up, client).causes.groupby("cause")["cva_i"].sum()
    assert causes["inflation"] == pytest.approx(cva(up).sum() - cva(base).sum(), rel=1e-3)


def test_the_vega_of_the_real_rate_is_the_change_between_two_runs(base, run_job):
    up, down = (cva(run_job(job_of(real_vol=0.007 + side * 1e-4))) for side in (1, -1))
    found = base.table("sensitivities").query("name == 'EUHICPXT.2'").groupby("netting_set")["cva_i"].sum()
    np.testing.assert_allclose(found, (up - down) / 2, rtol=1e-3)


def test_a_what_if_gives_what_a_rerun_does(base, run_job):
    without = run_job(job_of(TRADES[1:]))
    [found] = cvagraph.what_if(without, TRADES[:1])["incremental_cva_i"]
    assert found == pytest.approx(cva(base).sum() - cva(without).sum(), rel=1e-4)


def test_a_print_that_falls_due_between_two_runs_is_put_down_to_time(base, run_job, client):
    later = run_job(job_of(last=date(2024, 12, 1)).with_settings({"as_of": "2025-02-03"}))
    causes = cvagraph.compare(base, later, client).causes
    assert set(causes["cause"][causes["cva_i"] != 0]) - {"noise"} == {"time"}
