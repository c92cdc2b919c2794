"""Text files whose cells are separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import cast

from cvagraph_storage.tables.encoding import decode
from cvagraph_storage.tables.grid import Cell, Grid, UnreadableError, refuse_too_many, text_of
from cvagraph_storage.tables.numbers import number_readings
from cvagraph_storage.tables.options import ReadOptions

_DELIMITERS = ",;\t|"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_SNIFFED_CHARACTERS = 20_000


def read_delimited(data: bytes, options: ReadOptions, is_column: Callable[[str], bool]) -> Grid:
    refuse_too_many(max(data.count(b"\n"), data.count(b"\r")) - 1)
    text, warnings = decode(data, options.encoding)
    delimiter: str | None = options.delimiter
    if (hint := _EXCEL_HINT.match(text)) and hint[1] in _DELIMITERS:
        delimiter, text = hint[1], text[hint.end() :]
    delimiter = delimiter or _likely_delimiter(text[:_SNIFFED_CHARACTERS], is_column)
    rows = _split(text, delimiter)
    if not text.endswith(("\n", "\r")) and len(rows) > 1 and _stops_short(rows):
        message = "stops before its last cells, so the file seems cut short. Export it again, or end the row."
        raise UnreadableError(message, len(rows))
    return Grid(cast(list[list[Cell]], rows), delimiter, warnings)


def delimited_bytes(grid: Grid, options: ReadOptions) -> bytes:
    """A file from which `read_delimited` gets the same values under the same options."""

    def spelt(cell: Cell) -> str:
        if isinstance(cell, str):
            return cell
        text = text_of(cell)
        if text[-4:-3] == "." and len(set(number_readings(text).values())) > 1:
            text += "0"  # 1.125 could be taken for 1125, and 1.1250 cannot
        return text.replace(".", options.decimal or ".")

    output = io.StringIO()
    csv.writer(output, delimiter=options.delimiter or ",").writerows(map(spelt, row) for row in grid.rows)
    return output.getvalue().encode()


def _reader(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )


def _likely_delimiter(start: str, is_column: Callable[[str], bool]) -> str:
    """The one that reveals most of the table's columns in one row, or else that splits most rows."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [row for row in _reader(start, delimiter, strict=False) if len(row) > 1][:50]
        return max((sum(map(is_column, row)) for row in rows), default=0), len(rows)

    return max(_DELIMITERS, key=merit)


def _split(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(_reader(text, delimiter, strict=True))
    except csv.Error:
        # Text after a closing quote is harmless, but a quote left open swallows the rows below it.
        with suppress(csv.Error):
            lenient = list(_reader(text + "\n", delimiter, strict=False))
            if not any("\n" in cell or "\r" in cell for row in lenient for cell in row):
                return lenient
        message = 'has a quote (") that is not closed at the end of its cell. Close it or remove it.'
        raise UnreadableError(message, len(rows) + 1) from None
    return rows


def _stops_short(rows: list[list[str]]) -> bool:
    """People leave out a row's last empty cells, but a program writes every row in full."""
    *above, last = rows[-20:]
    widths = {len(row) for row in above if len(row) > 1}
    return len(above) > 1 and len(widths) == 1 and 1 < len(last) < min(widths)
