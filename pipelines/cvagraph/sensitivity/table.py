"""Sensitivities as they come in, and their tables."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.sensitivity.bumps import RiskLabel
from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.risk.error_batches import ERROR_BATCHES
from cvagraph_core.risk.losses import MEASURES
from cvagraph_core.sampling.errors import standard_error

_SHAPE = (len(MEASURES), ERROR_BATCHES)


@dataclass
class _Entry:
    totals: Floats = field(default_factory=lambda: np.zeros(_SHAPE))
    methods: set[str] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)


class SensitivityTable:
    """Changes of CVA as (measure, fold) totals over paths, so that sums of them have the right errors."""

    def __init__(self, book: Book, sizes: Ints) -> None:
        self._book, self.sizes = book, sizes
        self._entries: dict[RiskLabel, dict[str, _Entry]] = {}
        self._notes: dict[RiskLabel, str] = {}

    def open(self, row: RiskLabel, note: str = "") -> None:
        """Tables list the rows in the order in which they were opened."""
        self._entries.setdefault(row, defaultdict(_Entry))
        self._notes[row] = note

    def add(self, row: RiskLabel, netting_set: str, totals: Floats, method: str) -> None:
        if totals.any():
            entry = self._entries[row][netting_set]
            entry.totals += totals
            entry.methods.add(method)

    def lacks(self, row: RiskLabel, sets: Iterable[str], reason: str) -> None:
        """These sets have no such figure, and so neither has any sum that they are part of."""
        for name in sets:
            self._entries[row][name] = _Entry(np.full(_SHAPE, np.nan), notes={reason})

    def tables(self) -> dict[str, pd.DataFrame]:
        sets = self._book.netting_sets
        return {
            "sensitivities": self._table("netting_set", list(sets), lambda name: name),
            "counterparty_sensitivities": self._table(
                "counterparty", list(self._book.counterparties), lambda name: sets[name].counterparty
            ),
            "book_sensitivities": self._table("book", [""], lambda name: "").drop(columns="book"),
        }

    def _table(self, key: str, order: Sequence[str], owner: Callable[[str], str]) -> pd.DataFrame:
        parts: dict[str, dict[RiskLabel, list[_Entry]]] = {name: defaultdict(list) for name in order}
        for row, entries in self._entries.items():
            for name in sorted(entries):
                parts[owner(name)][row].append(entries[name])
        lines = [(name, row, entries) for name, rows in parts.items() for row, entries in rows.items()]
        totals = np.array([sum(entry.totals for entry in entries) for *_, entries in lines]).reshape(
            -1, *_SHAPE
        )
        means, errors = totals.sum(axis=-1) / self.sizes.sum(), standard_error(totals, self.sizes)
        left_out = Counter(
            owner(trade.netting_set)
            for trade in self._book.left_out
            if trade.netting_set in self._book.netting_sets
        )

        def texts(cells: Iterable[str]) -> pd.Series:
            return pd.Series(list(cells), dtype=str)

        return pd.DataFrame(
            {
                key: texts(name for name, *_ in lines),
                **{
                    part: texts(getattr(row, part) for _, row, _ in lines)
                    for part in ("risk", "name", "tenor")
                },
                **{measure: means[:, k] for k, measure in enumerate(MEASURES)},
                **{f"{measure}_se": errors[:, k] for k, measure in enumerate(MEASURES)},
                "bump": texts(row.bump for _, row, _ in lines),
                "method": texts(_joined("+", (e.methods for e in entries)) for *_, entries in lines),
                "note": texts(
                    _joined(" ", [{self._notes[row]}, *(e.notes for e in entries)])
                    for _, row, entries in lines
                ),
                "trades_left_out": np.array([left_out[name] for name, *_ in lines], dtype=int),
            }
        )


def _joined(separator: str, texts: Iterable[set[str]]) -> str:
    return separator.join(sorted(set().union(*texts) - {""}))
