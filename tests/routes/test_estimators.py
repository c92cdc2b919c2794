"""The routes that value on dates of their own, each against the separate simulation on such dates."""

from functools import cache

import numpy as np
import pytest

from tests.routes.agreement import (
    CENT,
    assert_agrees,
    assert_close,
    assert_distinct,
    rounding_tolerance,
    sampling_tolerance,
)
from tests.routes.cases import CASES, GRID, MANY_PATHS, MARKET, RECOVERY, STEPS
from tests.routes.simulation import in_continuous_time, on_equal_steps

FINE_STEPS = 4 * STEPS
BUDGETS = {
    ("grid", "path-dependent"): 2048 * STEPS,
    ("grid", "direct-jump"): 1024 * STEPS,
    ("efficient", "path-dependent"): FINE_STEPS**3,
    ("efficient", "direct-jump"): 8000,
    ("unbiased", "path-dependent"): 8000,
    ("unbiased", "direct-jump"): 8000,
    ("multilevel", "path-dependent"): 60_000,
}


def target(estimator, stepping):
    """By case: the simulation of what the estimator converges to, and an allowance for its dates."""
    if estimator == "grid":
        return on_equal_steps(STEPS), 0.0
    if (estimator, stepping) == ("efficient", "path-dependent"):
        # Its steps are the simulation's, unless the set ends early. Then each has a grid error of its own.
        fine = on_equal_steps(FINE_STEPS)
        early = [case.name for case in CASES if case.last_payment < GRID[-1]]
        return fine, 2 * fine["grid_error"] * fine.index.isin(early)
    if estimator == "multilevel":
        # It always reaches the fine steps, and goes beyond them as far as the budget allows.
        return in_continuous_time(), (on_equal_steps(FINE_STEPS) - in_continuous_time())["cva_i"].abs()
    return in_continuous_time(), 0.0


def assert_estimates(case, runs, column, expected, allowance=0.0):
    tolerance = sampling_tolerance(runs.summary[f"{column}_se"], expected["cva_i_se"]) + allowance
    found = runs.summary.at[case.name, column]
    assert_agrees(case, "cva_i", found, expected[["cva_i"]], tolerance.to_frame("cva_i"))


@pytest.fixture(scope="module")
def estimated(run_cases):
    @cache
    def estimated(estimator, stepping):
        budget = BUDGETS[estimator, stepping]
        return run_cases(simulation={"estimator": estimator, "stepping": stepping, "budget": budget})

    return estimated


@pytest.fixture(scope="module")
def controlled(run_cases):
    return run_cases(simulation={"paths": 2048, "control_variate": True})


@pytest.fixture(scope="module")
def joint(run_cases):
    return run_cases(simulation={"paths": MANY_PATHS}, joint_default=True)


@pytest.mark.parametrize(("estimator", "stepping"), BUDGETS)
def test_an_estimator_agrees_with_the_simulation_or_names_the_term_that_it_refuses(
    base, estimated, estimator, stepping, case
):
    runs = estimated(estimator, stepping)
    row = runs.summary.loc[case.name]
    if row["estimator"] != "cube":
        assert row["estimator"] == f"{estimator}, {stepping}"
        assert_estimates(case, runs, "cva_i", *target(estimator, stepping))
        return
    assert "minimum_transfer" in case.terms
    assert estimator in ("unbiased", "multilevel") or stepping == "direct-jump"
    assert any("refused" in text and "minimum transfer" in text for text in runs.of(case).warnings)
    assert_agrees(case, "cva_i", row["cva_i"], base.figures, rounding_tolerance(base.figures))


def test_the_control_variate_agrees_with_the_simulation(controlled, case):
    assert_estimates(case, controlled, "cva_i", on_equal_steps(STEPS))


def test_the_control_variate_takes_the_place_of_the_cubes_figure(controlled):
    profile = controlled.table("profiles").loc["no-csa", "discounted_ee"].to_numpy()
    defaults = -np.diff(np.exp(-MARKET.hazard * GRID / 365))
    on_cube = (1 - RECOVERY) * defaults @ (profile[1:] + profile[:-1]) / 2

    assert_distinct(controlled.summary.at["no-csa", "cva_i"], on_cube, CENT)


def test_cva_at_a_joint_default_that_costs_nothing_is_cva_in_continuous_time(joint, case):
    assert_estimates(case, joint, "cva_w", in_continuous_time())


def test_cva_at_such_a_default_is_the_runs_cva_i_less_the_grids_bias(joint, case):
    row = joint.summary.loc[case.name]
    on_grid, exact = on_equal_steps(STEPS).loc[case.name], in_continuous_time().loc[case.name]
    errors = row["cva_i_se"] + row["cva_w_se"], on_grid["cva_i_se"], exact["cva_i_se"]

    assert row["cva_w"] != row["cva_i"] or row["cva_i"] == 0, "CVA_W was read off the cube"
    assert_close(row["cva_i"] - row["cva_w"], on_grid["cva_i"] - exact["cva_i"], sampling_tolerance(*errors))


def test_a_joint_default_serves_a_minimum_transfer_without_a_warning(joint):
    assert not [
        text for run in joint.by_flows.values() for text in run.warnings if "minimum transfer" in text
    ]
