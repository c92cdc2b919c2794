import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.exposure.csa import Csa, SetValues
from cvagraph_core.exposure.csa_adjoint import on_margin_call
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.valuation.dates import Timing

GRID, MPOR = np.arange(9) / 4, 0.1


def walks(paths, seed):
    """A Brownian value from 0.3, on the grid and a margin period before."""
    random = np.random.default_rng(seed)
    spans = np.tile([0.25 - MPOR, MPOR], 8)[:, None]
    levels = 0.3 + np.cumsum(np.sqrt(spans) * random.standard_normal((16, paths)), axis=0)
    today = np.full((1, paths), 0.3)
    return np.vstack([today, levels[1::2]]), np.vstack([today, levels[::2]])


def slopes(terms, paths, seed, step, scale, shift):
    """By path, of total exposure as values gain h × (scale × value + shift): adjoint, and bumped."""
    value, value_at_call = walks(paths, seed)

    csa = Csa(terms, MPOR, Timing(), last_payment=3.0)

    def exposure(h):
        return csa.on_grid(
            GRID, SetValues(*((1 + scale * h) * array + shift * h for array in (value, value_at_call)))
        )

    def net(h):
        return exposure(h).net

    on_call = on_margin_call(csa, GRID, exposure(0), np.ones_like(value), np.arange(paths))
    adjoint = (net(0) > 0) * (scale * value + shift) + on_call * (scale * value_at_call + shift)
    return adjoint.sum(axis=0), (np.maximum(net(step), 0) - np.maximum(net(-step), 0)).sum(axis=0) / (
        2 * step
    )


def agreement(**cells):
    return NettingSet(netting_set="NS", counterparty="C", **cells)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.builds(
        agreement,
        collateral=st.sampled_from(["one-way", "two-way"]),
        haircut=st.sampled_from([0, 0.2]),
        threshold=st.sampled_from([0, 0.2, 1]),
        own_threshold=st.sampled_from([0, 0.5]),
        independent_amount=st.sampled_from([-0.15, 0.15]),
        balance=st.sampled_from([None, 0, 0.4]),
    ),
    st.integers(0, 100),
)
def test_without_a_minimum_transfer_the_adjoint_is_the_derivative_on_each_path(terms, seed):
    np.testing.assert_allclose(*slopes(terms, 50, seed, 1e-8, 0.7, 1.0), atol=1e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (0, 1)])
@pytest.mark.parametrize(
    "cells",
    [
        {"collateral": "two-way"},
        {"collateral": "one-way", "threshold": 0.1},
        {"collateral": "two-way", "own_minimum_transfer": 0.8, "haircut": 0.1},
        {"collateral": "two-way", "own_minimum_transfer": 0},
    ],
)
def test_the_calls_that_tip_over_a_minimum_transfer_are_counted(cells, scale, shift):
    paths = 400_000 if cells.get("own_minimum_transfer") else 200_000  # a narrower band is noisier
    adjoint, bumped = slopes(agreement(minimum_transfer=0.5, **cells), paths, 1, 0.04, scale, shift)
    error = (adjoint - bumped).std() / np.sqrt(len(bumped))
    assert abs(adjoint.mean() - bumped.mean()) < 4 * error < 0.1
