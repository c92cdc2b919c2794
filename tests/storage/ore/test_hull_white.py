"""ORE's HWModel, whose state moves by Sigmaᵀ dW."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.storage.ore.synthetic_curves import tag
from tests.storage.ore.synthetic_run import Run, fx_forward
from tests.storage.ore.test_market import imported, refusal

SIGMA = [[0.009, -0.007], [0.0, 0.008]]
FORWARD = Run.of(fx_forward("A", "USD", 1.2))


def with_model(*sigmas, kappas=("0.03,0.4",), grid="", fit="None", more=""):
    """In EUR. Its first Brownian motion has a correlation of 0.4 with USD, and of −0.2 with USDEUR."""
    rows = (tag("Sigma", *(tag("Row", ",".join(map(str, row))) for row in sigma)) for sigma in sigmas)
    kind = "Piecewise" if grid else "Constant"
    model = tag(
        'HWModel key="EUR"',
        tag("Volatility", tag("InitialValue", *rows), Calibrate="Y", ParamType=kind, TimeGrid=grid),
        tag("Reversion", tag("InitialValue", *(tag("Kappa", each) for each in kappas)), ParamType="Constant"),
        CalibrationType=fit,
    )
    run = FORWARD.changed("simulation.xml", "</InterestRateModels>", model + "</InterestRateModels>")
    return run.changed(
        "simulation.xml", "</InstantaneousCorrelations>", more + "</InstantaneousCorrelations>"
    )


def covariance(book, names, time):
    state, own = book.model.state, [book.model.component[name] for name in names]
    vols = np.array([state.drivers[k].vol(time) for k in own])
    return state.correlation[np.ix_(own, own)] * np.outer(vols, vols)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.integers(-150, 150)] * 2), min_size=2, max_size=3))
def test_the_drivers_have_the_covariances_of_any_sigma(tmp_path_factory, basis_points):
    sigma = np.array(basis_points) / 1e4
    more = tag('Correlation factor1="FX:USDEUR" factor2="IR:EUR" index2="1"', 0.5)
    book, _ = imported(with_model(sigma.tolist(), more=more), tmp_path_factory.mktemp("ore"))
    found = covariance(book, ["EUR", "EUR.2", "USDEUR"], 0.5)
    np.testing.assert_allclose(found[:2, :2], sigma.T @ sigma, atol=1e-14)
    np.testing.assert_allclose(
        found[2, :2], np.sqrt(found[2, 2]) * np.array([-0.2, 0.5]) @ sigma[:2], atol=1e-13
    )
    assert (book.model.factors["EUR"].mean_reversion, book.model.factors["EUR"].second_reversion) == (
        0.03,
        0.4,
    )


def test_each_sigma_holds_until_its_time(tmp_path):
    later = np.array(SIGMA) * [2.0, 0.5]
    book, _ = imported(with_model(SIGMA, later.tolist(), grid="1.0"), tmp_path)
    for time, sigma in ((0.99, np.array(SIGMA)), (1.01, later), (9.0, later)):
        np.testing.assert_allclose(covariance(book, ["EUR", "EUR.2"], time), sigma.T @ sigma, rtol=1e-10)


def test_one_factor_with_a_negative_sigma_turns_its_correlations_round(tmp_path):
    book, job = imported(with_model([[-0.01]], kappas=["0.03"]), tmp_path)
    assert (book.model.factors["EUR"].model, book.model.factors["EUR"].vol.values) == ("hull-white", (0.01,))
    assert job.files["correlations.csv"].decode().split()[1:] == ["EUR,USD,-0.4", "EUR,USDEUR,0.2"]


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (with_model([[0.01] * 3], kappas=["0.1,0.2,0.3"]), "3 factors"),
        (with_model([[0.01]]), "as many numbers as Kappa"),
        (with_model(SIGMA, kappas=["0.1,0.2", "0.1,0.3"]), "Kappa changes"),
        (with_model(SIGMA, [[0.01, 0], [0, 0.01]], grid="1"), "correlation of the two factors moves"),
        (with_model(SIGMA, SIGMA[::-1], grid="1"), "correlation of EUR and USD move"),
        (with_model(SIGMA, fit="BestFit"), "ORE calibrates"),
        (with_model(SIGMA, more=tag('Correlation factor1="IR:EUR:2" factor2="IR:USD"', 0.1)), "motion 2"),
        (with_model(SIGMA, more=tag('Correlation factor1="IR:EUR:1" factor2="IR:EUR"', 0.1)), "independent"),
    ],
)
def test_what_two_drivers_cannot_hold_is_refused_with_its_line(tmp_path, run, words):
    message = refusal(run, tmp_path)
    assert words in message
    assert "simulation.xml line" in message
