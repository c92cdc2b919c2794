"""The table of cases, and the cube against a simulation that shares nothing with the engine."""

from dataclasses import replace

import numpy as np
import pytest

from cvagraph_core.exposure.netting import NettingSet
from tests.routes import simulation
from tests.routes.agreement import (
    MEASURES,
    STANDARD_ERRORS,
    assert_agrees,
    assert_close,
    assert_distinct,
    rounding_tolerance,
    sampling_tolerance,
)
from tests.routes.cases import AMOUNTS, BY_NAME, CASES, GRID, MANY_PATHS, PFE_LEVEL, STEPS

OF_VALUES = ["collateral_currency"]
"""It changes what trades are worth, and not how collateral follows. test_desk_market.py has its routes."""
OF_CAPITAL = ["hard_to_replace", "margin_disputes"]
"""They change no exposure."""
ROUNDING = 1.0
"""Of an amount on one path."""
NOISE = STANDARD_ERRORS * np.sqrt(1 / MANY_PATHS + 1 / simulation.PATHS)
"""Per standard deviation. Profiles have no published error, so the engine's paths count as independent."""


def stored(runs, case, name):
    """(date, path)."""
    return runs.of(case).cube[name].sel(netting_set=case.name).to_numpy().astype(float)


def profile(runs, case):
    return runs.of(case).table("profiles").set_index("netting_set").loc[case.name]


@pytest.fixture(scope="module")
def precise(run_cases):
    return run_cases(simulation={"paths": MANY_PATHS})


@pytest.fixture(scope="module")
def plain(run_cases):
    return run_cases(simulation={"valuation": "plain"})


def test_every_column_of_a_netting_set_is_what_some_case_changes_from_its_control():
    changed = {
        column
        for case in CASES
        for column, value in case.terms.items()
        if value != BY_NAME[case.control].terms.get(column, NettingSet.model_fields[column].default)
    }
    assert changed == set(NettingSet.model_fields) - {"netting_set", "counterparty", *OF_VALUES, *OF_CAPITAL}


@pytest.mark.parametrize("case", [c for c in CASES if c.sums_to_zero], ids=lambda case: case.name)
def test_back_to_back_trades_sum_to_exactly_zero(base, case):
    assert not stored(base, case, "value").any() and not stored(base, case, "margin_value").any()


def test_cva_and_dva_are_those_of_a_separate_simulation(precise, case, measure):
    expected, errors = simulation.on_equal_steps(STEPS), [f"{name}_se" for name in MEASURES]
    tolerance = sampling_tolerance(precise.summary[errors], expected[errors]).set_axis(MEASURES, axis=1)
    assert_agrees(case, measure, precise.figures.at[case.name, measure], expected[MEASURES], tolerance)


def test_ee_and_ene_are_those_of_a_separate_simulation(precise, case):
    exposures, control = (simulation.profiles_on_the_grid()[name] for name in (case.name, case.control))
    expected, tolerance = np.mean(exposures, axis=-1), NOISE * np.std(exposures, axis=-1) + ROUNDING

    assert_distinct(expected, np.mean(control, axis=-1), tolerance)
    assert_close(profile(precise, case)[["ee", "ene"]].to_numpy().T, expected, tolerance)


def test_pfe_is_that_of_a_separate_simulation(precise, case):
    exposure, control = (simulation.profiles_on_the_grid()[name][0] for name in (case.name, case.control))
    ranks = NOISE * np.sqrt(PFE_LEVEL * (1 - PFE_LEVEL))
    low, high = np.quantile(exposure, [PFE_LEVEL - ranks, PFE_LEVEL + ranks], axis=1)
    expected, tolerance = (low + high) / 2, (high - low) / 2 + ROUNDING

    assert_distinct(expected, np.quantile(control, PFE_LEVEL, axis=1), tolerance)
    assert_close(profile(precise, case)[f"pfe_{100 * PFE_LEVEL:g}"].to_numpy(), expected, tolerance)


@pytest.mark.parametrize("case", [c for c in CASES if "collateral" in c.terms], ids=lambda case: case.name)
def test_the_stored_collateral_follows_the_agreement_on_each_path(base, case):
    value = stored(base, case, "value")
    dollar = 1 + stored(base, case, "margin_move") if "margin_currency" in case.terms else 1.0
    expected = simulation.collateral_held(case, GRID, stored(base, case, "margin_value"), dollar)

    assert_close(value - stored(base, case, "collateral"), value - expected, ROUNDING)


@pytest.mark.parametrize("term", AMOUNTS)
@pytest.mark.parametrize("name", ["all-terms", "all-terms-at-once", "returned-all-terms"])
def test_no_term_is_hidden_by_the_others_when_all_are_set(base, name, term):
    case = BY_NAME[name]
    without = replace(case, terms={key: value for key, value in case.terms.items() if key != term})
    calls = stored(base, case, "margin_value")

    assert_distinct(*(simulation.collateral_held(each, GRID, calls) for each in (case, without)), 1e4)


def test_plain_valuation_gives_the_cubes_figures(base, plain, case, measure):
    found = plain.figures.at[case.name, measure]
    assert_agrees(case, measure, found, base.figures, rounding_tolerance(base.figures))
