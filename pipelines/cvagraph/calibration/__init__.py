"""What `cvagraph calibrate` can fit. Each calibrator reads the table of quotes that it is named after."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from cvagraph.book.book import Book, load_book
from cvagraph_core.models.vol import Vol
from cvagraph_core.problems import Fault, InputError, Problem
from cvagraph_core.records import Record
from cvagraph_core.registry import Registry
from cvagraph_storage.job import Job
from cvagraph_storage.tables import Reading, Source, Table, read_table

_ENDINGS = (".csv", ".xlsx", ".parquet")


@dataclass(frozen=True)
class Calibration:
    records: Mapping[str, Sequence[Record]]
    """By the name of a job's table: its rows in their own order, with the fitted values."""
    reports: Mapping[str, pd.DataFrame]
    """By file name without the ending: each quote beside what the fitted model gives."""
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Calibrator:
    quote: type[Record]
    faults: Callable[[Book, Sequence[Any]], Iterable[Fault]]
    fit: Callable[[Book, Sequence[Any]], Calibration]
    gives_way_to: str | None = None
    """Another that fits the same parameters, and is used instead if it has quotes."""


CALIBRATORS: Registry[Calibrator] = Registry("cvagraph.calibration")


def calibrated(book: Book, folder: Path) -> tuple[Job, list[Calibration]]:
    """The job with everything fitted for which `folder` has quotes. Raises InputError for bad quotes."""
    quotes, problems = _read_quotes(book, folder)
    unused = {name: other for name in quotes if (other := CALIBRATORS[name].gives_way_to) in quotes}
    remarks = [
        f"The fit is to {quotes[other].file}. To fit to {quotes.pop(name).file} instead, remove that file."
        for name, other in unused.items()
        if other
    ]
    for name, table in quotes.items():
        problems += [*table.problems, *map(table.locate, CALIBRATORS[name].faults(book, table.records))]
    if problems:
        raise InputError(problems)
    fits = [CALIBRATORS[name].fit(book, table.records) for name, table in quotes.items()]
    return fitted_job(book, fits), [*fits, *([Calibration({}, {}, remarks)] if remarks else [])]


def fitted_job(book: Book, fits: Iterable[Calibration]) -> Job:
    changed = {name: _rows(book, name, records) for fit in fits for name, records in fit.records.items()}
    # The fitted tables are in our own layout.
    layouts = {name: {"trust": own.trust} for name, own in book.settings.tables.items() if name in changed}
    job = book.job.with_tables(**changed)
    if layouts:
        job = job.with_settings({"tables": dict.fromkeys(layouts)}).with_settings({"tables": layouts})
    load_book(job)  # a fit that the job could not read back is refused now, and not in the night
    return job


def _read_quotes(book: Book, folder: Path) -> tuple[dict[str, Table[Any]], list[Problem]]:
    quotes, problems = {}, []
    for name, calibrator in CALIBRATORS.items():
        files = [file for ending in _ENDINGS if (file := folder / f"{name}{ending}").exists()]
        problems += [Problem(f.name, None, None, f"repeats {files[0].name}. Remove one.") for f in files[1:]]
        own: Table[Any] | None = getattr(book.tables, name, None)
        if own and own.records and not (files and files[0].read_bytes() not in book.job.files().values()):
            quotes[name] = own
        elif files:
            reading = Reading(book.settings.reading, book.settings.columns)
            table = read_table(Source.file(files[0]), calibrator.quote, reading)
            quotes[name] = table
            if not table.records and not table.problems:
                problems.append(Problem(table.file, None, None, "has no rows. Add at least one."))
    if not quotes:
        names = " or ".join(f"{name}.csv" for name in CALIBRATORS)
        problems.append(Problem(str(folder), None, None, f"has no quotes. Put {names} there."))
    return quotes, problems


def _rows(book: Book, name: str, records: Sequence[Record]) -> list[dict[str, Any]]:
    """With the cells that were filled in or fitted, and the user's own columns."""

    def cell(value: object, is_stated: bool) -> object:
        if isinstance(value, Vol):
            return str(value).replace(".", book.settings.reading.decimal or ".")
        if is_stated and isinstance(value, float) and abs(value) > 1:
            return f"{Decimal(repr(value)).scaleb(2):f}%".replace(".", book.settings.reading.decimal or ".")
        return " ".join(map(str, value)) if isinstance(value, tuple) else value

    table = getattr(book.tables, name)
    return [
        {
            column: cell(value, table.is_stated(row, column))
            for column, value in record
            if column in record.model_fields_set
        }
        | {column: texts[row] for column, texts in table.labels.items() if row < len(texts)}
        for row, record in enumerate(records)
    ]
