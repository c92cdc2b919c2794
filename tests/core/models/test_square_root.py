import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

from cvagraph_core.models.square_root import SquareRoot
from cvagraph_core.sampling.draws import normals, uniforms


@pytest.mark.parametrize("vol", [0.1, 0.25, 0.6], ids=["feller holds", "touches zero", "under one degree"])
def test_two_steps_follow_the_non_central_chi_squared_law_of_one(vol):
    process, paths = SquareRoot(0.5, 0.04, vol), np.arange(4000)
    level = np.full(len(paths), 0.03)
    for normal, uniform, step in zip(normals(1, 2, paths), uniforms(2, 2, paths), (0.5, 1.5), strict=True):
        level = process.step(level, step, normal, process.central(uniform))
    scale = vol**2 * (1 - np.exp(-1)) / 2
    law = stats.ncx2(4 * 0.5 * 0.04 / vol**2, 0.03 * np.exp(-1) / scale, scale=scale)
    assert stats.kstest(level, law.cdf).pvalue > 0.001


def test_the_bond_matches_quantlib():
    expected = ql.CoxIngersollRoss(0.03, 0.04, 0.5, 0.15).discountBond(0, 7, 0.03)
    assert SquareRoot(0.5, 0.04, 0.15).bond(0.03, 7.0) == pytest.approx(expected, rel=1e-12)


def test_without_vol_the_bond_discounts_along_the_mean():
    integral = 0.04 * 7 + (0.03 - 0.04) * (1 - np.exp(-3.5)) / 0.5
    assert SquareRoot(0.5, 0.04, 0.0).bond(0.03, 7.0) == pytest.approx(np.exp(-integral), rel=1e-12)
