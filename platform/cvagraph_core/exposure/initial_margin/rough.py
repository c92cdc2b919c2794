"""A netting set's initial margin on every day, roughly, for the proxy that chooses its dates."""

from collections.abc import Sequence

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Ints
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.initial_margin.dynamic import QUANTILE
from cvagraph_core.exposure.initial_margin.schedule import gross_margin, net_margin, notionals_of
from cvagraph_core.exposure.netting import MARGIN_SIDES
from cvagraph_core.models.model import Model
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import scenarios_today

_STEPS, _LEAST_STEP = 4, 0.05


def largest_steps(margin: Floats) -> list[int]:
    """The days on which a (day,) margin moves most. MVA needs a date on each side of them."""
    sizes = np.abs(np.diff(margin))
    notable = np.flatnonzero(sizes > _LEAST_STEP * margin.max())
    return (1 + notable[np.argsort(-sizes[notable], kind="stable")[:_STEPS]]).tolist()


def rough_margins(csa: Csa, trades: Sequence[Trade], model: Model, calls: Ints, variance: Floats) -> Floats:
    """(received or posted, entry). An entry counts the flows of its day and later.

    `calls` has the entry of each one's margin call, and `variance` is the yearly one of the value's move.
    """
    terms, found = csa.terms, np.zeros((len(MARGIN_SIDES), len(calls)))
    for side, margin in terms.initial_margins.items():
        row = found[MARGIN_SIDES.index(side), :-1]
        if margin.rule == "dynamic":
            size = QUANTILE * terms.initial_margin_multiplier
            modelled = size * np.sqrt(variance[calls[:-1]] * terms.dynamic_horizon(model.market))
        elif margin.rule == "schedule":
            modelled = _by_schedule(trades, model, (calls[:-1] - 0.5) / DAYS_PER_YEAR)
        else:
            row[:] = margin.given
            continue
        row[:] = margin.called(modelled, modelled[0])
    return found


def _by_schedule(trades: Sequence[Trade], model: Model, times: Floats) -> Floats:
    """At today's prices. Among several trades, half of the gains are taken to be netted away."""
    today, notionals = scenarios_today(Context(model, times, 0)), notionals_of(trades, model.market)
    gross = gross_margin(notionals, times, times, lambda unit: unit.worth(today, 0.0))
    return net_margin(gross + 0 * times, 0.5 if trades[1:] else 1.0, 1.0)
