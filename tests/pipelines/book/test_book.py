"""What is refused, and how it is said."""

import numpy as np
import pytest

import cvagraph
from tests.jobs import ALL_FACTORS, DOLLAR, EUR_RATES, SHARE, flat, forward, option, small_job, swap

SET = {"netting_set": "NS", "counterparty": "CPTY"}
CONTRADICTION = [
    {"first": first, "second": second, "correlation": correlation}
    for first, second, correlation in [("EUR", "USD", 0.9), ("EUR", "S", 0.9), ("USD", "S", -0.9)]
]


def problems(job):
    with pytest.raises(cvagraph.InputError) as refusal:
        cvagraph.check(job)
    return [str(problem) for problem in refusal.value.problems]


@pytest.mark.parametrize(
    ("change", "place", "remedy"),
    [
        ({"trades": [swap(index="EURIBOR-6N")]}, "trades row 2, index", 'Did you mean "EURIBOR-6M"?'),
        ({"trades": [swap(), swap()]}, "trades row 3, trade_id", "already in row 2"),
        ({"trades": [swap(start="2024-12-01")]}, "trades row 2", "2024-12-01"),
        ({"trades": [swap(fixed_rate=3)]}, "trades row 2, fixed_rate", "units"),
        ({"trades": [forward(underlying="Z")]}, "trades row 2, underlying", "factors table"),
        (
            {"trades": [option(currency="USD")], "factors": ALL_FACTORS},
            "trades row 2, currency",
            "quoted in EUR",
        ),
        ({"trades": [swap(currency="USD", index="SOFR")]}, "trades row 2, currency", "fx factor USDEUR"),
        ({"trades": [option(payoff="gap-call")]}, "trades row 2, trigger", "needs a trigger"),
        ({"trades": [swap(netting_set="N5")], "netting_sets": [SET]}, "trades row 2, netting_set", "Add it"),
        (
            {"netting_sets": [SET | {"collateral": "two-way", "treshold": 1}]},
            "netting_sets row 1",
            "threshold",
        ),
        ({"netting_sets": [SET | {"threshold": 1}]}, "netting_sets row 2, threshold", "collateral"),
        ({"netting_sets": [SET | {"counterparty": "CPTX"}]}, "netting_sets row 2, counterparty", '"CPTY"'),
        ({"factors": [SHARE | {"vol": 25}]}, "factors row 2, vol", "25%"),
        ({"factors": [EUR_RATES | {"vol": 0.2}]}, "factors row 2, vol", "units"),
        ({"factors": [DOLLAR, DOLLAR | {"factor": "EURUSD"}]}, "factors row 2, factor", "Remove one"),
        ({"factors": ALL_FACTORS, "correlations": CONTRADICTION}, "correlations", "EUR, USD, S"),
        ({"curves": [flat("EUR", 0.03)]}, "counterparties row 2, counterparty", "proxy"),
        (
            {"counterparties": [{"counterparty": "CPTY", "wrong_way": "value"}]},
            "counterparties row 2, b",
            "Fill",
        ),
        (
            {"counterparties": [{"counterparty": "CPTY", "wrong_way": "shares"}]},
            "counterparties row 2",
            '"share"',
        ),
        ({"simulation": {"path": 10}}, "job.toml, simulation.path", '"paths"'),
        ({"simulation": {"grid": "12 months"}}, "job.toml, simulation.grid", "12x1M"),
        ({"simulation": {"grid": ["2024-01-01"]}}, "job.toml, simulation.grid", "after as_of"),
        ({"metrics": {"own_name": "BANC"}}, "job.toml, metrics.own_name", '"BANK"'),
    ],
)
def test_a_mistake_is_one_problem_with_its_place_and_remedy(change, place, remedy):
    (problem,) = problems(small_job(**{"trades": [swap()]} | change))
    assert problem.startswith(place)
    assert remedy in problem


def test_problems_in_different_tables_are_listed_together_and_cause_no_others():
    job = small_job(
        [swap(index="EURIBOR-6N"), forward(), swap("B", notional="lots")],
        factors=[SHARE | {"spot": -1}],
        netting_sets=[SET | {"collateral": "sideways"}],
    )
    places = sorted(problem.split(":")[0] for problem in problems(job))
    assert places == [
        "factors row 2, spot",
        "netting_sets row 2, collateral",
        "trades row 2, index",
        "trades row 4, notional",
    ]


