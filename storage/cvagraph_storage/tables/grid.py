"""A table before it has a meaning: rows of cells, whatever held them."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from math import isnan
from numbers import Integral, Real
from unicodedata import normalize

import numpy as np

SIZE_LIMIT = 2 * 1024**3
"""Bytes in one file, or in one workbook once unpacked."""

MOST_ROWS = 5_000_000
"""In one table, below its header."""

MOST_CELLS = 50_000_000
"""In a sheet or a Parquet file, where a few bytes can stand for a great many."""

Cell = str | float
"""Text as typed, or a number that its file stores as one and that therefore has no notation."""

_MISSING = ("nan", "NaN", "NaT", "<NA>")  # as NumPy, decimal and pandas print theirs
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class UnreadableError(Exception):
    """A flaw that spoils a whole file."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


def refuse_too_many(rows: int) -> None:
    if rows > MOST_ROWS:
        raise UnreadableError(f"has more than {MOST_ROWS:,} rows, the limit for one table. Split the job.")


@dataclass(frozen=True)
class Grid:
    rows: list[list[Cell]]
    """`rows[0]` is row 1. They may differ in length."""
    delimiter: str | None = None
    """None unless the cells come from a text file."""
    warnings: list[str] = field(default_factory=list)


def cell_of(value: object) -> Cell:
    """The cell for a value from a workbook, a Parquet file or a DataFrame."""
    if isinstance(value, str):
        return value if value.isascii() else well_formed(value)
    if isinstance(value, float):
        return "" if isnan(value) else float(value)
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(text_of(cell_of(item)) for item in value)
    if value is None or str(value) in _MISSING:
        return ""
    if isinstance(value, np.float32):
        return float(str(value))  # the 0.03 that was meant, not 0.029999999329
    if isinstance(value, Real | Decimal):
        return float(value)
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def well_formed(text: str) -> str:
    """With "?" for each byte that Python could not decode, which no file or message could hold."""
    return text.encode(errors="replace").decode()


def text_of(cell: Cell) -> str:
    """The cell as its author sees it: trimmed, and with one spelling for each accented letter."""
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    if not cell.isascii():
        cell = normalize("NFC", cell).translate(_INVISIBLE)
    text = cell.strip()
    # ="007" is how exports stop Excel from dropping the zeros.
    return text[2:-1].strip() if text[:2] == '="' and text[-1] == '"' else text


def fold(name: str) -> str:
    """What is left of a header or keyword without its case, spacing and punctuation."""
    return "".join(filter(str.isalnum, normalize("NFKC", name).casefold()))


def quoted(text: str) -> str:
    """A user's text, made fit for a one-line message."""
    shown = text if len(text) <= 60 else text[:57] + "..."
    return '"' + "".join(c if c.isprintable() else " " for c in shown) + '"'


def column_letters(position: int) -> str:
    """A spreadsheet's name for a column: 0 is A and 26 is AA."""
    before, last = divmod(position, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)
