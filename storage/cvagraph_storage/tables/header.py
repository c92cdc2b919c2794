"""Finding the header row, and which of its cells are our columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from cvagraph_core.problems import closest
from cvagraph_storage.tables.grid import Cell, UnreadableError, column_letters, fold, quoted, text_of

_ROWS_SEARCHED = 50

# Too unlike ours to be caught by spelling, yet a number would be wrong if they were kept as labels.
_OTHER_NAMES = {
    "minimum_transfer": ("mta",),
    "independent_amount": ("ia", "initialmargin"),
    "margin_period": ("mpor", "mpr"),
    "collateral": ("csa",),
    "wrong_way": ("wwr",),
    "recovery": ("rr", "lgd"),
    "currency": ("ccy",),
    "vol": ("volatility", "sigma"),
    "dividend": ("div",),
    "start": ("effective", "effectivedate"),
    "maturity": ("end", "enddate", "expiry"),
    "fixed_rate": ("rate", "coupon"),
    "spread": ("margin",),
    "side": ("direction", "buysell"),
}


@dataclass
class Header:
    row: int
    """Counted from 1."""
    width: int
    """Up to the last cell with a name."""
    columns: dict[str, int] = field(default_factory=dict)
    """The position of each of our columns."""
    labels: dict[str, int] = field(default_factory=dict)
    """The position of each other column."""
    flaws: list[tuple[str, str]] = field(default_factory=list)
    """(column, message)."""


class ColumnNames:
    """A table's columns under our names and under those that the `[columns]` section gives them."""

    def __init__(self, known: Collection[str], renamed: Mapping[str, str]) -> None:
        self._known = known
        ours = {fold(name): name for name in known}
        self._labels = {fold(theirs) for theirs, name in renamed.items() if not name}
        self._names = {key: name for key, name in ours.items() if key not in self._labels}
        for theirs, name in renamed.items():
            if fold(name) in ours:
                self._names[fold(theirs)] = ours[fold(name)]
            elif name and fold(theirs) in ours:  # written the other way round
                self._names[fold(name)] = ours[fold(theirs)]

    def is_column(self, cell: Cell) -> bool:
        return fold(text_of(cell)) in self._names

    def header(self, rows: Sequence[Sequence[Cell]]) -> Header:
        """The first of the top rows that names the most columns. What stands above it is a title."""
        best, most, searched = 0, 0, 0
        for index, row in enumerate(rows):
            count = len({fold(text_of(cell)) for cell in row} & self._names.keys())
            if count > most:
                best, most = index, count
            searched += any(row)
            if searched == _ROWS_SEARCHED:
                break
        if not most:
            raise UnreadableError(
                f"has no header row with the columns {', '.join(list(self._known)[:8])}. Add one, "
                'or map its headers under [columns] in job.toml: "Their name" = "our_name".'
            )
        return self._assign(best + 1, [text_of(cell) for cell in rows[best]])

    def _assign(self, row: int, titles: list[str]) -> Header:
        header = Header(row, max(position for position, title in enumerate(titles) if title) + 1)
        others = []
        for position, title in enumerate(titles[: header.width]):
            name = self._names.get(fold(title))
            if name is None:
                others.append((position, title))
            elif (first := header.columns.setdefault(name, position)) != position:
                places = f"{column_letters(first)} and {column_letters(position)}"
                header.flaws.append((name, f"heads both columns {places}. Remove or rename one."))
        for position, title in others:
            if meant := self._resembled(title, header.columns):
                message = (
                    f'{quoted(title)} is not a column. Did you mean "{meant}"? Rename it, or say under '
                    f'[columns] in job.toml: {quoted(title)} = "{meant}", or = "" to keep it as a label.'
                )
                header.flaws.append((title, message))
                header.columns.setdefault(meant, position)  # so that the rows' own problems are found too
            elif title and title not in header.labels:
                header.labels[title] = position
            else:
                header.labels[f"column {column_letters(position)}"] = position
        return header

    def _resembled(self, title: str, present: Collection[str]) -> str | None:
        """The column that an unknown header may stand for. Beside the real one, only a near twin counts."""
        key = fold(title)
        if not key or key in self._labels:
            return None
        absent = {fold(name): name for name in self._known if name not in present}
        words = "_" + "_".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", title)).lower() + "_"
        if match := closest(key, absent, cutoff=0.8):
            return absent[match]
        for folded, name in absent.items():
            contained = len(name) > 2 and f"_{name}_" in words
            if contained or sorted(folded) == sorted(key) or key in _OTHER_NAMES.get(name, ()):
                return name
        twins = {fold(name): name for name in present if f"_{name}_" not in words}
        return twins.get(closest(key, twins, cutoff=0.9) or "")
