"""What collateral leaves uncovered at a time that may differ from path to path."""

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.exposure.collateral import balance_stands, margin_due
from cvagraph_core.exposure.netting import NettingSet


def uncovered(terms: NettingSet, mpor: float, time: Time, value: Floats, value_at_call: Floats) -> Floats:
    """(path,), from the set's value at `time` and at the last margin call, with no minimum transfer."""
    held = margin_due(terms, value_at_call)
    if terms.balance is not None:
        held = np.where(balance_stands(time, mpor), terms.balance, held)
    ended = (value == 0) & (value_at_call == 0) & (time > 0)
    return np.maximum(value - held - terms.independent_amount, 0) * ~ended
