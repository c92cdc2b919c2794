"""What it takes for a route to agree, and the proof that it could have failed to. Tables are by case."""

import numpy as np
import pandas as pd

from tests.routes.cases import CASES, GRID, MARKET, PATHS, RECOVERY

MEASURES = ["cva_i", "dva"]
STANDARD_ERRORS = 5
"""The matrix has hundreds of comparisons, and the engine's errors come from only 16 batches."""
MARGIN = 2
"""In tolerances. Beyond 2, no figure can pass for both a case and its control."""
CENT = 0.01
"""Adjustments are in the thousands, from float32 values in the millions."""


def sampling_tolerance(*errors):
    """For independent estimates with these standard errors."""
    return STANDARD_ERRORS * np.sqrt(sum(error**2 for error in errors)) + CENT


def rounding_tolerance(*figures):
    """For figures on the same paths. Rounding can tip a call over a minimum transfer, on one path."""
    sides = ("minimum_transfer", "own_minimum_transfer")
    minimum = pd.Series({case.name: max(case.terms.get(side, 0.0) for side in sides) for case in CASES})
    tipped = minimum * (1 - RECOVERY) * MARKET.hazard * GRID[-1] / 365 / PATHS
    return (1e-5 * sum(table[MEASURES].abs() for table in figures) + CENT).add(tipped, axis=0)


def assert_close(found, expected, tolerance):
    assert np.all(np.abs(found - expected) <= tolerance), f"{found} is not {expected} ± {tolerance}"


def assert_distinct(expected, if_ignored, tolerance):
    """In at least one of the figures."""
    assert np.any(np.abs(expected - if_ignored) > MARGIN * tolerance), (
        f"This case proves nothing: ignoring it gives {if_ignored}, against {expected} ± {tolerance}"
    )


def assert_agrees(case, measure, found, expected, tolerance):
    """`found` is the route's figure. The tables are of every measure that the route serves."""
    assert_distinct(expected.loc[case.name], expected.loc[case.control], tolerance.loc[case.name])
    assert_close(found, expected.at[case.name, measure], tolerance.at[case.name, measure])
