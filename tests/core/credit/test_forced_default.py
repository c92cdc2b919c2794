from dataclasses import replace

import numpy as np
import pytest

from cvagraph_core.credit.common_shocks import independent_draws
from cvagraph_core.credit.forced_default import forced_default
from tests.core.credit.chain import overlapping

HORIZON, PATHS = 2.0, 40_000
LOSS = np.random.default_rng(0).random((32, 32))
"""Any function of the states before and after; the loss is that times the default time."""


def by_quadrature(chain, name):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    total, states = 0.0, np.arange(32)
    for step in (0, 1):
        for time, weight in zip(step + (nodes + 1) / 2, weights / 2, strict=True):
            before = chain.transition(0, time)[0] * chain.alive[name]
            for names, steps in chain.causes:
                if name in names:
                    after = states | sum(1 << each for each in names)
                    total += weight * steps[step] * time * before @ LOSS[states, after]
    return total


def state(alive):
    return 2 ** np.arange(5) @ ~alive


def samples(default):
    before = state(default.alive_before(default.time))
    return default.time * sum(
        weight * LOSS[before, state(default.alive_after(cause))]
        for cause, weight in enumerate(default.weights)
    )


@pytest.mark.parametrize("name", [1, 2])
def test_forced_and_natural_defaults_both_give_the_expected_loss_of_the_chain(name):
    chain, draw = overlapping(), independent_draws(1, np.arange(PATHS))
    copula = chain.pool().copula
    arrivals = copula.arrivals(draw)
    forced = samples(forced_default(copula, f"N{name}", HORIZON, arrivals, draw("time")))
    times = copula.default_times(arrivals)
    fell = np.where(times[name] < HORIZON, times[name], 0.0)
    natural = fell * LOSS[state(times >= fell), state(times > fell)]
    for losses in (forced, natural):
        assert losses.mean() == pytest.approx(by_quadrature(chain, name), abs=4 * losses.std() / PATHS**0.5)
    assert forced.var() < natural.var() / 4


def test_a_name_that_cannot_default_has_no_weight():
    chain, draw = replace(overlapping(), own=[(0, 0)] * 5, shocks={}), independent_draws(1, np.arange(9))
    copula = chain.pool().copula
    assert not samples(forced_default(copula, "N0", HORIZON, copula.arrivals(draw), draw("time"))).any()
