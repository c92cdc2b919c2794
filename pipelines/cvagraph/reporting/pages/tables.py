"""Rows of a result table, written out for a page."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from cvagraph.reporting.charts.numbers import MISSING, amount, decimals_for, standard_error

Linker = Callable[[str, str], str | None]
"""From a column and a name in it to the address of that name's page, if it has one."""


@dataclass(frozen=True)
class Column:
    """A column `name` is shown with its error if the table has a column `name_se`."""

    name: str
    heading: str
    kind: Literal["text", "money", "change", "count", "ratio", "percent"] = "money"


@dataclass(frozen=True)
class PageCell:
    text: str
    error: str = ""
    link: str | None = None


@dataclass(frozen=True)
class PageTable:
    columns: Sequence[Column]
    rows: Sequence[Sequence[PageCell]]
    flags: Sequence[str]
    """By row: what its reader must know, or nothing."""
    currency: str
    total: int
    """The rows there are, shown or not."""


def written(
    frame: pd.DataFrame,
    columns: Sequence[Column],
    currency: str,
    rows: slice = slice(None),
    link: Linker | None = None,
) -> PageTable:
    """Those of the columns that the frame has. Its column `flag`, if any, is shown beside each row's name."""
    columns, shown = [column for column in columns if column.name in frame], frame.iloc[rows]
    cells = [_cells(shown, column, link) for column in columns]
    flags = list(shown["flag"]) if "flag" in shown else [""] * len(shown)
    return PageTable(columns, list(zip(*cells, strict=True)), flags, currency, len(frame))


def _cells(frame: pd.DataFrame, column: Column, link: Linker | None) -> list[PageCell]:
    if column.kind == "text":
        texts = [str(text) for text in frame[column.name].fillna("")]
        return [PageCell(text, link=link(column.name, text) if link and text else None) for text in texts]
    values = frame[column.name].astype(float).tolist()
    if column.kind == "percent":
        return [PageCell(f"{value:.0%}" if math.isfinite(value) else MISSING) for value in values]
    decimals = {"count": 0, "ratio": 2}.get(column.kind, decimals_for(values))
    errors = [""] * len(values)
    if f"{column.name}_se" in frame.select_dtypes("number"):
        errors = [standard_error(error, decimals) for error in frame[f"{column.name}_se"].astype(float)]
    return [
        PageCell(amount(value, decimals, column.kind == "change"), error if math.isfinite(value) else "")
        for value, error in zip(values, errors, strict=True)
    ]
