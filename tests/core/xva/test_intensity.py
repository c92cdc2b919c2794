import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.stats import kstest, ncx2

from cvagraph.book.book import load_book
from cvagraph_core.problems import InputError
from cvagraph_core.xva.wrong_way.intensity import shifted_hazard
from tests.jobs import SHARE, flat, forward, small_job

CIR = {"factor": "CPTY", "model": "cir", "spot": 0.04, "long_run": 0.05, "mean_reversion": 0.5, "vol": 0.2}


def job(correlation, factor=CIR, trades=None, simulation=(), **counterparty):
    return small_job(
        trades or [forward(strike=0.001)],
        {"paths": 8192, "grid": "24x1M", **dict(simulation)},
        curves=[flat("EUR", 0.03), flat("CPTY", 0.06, "hazard")],
        factors=[SHARE, factor],
        correlations=[{"first": "S", "second": factor["factor"], "correlation": correlation}],
        counterparties=[{"counterparty": "CPTY", "wrong_way": "intensity"} | counterparty],
    )


@pytest.mark.parametrize("vol", [0.2, 0.6])
@pytest.mark.parametrize("time", [1.0, 1.3])
def test_a_cir_factor_has_its_exact_law_on_and_between_coarse_dates(vol, time):
    scenarios = load_book(job(0.5, CIR | {"vol": vol}, simulation={"grid": "4x6M"})).simulator(range(2048))
    scale = vol**2 * -np.expm1(-0.5 * time) / 2
    law = ncx2(0.1 / vol**2, 0.04 * np.exp(-0.5 * time) / scale, scale=scale)
    assert kstest(scenarios.level("CPTY", time), law.cdf).pvalue > 1e-3


def test_a_cir_level_is_the_same_in_any_block_and_at_a_time_per_path():
    simulator, times = load_book(job(0.5)).simulator, np.array([0.0, 0.3, 1.0, 2.5])
    whole = simulator(range(12)).level("CPTY", times[:, None])
    np.testing.assert_allclose(simulator(range(8, 12)).level("CPTY", times), np.diag(whole[:, 8:]), rtol=1e-9)


@settings(derandomize=True, deadline=None)
@example(0, 1e-9, 3.0)
@given(st.integers(0, 1000), st.floats(1e-9, 0.2), st.floats(1e-6, 3))
def test_the_shift_matches_the_curve_with_no_negative_hazard(seed, mass, size):
    random = np.random.default_rng(seed)
    unshifted, survival = size * random.exponential(size=50), random.uniform(0.3, 1, 50)
    hazard = shifted_hazard(unshifted, survival, mass)
    assert (survival * -np.expm1(-hazard)).mean() == pytest.approx(mass, rel=1e-6)
    assert hazard.min() >= 0
    assert np.ptp((hazard - unshifted)[hazard > 0]) < 1e-12


def by_euler(correlation, steps=200, paths=20_000):
    """CVA_W of a share and its error, with the share as numeraire, under which
    the intensity gains a drift of correlation × 0.3 × 0.2 × √X."""
    random, step = np.random.default_rng(1), 2 / steps
    levels, integrals = np.full((2, paths), 0.04), np.zeros((2, paths))
    for _ in range(steps):
        root = np.sqrt(np.maximum(levels, 0))
        integrals += root**2 * step
        drift = 0.5 * (0.05 - root**2) + np.array([[0], [correlation * 0.06]]) * root
        levels += drift * step + 0.2 * root * random.normal(0, step**0.5, paths)
    plain, tilted = np.exp(-integrals)
    ratio = tilted.mean() / plain.mean()
    error = (tilted - ratio * plain).std() / plain.mean() / paths**0.5
    return 0.6e6 * (1 - np.exp(-0.12) * ratio), 0.6e6 * error


@pytest.mark.parametrize("correlation", [-0.7, 0.0, 0.7])
def test_cva_w_under_a_correlated_intensity_matches_a_fine_euler_scheme(run_job, correlation):
    # The share is delivered just after the grid ends, so that every date has its whole value.
    found = run_job(job(correlation, trades=[forward(strike=0.001, maturity="2027-01-16")])).summary.iloc[0]
    expected, error = by_euler(correlation)
    independent = 0.6e6 * -np.expm1(-0.12)
    # A month's step passes on a little less of the correlation than continuous time does.
    dilution = 0.03 * abs(expected - independent)
    assert found.cva_w == pytest.approx(expected, abs=4 * np.hypot(error, found.cva_w_se) + dilution)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (job(0, CIR | {"factor": "SPREAD"}), 'wrong_way: the intensity "CPTY" is unknown'),
        (job(0, share="S"), "S is a gbm factor"),
        (job(0, CIR | {"vol": "1Y:0.2 2Y:0.3"}), "one vol"),
        (job(0, trades=[forward(underlying="CPTY")]), "not a price"),
    ],
)
def test_a_bad_intensity_is_refused(bad, words):
    with pytest.raises(InputError, match=words):
        load_book(bad)
