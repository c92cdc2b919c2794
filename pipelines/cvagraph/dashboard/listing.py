"""A table that can be searched, sorted, paged and downloaded. The address holds how."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import pandas as pd

from cvagraph.reporting.pages.tables import Column, PageTable, written
from cvagraph_storage.spreadsheets import csv_text

PAGE_ROWS = 25


class Page(Protocol):
    """What a listing needs of the view that shows it."""

    arguments: Mapping[str, str]

    def here(self, **changes: object) -> str: ...

    def page_of(self, column: str, name: str) -> str | None: ...


@dataclass(frozen=True)
class Listing:
    view: Page
    name: str
    """Of the view's attribute, of the template's part, and the prefix of its arguments."""
    frame: pd.DataFrame
    columns: Sequence[Column]
    currency: str

    @property
    def search(self) -> str:
        return self._argument("search")

    @cached_property
    def found(self) -> pd.DataFrame:
        """The rows with the search's text in any text column, the user's own labels included."""
        frame, sort = self.frame, self._argument("sort")
        if text := self.search.strip().casefold():
            texts = (frame[name].fillna("").astype(str) for name in frame.select_dtypes(exclude="number"))
            frame = frame[sum(each.str.casefold().str.contains(text, regex=False) for each in texts) > 0]
        if sort.removeprefix("-") in (column.name for column in self.columns if column.name in frame):
            frame = frame.sort_values(sort.removeprefix("-"), ascending=sort[0] != "-", kind="stable")
        return frame

    @property
    def pages(self) -> int:
        return max(-(-len(self.found) // PAGE_ROWS), 1)

    @property
    def page(self) -> int:
        asked = self._argument("page")[:9]
        return min(max(int(asked), 1), self.pages) if asked.isdecimal() else 1

    @property
    def table(self) -> PageTable:
        rows = slice((self.page - 1) * PAGE_ROWS, self.page * PAGE_ROWS)
        return written(self.found, self.columns, self.currency, rows, self.view.page_of)

    @property
    def csv(self) -> str:
        """Every row found, with every column and digit."""
        return csv_text(self.found.drop(columns="flag", errors="ignore"))

    def direction(self, column: Column) -> str:
        return {column.name: "ascending", f"-{column.name}": "descending"}.get(self._argument("sort"), "none")

    def sorted_by(self, column: Column) -> str:
        """Names start from A and figures from the largest; a second click turns the order round."""
        rising = {"ascending": False, "descending": True}.get(self.direction(column), column.kind == "text")
        return self.address(sort="-" * (not rising) + column.name, page="")

    def address(self, **changes: object) -> str:
        return self.view.here(**{f"{self.name}-{key}": value for key, value in changes.items()})

    def _argument(self, key: str) -> str:
        return self.view.arguments.get(f"{self.name}-{key}", "")
