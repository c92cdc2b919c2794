"""ORE's input files as a job that has been checked, and calibrated where ORE would calibrate."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cvagraph.book.book import Book, load_book
from cvagraph.calibration import CALIBRATORS, fitted_job
from cvagraph_core.models.factor import Factor
from cvagraph_core.models.hull_white import HullWhite
from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.job import Job
from cvagraph_storage.ore.importer import ImportedJob, OreRun
from cvagraph_storage.ore.models import short_rate_vol, state_vol
from cvagraph_storage.spreadsheets import csv_text
from cvagraph_storage.tables import Reading, Source, read_table

NOTES = "import-notes.txt"
_VOL_QUOTES, _SURFACES = "vol_quotes", "vol_surfaces.csv"
_ROW = re.compile(r"\b(trades|legs)\.csv row \d+, ")


@dataclass(frozen=True)
class Imported:
    files: dict[str, bytes]
    book: Book
    skipped: list[str]
    """Why each analytic, and each group of trades, was left out."""
    warnings: list[str]


def import_ore(path: Path, skip_unsupported: bool = False) -> Imported:
    """Raises InputError with every problem, and with all that is unsupported unless that is to be skipped."""
    run = OreRun(path)
    imported, book = _checked(run)
    if run.problems and not skip_unsupported:
        raise InputError(run.problems)
    files, misses = _calibrated(imported, book)
    skipped, warnings = list(map(str, run.problems)), [*map(str, imported.remarks), *misses, *book.warnings]
    notes = [f"Left out: {each}" for each in skipped] + [f"Warning: {each}" for each in warnings]
    heading = f"Imported from {path.name}." + ("" if notes else " Nothing was left out or restated.")
    return Imported(files | {NOTES: "\n".join([heading, *notes, ""]).encode()}, book, skipped, warnings)


def _checked(run: OreRun) -> tuple[ImportedJob, Book]:
    """A trade that the job's own checks refuse is unsupported like any other. A surface is left out."""
    while True:
        imported = run.job()
        job = Job.from_files(imported.files)
        try:
            book = load_book(job.with_settings({"skip_bad_trades": True}))
        except InputError as error:
            if in_surfaces := [each for each in error.problems if each.file == _SURFACES and each.row]:
                run.refused_surfaces |= {
                    imported.surface_owners[
                        (each.row or 0) - 2
                    ]: f"{each.column}: {each.message.partition(' Likewise in')[0]}"
                    for each in in_surfaces
                }
                continue
            raise InputError([*_as_imported(error.problems), *run.problems]) from None
        reasons = {each.trade_id: _ROW.sub("", each.reason) for each in book.left_out}
        refused = {
            each.trade_id: [each.problem(reasons[each.trade_id])]
            for each in run.trades
            if each.trade_id in reasons
        }
        if not refused:
            return imported, replace(book, job=job)
        run.refuse(refused)


def _as_imported(problems: Iterable[Problem]) -> list[Problem]:
    """No file has been written, so a row's number would mean nothing."""
    return [Problem(f"the imported {each.file}", None, each.column, each.message) for each in problems]


def _calibrated(imported: ImportedJob, book: Book) -> tuple[dict[str, bytes], Sequence[str]]:
    if imported.vol_quotes is None:
        return imported.files, ()
    file, calibrator = f"{_VOL_QUOTES}.csv", CALIBRATORS[_VOL_QUOTES]
    quotes = read_table(
        Source(file, imported.vol_quotes, file), calibrator.quote, Reading(book.settings.reading)
    )
    if problems := [*quotes.problems, *map(quotes.locate, calibrator.faults(book, quotes.records))]:
        raise InputError(_as_imported(problems))
    fit = calibrator.fit(book, quotes.records)
    factors = [
        _in_hagans_form(each, imported, book) for each in fit.records["factors"] if isinstance(each, Factor)
    ]
    job = fitted_job(book, [replace(fit, records={"factors": factors})])
    reports = {f"calibration/{name}.csv": csv_text(report).encode() for name, report in fit.reports.items()}
    return job.files() | {file: imported.vol_quotes} | reports, fit.warnings


def _in_hagans_form(factor: Factor, imported: ImportedJob, book: Book) -> Factor:
    """The swaptions keep their prices, which depend only on the state's variance at their expiries."""
    if not isinstance(factor, HullWhite) or factor.factor not in imported.hagan_ends:
        return factor
    as_of, reversion = book.settings.as_of, factor.mean_reversion
    alpha = state_vol(factor.vol, reversion, as_of, imported.hagan_ends[factor.factor])
    return factor.model_copy(update={"vol": short_rate_vol(alpha, reversion, as_of, imported.horizon)})