def test_a_refused_job_writes_nothing(tmp_path):
    with pytest.raises(cvagraph.InputError):
        cvagraph.run(small_job([swap(index="NONE")]), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_correlations_are_repaired_only_on_request_and_the_change_is_recorded(run_job):
    job = small_job([swap()], {"repair_correlations": True}, factors=ALL_FACTORS, correlations=CONTRADICTION)
    assert "EUR/USD 0.9 to 0.5000" in " ".join(run_job(job).manifest["warnings"])


def test_on_request_bad_trades_are_left_out_and_their_set_is_flagged_in_every_output(run_job):
    rows = [swap(), swap("BAD", index="NONE"), swap("WORSE", notional="lots"), forward(netting_set="OTHER")]
    run = run_job(small_job(rows).with_settings({"skip_bad_trades": True}))
    assert run.summary["trades_left_out"].tolist() == [2, 0]
    assert run.counterparties["trades_left_out"].tolist() == [2]
    assert run.profiles["trades_left_out"].max("time").to_numpy().tolist() == [2, 0]
    assert run.cube.attrs["netting_sets_with_trades_left_out"] == ["NS"]
    skipped = run.trades[run.trades["status"] == "left out"]
    assert skipped["trade_id"].tolist() == ["BAD", "WORSE"]
    assert skipped["npv"].isna().all() and "NONE" in skipped["reason"].iloc[0]


def test_matured_trades_and_empty_sets_are_listed_with_zero_value(run_job):
    past = {"maturity": "2024-06-14"}
    rows = [swap(start="2020-06-14", **past), forward(**past), option(**past)]
    run = run_job(small_job(rows, netting_sets=[SET, SET | {"netting_set": "EMPTY"}]))
    assert run.trades["status"].tolist() == ["matured"] * 3
    assert not run.summary[["npv", "cva_i", "cva_w", "peak_pfe"]].to_numpy().any()


def test_extra_columns_are_named_once_and_kept_as_labels(run_job):
    run = run_job(small_job([swap(desk="rates"), forward(desk="007")]))
    assert sum("desk" in warning for warning in run.warnings) == 1
    assert cvagraph.open_run(run.path).trades["desk"].tolist() == ["rates", "007"]


def test_a_grid_that_ends_before_the_trades_is_warned_of():
    (warning,) = cvagraph.check(small_job([swap()], {"grid": "4x3M"}))["warnings"]
    assert "2030-01-15" in warning


@pytest.mark.parametrize("paths", [1, 3, 1001])
def test_any_number_of_paths_works_and_one_gives_no_error_bar(run_job, paths):
    run = run_job(small_job([option()], {"paths": paths}))
    assert run.cube.sizes["path"] == paths
    assert run.totals["cva_i"] > 0
    assert np.isnan(run.summary["cva_i_se"][0]) == (paths == 1)


def test_a_job_without_factors_or_a_grid_has_a_deterministic_answer(run_job):
    job = small_job([forward(underlying="USDEUR", strike=0.5, notional=1)], factors=[DOLLAR | {"vol": 0}])
    totals = run_job(job.with_settings({"simulation": {"grid": None}})).totals
    assert totals["cva_i"] == pytest.approx(0.6 * totals["npv"] * -np.expm1(-0.04), rel=1e-3)
    assert totals["cva_i_se"] < 1e-12


def test_a_curve_whose_name_is_nearly_an_indexs_is_warned_of():
    curves = [flat("EUR", 0.03), flat("EST", 0.02), flat("CPTY", 0.02, "hazard")]
    (warning,) = cvagraph.check(small_job([swap()], curves=curves))["warnings"]
    assert 'Did you mean the index "ESTR"?' in warning


def test_a_margin_period_without_collateral_is_warned_of():
    (warning,) = cvagraph.check(small_job([swap()], netting_sets=[SET | {"margin_period": "14D"}]))[
        "warnings"
    ]
    assert warning.startswith("netting_sets row 2, margin_period: has no effect")


def test_rates_too_wild_to_simulate_are_an_error_that_names_the_cause(run_job):
    job = small_job([swap(maturity="2075-01-15")], factors=[EUR_RATES | {"mean_reversion": -0.1}])
    with pytest.raises(cvagraph.CvagraphError, match=r"mean reversion of -0\.1"):
        run_job(job)
