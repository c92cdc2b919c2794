"""`cvagraph calibrate`."""

from pathlib import Path

from cvagraph.cli.commands import COMMANDS, JobPath, Json
from cvagraph_core.problems import InputError, Problem

_MOST_ROWS_SHOWN = 100


@COMMANDS.register("calibrate")
def calibrate(job: JobPath, /, *, out: str, quotes: str | None = None, json: Json = False) -> None:
    """Fit a job's model parameters to quotes, and write the fitted job.

    Parameters
    ----------
    out
        A new folder for the fitted job and the error on each quote.
    quotes
        The folder that holds the tables of quotes. By default, the job's.
    """
    from cvagraph.book.book import load_book
    from cvagraph.calibration import calibrated
    from cvagraph.cli import terminal
    from cvagraph_storage.folder import RunFolder
    from cvagraph_storage.spreadsheets import csv_text

    folder, home = RunFolder(out), Path(RunFolder(job).url)
    if folder.list():
        raise InputError([Problem(out, None, "--out", "is not empty. Name a new folder.")])
    book = load_book(job)
    fitted, fits = calibrated(
        book, Path(RunFolder(quotes).url) if quotes else home if home.is_dir() else home.parent
    )
    reports = {name: report for fit in fits for name, report in fit.reports.items()}
    warnings = [warning for fit in fits for warning in fit.warnings]
    for name, data in fitted.files().items():
        folder.write_bytes(name, data)
    for name, report in reports.items():
        folder.write_bytes(f"calibration/{name}.csv", csv_text(report).encode())

    terminal.warn(warnings)
    if json:
        terminal.show_json({"job": folder.url, **reports, "warnings": warnings})
        return
    for name, report in reports.items():
        if len(report) <= _MOST_ROWS_SHOWN:
            terminal.show_table(report, name.replace("_", " ").capitalize())
    print(f"The fitted job is in {folder.url}, and every error in its calibration folder.")
