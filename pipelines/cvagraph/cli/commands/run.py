"""`cvagraph run`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from cvagraph.cli.commands import (
    COMMANDS,
    JobPath,
    Json,
    Out,
    Overwrite,
    PathsOption,
    Scheduler,
    Seed,
    SkipBadTrades,
    Workers,
    Xlsx,
)
from cvagraph.runs.exit_status import TRADES_LEFT_OUT

if TYPE_CHECKING:
    from cvagraph.book.book import Book
    from cvagraph.engine.stages.inherit import BaseRun
    from cvagraph.runs.stored_run import Run
    from cvagraph_storage.job import Job


@COMMANDS.register("run")
def run(
    job: JobPath,
    /,
    *,
    out: Out,
    workers: Workers = None,
    scheduler: Scheduler = None,
    paths: PathsOption = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    skip_bad_trades: SkipBadTrades = False,
    xlsx: Xlsx = False,
    live: Annotated[bool | None, Parameter(negative="--no-live")] = None,
    json: Json = False,
) -> int:
    """Simulate a job, and write its exposures, CVA and report.

    If the run is cut short, the same command resumes it.

    Parameters
    ----------
    live
        Serve Dask's dashboard on loopback while the job runs. By default, when run from a terminal.
    """
    from cvagraph.book.book import load_book

    book = load_book(overridden(job, paths, seed, skip_bad_trades))
    note_unused_vols(job, book)
    return carry_out(book, out, workers, scheduler, overwrite, xlsx, json, live=live)


def carry_out(
    book: "Book",
    out: str,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    xlsx: bool,
    json: bool,
    *,
    live: bool | None = False,
    base_run: "BaseRun | None" = None,
    show: Callable[["Run", bool], None] | None = None,
) -> int:
    """Run a book with a progress bar, print its summary, and return the exit status."""
    from cvagraph.cli import terminal
    from cvagraph.cluster.connection import connect
    from cvagraph.pipeline import execute
    from cvagraph.reporting.live.publisher import live_link
    from cvagraph_storage.folder import RunFolder

    terminal.warn(book.warnings)
    live = sys.stderr.isatty() if live is None else live
    with (
        connect(scheduler=scheduler, workers=workers, dashboard=live) as client,
        terminal.progress() as watcher,
    ):
        if live or scheduler:
            terminal.note(f"Dashboard: {live_link(client)}")
        done = execute(
            book,
            RunFolder(out),
            client,
            overwrite=overwrite,
            xlsx=xlsx,
            watchers=[watcher],
            base_run=base_run,
        )
    terminal.warn(done.warnings[len(book.warnings) :])
    (show or terminal.show_run)(done, json)
    return TRADES_LEFT_OUT if book.left_out else 0


def note_unused_vols(path: str, book: "Book") -> None:
    """A job with options may have been meant to use the vols that lie beside it."""
    from cvagraph.cli import terminal
    from cvagraph_core.smiles.coverage import has_options

    folder = Path(path).expanduser()
    files = sorted((folder if folder.is_dir() else folder.parent).glob("vol_quotes.*"))
    if files and not book.market.vol_quotes and any(map(has_options, book.trades)):
        terminal.note(
            f"Options are valued in the model. Only `cvagraph calibrate` reads {files[0].name}: to value "
            f"them on its quotes, name it vol_surfaces{files[0].suffix}."
        )


def overridden(path: str, paths: int | None, seed: int | None, skip_bad_trades: bool = False) -> "Job":
    """The job, with what the command line says in place of what job.toml does."""
    from cvagraph_storage.job import Job

    job = Job.load(path)
    if given := {key: value for key, value in (("paths", paths), ("seed", seed)) if value is not None}:
        job = job.with_settings({"simulation": given})
    return job.with_settings({"skip_bad_trades": True}) if skip_bad_trades else job
