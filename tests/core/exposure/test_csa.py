import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.exposure.csa import PATH_INDEPENDENT_TERMS, Csa, SetValues
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.valuation.dates import Timing

GRID = np.arange(6) / 12
VALUES = [50, 130, 135, 160, -200, 0]


def csa_of(mpor=0.0, last_payment=0.4, returned=False, **cells):
    terms = NettingSet(netting_set="NS", counterparty="C", **{"collateral": "two-way"} | cells)
    return Csa(terms, mpor, Timing(flows_returned=returned), last_payment)


def held(values=VALUES, **terms):
    column = np.array(values, dtype=np.float32)[:, None]
    return csa_of(**terms).on_grid(GRID, SetValues(column, column)).collateral[:, 0].tolist()


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({}, VALUES),
        ({"threshold": 100, "own_threshold": 150}, [0, 30, 35, 60, -50, 0]),
        ({"collateral": "one-way", "threshold": 100}, [0, 30, 35, 60, 0, 0]),
        ({"minimum_transfer": 30}, [50, 130, 130, 160, -200, 0]),
        ({"minimum_transfer": 60}, [0, 130, 130, 130, -200, 0]),
        ({"minimum_transfer": 60, "balance": 100}, [100, 100, 100, 160, -200, 0]),
        ({"independent_amount": 10}, [60, 140, 145, 170, -190, 0]),
        ({"balance": 7, "mpor": 0.1}, [7, 7, 135, 160, -200, 0]),
    ],
)
def test_collateral_is_what_a_margin_clerk_would_work_out(terms, expected):
    assert held(**terms) == expected


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"last_payment": 1.0}, [-10] * 6),
        ({"last_payment": 0.2}, [-10, -10, -10, 0, 0, 0]),
        ({"last_payment": 0.2, "mpor": 0.1}, [-10, -10, -10, -10, 0, 0]),
        ({"last_payment": 0.2, "mpor": 0.1, "returned": True}, [-10, -10, -10, 0, 0, 0]),
        ({"last_payment": -0.05, "mpor": 0.1}, [-10, 0, 0, 0, 0, 0]),
        ({"last_payment": -np.inf, "mpor": 0.1}, [0] * 6),
        ({"last_payment": -5.0, "mpor": 0.1, "balance": -5}, [-5, -5, 0, 0, 0, 0]),
        ({"last_payment": 0.0, "mpor": 0.1, "balance": -5}, [-15, -15, 0, 0, 0, 0]),
        (
            {"last_payment": 0.2, "mpor": 0.1, "balance": -5, "minimum_transfer": 8},
            [-15, -15, -15, -15, 0, 0],
        ),
    ],
)
def test_an_agreement_ends_by_its_trades_dates_and_not_by_a_value_of_zero(terms, expected):
    assert held([0] * 6, independent_amount=-10, **terms) == expected


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    st.builds(
        csa_of,
        mpor=st.sampled_from([0.0, 0.04, 0.2]),
        last_payment=st.sampled_from([0.0, 0.3, 1.0]),
        threshold=st.sampled_from([0, 0.5]),
        minimum_transfer=st.sampled_from([0, 0.7]),
        independent_amount=st.sampled_from([0, -0.2, 0.2]),
        balance=st.sampled_from([None, -0.4, 0.4]),
    ),
    st.integers(0, 100),
)
def test_at_a_time_of_its_own_each_path_has_the_exposure_that_the_grid_gives_it(csa, seed):
    random, paths = np.random.default_rng(seed), np.arange(40)
    value, at_call = random.standard_normal((2, len(GRID), len(paths)))
    on_grid, date = csa.on_grid(GRID, SetValues(value, at_call)), random.integers(1, len(GRID), len(paths))
    values = SetValues(value[date, paths], at_call[date, paths])
    found = csa.at(GRID[date], values, csa.last_balance(GRID[date], GRID, at_call))
    assert np.array_equal(found.positive, on_grid.positive[date, paths])
    assert np.array_equal(found.negative, on_grid.negative[date, paths])


def test_a_term_that_depends_on_the_path_is_refused_without_the_earlier_calls():
    csa = csa_of(minimum_transfer=1, threshold=2)
    assert csa.unsupported(PATH_INDEPENDENT_TERMS) == ["minimum_transfer"]
    with pytest.raises(ValueError, match="minimum_transfer"):
        csa.at(0.1, SetValues(np.ones(1), np.ones(1)))
