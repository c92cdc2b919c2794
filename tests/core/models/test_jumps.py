import numpy as np
import pytest

from cvagraph_core.models.jumps import (
    DoubleExponentialJumps,
    NormalInverseGaussianJumps,
    NormalJumps,
    VarianceGammaJumps,
    martingale_exponent,
)

PROCESSES = [
    NormalJumps(2.0, -0.1, 0.15),
    DoubleExponentialJumps(3.0, 0.3, 0.05, 0.12),
    VarianceGammaJumps(0.12, -0.14, 0.2),
    NormalInverseGaussianJumps(15.0, -5.0, 0.5),
]
each_process = pytest.mark.parametrize("jumps", PROCESSES, ids=lambda jumps: type(jumps).__name__)


@each_process
def test_increments_are_independent_and_match_the_characteristic_function(jumps):
    at = jumps.paths(11, np.arange(20_000))
    times = np.array([0.0, 0.3, 0.31, 1.7])  # off whole days, and across the end of a span
    increments = np.diff([at(time) for time in times], axis=0)
    for u in ([4, 0, 0], [0, 40, 0], [0, 0, 2], [3, -20, 1.5], [-1j, -1j, -1j]):
        sample = np.exp(1j * np.array(u) @ increments)
        expected = np.exp(np.diff(times) @ martingale_exponent(jumps, np.array(u, dtype=complex)))
        assert abs(sample.mean() - expected) < 4 * sample.std() / np.sqrt(sample.size)


@each_process
def test_a_path_is_the_same_whatever_the_block_and_the_other_times(jumps):
    times = np.array([0.0, 2.9, 10 / 365, 0.123])
    together = jumps.paths(5, np.arange(4))(times)
    alone = [jumps.paths(5, np.array([path]))(time)[0] for path, time in enumerate(times)]
    assert together[0] == 0
    np.testing.assert_allclose(together, alone, atol=1e-14)
