import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.models.correlation import inconsistency, nearest_correlation
from cvagraph_core.models.gaussian import Driver, GaussianState, square_root
from cvagraph_core.models.paths import GaussianPaths
from cvagraph_core.models.stepper import Stepper
from cvagraph_core.models.tiers import Tiers
from cvagraph_core.models.vol import PiecewiseVol
from cvagraph_core.sampling.sampler import SAMPLERS

RATE = Driver(PiecewiseVol((0.01, 0.02), (0.6,)), 0.3, integrated=True)
STATE = GaussianState([RATE, Driver(PiecewiseVol((0.2,)))], np.array([[1, 0.6], [0.6, 1]]))
GRID = np.array([0, 0.25, 1.0, 2.0])


COMMODITY, FX = Driver(PiecewiseVol((0.3,)), 1.5), Driver(PiecewiseVol((0.1,)))
EQUITIES = [Driver(PiecewiseVol((0.2 + k / 50,)), is_equity=True) for k in range(8)]
EQUITIES.append(Driver(PiecewiseVol((0.2, 0.5, 0.1), (0.4, 1.0)), is_equity=True))
DRIVERS = [
    RATE,
    Driver(PiecewiseVol((0.01,)), 0.8, integrated=True),
    FX,
    *EQUITIES[:4],
    COMMODITY,
    *EQUITIES[4:],
]
TWO_TIERS = GaussianState(DRIVERS, np.corrcoef(np.random.default_rng(3).normal(size=(len(DRIVERS), 16))))
each_state = pytest.mark.parametrize("state", [STATE, TWO_TIERS], ids=["one tier", "two tiers"])


def block(paths, state=STATE, sampler="pseudo", **options):
    return GaussianPaths(Stepper(Tiers.of(state), GRID), SAMPLERS[sampler](1), 1, paths, **options)


def at(paths, time, state):
    return paths.at([time], range(state.size))[:, 0]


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


@each_state
def test_times_on_between_and_beyond_the_grid_have_the_joint_law_of_the_process(state):
    times, count = [0.1, 0.25, 183 / 365, 0.7, 2.0, 3.4], 40_000
    paths = block(range(count), state)
    for k, early in enumerate(times):
        for late in times[k:]:
            expected = state.covariance(0.0, early) @ state.transition(late - early).T
            scale = np.sqrt(np.outer(*(np.diag(state.covariance(0.0, t)) for t in (early, late))))
            found = at(paths, early, state) @ at(paths, late, state).T / count
            assert np.abs((found - expected) / scale).max() < 4 * np.sqrt(2 / count), (early, late)


def test_the_moves_of_one_day_inside_an_interval_have_the_law_of_the_process():
    """Levels would hide a wrong correlation between the tiers' bridges."""
    start, end, count = 230 / 365, 231 / 365, 40_000
    paths, expected = block(range(count), TWO_TIERS), TWO_TIERS.covariance(start, end)
    moves = at(paths, end, TWO_TIERS) - TWO_TIERS.transition(end - start) @ at(paths, start, TWO_TIERS)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert np.abs((moves @ moves.T / count - expected) / scale).max() < 4 * np.sqrt(2 / count)


@pytest.mark.parametrize(
    ("state", "rounding", "root"),
    [(STATE, 1e-12, 1e-6), (TWO_TIERS, 1e-6, 1e-4)],
    ids=["one tier", "two tiers"],
)
@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.floats(0, 3.5), min_size=8, max_size=8))
def test_a_time_has_one_state_whatever_else_is_asked_and_however(state, rounding, root, times):
    """Equities are in single precision. The bridges of own times are built apart, and the square root of
    their rounding shows, most where a core holds Brownian motions that its other components nearly fix."""
    together = block(range(8), state, memory=2000)
    each_its_own = block(range(8), state).at_own_times(np.array(times), range(state.size))
    for path, time in enumerate(times):
        alone = at(block(range(path, path + 1), state), time, state)[:, 0]
        assert np.allclose(at(together, time, state)[:, path], alone, rtol=0, atol=rounding)
        assert np.allclose(each_its_own[:, path], alone, rtol=0, atol=root)


def test_the_equities_are_not_drawn_for_a_rate(monkeypatch):
    monkeypatch.setattr(Stepper, "draw_equities", None)
    paths = block(range(8), TWO_TIERS)
    assert paths.at([0.3, 2.7], [0, 2, TWO_TIERS.integral[0]]).all()
    with pytest.raises(TypeError):
        paths.at([0.3], [3])


def test_the_first_version_of_the_draws_has_one_tier():
    assert Tiers.of(TWO_TIERS, version=1).core is TWO_TIERS


def test_a_correlation_of_one_and_a_vol_of_zero_are_valid():
    drivers = [Driver(PiecewiseVol((vol,))) for vol in (0.2, 0.4, 0.0)]
    state = GaussianState(drivers, np.ones((3, 3)))
    paths = block(range(64), state, "sobol")
    for time in (0.3, 1.0):
        first, second, still = at(paths, time, state)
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


def test_the_transition_of_some_components_is_that_part_of_the_whole():
    spans, whole = np.array([0.1, 3.0]), range(TWO_TIERS.size)
    for chosen in (whole[::-1], whole[::2], whole[1::2], [0, *TWO_TIERS.integral.values()]):
        expected = TWO_TIERS.transition(spans)[:, chosen][:, :, chosen]
        np.testing.assert_array_equal(TWO_TIERS.transition(spans, chosen), expected)
