"""Every route against two whole runs of a job whose tables were edited."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import cvagraph
from cvagraph import pipeline, risk
from cvagraph.cli import main
from tests import risk_book
from tests.jobs import DOLLAR, EUR_RATES, SHARE, USD_RATES, flat, forward, option, small_job, swap, trade
from tests.risk_book import MEASURES, by_full_reruns

FEW = {"simulation": {"grid": "4x6M", "paths": 512, "grid_bias": "off"}}


@pytest.fixture(scope="module")
def run_risk(client, tmp_path_factory):
    return lambda job, only=None: risk(job, tmp_path_factory.mktemp("risk"), client, only=only)


@pytest.fixture(scope="module")
def run(run_risk):
    return run_risk(risk_book.job())


def by_set(run, risk, name, tenor=None):
    """Summed over tenors unless one is given. A set that has no row does not depend on the input."""
    rows = run.table("sensitivities").query("risk == @risk and name == @name")
    rows = rows if tenor is None else rows[rows["tenor"] == tenor]
    return (
        rows.groupby("netting_set")[MEASURES]
        .sum(min_count=1)
        .reindex(run.summary["netting_set"], fill_value=0.0)
    )


def assert_agree(run, slow, risk, name, tenor=None):
    """Within 1% of the largest sensitivity of the same netting set and risk."""
    rows = run.table("sensitivities").query("risk == @risk")
    largest = (
        rows.set_index("netting_set")[MEASURES].abs().groupby(level=0).max().reindex(slow.index).fillna(0)
    )
    assert slow["cva_w"].any()
    gaps = (by_set(run, risk, name, tenor) - slow).abs()
    assert (gaps <= 0.01 * largest + 1e-3).all().all(), gaps / largest


@pytest.mark.parametrize(
    "bump",
    [
        ("credit", "SHARE", "2Y"),
        ("rate", "EUR", "2Y"),
        ("spot", "S", ""),
        ("spot", "USDEUR", ""),
        ("spot", "X", ""),
        ("vol", "EUR", ""),
        ("recovery", "SHARE", ""),
    ],
)
def test_a_sensitivity_agrees_with_a_central_bump_and_full_rerun(run, run_job, bump):
    assert_agree(run, by_full_reruns(run_job, risk_book.tables(), *bump), *bump)


def test_a_correlation_moves_the_sets_that_see_both_factors_and_no_other(run, run_job):
    slow = by_full_reruns(run_job, risk_book.tables(), "correlation", "EUR/X")
    fast = by_set(run, "correlation", "EUR/X")
    assert fast.loc["INTENSITY", "cva_w"] == pytest.approx(slow.loc["INTENSITY", "cva_w"], rel=0.01)
    assert not fast.drop("INTENSITY").any().any()


@pytest.mark.parametrize(("risk", "name"), [("rate", "EURIBOR-6M"), ("credit", "SHARE")])
def test_buckets_add_up_to_the_parallel_shift(run, run_job, risk, name):
    assert_agree(run, by_full_reruns(run_job, risk_book.tables(), risk, name, None), risk, name)


def test_curves_and_spots_reach_swaps_forwards_and_calls_without_a_bump(run):
    rows = run.table("sensitivities").query("risk in ('rate', 'spot') and name != 'X'")
    assert "OPTIONS" in set(rows["netting_set"])
    assert not rows["method"].str.contains("bump|rerun").any()


MANY = {"simulation": FEW["simulation"] | {"paths": 8192}}
"""A derivative and a finite bump meet only as the paths smooth the kinks of collateral."""


def option_rows():
    """A margined set and an un-netted one, in two currencies, with vols that change on grid dates.

    Today's value is well off the threshold: across that kink, the parts of two routes do not add up.
    """
    term = {"notional": 2e7, "start": "2025-02-20", "maturity": "2027-02-20"}
    dollars = {"underlying": "EURUSD", "currency": "USD", "payoff": "put", "strike": 1.1, "notional": 3e6}
    trades = [
        each | {"trade_id": f"{name}-{k}", "netting_set": name}
        for name in ("MARGINED", "GROSS")
        for k, each in enumerate(
            [
                trade("cap", "", index="EURIBOR-6M", strike=0.026, **term),
                trade("floor", "", index="SOFR", currency="USD", strike=0.04, side="short", **term),
                option(maturity="2026-10-15", **dollars),
                option(maturity="2026-04-15"),
                option(maturity="2026-09-15", payoff="digital-put", notional=1e5),
                forward(underlying="USDEUR", strike=0.9, notional=1e6, maturity="2025-10-15"),
            ]
        )
    ]
    stepped = [EUR_RATES | {"vol": "1Y:0.008 30Y:0.011"}, USD_RATES, DOLLAR | {"vol": "1Y:0.08 30Y:0.1"}]
    return risk_book.tables() | {
        "trades": trades,
        "netting_sets": [
            {"netting_set": "MARGINED", "counterparty": "SHARE", **risk_book.TWO_WAY, "threshold": 1e5},
            {"netting_set": "GROSS", "counterparty": "VALUE", "netting": "no"},
        ],
        "factors": [*stepped, SHARE],
        "counterparties": risk_book.tables()["counterparties"][1:3],
        "correlations": [{"first": "EUR", "second": "USDEUR", "correlation": 0.4}],
    }


@pytest.fixture(scope="module")
def options_run(run_risk):
    return run_risk(risk_book.job(option_rows(), **MANY), ["rate", "spot", "vol"])


@pytest.mark.parametrize(
    ("bump", "method"),
    [
        (("rate", "EURIBOR-6M", "2Y"), "adjoint"),
        (("rate", "USD", "5Y"), "adjoint"),
        (("rate", "EUR", "2Y"), "adjoint+bump"),
        (("spot", "USDEUR", ""), "adjoint"),
        (("spot", "S", ""), "adjoint+bump"),
        (("vol", "EUR", "1Y"), "bump"),
        (("vol", "EUR", "30Y"), "bump"),
        (("vol", "USD", ""), "bump"),
        (("vol", "USDEUR", "30Y"), "bump"),
        (("vol", "S", ""), "bump"),
    ],
    ids=str,
)
def test_the_greeks_of_caps_and_options_agree_with_full_reruns(options_run, run_job, bump, method):
    assert_agree(options_run, by_full_reruns(run_job, option_rows(), *bump, **MANY), *bump)
    rows = options_run.table("sensitivities").fillna({"tenor": ""}).set_index(["risk", "name", "tenor"])
    assert {each.replace("+cube", "") for each in rows.sort_index().loc[bump, "method"]} == {method}


def test_a_vol_of_zero_has_a_vega_too(run_risk, run_job):
    def job(vol):
        return small_job([option(strike=106)], factors=[SHARE | {"vol": vol}], **FEW)

    (row,) = run_risk(job(0), "vol").table("sensitivities").itertuples()
    assert row.cva_i == pytest.approx(run_job(job(0.01)).totals["cva_i"] - run_job(job(0)).totals["cva_i"])
    assert row.cva_i > 0


def test_counterparties_and_the_book_are_sums_of_netting_sets(run):
    keys, rows = ["risk", "name", "tenor"], run.table("sensitivities")
    rows = rows.merge(run.summary[["netting_set", "counterparty"]])
    for table, by in (("counterparty_sensitivities", ["counterparty", *keys]), ("book_sensitivities", keys)):
        published = run.table(table).set_index(by).sort_index()
        summed = rows.groupby(by)[[*MEASURES, "cva_w_se"]].sum()
        np.testing.assert_allclose(published[MEASURES], summed[MEASURES], atol=1e-8)
        assert (published["cva_w_se"] <= summed["cva_w_se"] + 1e-9).all()


def test_jump_to_default_is_todays_loss_less_the_cva_already_held(run):
    summary = run.summary.set_index("netting_set")
    expected = 0.7 * max(summary.loc["SHARE", "npv"], 0) - summary.loc["SHARE", MEASURES].astype(float)
    np.testing.assert_allclose(by_set(run, "default", "SHARE").loc["SHARE"], expected, rtol=1e-5)


def test_a_long_calls_sensitivities_are_black_scholes_greeks_times_the_expected_loss(run_risk):
    from scipy.stats import norm

    job = small_job(
        [option(maturity="2027-01-15")],
        {"grid": "8x3M", "paths": 2048},
        {"cva_rule": "start"},
        factors=[SHARE],
    )
    rows = run_risk(job, ["spot", "vol", "credit", "recovery"]).table("sensitivities").set_index("risk")
    upper = (np.log(100 / 105) + (0.03 + 0.3**2 / 2) * 2) / (0.3 * np.sqrt(2))
    price = 1e4 * (100 * norm.cdf(upper) - 105 * np.exp(-0.06) * norm.cdf(upper - 0.3 * np.sqrt(2)))
    default = 1 - np.exp(-0.04)
    expected = {
        "spot": 0.6 * default * 1e4 * norm.cdf(upper),
        "vol": 0.6 * default * 1e4 * norm.pdf(upper) * np.sqrt(2),
        "credit": 0.6 * 2e-4 * (1 - default) * price,
        "recovery": -0.01 * default * price,
    }
    for name, figure in expected.items():
        assert abs(rows.loc[name, "cva_i"] - figure) < 4 * rows.loc[name, "cva_i_se"] < 0.05 * abs(figure)


@pytest.mark.parametrize("forward_price", [100, 100.4])
def test_a_trade_near_par_today_is_bumped_across_the_kink(run_risk, run_job, forward_price):
    rows = {"trades": [forward(strike=forward_price * np.exp(0.06))], "factors": [dict(SHARE)]}
    settings = {"simulation": {"grid": "2x1Y"}}
    assert_agree(
        run_risk(risk_book.job(rows, **settings), "spot"),
        by_full_reruns(run_job, rows, "spot", "S", **settings),
        "spot",
        "S",
    )


@pytest.mark.parametrize(("sampler", "rule"), [("antithetic", "start"), ("pseudo", "end")])
def test_other_samplers_and_rules_agree_too(run_risk, run_job, sampler, rule):
    rows = risk_book.tables()
    rows["trades"] = [row for row in rows["trades"] if row["type"] == "swap"]
    settings = {
        "simulation": {"grid": "5x1Y", "sampler": sampler, "paths": 2000},
        "metrics": {"cva_rule": rule},
    }
    bump = ("rate", "EURIBOR-6M", "6Y")
    assert_agree(
        run_risk(risk_book.job(rows, **settings), "rate"),
        by_full_reruns(run_job, rows, *bump, **settings),
        *bump,
    )


def test_a_discount_factor_is_bumped_through_its_zero_rate(run_risk):
    def rate_risk(quote):
        job = small_job([swap(maturity="2027-01-15")], curves=[quote, flat("CPTY", 0.02, "hazard")], **FEW)
        return run_risk(job, "rate").table("sensitivities").iloc[0]

    by_factor, by_rate = rate_risk(flat("EUR", np.exp(-0.03), "discount")), rate_risk(flat("EUR", 0.03))
    assert by_factor["cva_i"] == pytest.approx(by_rate["cva_i"], rel=1e-5)
    assert by_factor["bump"] == "up 1bp of the zero rate"


def test_a_coupon_too_long_for_a_ladder_is_traced_with_the_rest(run_risk, run_job):
    compounding = swap("ZERO", index="ESTR", fixed_period="24M", maturity="2027-01-15")
    rows = {"trades": [compounding, swap()], "curves": [flat("EUR", 0.03), flat("CPTY", 0.02, "hazard")]}
    found = run_risk(risk_book.job(rows, **FEW), "rate")
    assert list(found.table("sensitivities")["method"]) == ["adjoint"]
    assert_agree(found, by_full_reruns(run_job, rows, "rate", "EUR", "1Y", **FEW), "rate", "EUR")


def credit_rows(**more):
    protection = trade("cds", "CDS", underlying="NAME", notional=1e7, fixed_rate=0.01)
    curves = [flat("EUR", 0.03), flat("CPTY", 0.02, "hazard"), flat("NAME", 0.03, "hazard")]
    names = [{"counterparty": "CPTY"}, {"counterparty": "NAME"}]
    return {"trades": [protection], "curves": curves, "factors": [], "counterparties": names, **more}


def test_a_reference_names_curve_moves_the_trades_written_on_it(run_risk, run_job):
    found = run_risk(risk_book.job(credit_rows(), **FEW), ["credit", "default"])
    assert_agree(
        found, by_full_reruns(run_job, credit_rows(), "credit", "NAME", "1Y", **FEW), "credit", "NAME"
    )
    lacking = found.table("book_sensitivities").query("risk == 'default' and name == 'NAME'").iloc[0]
    assert np.isnan(lacking["cva_w"]) and "settle credit trades" in lacking["note"]
    assert any("left empty" in warning for warning in found.warnings)


def test_cva_at_a_joint_default_is_rerun_and_not_read_from_the_cube(run_risk, run_job):
    rows = credit_rows(shocks=[{"shock": "BOTH", "names": "CPTY NAME", "intensity": 0.01}])
    found = run_risk(risk_book.job(rows, **FEW), "recovery")
    assert found.totals["cva_w"] > 5 * found.totals["cva_i"]
    assert set(found.table("sensitivities")["method"]) == {"rerun"}
    assert_agree(found, by_full_reruns(run_job, rows, "recovery", "CPTY", **FEW), "recovery", "CPTY")


def test_a_hazard_without_a_curve_has_spot_risk_and_says_that_it_has_no_credit_quote(run_risk, run_job):
    linked = {"counterparty": "CPTY", "wrong_way": "share", "share": "S", "a": 230, "b": -2}
    rows = {
        "trades": [forward()],
        "curves": [flat("EUR", 0.03)],
        "factors": [dict(SHARE)],
        "counterparties": [linked],
    }
    found = run_risk(risk_book.job(rows, **FEW), ["spot", "credit"])
    assert_agree(found, by_full_reruns(run_job, rows, "spot", "S", **FEW), "spot", "S")
    assert by_set(found, "credit", "CPTY").isna().all().all()


@pytest.mark.parametrize(
    ("choice", "method"), [({"estimator": "unbiased"}, "rerun"), ({"control_variate": True}, "cube")]
)
def test_the_figure_that_is_differentiated_is_the_estimators(run_risk, choice, method):
    found = run_risk(small_job([forward()], {"grid": "2x1Y", "paths": 2048, **choice}), "recovery")
    row = found.table("sensitivities").iloc[0]
    assert row["method"] == method
    assert abs(row["cva_i"] + found.totals["cva_i"] / 60) < (
        4 * row["cva_i_se"] if method == "cube" else 1e-6
    )


def test_an_input_at_the_edge_of_its_range_is_bumped_one_way(run_risk):
    job = small_job([forward()], counterparties=[{"counterparty": "CPTY", "recovery": 0}], **FEW)
    found = run_risk(job, "recovery")
    row = found.table("sensitivities").iloc[0]
    assert row["cva_i"] == pytest.approx(-0.01 * found.totals["cva_i"]) and "One-sided" in row["note"]


def test_a_correlation_that_cannot_move_is_left_empty_with_the_reason(run_risk):
    factors = [EUR_RATES, SHARE, SHARE | {"factor": "T"}]
    pairs = [{"first": a, "second": b, "correlation": 1} for a, b in (("EUR", "S"), ("EUR", "T"), ("S", "T"))]
    job = small_job([forward()], factors=factors, correlations=pairs, **FEW)
    (row,) = run_risk(job, "correlation").table("sensitivities").itertuples()
    assert row.name == "EUR/S" and np.isnan(row.cva_i) and "contradict" in row.note


def test_a_job_with_hundreds_of_correlations_is_warned_before_they_are_bumped():
    names = [f"S{k}" for k in range(21)]
    pairs = [{"first": a, "second": b, "correlation": 0.1} for a, b in combinations(names, 2)]
    job = small_job([swap()], factors=[SHARE | {"factor": name} for name in names], correlations=pairs)
    assert any("210 correlations" in warning for warning in pipeline.risk_book(job, None).warnings)
    assert not any("correlations" in warning for warning in pipeline.risk_book(job, "vol").warnings)


def test_results_do_not_depend_on_the_size_of_blocks(run_risk):
    jobs = (
        small_job([swap(), option()], {"grid": "4x6M", "paths": 500, "block_paths": size})
        for size in (500, 20)
    )
    first, second = (run_risk(job, "rate").table("sensitivities") for job in jobs)
    pd.testing.assert_frame_equal(first, second, rtol=1e-4)


def test_a_run_whose_sensitivities_fail_is_not_complete(client, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    job = small_job([swap()], **FEW)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("cvagraph.sensitivity.routes.adjoint_pass", interrupt)
        risk(job, tmp_path, client)
    with pytest.raises(cvagraph.CvagraphError, match="not complete"):
        cvagraph.open_run(tmp_path)
    assert len(risk(job, tmp_path, client).table("sensitivities"))


def test_the_command_writes_the_contracts_columns_and_flags_trades_left_out(tmp_path, capsys):
    for name, data in small_job([swap(), swap("BAD", index="NONE")], **FEW).files().items():
        (tmp_path / name).write_bytes(data)
    command = ["risk", str(tmp_path), "--out", str(tmp_path / "out"), "--skip-bad-trades"]
    assert main([*command, "--only", "rates,spots"]) == 2
    assert "Did you mean" in capsys.readouterr().err
    assert main([*command, "--only", "rate,stress", "--json"]) == 3
    printed, written = (
        json.loads(capsys.readouterr().out),
        pd.read_csv(tmp_path / "out" / "sensitivities.csv"),
    )
    assert list(written)[:6] == ["netting_set", "risk", "name", "tenor", "cva_i", "cva_w"]
    assert printed["sensitivities"][0]["cva_i"] == pytest.approx(written["cva_i"][0])
    assert list(written["trades_left_out"]) == [1] and printed["stress"] == []
