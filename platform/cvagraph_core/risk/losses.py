"""The loss of each netting set on each path, whose mean moves as its CVA does."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.block import Exposures, PreparedTrades
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.risk.wrong_way import Defaults, Hazard
from cvagraph_core.valuation.dates import Dates
from cvagraph_core.valuation.method import Valuer

MEASURES = ("cva_i", "cva_w")


@dataclass(frozen=True)
class Obligor:
    """A counterparty's credit, frozen, with some of its netting sets: all, if its hazard follows them."""

    sets: Sequence[NettingSet]
    loss_given_default: float
    default_probability: Floats
    """(date,)."""
    multiplier: float
    hazard: Hazard | None
    """None if every path has the curve's."""
    multipliers: Mapping[str, Floats]
    """With a hazard: each set's (date,) λ."""

    def only(self, names: set[str]) -> Self:
        return replace(self, sets=[terms for terms in self.sets if terms.netting_set in names])

    def defaults(self, values: Floats, scenarios: Scenarios) -> Defaults | None:
        """`values` is (set, date, path), for its own sets."""
        if self.hazard is None:
            return None
        if self.hazard.link.uses_value:
            return Defaults.of(self.hazard, values.sum(axis=0, dtype=float))
        return Defaults.of(self.hazard, scenarios.level(self.hazard.link.factors[0], scenarios.grid[:, None]))


def sets_of(obligors: Sequence[Obligor]) -> list[NettingSet]:
    return [terms for obligor in obligors for terms in obligor.sets]


def placed(obligors: Sequence[Obligor]) -> Iterator[tuple[Obligor, range]]:
    """Each with the places of its sets in `sets_of`."""
    first = 0
    for obligor in obligors:
        yield obligor, range(first, first := first + len(obligor.sets))


def losses(obligors: Sequence[Obligor], found: Exposures, scenarios: Scenarios) -> Floats:
    """(measure, set, path). Under a fitted hazard the level is not CVA_W, but differences are its own."""
    deflator = scenarios.deflator(scenarios.grid[:, None])
    loss = np.empty((len(MEASURES), len(found.value), len(scenarios.paths)))
    for obligor, places in placed(obligors):
        defaults = obligor.defaults(found.value[places], scenarios)
        for k, terms in zip(places, obligor.sets, strict=True):
            exposure = found.positive(k, terms) * deflator
            loss[:, k] = obligor.default_probability @ exposure
            if defaults:
                excess = exposure - obligor.multipliers[terms.netting_set][:, None]
                loss[1, k] = (defaults.lost * excess).sum(axis=0)
            loss[:, k] *= obligor.loss_given_default * np.array([[1.0], [obligor.multiplier]])
    return loss


@dataclass(frozen=True)
class Valued:
    """A valuer that has valued one block, and answers with those values whatever it is shown."""

    source: Valuer
    rows: Mapping[Dates, Floats]

    @property
    def npv(self) -> Floats:
        return self.source.npv

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        return self.rows[dates]

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        return self.source.attribute(scenarios, dates, weights)


def valued(holding: PreparedTrades, scenarios: Scenarios) -> PreparedTrades:
    schedules = dict.fromkeys(dates for dates in (holding.on_grid, holding.on_calls) if dates is not None)
    rows = {dates: holding.valuer.values(scenarios, dates) for dates in schedules}
    return replace(holding, valuer=Valued(holding.valuer, rows))
