import numpy as np
from scipy.stats import kstest, norm

from cvagraph_core.sampling import draws


def test_single_normals_are_independent_standard_normals_out_to_their_tails():
    found = draws.single_normals(draws.stream(1, "test"), 5, np.arange(400_000)).astype(float)
    assert kstest(found.ravel(), "norm").pvalue > 1e-3
    assert np.abs(found @ found.T / found.shape[1] - np.eye(5)).max() < 4 * np.sqrt(2 / found.shape[1])
    for level in (2.5, 3.0, 3.5):
        expected = 2 * norm.sf(level) * found.size
        assert abs((np.abs(found) > level).sum() - expected) < 4 * np.sqrt(expected)


def test_a_single_normal_is_addressed_by_stream_row_and_path():
    together = draws.single_normals(7, 4, np.arange(10))
    assert np.array_equal(draws.single_normals(np.array([7, 7]), 3, np.array([8, 2])), together[:3, [8, 2]])
