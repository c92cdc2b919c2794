"""The one way to read exposures and scenarios back from a cube."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from cvagraph.engine.layout import FIRST_OWN_DATES, OWN, REAL_WORLD, variable_of
from cvagraph.engine.plan import split
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import Csa, Exposure, SetValues
from cvagraph_core.exposure.dates import ExposureDates
from cvagraph_storage.cube import Cube


class CubeReader:
    """The cube as a `CubeSlice`. It keeps the last chunks of each variable, as neighbours come next."""

    def __init__(self, cube: Cube, paths: range | None = None) -> None:
        layout = cube.layout("value")
        self._cube, self._chunk_sets = cube, layout.chunks[0]
        self.dates, self.paths = range(layout.shape[1]), paths or range(layout.shape[2])
        self.windows = split(self.dates, layout.chunks[1])
        self._kept: dict[str, tuple[tuple[range, ...], Floats]] = {}
        self._place = {name: k for k, name in enumerate(cube.read("netting_set"))}
        self._own: tuple[str, ExposureDates] | None = None
        """The set on whose dates it reads, if not on the grid."""

    @cached_property
    def grid(self) -> Floats:
        return self._cube.read("time") if self._own is None else self._own[1].times

    @property
    def has_real_world(self) -> bool:
        return REAL_WORLD + "value" in self._cube.variables

    def on(self, csa: Csa) -> Self:
        """A reader of the set's own dates too, and of any other set that has the same."""
        if csa.dates is None:
            return self
        view, count = copy(self), len(csa.dates.times)
        starts = np.flatnonzero(~csa.dates.is_own)[[window.start for window in self.windows]].tolist()
        view._own, view.grid, view.dates = (csa.name, csa.dates), csa.dates.times, range(count)
        view.windows = list(map(range, starts, [*starts[1:], count]))
        return view

    def exposure(self, csa: Csa, dates: range, real_world: bool = False) -> Exposure:
        """As it was stored, but for the value at the margin call, which no reduction needs."""
        names = (name for name in csa.stores if name != "margin_value")
        return Exposure(**{name: self.amount(name, csa.name, dates, real_world) for name in names})

    def values(self, csa: Csa, real_world: bool = False) -> SetValues:
        """On all dates, for collateral to be called again. The set's neighbours are not kept."""
        row, paths = self._place[csa.name], slice(self.paths.start, self.paths.stop)

        def read(variable: str) -> Floats:
            on_grid = self._cube.read(variable, slice(row, row + 1), slice(None), paths)[0]
            return self._rows(variable, csa.name, self.dates, lambda _: on_grid)

        return SetValues(**{name: read(_variable(name, real_world)) for name in csa.needs})

    def amount(self, name: str, netting_set: str, dates: range, real_world: bool = False) -> Floats:
        chunk, within = divmod(self._place[netting_set], self._chunk_sets)
        sets, variable = (
            range(chunk * self._chunk_sets, (chunk + 1) * self._chunk_sets),
            _variable(name, real_world),
        )
        return self._rows(variable, netting_set, dates, lambda some: self._read(variable, sets, some)[within])

    def level(self, factor: str, dates: range, number: int = 0) -> Floats:
        """On own dates, only of the counterparty's hazard's factors: `number` is its place among them."""
        own = range(self._factor[factor], self._factor[factor] + 1)
        return self._rows(f"level_{number}", None, dates, lambda some: self._read("scenario", own, some)[0])

    def deflator(self, dates: range) -> Floats:
        return self._rows("deflator", None, dates, lambda some: self._read("deflator", some))

    @cached_property
    def _factor(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self._cube.read("factor"))}

    def _rows(
        self, variable: str, netting_set: str | None, dates: range, on_grid: Callable[[range], Floats]
    ) -> Floats:
        if self._own is None:
            return on_grid(dates)
        name, own = netting_set or self._own[0], self._own[1]
        before, upto = (int(own.is_own[:end].sum()) for end in (dates.start, dates.stop))
        common = on_grid(range(dates.start - before, dates.stop - upto))
        if before == upto:
            return common
        first, variable = self._cube.attributes[FIRST_OWN_DATES][self._place[name]], OWN + variable
        start, stop, chunk = first + before, first + upto, self._cube.layout(variable).chunks[0]
        chunks = range(start - start % chunk, stop + -stop % chunk)
        if variable in self._kept and start in (kept := self._kept[variable][0][0]) and stop - 1 in kept:
            chunks = kept
        return own.merged(
            common, self._read(variable, chunks)[start - chunks.start : stop - chunks.start], dates
        )

    def _read(self, variable: str, *spans: range) -> Floats:
        if variable not in self._kept or self._kept[variable][0] != spans:
            self._kept.pop(variable, None)
            region = (slice(span.start, span.stop) for span in (*spans, self.paths))
            self._kept[variable] = (spans, self._cube.read(variable, *region))
        return self._kept[variable][1]


class RecallingReader(CubeReader):
    """Calls collateral again from the stored values, for terms that may differ from the run's."""

    def __init__(self, cube: Cube) -> None:
        super().__init__(cube)
        self._recalled: dict[tuple[Csa, bool], Exposure] = {}

    def exposure(self, csa: Csa, dates: range, real_world: bool = False) -> Exposure:
        if csa.stores == csa.needs:
            return super().exposure(csa, dates, real_world)
        if (csa, real_world) not in self._recalled:  # one date's balance may rest on all before it
            values = self.values(csa, real_world)
            self._recalled[csa, real_world] = csa.on_dates(self.grid, values, np.array(self.paths))
        return self._recalled[csa, real_world].on(dates)


def _variable(name: str, real_world: bool) -> str:
    return (REAL_WORLD if real_world else "") + variable_of(name)
