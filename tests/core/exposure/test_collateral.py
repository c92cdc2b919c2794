import numpy as np
import pytest

from cvagraph_core.exposure.collateral import collateral_held
from cvagraph_core.exposure.netting import NettingSet

GRID = np.arange(6) / 12
VALUES = [50, 130, 135, 160, -200, 0]


def held(mpor=0.0, **terms):
    agreement = NettingSet(netting_set="NS", counterparty="C", **{"collateral": "two-way"} | terms)
    values = np.array(VALUES, dtype=np.float32)[:, None]
    return collateral_held(agreement, GRID, mpor, values, values)[:, 0].tolist()


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({}, VALUES),
        ({"threshold": 100, "own_threshold": 150}, [0, 30, 35, 60, -50, 0]),
        ({"collateral": "one-way", "threshold": 100}, [0, 30, 35, 60, 0, 0]),
        ({"minimum_transfer": 30}, [50, 130, 130, 160, -200, 0]),
        ({"minimum_transfer": 60}, [0, 130, 130, 130, -200, 0]),
        ({"minimum_transfer": 60, "balance": 100}, [100, 100, 100, 160, -200, 0]),
        ({"independent_amount": 10}, [60, 140, 145, 170, -190, 0]),
        ({"balance": 7, "lag": 0.1}, [7, 7, 135, 160, -200, 0]),
    ],
)
def test_collateral_is_what_a_margin_clerk_would_work_out(terms, expected):
    assert held(**terms) == expected
