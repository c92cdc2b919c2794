"""The vol surfaces that a portfolio's options need. One that cannot be carried over earns a warning."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.surfaces import (
    Cells,
    cap_configurations,
    cap_rows,
    fx_rows,
    price_rows,
    swaption_rows,
)
from cvagraph_storage.ore.market.vols import SwaptionVols, fx_quotes, price_quotes
from cvagraph_storage.ore.market.yield_curves import YieldCurves
from cvagraph_storage.ore.portfolio import Need
from cvagraph_storage.ore.xml import Element

_COLUMNS = (
    *("factor", "instrument", "index", "expiry", "tenor", "strike_type", "strike", "delta", "delta_type"),
    *("atm_type", "vol_type", "shift", "vol"),
)
_ON_THE_MODEL = "So the options on it are valued in the model, and differ from ORE's where that does not fit."


@dataclass
class JobSurfaces:
    rows: list[Cells] = field(default_factory=list)
    owners: list[Element] = field(default_factory=list)
    """The configuration that each row is from."""
    remarks: list[Problem] = field(default_factory=list)

    @classmethod
    def of(
        cls, curves: YieldCurves, needs: Iterable[Need], traded: Sequence[str], refused: Mapping[str, str]
    ) -> "JobSurfaces":
        """`refused` has the reasons of those that the job's own checks did not take, by `key`."""
        found, seen = cls(), set()
        for need in needs:
            try:
                for element, own in _surfaces(curves, need, traded):
                    if not (rows := list(own)):
                        raise element.error("The market data has none of its vols.")
                    if reason := refused.get(key(element)):
                        raise element.error(f"As a surface of the job, it is refused: {reason}")
                    if (name := (need.kind, rows[0]["factor"], rows[0].get("index"))) not in seen:
                        seen.add(name)
                        found.rows += rows
                        found.owners += [element] * len(rows)
            except InputError as error:
                first = error.problems[0]
                found.remarks.append(replace(first, message=f"{first.message} {_ON_THE_MODEL}"))
        used = [column for column in _COLUMNS if any(column in row for row in found.rows)]
        found.rows = [{column: row.get(column) for column in used} for row in found.rows]
        return found

    @property
    def indices(self) -> set[str]:
        return {str(row["index"]) for row in self.rows if row.get("index")}


def key(element: Element) -> str:
    return f"{element.tag}/{element.get('CurveId', str)}"


def _surfaces(
    curves: YieldCurves, need: Need, traded: Sequence[str]
) -> Iterator[tuple[Element, Iterable[Cells]]]:
    sources, name = curves.sources, vocabulary.name(need.name)
    own = [each for each in traded if sources.market.indices[each].currency == name]

    def on_index(rows: Iterable[Cells], index: str) -> Iterator[Cells]:
        """ORE reads a currency's surface for all its indices, and lets one currency borrow another's."""
        entry = sources.entries("IndexForwardingCurves").get(index)
        if entry is None or sources.market.indices[index].currency != name:
            index = own[0]
        else:
            curves.named(entry)
        return (row | {"factor": name, "index": index} for row in rows)

    if need.kind == "fx-vol":
        quoted = fx_quotes(sources, name)
        yield quoted.element, fx_rows(sources, quoted)
    elif need.kind in ("equity-vol", "commodity-vol"):
        quoted = price_quotes(sources, need.kind.removesuffix("-vol").title(), name)
        yield quoted.element, price_rows(sources, quoted, name)
    elif need.kind == "swaption-vol" and own:
        vols = SwaptionVols(curves, name)
        yield (
            vols.element,
            on_index(swaption_rows(sources, vols), vols.long.name if vols.long.name in own else own[0]),
        )
    elif need.kind == "cap-vol" and own:
        for element in cap_configurations(sources, name, own):
            rows = list(cap_rows(sources, element))
            yield element, on_index(rows, sources.index_in(element, "Index", "IborIndex")[0])
