import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.valuation.regression.baskets import BASKETS
from cvagraph_core.valuation.regression.bundles import Bundles, fit, predict

COVARIANCE = np.array([[0.04, 0.01, -0.012], [0.01, 0.09, 0.03], [-0.012, 0.03, 0.0625]])
FORWARDS = np.array([[0.9], [1.1], [1.0]])


def by_quadrature(basket, assets, nodes):
    axis = np.linspace(-7, 7, nodes)
    normal = np.array(np.meshgrid(*[axis] * assets)).reshape(assets, -1)
    spread = COVARIANCE[:assets, :assets]
    levels = FORWARDS[:assets] * np.exp(np.linalg.cholesky(spread) @ normal - np.diag(spread)[:, None] / 2)
    powers = basket.variable(basket.level(levels)) ** np.arange(1, basket.degree + 1)[:, None]
    return np.average(powers, axis=1, weights=np.exp(-(normal**2).sum(axis=0) / 2))


@pytest.mark.parametrize(
    ("kind", "assets", "nodes", "tolerance"),
    [("geometric", 3, 31, 1e-7), ("arithmetic", 3, 31, 1e-7), ("max", 2, 601, 1e-6), ("max", 3, 81, 2e-3)],
    ids=["geometric", "arithmetic", "max of two is exact", "max of three is approximate"],
)
def test_conditional_moments_match_quadrature(kind, assets, nodes, tolerance):
    moments = BASKETS[kind].moments(FORWARDS[:assets], COVARIANCE[None, :assets, :assets])[:, 0]
    np.testing.assert_allclose(moments, by_quadrature(BASKETS[kind], assets, nodes), atol=tolerance)


@pytest.mark.parametrize("kind", BASKETS)
def test_each_path_may_have_a_covariance_of_its_own(kind):
    forwards, scales = FORWARDS * np.linspace(0.5, 2, 300) ** [[1], [0], [-1]], np.linspace(0.1, 1, 300)
    together = BASKETS[kind].moments(forwards, scales[:, None, None] * COVARIANCE)
    for path in (0, 299):
        shared = BASKETS[kind].moments(forwards, scales[path] * COVARIANCE[None])
        np.testing.assert_allclose(together[:, path], shared[:, path], rtol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 2**32), st.integers(0, 8), st.floats(0.02, 1.0))
def test_no_bundle_is_thin_and_each_recovers_a_polynomial_despite_collinear_regressors(seed, depth, vol):
    state = np.exp(vol * np.random.default_rng(seed).standard_normal((2, 3000)))
    bundles = Bundles.at_means(state, ([0, 1] * 4)[:depth], fewest=50)
    bundle, (x, y) = bundles.of(state), state
    others, target = np.array([y, x + y, np.ones_like(y)]), 2 - x + x**3 / 5 + 3 * y
    coefficients = fit(bundle, len(bundles), x, 3, others, target)
    assert np.unique(bundle, return_counts=True)[1].min() >= 50
    np.testing.assert_allclose(
        predict(coefficients, bundle, np.vstack([x, x**2, x**3, others])), target, rtol=1e-5
    )
