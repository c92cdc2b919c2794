"""The vol surfaces that a portfolio's options need. One that cannot be carried over earns a warning."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.job_market import JobMarket
from cvagraph_storage.ore.market.surfaces import (
    Cells,
    cap_configurations,
    cap_rows,
    fx_rows,
    price_rows,
    swaption_rows,
)
from cvagraph_storage.ore.market.vols import SwaptionVols, fx_quotes, price_quotes
from cvagraph_storage.ore.portfolio import Need
from cvagraph_storage.ore.xml import Element

_ON_THE_MODEL = "Its options are valued in the model, so they differ from ORE's where that does not fit."


class JobSurfaces:
    """`refused` has the reasons of the configurations whose rows the job's own checks did not take."""

    def __init__(self, market: JobMarket, needs: Collection[Need], refused: Mapping[str, str]) -> None:
        self._market, self._sources = market, market.sources
        self._traded = sorted({vocabulary.index(need.name) for need in needs if need.kind == "index"})
        self.rows: list[Cells] = []
        self.owners: list[str] = []
        """The configuration that each row is from."""
        self.remarks: list[Problem] = []
        self.needs: set[Need] = set()
        """The indices that the quotes are on."""
        seen = set()
        for need in sorted(needs):
            try:
                for element, own in self._surfaces(need):
                    owner = f"{element.tag}/{element.get('CurveId', str)}"
                    if not (rows := list(own)):
                        raise element.error("The market data has none of its vols.")
                    if owner in refused:
                        raise element.error(f"Its vols are refused: {refused[owner].rstrip('.')}.")
                    if (name := (need.kind, rows[0]["factor"], rows[0].get("index"))) not in seen:
                        seen.add(name)
                        self.rows += rows
                        self.owners += [owner] * len(rows)
            except InputError as error:
                first = error.problems[0]
                self.remarks.append(replace(first, message=f"{first.message} {_ON_THE_MODEL}"))

    def _surfaces(self, need: Need) -> Iterator[tuple[Element, Iterable[Cells]]]:
        sources, name = self._sources, vocabulary.name(need.name)
        traded = [each for each in self._traded if sources.market.indices[each].currency == name]
        if need.kind == "fx-vol":
            quoted = fx_quotes(sources, name)
            yield quoted.element, fx_rows(sources, quoted)
        elif need.kind in ("equity-vol", "commodity-vol"):
            quoted = price_quotes(sources, need.kind.removesuffix("-vol").title(), name)
            yield quoted.element, price_rows(sources, quoted, name)
        elif need.kind == "swaption-vol" and traded:
            vols = SwaptionVols(self._market.curves, name)
            names = {"factor": name, "index": self._index(vols.long.name, name) or traded[0]}
            yield vols.element, (row | names for row in swaption_rows(sources, vols))
        elif need.kind == "cap-vol" and traded:
            for element in cap_configurations(sources, name, traded):
                rows, index = (
                    list(cap_rows(sources, element)),
                    sources.index_in(element, "Index", "IborIndex")[0],
                )
                names = {"factor": name, "index": self._index(index, name) or traded[0]}
                yield element, [row | names for row in rows]

    def _index(self, index: str, currency: str) -> str | None:
        """The surface's own, if the job can have it. ORE lets one currency borrow another's surface."""
        entry = self._sources.entries("IndexForwardingCurves").get(index)
        if entry is None or self._sources.market.indices[index].currency != currency:
            return None
        if self._market.problems(need := Need("index", entry.attribute("name", str) or "")):
            return None
        self.needs.add(need)
        return index
