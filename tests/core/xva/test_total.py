"""Closed forms, on a forward so far in the money that its discounted value is its exposure on every path."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import cvagraph
from cvagraph_core.problems import InputError
from tests.jobs import DOLLAR, SHARE, flat, forward, small_job

THEIRS, OURS, RATE, YEARS = 0.08, 0.05, 0.03, 2.0
CURVE = {"1Y": "40bp", "2Y": "100bp"}
"""The forward spread of the second year is 160bp."""
SWAP = {"trade_id": "NEW", "netting_set": "ASSET", "type": "swap", "side": "receive", "currency": "EUR"} | {
    "notional": 1e7,
    "start": "2025-01-17",
    "maturity": "2026-07-17",
    "index": "EURIBOR-6M",
    "fixed_rate": 0.04,
}


def job(metrics=(), simulation=(), terms=(), wrong_way=()):
    held = [
        forward(name, netting_set=name, side=side, notional=1e4, strike=10, maturity="2027-01-15")
        for name, side in (("ASSET", "long"), ("DEBT", "short"))
    ]
    return small_job(
        held,
        {"paths": 128, "grid": None, **dict(simulation)},
        {"own_name": "BANK", **dict(metrics)},
        curves=[
            flat("EUR", RATE),
            flat("USD", RATE),
            flat("CPTY", THEIRS, "hazard"),
            flat("BANK", OURS, "hazard"),
        ],
        factors=[SHARE | {"vol": 1e-4}, DOLLAR],
        counterparties=[
            {"counterparty": "CPTY", "recovery": 0.4, **dict(wrong_way)},
            {"counterparty": "BANK", "recovery": 0.3},
        ],
        netting_sets=[
            {"netting_set": name, "counterparty": "CPTY", **dict(terms)} for name in ("ASSET", "DEBT")
        ],
    )


def while_both_survive(rate):
    return quad(lambda time: rate(time) * np.exp(-(THEIRS + OURS) * time), 0, YEARS, points=[1])[0]


@pytest.fixture(scope="module")
def funded(client, tmp_path_factory):
    metrics = {"funding_spread": CURVE, "lending_spread": {"2027-01-15": "30bp"}}
    some = job(metrics, wrong_way={"wrong_way": "alpha", "alpha": 1.3})
    return cvagraph.run(some, tmp_path_factory.mktemp("funded"), client)


@pytest.mark.parametrize(
    ("netting_set", "column", "rate"),
    [
        ("ASSET", "first_to_default_cva", lambda time: 0.6 * THEIRS),
        ("DEBT", "first_to_default_dva", lambda time: 0.7 * OURS),
        ("ASSET", "funding_cost", lambda time: 0.004 if time < 1 else 0.016),
        ("DEBT", "funding_benefit", lambda time: 0.003),
    ],
)
def test_an_adjustment_is_its_integral_while_both_parties_survive(funded, netting_set, column, rate):
    row = funded.summary.set_index("netting_set").loc[netting_set]
    assert row[column] == pytest.approx(abs(row["npv"]) * while_both_survive(rate), rel=2e-4)


def test_colva_is_the_spread_on_the_collateral_held_less_that_on_what_is_posted(run_job):
    terms = {"collateral": "two-way", "haircut": 0.2, "collateral_spread": "30bp"}
    run = run_job(job(terms=terms | {"own_collateral_spread": "10bp"}))
    found = run.summary.set_index("netting_set")
    for name, spread in (("ASSET", 0.003), ("DEBT", 0.001)):
        row = found.loc[name]
        assert row["colva"] == pytest.approx(
            row["npv"] / 0.8 * while_both_survive(lambda _, s=spread: s), rel=2e-4
        )
        assert row["total_xva"] == pytest.approx(row["cva_w"] + row["colva"] - row["dva"])


def test_margin_in_dollars_leaves_a_put_on_the_dollar_over_the_margin_period(run_job):
    terms = {
        "collateral": "two-way",
        "margin_period": "10BD",
        "call_frequency": "weekly",
        "margin_currency": "USD",
    }
    run = run_job(job({"flows_in_margin_period": "returned"}, {"paths": 2048}, terms))
    row, period = run.summary.set_index("netting_set").loc["ASSET"], 20 / 365

    def loss(time):  # the value grows at the rate, and the dollar, whose rate is the same, does not
        years = min(time, period)
        vol, worth = DOLLAR["vol"] * years**0.5, np.exp(-RATE * years)
        above = np.log(worth) / vol + vol / 2
        return 0.6 * THEIRS * np.exp(-THEIRS * time) * (ndtr(vol - above) - worth * ndtr(-above))

    expected = row["npv"] * quad(loss, 0, YEARS, points=[period])[0]
    assert abs(row["cva_i"] - expected) < 4 * row["cva_i_se"] < 0.05 * expected


def test_the_total_counts_wrong_way_cva_and_the_funding_benefit_but_not_dva(funded):
    for table in (funded.summary, funded.counterparties, funded.totals):
        expected = table["cva_w"] + table["funding_cost"] - table["funding_benefit"]
        np.testing.assert_allclose(table["total_xva"], expected, rtol=1e-12)
    assert funded.totals["dva"] > 0 and funded.totals["cva_w"] > funded.totals["cva_i"]


@pytest.mark.parametrize("metrics", [{}, {"funding_spread": 0.01, "counted_benefit": "dva"}])
def test_the_total_counts_dva_if_told_or_unfunded_and_follows_an_estimator(run_job, metrics):
    run = run_job(job(metrics, {"estimator": "unbiased", "grid": "2x1Y", "budget": 64, "grid_bias": "off"}))
    totals = run.totals
    assert totals["total_xva"] == pytest.approx(totals["cva_w"] + totals["funding_cost"] - totals["dva"])


def test_the_running_spread_of_the_whole_cost_pays_for_the_deal_that_carries_it(funded):
    plain = cvagraph.what_if(funded, [SWAP]).iloc[0]
    dearer = SWAP | {"fixed_rate": SWAP["fixed_rate"] + plain["running_spread_total"]}
    priced = cvagraph.what_if(funded, [dearer]).iloc[0]

    assert priced["npv"] - plain["npv"] == pytest.approx(priced["incremental_total_xva"], rel=1e-4)
    assert plain["running_spread_total"] > 1.05 * plain["running_spread_w"]


@pytest.mark.parametrize("curve", [{}, {"soon": 0.01}, {"12M": 0.01, "1Y": 0.02}, {"2020-01-01": 0.01}])
def test_spreads_that_make_no_curve_are_refused(curve):
    with pytest.raises(InputError, match=r"metrics\.funding_spread: .*maturity"):
        cvagraph.check(job({"funding_spread": curve}))
