"""Result tables as CSV and as a workbook, in which users' text stays text."""

import io
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame

# A spreadsheet runs a cell that starts like a formula; an apostrophe in front stops it. Text that already
# has apostrophes there gains one more, so that exactly one can always be taken off again.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')

_SHEET_ROWS = 1_048_575
_WIDEST_COLUMN = 48
_MONEY = re.compile(
    r"(?:[a-z]+_)?(?:npv|(?:first_to_default_)?[cdfkm]va|colva|total_xva|counted_benefit|funding_[a-z]+"
    r"|ead|e?epe|ee|ene|pfe|collateral)(?:_(?:[iw]|se|at_default|[\d.]+))*"
)
"""The names of the columns that are shown with the currency."""


def csv_text(frame: "DataFrame") -> str:
    """The table with every digit of its floats; a missing value is an empty cell."""
    columns = [[_csv_cell(name), *_csv_cells(column)] for name, column in frame.items()]
    return "".join([(",".join(row) or '""') + "\n" for row in zip(*columns, strict=True)])


def _values(column: Any) -> list[Any]:
    """Python values, with None for the missing and dates for timestamps at midnight."""
    if column.dtype.kind == "M" and (column.dropna() == column.dropna().dt.normalize()).all():
        column = column.dt.date
    return column.astype(object).where(column.notna(), None).tolist()


def _csv_cells(column: Any) -> list[str]:
    if column.dtype.kind in "fiub":
        return ["" if value is None else str(value) for value in _values(column)]
    return [_csv_cell(value) for value in _values(column)]


def _csv_cell(value: object) -> str:
    text = "" if value is None else str(value)
    if isinstance(value, str) and _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _restored(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def frame_from_csv(text: str, text_columns: Collection[str]) -> "DataFrame":
    """The inverse of `csv_text`. In `text_columns`, 007 and NA stay as they are and an empty cell is ""."""
    import pandas as pd

    exact_by_default = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    written = pd.read_csv(io.StringIO(text), nrows=0).columns
    as_text = [name for name in written if _restored(name) in text_columns]
    frame = pd.read_csv(
        io.StringIO(text),
        dtype=dict.fromkeys(as_text, str),
        keep_default_na=False,
        na_values={name: [""] for name in written if name not in as_text},
        low_memory=False,
        **({} if exact_by_default else {"float_precision": "round_trip"}),
    )
    if "'" in text:
        for name in frame.select_dtypes(exclude=["number", "bool"]):
            frame[name] = frame[name].map(lambda cell: _restored(cell) if isinstance(cell, str) else cell)
    return frame.rename(columns=_restored)


def workbook_bytes(tables: Mapping[str, "DataFrame"], currency: str) -> bytes:
    """One sheet per table, continued on further sheets if it is too long. Formats round; values do not."""
    import xlsxwriter

    output = io.BytesIO()
    with xlsxwriter.Workbook(output, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        for name, frame in tables.items():
            for part, start in enumerate(range(0, max(len(frame), 1), _SHEET_ROWS), start=1):
                title = name if part == 1 else f"{name} {part}"
                _write_sheet(book, title, frame.iloc[start : start + _SHEET_ROWS], currency)
    return output.getvalue()


def _write_sheet(book: Any, title: str, frame: "DataFrame", currency: str) -> None:
    sheet = book.add_worksheet(title)
    heading = {"bold": True, "font_color": "white", "bg_color": "#1F3A5F", "valign": "vcenter"}
    money = frame.select_dtypes("number").filter(regex=f"^{_MONEY.pattern}$").abs()
    largest_amount = max(money.max().fillna(0), default=0)  # all amounts on a sheet get the same decimals
    for position, (name, column) in enumerate(frame.items()):
        values = _values(column)
        if name == "date":  # tables keep their dates as ISO text
            with suppress(TypeError, ValueError):
                values = [date.fromisoformat(text) for text in values]
        number_format, width = _appearance(str(name), values, currency, largest_amount)
        style = book.add_format({"num_format": number_format})
        # The indent keeps a right-aligned heading clear of its filter button.
        alignment = {"align": "left"} if number_format == "@" else {"align": "right", "indent": 2}
        sheet.set_column(position, position, min(max(width + 2, len(str(name)) + 6), _WIDEST_COLUMN))
        sheet.write_string(0, position, str(name), book.add_format(heading | alignment))
        for row, value in enumerate(values, start=1):
            if isinstance(value, bool | int | float | date):
                sheet.write(row, position, value, style)
            elif value is not None:
                sheet.write_string(row, position, str(value), style)
    sheet.set_row(0, 21)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(frame), max(len(frame.columns) - 1, 0))
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)


def _appearance(name: str, values: list[Any], currency: str, largest_amount: float) -> tuple[str, int]:
    """A column's number format, and the characters that its widest cell then takes."""
    filled = [value for value in values if value is not None]
    if filled and all(isinstance(value, date) for value in filled):
        return "yyyy-mm-dd", 10
    if not filled or not all(type(value) in (int, float) for value in filled):
        return "@", max((len(str(value)) for value in filled), default=0)
    largest = max(map(abs, filled))
    if all(isinstance(value, int) for value in filled):
        return "#,##0", len(f"{-largest:,}")
    is_money = _MONEY.fullmatch(name)
    scale = largest_amount if is_money else largest
    decimals = 0 if scale >= 1e5 else 2 if scale >= 1e3 else 4 if scale >= 0.1 else 6
    digits = "#,##0" + ("." + "0" * decimals if decimals else "")
    width = len(f"{-largest:,.{decimals}f}")
    return (f'{digits} "{currency}"', width + 5) if is_money else (digits, width)
