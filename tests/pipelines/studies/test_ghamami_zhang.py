import numpy as np
import pytest

from cvagraph.studies import ghamami_zhang
from cvagraph.studies.ghamami_zhang import CRUDE_WEEKS, ESTIMATORS, paper_book, trial, true_cva

CRUDE, EFFICIENT = np.array(CRUDE_WEEKS) / 52, np.linspace(0, 1, 24)


def moments(drift, times):
    """The mean and covariance of 30·exp(drift·t + 0.3·W)."""
    mean = 30 * np.exp((drift + 0.045) * times)
    return mean, np.outer(mean, mean) * np.expm1(0.09 * np.minimum.outer(times, times))


def closed_form(drift, estimator, stepping):
    """Mean and variance at a budget of 12,000. Integrals over the default time use 460 midpoints."""
    if estimator == "grid" or (estimator, stepping) == ("efficient", "path-dependent"):
        grid, paths = (CRUDE, 1000) if estimator == "grid" else (EFFICIENT, 524)
        mass, (mean, covariance) = np.diff(grid), moments(drift, grid[1:])
        covariance = np.diag(np.diag(covariance)) if stepping == "direct-jump" else covariance
        return mass @ mean, mass @ covariance @ mass / paths
    mean, covariance = moments(drift, (np.arange(460) + 0.5) / 460)
    return mean.mean(), np.diag(
        covariance
    ).mean() / 12_000 if stepping == "direct-jump" else covariance.mean() / 524


def test_the_closed_forms_give_the_independent_reference_values():
    found = [closed_form(0.2, *estimator) for estimator in ESTIMATORS[:4]]
    reference = [(34.6517, 0.04712), (34.6517, 0.01364), (34.1758, 0.07728), (33.9944, 0.004860)]
    np.testing.assert_allclose(found, reference, rtol=5e-4)
    assert [true_cva(0.2), true_cva(1.0)] == pytest.approx([33.9944, 52.9205], abs=1e-4)


@pytest.mark.parametrize("drift", [0.2, 1.0])
@pytest.mark.parametrize(("estimator", "stepping"), ESTIMATORS)
def test_an_estimator_has_the_mean_and_variance_of_its_closed_form(drift, estimator, stepping):
    seeds = 4
    cva, error = trial(paper_book(drift), estimator, stepping, 12_000)(range(seeds))
    mean, variance = closed_form(drift, estimator, stepping)
    assert abs(cva.mean() - mean) < 4 * np.sqrt(variance / seeds)
    assert np.mean(error**2) == pytest.approx(variance, rel=4 * np.sqrt(2 / 63 / seeds))


def test_the_study_shows_the_crude_grids_bias_in_its_mse(client, monkeypatch):
    monkeypatch.setattr(ghamami_zhang, "REPEATS", {500: 3})
    *_, table = ghamami_zhang.ghamami_zhang(client, None).tables.values()
    assert table["MSE"][:2].min() > 3 * table["MSE"].iloc[-1]
