import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ndtr

from cvagraph_core.credit.common_shocks import independent_draws
from cvagraph_core.credit.payoff_tables import full_table, reduced_table, regress_pool
from cvagraph_core.credit.pool import Layer
from cvagraph_core.credit.regression import Regressor, regress_in_time
from tests.core.credit.chain import overlapping


def test_each_state_gets_its_own_least_squares_polynomial():
    random = np.random.default_rng(1)
    state, time, payoff = random.integers(3, size=90) * 7, random.uniform(0, 5, 90), random.normal(size=90)
    fits = regress_in_time(state, time, payoff[None], Regressor(degree=3))
    for label in (0, 7, 14):
        own = state == label
        expected = np.polyval(np.polyfit(time[own], payoff[own], 3), time[own])
        np.testing.assert_allclose(fits(state[own], time[own])[0], expected, atol=1e-9)


def test_a_state_with_too_few_visits_for_the_degree_gets_a_lower_one():
    state, time, payoff = (
        np.array([1, 2, 2, 3, 3]),
        np.array([1, 1, 2, 0, 0.0]),
        np.array([[5, 1, 2, 4, 6.0]]),
    )
    fits = regress_in_time(state, time, payoff, Regressor(degree=3))
    np.testing.assert_allclose(fits(np.array([1, 2, 3]), np.full(3, 4.0)), [[5, 4, 5]])


@pytest.mark.parametrize("form", ["polynomial", "probit"])
@pytest.mark.parametrize(("threshold", "rare", "fitted"), [(1, 0, 2), (2, 1, 1), (3, 3, 0)])
def test_states_below_the_threshold_are_counted_and_have_no_price(form, threshold, rare, fitted):
    visits = np.array([1, 2, 2]), np.array([0.1, 0.2, 0.3]), np.array([[0.5, 0.2, 0.4]])
    fits = regress_in_time(*visits, Regressor(form, 1, threshold))
    assert fits.rare_visits == rare
    assert np.isfinite(fits(np.array([1, 2, 9]), np.zeros(3))).sum() == fitted


def test_the_probit_recovers_its_own_curve_and_survives_payoffs_at_the_bounds():
    time = np.tile(np.linspace(0, 2, 20), 4)
    payoff = np.concatenate([ndtr(0.5 - 1.3 * time[:20]), np.zeros(20), np.ones(20), time[:20] < 1])
    state = np.repeat(np.arange(4), 20)
    found = regress_in_time(state, time, payoff[None], Regressor("probit"))(state, time)[0]
    np.testing.assert_allclose(found[:60], payoff[:60], atol=1e-6)
    np.testing.assert_allclose(found[60:], payoff[60:], atol=0.01)


def test_regression_prices_a_chain_that_revisits_its_states():
    generator, payoff = np.array([[-1, 0.7, 0.3], [0.5, -0.9, 0.4], [1.0, 0.2, -1.2]]), np.array([0, 1, 3.0])
    random, paths = np.random.default_rng(2), 40_000
    # Uniformisation: jumps come at rate 2, and some of them change nothing.
    clock = np.cumsum(random.exponential(0.5, (14, paths)), axis=0)
    steps, states = np.cumsum(np.eye(3) + generator / 2, axis=1), [np.zeros(paths, int)]
    for time in clock:
        moved = (random.random(paths)[:, None] > steps[states[-1]]).sum(axis=1)
        states.append(np.where(time < 1, moved, states[-1]))
    seen = clock < 1
    final = np.broadcast_to(payoff[states[-1]], seen.shape)[seen]
    fits = regress_in_time(np.array(states[1:])[seen], clock[seen], final[None], Regressor(degree=2))
    error = payoff.std() * np.sqrt(3 / np.bincount(np.array(states[1:])[seen]).min())
    for time in (0.2, 0.5, 0.8):
        found = fits(np.arange(3), np.full(3, time))[0]
        np.testing.assert_allclose(found, expm(generator * (1 - time)) @ payoff, atol=4 * error)


def test_the_tables_list_the_states_that_a_path_enters():
    pool = overlapping().pool()
    times = np.array([[0.5, 9], [0.5, 9], [1.5, 0.3], [3, 9], [0.2, 9]])

    def listed(visits):
        return sorted(zip(visits.path, visits.time, visits.state, strict=True))

    def entered(*entries):
        return [(path, time, pool.state(times > time)[path]) for path, time in entries]

    assert listed(full_table(pool, times, 2.0)) == entered(
        (0, 0), (0, 0.2), (0, 0.5), (0, 1.5), (1, 0), (1, 0.3)
    )
    assert listed(reduced_table(pool, times, np.array([0.5, 0.3]))) == entered(
        (0, 0.2), (0, 0.5), (1, 0), (1, 0.3)
    )


@pytest.mark.parametrize("form", ["polynomial", "probit"])
def test_regression_on_the_full_table_finds_the_prices_of_the_chain(form):
    chain, layer = overlapping(), Layer("loss", 0.1, 0.4)
    pool, horizons = chain.pool(), np.array([1.0])
    times = pool.copula.default_times(pool.copula.arrivals(independent_draws(1, np.arange(50_000))))
    visits = full_table(pool, times, 1.0)
    regressed = regress_pool(pool, [layer], horizons, times, visits, Regressor(form, 2, 1000))
    found = regressed(0.5, chain.alive)[0, 0]
    entered = np.isfinite(found) & (np.arange(32) > 0)  # today's state is only ever entered today
    error = layer.width / 2 * np.sqrt(3 / 1000)
    assert entered.sum() >= 4
    np.testing.assert_allclose(
        found[entered], (chain.transition(0.5, 1) @ chain.payoff(layer))[entered], atol=error
    )
