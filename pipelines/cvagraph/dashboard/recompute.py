"""The dashboard's Dask tasks. Each reads one counterparty's slice of the cube, and returns a few figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvagraph.engine.stages.reduce import Portfolio, reduce
from cvagraph.reporting.stored_paths import Distribution, distribution, summed
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.collateral import collateral_held
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.exposure.profiles import BatchSums
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.xva.reduction import MetricSettings, XvaResult, total_figures
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder


@dataclass(frozen=True)
class Agreement:
    """New collateral terms for a netting set, with the margin period that it was run with."""

    terms: NettingSet
    mpor: float


class RecalledCube(Cube):
    """The stored cube, with the collateral of some sets called again under new terms."""

    def __init__(self, folder: RunFolder, agreements: Sequence[Agreement]) -> None:
        super().__init__(folder)
        self._agreements = agreements
        self._held: dict[tuple[str, int], Floats] = {}

    def read(self, name: str, *slices: slice, out: NDArray[Any] | None = None) -> NDArray[Any]:
        stored = super().read(name, *slices, out=out)
        if name.endswith("collateral"):
            sets = range(self.layout(name).shape[0])[slices[0]]
            for place in self._by_place.keys() & sets:
                stored[place - sets.start] = self._called(name.removesuffix("collateral"), place)[slices[1:]]
        return stored

    @cached_property
    def _by_place(self) -> dict[int, Agreement]:
        names = list(super().read("netting_set"))
        return {names.index(each.terms.netting_set): each for each in self._agreements}

    def _called(self, measure: str, place: int) -> Floats:
        """(date, path). A minimum transfer ties each date to the one before, so all dates go together."""
        if (measure, place) not in self._held:
            agreement, row = self._by_place[place], slice(place, place + 1)
            value, value_at_call = (self.read(measure + name, row)[0] for name in ("value", "margin_value"))
            self._held[measure, place] = collateral_held(
                agreement.terms, self.read("time"), agreement.mpor, value, value_at_call
            )
        return self._held[measure, place]


def load_kernels(sampler: Sampler) -> None:
    """A process's first call of a compiled kernel takes most of a second."""
    BatchSums(sampler, range(1))(np.zeros((1, 1)), np.zeros((1, 1)))


def figures_of(
    folder: RunFolder,
    agreements: Sequence[Agreement],
    portfolio: Portfolio,
    netting_set: str | None,
    metrics: MetricSettings,
    sampler: Sampler,
) -> XvaResult:
    """Of one of the portfolio's netting sets, or of them all."""
    (found,) = reduce(RecalledCube(folder, agreements), [portfolio], metrics, sampler).values()
    if netting_set is not None:
        return found.netting_sets[netting_set]
    return total_figures(list(found.netting_sets.values()), found.pfe)


def distribution_on(
    folder: RunFolder, agreements: Sequence[Agreement], sets: Sequence[NettingSet], date: int
) -> Distribution:
    cube, day = RecalledCube(folder, agreements), slice(date, date + 1)
    value = summed(cube, "value", [terms.netting_set for terms in sets], day)
    held = summed(cube, "collateral", [terms.netting_set for terms in sets if terms.collateral], day)
    return distribution(np.ravel(value - held))
