"""Sensitivities as they come in, and their tables."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.sensitivity.bumps import RiskLabel
from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.exposure.dates import PROXY_ERROR
from cvagraph_core.risk.error_batches import ERROR_BATCHES, as_totals
from cvagraph_core.sampling.draws import stream
from cvagraph_core.sampling.errors import standard_error
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.adjustments import CVAS

_SHAPE = (len(CVAS), ERROR_BATCHES)


@dataclass
class _Entry:
    totals: Floats = field(default_factory=lambda: np.zeros(_SHAPE))
    methods: set[str] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)


class SensitivityTable:
    """Changes of CVA as (measure, error batch) totals, so that their sums have the right errors."""

    def __init__(self, book: Book, sizes: Ints) -> None:
        self._book, self.sizes = book, sizes
        self._entries: dict[RiskLabel, dict[str, _Entry]] = {}
        self._notes: dict[RiskLabel, str] = {}

    def open(self, row: RiskLabel, note: str = "") -> None:
        """Tables list the rows in the order in which they were opened."""
        self._entries.setdefault(row, defaultdict(_Entry))
        self._notes[row] = note

    def add(self, row: RiskLabel, netting_set: str, totals: Floats, method: str) -> None:
        if method != "rerun" and (dates := self._book.dates.get(netting_set)):
            # Between the dates, the proxy knows how exposure jumps but not how its derivatives do.
            share, source = (
                dates.error("positive") / (1 if method == "cube" else PROXY_ERROR),
                stream(0, netting_set),
            )
            unit = as_totals(Estimate(1.0).widened(share, source), self.sizes) - self.sizes
            totals = totals + np.outer(totals.sum(axis=1) / self.sizes.sum(), unit)
        if totals.any():
            entry = self._entries[row][netting_set]
            entry.totals += totals
            entry.methods.add(method)

    def lacks(self, row: RiskLabel, sets: Iterable[str], reason: str) -> None:
        """These sets have no such figure, and so neither has any sum that they are part of."""
        for name in sets:
            self._entries[row][name] = _Entry(np.full(_SHAPE, np.nan), notes={reason})

    def total(self, row: RiskLabel, measure: str, sets: Container[str]) -> Estimate:
        own = (entry.totals for name, entry in sorted(self._entries[row].items()) if name in sets)
        return Estimate.of_batches(sum(own, np.zeros(_SHAPE))[CVAS.index(measure)], self.sizes)

    def tables(self) -> dict[str, pd.DataFrame]:
        levels = self._book.rollups.items()
        return {table_name(level, "sensitivities"): self._table(level, members) for level, members in levels}

    def _table(self, key: str, members: Mapping[str, Sequence[str]]) -> pd.DataFrame:
        owner = {own: name for name, sets in members.items() for own in sets}
        parts: dict[str, dict[RiskLabel, list[_Entry]]] = {name: defaultdict(list) for name in members}
        for row, entries in self._entries.items():
            for name in sorted(entries):
                parts[owner[name]][row].append(entries[name])
        lines = [(name, row, entries) for name, rows in parts.items() for row, entries in rows.items()]
        totals = np.array([sum(entry.totals for entry in entries) for *_, entries in lines]).reshape(
            -1, *_SHAPE
        )
        means, errors = totals.sum(axis=-1) / self.sizes.sum(), standard_error(totals, self.sizes)
        left_out = {name: self._book.trades_left_out(sets) for name, sets in members.items()}

        def texts(cells: Iterable[str]) -> pd.Series:
            return pd.Series(list(cells), dtype=str)

        return pd.DataFrame(
            {
                **({} if key == "book" else {key: texts(name for name, *_ in lines)}),
                **{
                    part: texts(getattr(row, part) for _, row, _ in lines)
                    for part in ("risk", "name", "tenor")
                },
                **{measure: means[:, k] for k, measure in enumerate(CVAS)},
                **{f"{measure}_se": errors[:, k] for k, measure in enumerate(CVAS)},
                "bump": texts(row.bump for _, row, _ in lines),
                "method": texts(_joined("+", (e.methods for e in entries)) for *_, entries in lines),
                "note": texts(
                    _joined(" ", [{self._notes[row]}, *(e.notes for e in entries)])
                    for _, row, entries in lines
                ),
                "trades_left_out": np.array([left_out[name] for name, *_ in lines], dtype=int),
            }
        )


def table_name(level: str, subject: str) -> str:
    """Of the file that shows it at one level of `Book.rollups`."""
    return subject if level == "netting_set" else f"{level}_{subject}"


def _joined(separator: str, texts: Iterable[set[str]]) -> str:
    return separator.join(sorted(set().union(*texts) - {""}))
