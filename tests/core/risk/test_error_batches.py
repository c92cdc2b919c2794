import numpy as np
import pytest

from cvagraph_core.risk.error_batches import ERROR_BATCHES, as_totals, error_batch_sizes, strands
from cvagraph_core.sampling.errors import standard_error
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import SAMPLERS


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("paths", [5, 1000])
def test_strands_hold_every_path_once_and_never_split_a_batch_between_folds(name, paths):
    sampler = SAMPLERS[name](1)
    runs = strands(sampler, paths, 20)
    assert sorted(path for _, run in runs for path in run) == list(range(paths))
    for fold, run in runs:
        assert len(run) <= 20 and set(sampler.batch(np.array(run)) % ERROR_BATCHES) == {fold}
    whole = sampler.normals(3, range(paths))
    np.testing.assert_array_equal(sampler.normals(3, runs[-1][1]), whole[:, runs[-1][1]])


def test_an_estimate_keeps_its_mean_and_error_as_totals():
    sizes = error_batch_sizes(SAMPLERS["sobol"](1), 1000)
    estimate = Estimate.of_batches(np.random.default_rng(1).normal(5, 1, ERROR_BATCHES) * sizes, sizes)
    totals = as_totals(estimate, sizes)
    assert (totals.sum() / 1000, standard_error(totals, sizes)) == pytest.approx(
        (estimate.value, estimate.error)
    )
