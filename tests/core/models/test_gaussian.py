import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.models.correlation import inconsistency, nearest_correlation
from cvagraph_core.models.gaussian import Driver, GaussianState, square_root
from cvagraph_core.models.paths import GaussianPaths, Stepper
from cvagraph_core.models.vol import PiecewiseVol
from cvagraph_core.sampling.sampler import SAMPLERS

RATE = Driver(PiecewiseVol((0.01, 0.02), (0.6,)), 0.3, integrated=True)
STATE = GaussianState([RATE, Driver(PiecewiseVol((0.2,)))], np.array([[1, 0.6], [0.6, 1]]))
GRID = np.array([0, 0.25, 1.0, 2.0])


def block(paths, state=STATE, sampler="pseudo"):
    stepper = Stepper(state, GRID)
    return GaussianPaths(stepper, stepper.draw(SAMPLERS[sampler](1), paths), 1, np.array(paths))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.02, 2), st.floats(0.1, 50))
def test_the_short_rates_covariance_is_the_textbooks(a, t):
    found = GaussianState([Driver(PiecewiseVol((1.0,)), a, True)], np.eye(1)).covariance(0.0, t)
    once, twice = (1 - np.exp(-a * t)) / a, (1 - np.exp(-2 * a * t)) / (2 * a)
    assert np.allclose(found, [[twice, once**2 / 2], [once**2 / 2, (t - 2 * once + twice) / a**2]], rtol=1e-7)


def test_without_mean_reversion_it_is_brownian_motion_and_its_integral():
    found = GaussianState([Driver(PiecewiseVol((1.0, 2.0), (3.0,)), 0.0, True)], np.eye(1))
    assert np.allclose(found.covariance(0.0, 3.0), [[3, 9 / 2], [9 / 2, 9]])
    assert found.covariance(0.0, 5.0)[0, 0] == pytest.approx(3 + 4 * 2)


def test_times_on_between_and_beyond_the_grid_have_the_joint_law_of_the_process():
    times, count = [0.1, 0.25, 183 / 365, 0.7, 2.0, 3.4], 40_000
    paths = block(range(count))
    for k, early in enumerate(times):
        for late in times[k:]:
            expected = STATE.covariance(0.0, early) @ STATE.transition(late - early).T
            scale = np.sqrt(np.outer(*(np.diag(STATE.covariance(0.0, t)) for t in (early, late))))
            found = paths.at(early) @ paths.at(late).T / count
            assert np.abs((found - expected) / scale).max() < 4 * np.sqrt(2 / count), (early, late)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.floats(0, 3.5), min_size=8, max_size=8))
def test_a_time_has_one_state_whatever_else_is_asked_and_however(times):
    together, each_its_own = block(range(8)), block(range(8)).at_own_times(np.array(times))
    for path, time in enumerate(times):
        alone = block(range(path, path + 1)).at(time)[:, 0]
        assert np.allclose(together.at(time)[:, path], alone, rtol=0, atol=1e-12)
        assert np.allclose(each_its_own[:, path], alone, rtol=0, atol=1e-6)


def test_a_correlation_of_one_and_a_vol_of_zero_are_valid():
    drivers = [Driver(PiecewiseVol((vol,))) for vol in (0.2, 0.4, 0.0)]
    paths = block(range(64), GaussianState(drivers, np.ones((3, 3))), "sobol")
    for time in (0.3, 1.0):
        first, second, still = paths.at(time)
        assert first.std() > 0.05
        assert np.allclose(second, 2 * first, atol=1e-9)
        assert not still.any()


def test_the_square_root_of_a_singular_matrix_squares_to_it():
    loadings = np.random.default_rng(0).normal(size=(6, 3))
    root = square_root(loadings @ loadings.T)
    assert np.allclose(root @ root.T, loadings @ loadings.T)


def test_the_nearest_correlation_matrix_is_highams_example():
    given_matrix = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])
    repaired = nearest_correlation(given_matrix)
    assert repaired[0, 1:] == pytest.approx([0.7607, 0.1573], abs=1e-4)
    assert "eigenvalue -0.414" in inconsistency("ABC", given_matrix)
    assert inconsistency("ABC", repaired) is None
