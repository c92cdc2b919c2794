"""Lognormal claims as arrays for a kernel, under any model."""

from collections.abc import Sequence

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.jit import inline
from cvagraph_core.models.model import Claim, Model


def components_of(claims: Sequence[Claim], model: Model) -> list[int]:
    """Those of the state that `log_values` needs."""
    return sorted({k for claim in (*claims, model.cash(model.market.currency, 0.0)) for k in claim.loading})


def log_values(claim: Claim, components: Sequence[int], model: Model, time: Floats) -> Floats:
    """(date, claim, term), for a (date, 1) column of times: the logarithm of each undiscounted value is the
    first term, plus the others times the components."""
    base = model.cash(model.market.currency, time)
    convexity = (model.state.variance(claim.loading, time) - model.state.variance(base.loading, time)) / 2
    weights = (claim.loading.get(k, 0.0) - base.loading.get(k, 0.0) for k in components)
    return np.stack(np.broadcast_arrays(np.log(claim.today / base.today) - convexity, *weights), axis=-1)


@inline
def fill_log_value(terms: Floats, state: Floats, date: int, out: Floats) -> None:
    """One claim's on each path, from its `log_values` and the (component, date, path) state."""
    out[:] = terms[0]
    for k in range(len(state)):
        weight, values = terms[k + 1], state[k, date]
        for p in range(len(out) if weight else 0):
            out[p] += weight * values[p]
