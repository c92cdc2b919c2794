"""Stress, sensitivities and explain, against runs on edited inputs."""

from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

import cvagraph
from tests.routes.agreement import (
    CENT,
    assert_agrees,
    assert_close,
    assert_distinct,
    rounding_tolerance,
    sampling_tolerance,
)
from tests.routes.cases import BY_NAME, CASES, MANY_PATHS, MARKET, PATHS

FALL = [{"scenario": "fall", "risk": "spot", "name": "S", "relative": "-10%"}]
# By risk: the input, the bump that is reported, and the bump of the two runs. Under a minimum transfer, a
# basis point of rates would tip too few calls for two runs to measure their effect.
BUMPS = {
    "spot": ("spot", 0.01 * MARKET.spot, 0.01 * MARKET.spot),
    "rate": ("rate", 1e-4, 1e-2),
    "vol": ("vol", 0.01, 0.01),
    "credit": ("hazard", 1e-4, 1e-3),
}
BY_ADJOINT = ["spot", "rate"]
"""These are derivatives along each path, which under a minimum transfer are noisy and need many paths."""


@pytest.fixture(scope="module")
def risks(run_cases):
    return run_cases(risks=["vol", "credit", "stress"], stress=FALL)


@pytest.fixture(scope="module")
def stress(risks):
    return risks.table("stress")


def test_a_stress_gives_the_figures_of_a_run_on_shifted_inputs(base, after_a_fall, stress, case, measure):
    expected, tolerance = after_a_fall.figures, rounding_tolerance(base.figures, after_a_fall.figures)
    change = (expected - base.figures).at[case.name, measure]

    assert_agrees(case, measure, stress.at[case.name, measure], expected, tolerance)
    assert_close(stress.at[case.name, f"{measure}_change"], change, tolerance.at[case.name, measure])


@pytest.fixture(scope="module")
def sensitivities(run_cases, risks):
    """By risk and case. Each curve has one pillar, and our own does not enter CVA."""
    by_adjoint = run_cases(risks=BY_ADJOINT, simulation={"paths": MANY_PATHS})
    rows = pd.concat([runs.table("sensitivities") for runs in (risks, by_adjoint)])
    return rows.groupby(["risk", "netting_set"])[["cva_i", "cva_i_se"]].sum(skipna=False)


@pytest.fixture(scope="module")
def central_difference(run_cases):
    @cache
    def central_difference(risk):
        name, reported, bump = BUMPS[risk]
        paths = {"paths": MANY_PATHS if risk in BY_ADJOINT else PATHS}
        markets = (replace(MARKET, **{name: getattr(MARKET, name) + shift}) for shift in (bump, -bump))
        up, down = (run_cases(market=market, simulation=paths).figures["cva_i"] for market in markets)
        return (up - down) / 2 * reported / bump

    return central_difference


@pytest.mark.parametrize("risk", BUMPS)
def test_a_sensitivity_is_the_central_difference_of_two_runs(sensitivities, central_difference, risk, case):
    # A set has no row for an input that it does not depend on.
    found, error = sensitivities.loc[risk].reindex([case.name], fill_value=0.0).iloc[0]
    expected, if_ignored = central_difference(risk)[[case.name, case.control]]
    _, reported, bump = BUMPS[risk]
    tolerance = 1e-3 * abs(expected) + CENT * reported / bump
    if risk in BY_ADJOINT:
        # A derivative and a difference part only on the paths that cross a kink, or a minimum transfer.
        jumps = "minimum_transfer" in case.terms
        tolerance += sampling_tolerance(error, error) - CENT if jumps else error

    if not (case.sums_to_zero and risk in ("spot", "vol")):  # there, any figure but 0 is the fault
        assert_distinct(expected, if_ignored, tolerance)
    assert_close(found, expected, tolerance)


@pytest.fixture(scope="module")
def on_other_terms(run_cases):
    """Each case on its control's terms, so that explain must notice each column; else on another amount."""

    def other_terms(case):
        terms = BY_NAME[case.control].terms
        return case.with_terms(independent_amount=-2e4) if terms == case.terms else replace(case, terms=terms)

    return run_cases([other_terms(case) for case in CASES])


@pytest.fixture(scope="module")
def explained(client):
    def explained(before, after):
        return {
            flows: cvagraph.compare(run, after.by_flows[flows], client)
            for flows, run in before.by_flows.items()
        }

    return explained


@pytest.fixture(scope="module")
def terms_changed(explained, on_other_terms, base):
    return explained(on_other_terms, base)


@pytest.fixture(scope="module")
def spot_moved(explained, base, after_a_fall):
    return explained(base, after_a_fall)


@pytest.fixture(scope="module")
def both_changed(explained, after_a_fall, on_other_terms):
    return explained(after_a_fall, on_other_terms)


def assert_causes(found, case, measure, tolerance, **changes):
    """The causes that are not named explain nothing. A cause without a row counts as 0."""
    rows = found[case.flows].by_counterparty
    causes = rows[rows["counterparty"] == case.name].set_index("cause")[measure]
    for cause in sorted({*causes.index, *changes}):
        expected = changes[cause].at[case.name, measure] if cause in changes else 0.0
        assert_close(causes.get(cause, 0.0), expected, tolerance.at[case.name, measure])


def test_explain_puts_a_change_of_terms_under_collateral(terms_changed, on_other_terms, base, case, measure):
    change = base.figures - on_other_terms.figures
    tolerance = rounding_tolerance(base.figures, on_other_terms.figures)

    assert_distinct(change.loc[case.name], 0, tolerance.loc[case.name])
    assert_causes(terms_changed, case, measure, tolerance, collateral=change)


def test_explain_puts_a_move_of_the_spot_under_shares(spot_moved, base, after_a_fall, case, measure):
    tolerance = rounding_tolerance(base.figures, after_a_fall.figures)
    change = after_a_fall.figures - base.figures

    if not case.sums_to_zero:
        assert_distinct(change.loc[case.name], change.loc[case.control], tolerance.loc[case.name])
    assert_causes(spot_moved, case, measure, tolerance, shares=change)


def test_explain_moves_the_spot_under_the_earlier_terms_and_then_changes_them(
    both_changed, after_a_fall, base, on_other_terms, case, measure
):
    first, between, last = after_a_fall.figures, base.figures, on_other_terms.figures
    tolerance = rounding_tolerance(first, between, last)

    assert_distinct(between.loc[case.name], last.loc[case.name], tolerance.loc[case.name])
    assert_causes(both_changed, case, measure, tolerance, shares=between - first, collateral=last - between)


def test_the_causes_of_the_book_are_the_sums_over_the_cases(both_changed, measure):
    for comparison in both_changed.values():
        causes = comparison.causes.set_index("cause")[measure]
        sums = comparison.by_counterparty.groupby("cause")[measure].sum()

        assert_distinct(causes["collateral"], 0, CENT)
        assert_close(causes, sums.reindex(causes.index, fill_value=0.0), CENT)
