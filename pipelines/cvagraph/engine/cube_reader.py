"""The one way to read exposures and scenarios back from a cube."""

from functools import cached_property

from cvagraph.engine.layout import REAL_WORLD
from cvagraph.engine.plan import split
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import Csa, Exposure, SetValues
from cvagraph_storage.cube import Cube


class CubeReader:
    """The cube as a `CubeSlice`. It keeps the last chunks of each variable, as neighbours come next."""

    def __init__(self, cube: Cube, paths: range | None = None) -> None:
        layout = cube.layout("value")
        self._cube, self._chunk_sets = cube, layout.chunks[0]
        self.dates, self.paths = range(layout.shape[1]), paths or range(layout.shape[2])
        self.windows = split(self.dates, layout.chunks[1])
        self._kept: dict[str, tuple[tuple[range, ...], Floats]] = {}

    @cached_property
    def grid(self) -> Floats:
        return self._cube.read("time")

    @property
    def has_real_world(self) -> bool:
        return REAL_WORLD + "value" in self._cube.variables

    def exposure(self, csa: Csa, dates: range, real_world: bool = False) -> Exposure:
        """As it was stored, but for the value at the margin call, which no reduction needs."""
        names = (name for name in csa.stores if name != "margin_value")
        return Exposure(**{name: self.amount(name, csa.name, dates, real_world) for name in names})

    def values(self, csa: Csa, real_world: bool = False) -> SetValues:
        """On all dates, for collateral to be called again. The set's neighbours are not kept."""
        row, paths = self._place[csa.name], slice(self.paths.start, self.paths.stop)
        region = (slice(row, row + 1), slice(None), paths)
        return SetValues(
            **{name: self._cube.read(_variable(name, real_world), *region)[0] for name in csa.needs}
        )

    def amount(self, name: str, netting_set: str, dates: range, real_world: bool = False) -> Floats:
        chunk, within = divmod(self._place[netting_set], self._chunk_sets)
        sets = range(chunk * self._chunk_sets, (chunk + 1) * self._chunk_sets)
        return self._read(_variable(name, real_world), sets, dates)[within]

    def level(self, factor: str, dates: range) -> Floats:
        return self._read("scenario", range(self._factor[factor], self._factor[factor] + 1), dates)[0]

    def deflator(self, dates: range) -> Floats:
        return self._read("deflator", dates)

    @cached_property
    def _place(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self._cube.read("netting_set"))}

    @cached_property
    def _factor(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self._cube.read("factor"))}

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
            self._recalled[csa, real_world] = csa.on_grid(self.grid, self.values(csa, real_world))
        return self._recalled[csa, real_world].on(dates)


def _variable(name: str, real_world: bool) -> str:
    return REAL_WORLD + name if real_world else name
