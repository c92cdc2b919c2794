from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from cvagraph_core.credit.joint_defaults import JointDefaults, PoolMember, build_joint_defaults
from cvagraph_core.credit.pool import Layer, pool_of
from cvagraph_core.credit.recursion import shock_tree
from cvagraph_core.market.curve import Curve
from tests.core.credit.chain import Chain, overlapping

LAYERS = [
    Layer(part, *ends)
    for part in ("loss", "recovery")
    for ends in [(0, 0.07), (0.07, 0.3), (0.2, 0.45), (0.3, 1), (0, 1)]
]
HORIZONS = np.array([0.2, 0.9, 1.0, 3.5])


def assert_matches_the_generator(chain, time):
    times = np.broadcast_to(time, chain.alive.shape[1])
    payoffs = np.array([chain.payoff(layer) for layer in LAYERS])
    expected = [
        np.transpose([payoffs @ chain.transition(now, horizon)[state] for state, now in enumerate(times)])
        for horizon in HORIZONS
    ]
    found = chain.pool().forecast(LAYERS, HORIZONS, time, chain.alive)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


def test_the_recursion_matches_the_matrix_exponential_on_the_three_names_of_the_paper():
    shocks = {(0, 1): (0.05, 0.05), (0, 1, 2): (0.02, 0.02)}
    assert_matches_the_generator(Chain([(0.1, 0.1), (0.2, 0.2), (0.3, 0.3)], shocks, [0.4] * 3), 0.0)


def test_the_recursion_takes_a_different_time_in_each_state():
    assert_matches_the_generator(overlapping(), np.random.default_rng(1).uniform(0, 2, 32))


@st.composite
def chains(draw):
    size = draw(st.integers(1, 4))
    steps = st.tuples(*[st.sampled_from([0.0, 0.003, 0.1, 0.9])] * 2)
    groups = st.sets(st.integers(0, size - 1), min_size=1).map(lambda names: tuple(sorted(names)))
    return Chain(
        draw(st.lists(steps, min_size=size, max_size=size)),
        draw(st.dictionaries(groups, steps, max_size=6)),
        draw(st.lists(st.sampled_from([0.0, 0.15, 1 / 3, 0.4, 1.0]), min_size=size, max_size=size)),
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(chains(), st.floats(0, 2))
def test_the_recursion_matches_the_matrix_exponential_for_any_groups(chain, time):
    assert_matches_the_generator(chain, time)


def test_a_pool_of_125_independent_names_is_binomial():
    members = [PoolMember(pool="P", name=f"N{k}") for k in range(125)]
    pool = pool_of(JointDefaults({member.name: Curve.flat(0.02) for member in members}), members)
    gone = np.arange(150) % 11  # more states than the recursion takes at once
    alive = np.arange(125)[:, None] >= gone
    further = np.arange(126)[:, None]
    payoff = np.clip((gone + further) * 0.6 / 125 - 0.03, 0, 0.04)
    expected = (binom.pmf(further, 125 - gone, 1 - np.exp(-0.02 * 4)) * payoff).sum(axis=0)
    found = pool.forecast([Layer("loss", 0.03, 0.07)], np.array([5.0]), 1.0, alive)
    np.testing.assert_allclose(found[0, 0], expected, atol=1e-14)


def test_a_name_listed_as_defaulted_prices_like_one_that_defaulted_on_the_path():
    chain = replace(overlapping(), recoveries=[0.08625, 0.25, 0.4, 0.1, 0.55])
    market, members, shocks = chain.tables()
    whole = chain.pool()
    members[0] = members[0].model_copy(update={"defaulted": True})
    seasoned = pool_of(build_joint_defaults(market, members, shocks)[0], members)
    found = seasoned.forecast(LAYERS, np.array([2.0]), 0.0, np.ones((4, 1), bool))[0, :, 0]
    np.testing.assert_allclose(found, [chain.transition(0, 2)[1] @ chain.payoff(each) for each in LAYERS])
    assert seasoned.tallies["loss"].unit > 10 * whole.tallies["loss"].unit


def test_recoveries_that_need_too_fine_a_lattice_stop_a_tranche_but_not_an_index():
    pool = replace(overlapping(), recoveries=[0.4, 0.412345, 0.4, 0.4, 0.4]).pool()
    assert "Round them" in next(pool.unsupported_reasons([Layer("loss", 0, 0.1)]))
    assert not list(pool.unsupported_reasons([Layer("loss", 0, 1), Layer("recovery", 0, 1)]))


@pytest.mark.parametrize(("across", "crossing"), [([], 0), ([np.arange(40) % 4 == 0], 1)])
def test_sectors_inside_a_market_wide_shock_cost_no_conditioning(across, crossing):
    sectors = [np.arange(40) // 4 == sector for sector in range(10)]
    assert len(shock_tree(np.array([*across, *sectors, np.ones(40, bool)])).crossing) == crossing
