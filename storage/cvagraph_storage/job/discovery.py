"""Which file or sheet holds which table."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePath

from cvagraph_core.problems import closest, unknown
from cvagraph_storage.job.catalogue import TABLES
from cvagraph_storage.tables import Source
from cvagraph_storage.tables.grid import UnreadableError, fold

WORKBOOK = "workbook"
"""The key of `[inputs]` for one workbook with a sheet per table."""

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", *_WORKBOOK_SUFFIXES)
_UNREAD_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers", ".json", ".gz", ".zip", "")
_RESULT_SHEETS = {"summary", "profiles"}

Opener = Callable[[str], Source]
"""From a path, as job.toml would give it."""


@dataclass(frozen=True)
class _Candidate:
    """A file or a sheet. Only those that a table needs are opened."""

    title: str
    file: str
    sheet: str | None = None

    @property
    def label(self) -> str:
        return self.file if self.sheet is None else f"{self.file} sheet {self.sheet}"


def named_source(table: str, place: str, open_file: Opener) -> Source:
    """For `deals.csv`, `book.xlsx#Deals`, or `book.xlsx` with a sheet named after the table."""
    if named := re.fullmatch(r"(.*\.xls[xm])#(.+)", place, re.IGNORECASE):
        return open_file(named[1]).on_sheet(named[2])
    return _on_own_sheet(open_file(place), table)


def _on_own_sheet(source: Source, table: str) -> Source:
    sheets = [sheet for sheet in source.sheets() if fold(sheet) == fold(table)]
    return source.on_sheet(sheets[0]) if sheets else source


def find_sources(inputs: Mapping[str, str], files: Iterable[str], open_file: Opener) -> dict[str, Source]:
    """Each table's source: where `[inputs]` says, or else the file or sheet that bears its name.

    A table in doubt gets a source that explains the doubt when it is read.
    """
    places = {table: place for table, place in inputs.items() if table in TABLES}
    sources = {table: named_source(table, place, open_file) for table, place in places.items() if place}
    spoken_for = {PurePath(place.partition("#")[0]) for place in inputs.values()}
    names = sorted(name for name in files if name[0] not in ".~" and PurePath(name) not in spoken_for)
    candidates = [
        _Candidate(PurePath(name).stem, name)
        for name in names
        if _suffix(name) in _SUFFIXES + _UNREAD_SUFFIXES
    ]
    wanted = [table for table in TABLES if table not in places]
    if inputs.get(WORKBOOK):
        book = open_file(inputs[WORKBOOK])
        if not book.sheets():
            return sources | {"trades": book.on_sheet("trades")}  # which says why it cannot be opened
        books = [inputs[WORKBOOK]]
    else:
        unfiled = [table for table in wanted if not _bearing(table, candidates)]
        books = [name for name in names if _is_job_workbook(name, unfiled, open_file)]
    candidates += [_Candidate(sheet, book, sheet) for book in books for sheet in open_file(book).sheets()]
    for table in wanted:
        if source := _source_among(table, candidates, open_file):
            sources[table] = source
    return sources


def _suffix(name: str) -> str:
    return PurePath(name).suffix.lower()


def _bearing(table: str, candidates: list[_Candidate]) -> list[_Candidate]:
    named = [candidate for candidate in candidates if fold(candidate.title) == fold(table)]
    return [candidate for candidate in named if candidate.sheet or _suffix(candidate.file) in _SUFFIXES]


def _is_job_workbook(name: str, unfiled: list[str], open_file: Opener) -> bool:
    """Whether it has a sheet for a table that has no file, and is not a workbook of results."""
    if _suffix(name) not in _WORKBOOK_SUFFIXES:
        return False
    sheets = {fold(sheet) for sheet in open_file(name).sheets()}
    return not sheets >= _RESULT_SHEETS and any(fold(table) in sheets for table in unfiled)


def _source_among(table: str, candidates: list[_Candidate], open_file: Opener) -> Source | None:
    found = _bearing(table, candidates)
    # trades.xlsx may itself be the workbook, with trades as one of its sheets.
    found = [one for one in found if one.sheet or not any(o.sheet and o.file == one.file for o in found)]
    if len(found) == 1:
        source = open_file(found[0].file)
        return _on_own_sheet(source, table) if found[0].sheet is None else source.on_sheet(found[0].sheet)
    if found:
        key = WORKBOOK if found[0].sheet and found[1].sheet else table
        message = (
            f"is not the only {table} table: there is also {found[1].label}. Remove one, "
            f'or choose under [inputs] in job.toml: {key} = "{found[0].file}".'
        )
        return Source(found[0].label, UnreadableError(message))
    for candidate in candidates:
        if _resembles(candidate, table):
            proper = f'"{table}"' if candidate.sheet else f"{table}.csv, .xlsx or .parquet"
            place = candidate.file + (f"#{candidate.sheet}" if candidate.sheet else "")
            message = (
                f"looks like the {table} table but would not be read. Save it as {proper}, or say under "
                f'[inputs] in job.toml: {table} = "{place}" to read it, or {table} = "" to ignore it.'
            )
            return Source(candidate.label, UnreadableError(message))
    return None


def _resembles(candidate: _Candidate, table: str) -> bool:
    title = fold(candidate.title)
    ours = {fold(name): name for name in TABLES}
    if title in ours or (not candidate.sheet and not _suffix(candidate.file)):
        return title == fold(table)
    return title.startswith(fold(table)) or closest(title, ours, cutoff=0.8) == fold(table)


def unknown_table(name: str) -> str:
    return unknown(name, [*TABLES, WORKBOOK])
