import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.market.curve import Curve
from cvagraph_core.xva.credit_terms import CreditTerms, MetricSettings
from cvagraph_core.xva.path_survival import PathSurvival
from cvagraph_core.xva.wrong_way.model import fitted_hazard, wrong_way_model

GRID = np.linspace(0, 2, 9)
PRICES = 100 * np.exp(np.random.default_rng(0).normal(0, 0.15, (9, 500)).cumsum(axis=0))


@settings(derandomize=True, deadline=None)
@given(st.floats(-12, 9), st.floats(1e-7, 0.4))
def test_the_fit_matches_the_curve_without_overflow_however_large_the_scores(size, mass):
    draws = np.random.default_rng(1)
    score, survival = 10**size * draws.normal(size=300), draws.uniform(0.5, 1, 300)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        hazard = fitted_hazard(score, survival, mass)
    assert np.mean(survival * -np.expm1(-hazard)) == pytest.approx(mass, rel=1e-6)
    assert (np.diff(hazard[np.argsort(score)]) >= 0).all()


def masses(rule, curve=None, step=9):
    link = wrong_way_model(Counterparty(counterparty="C", wrong_way="share", share="S", a=230, b=-2.3))
    survival, found = (
        PathSurvival(CreditTerms(link.counterparty, curve, MetricSettings(GRID, rule, ())), 500),
        [],
    )
    for window in (range(first, min(first + step, 9)) for first in range(0, 9, step)):
        relative, mean = survival.advance(window, {"S": PRICES[survival.hazard_dates(window)]}, None)
        found.append(relative * mean[:, None])
    return np.vstack(found)


@pytest.mark.parametrize("step", [1, 4, 9])
def test_survival_is_carried_along_each_path_as_in_shens_equation_4_15(step):
    survival = np.exp(-np.cumsum(230 * PRICES[1:] ** -2.3 * 0.25, axis=0))
    expected = -np.diff(survival, axis=0, prepend=1)
    assert np.allclose(masses("start", step=step)[:-1], expected, rtol=1e-6)
    assert np.allclose(masses("end", step=step)[1:], expected, rtol=1e-6)


def test_with_a_curve_the_mean_survival_is_the_curves():
    assert np.allclose(
        1 - masses("end", Curve.flat(0.3)).mean(axis=1).cumsum(), np.exp(-0.3 * GRID), rtol=1e-6
    )
