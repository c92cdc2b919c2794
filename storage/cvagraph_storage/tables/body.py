"""The rows below the header: which of them hold data, and whether their cells are in place."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from cvagraph_storage.tables.grid import Cell, Grid, column_letters, quoted, text_of
from cvagraph_storage.tables.header import Header


@dataclass
class Body:
    rows: list[list[Cell]] = field(default_factory=list)
    """Each as wide as the header."""
    numbers: list[int] = field(default_factory=list)
    """Their row numbers."""
    flaws: dict[int, str] = field(default_factory=dict)
    """By row number, why a row's cells cannot be trusted to be under their headers."""


def body_of(grid: Grid, header: Header) -> Body:
    """Leaves out empty rows, comments, and the header where joined exports repeat it."""
    body, width = Body(), header.width
    titles = grid.rows[header.row - 1]
    below = grid.rows[header.row :]
    even = len({len(row) for row in below if row}) == 1
    for number, row in enumerate(below, start=header.row + 1):
        if _is_blank(row) or row == titles:
            continue
        if _is_long(row, len(titles), width) and (flaw := _overflow(row, width, grid.delimiter, even)):
            body.flaws[number] = flaw
        body.rows.append(row if len(row) == width else [*row, *[""] * width][:width])
        body.numbers.append(number)
    return body


def data_above(grid: Grid, header: Header, body: Body) -> int | None:
    """The number of a row above the header that has numbers where the data do, as after a careless sort."""
    titles = grid.rows[: header.row - 1]
    shapes = {_shape(row, header) for row in body.rows[:100]} if titles else set()
    for number, row in enumerate(titles, start=1):
        if (shape := _shape(row, header)) in shapes and len(shape) > 1 and any(dict(shape).values()):
            return number
    return None


def _shape(row: list[Cell], header: Header) -> tuple[tuple[int, bool], ...]:
    """Each filled cell's position, and whether it looks like a number."""
    texts = enumerate(map(text_of, row[: header.width]))
    return tuple((at, bool(re.fullmatch(r"-?[\d.,]+ ?(%|bp|m)?", text))) for at, text in texts if text)


def _is_blank(row: list[Cell]) -> bool:
    first = text_of(row[0]) if row else ""
    return (not first or first.startswith("#")) and not any(map(text_of, row[1:]))


def _is_long(row: list[Cell], titles: int, named: int) -> bool:
    return len(row) > titles or (len(row) > named and any(map(text_of, row[named:])))


def _overflow(row: list[Cell], width: int, delimiter: str | None, like_the_rest: bool) -> str | None:
    """Why a row that is longer than the header is suspect, unless it merely ends in spare delimiters."""
    texts = [text_of(cell) for cell in row]
    tail = r"0\d+(\.\d+)?" if like_the_rest else r"\d+(\.\d+)?%?"
    spilt = [position for position in range(width, len(row)) if texts[position]]
    if delimiter == ",":
        for left, right in pairwise(texts):
            if re.fullmatch(r"-?(0|[1-9]\d{0,2})", left) and re.fullmatch(
                r"\d+(\.\d+)?%?" if spilt else tail, right
            ):
                return (
                    f"has {len(row)} cells under {width} headers. If {left},{right} is one number, "
                    "put it in quotes or write it without the comma."
                )
    if not spilt:
        return None
    remedy = f"put quotes around any cell that holds {quoted(delimiter)}" if delimiter else "clear the cell"
    return (
        f"has {quoted(texts[spilt[0]])} in column {column_letters(spilt[0])}, which has no header. "
        f"Give it one, or {remedy}."
    )
