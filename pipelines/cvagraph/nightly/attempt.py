"""One attempt at tonight's run. However it ends, the log and the metrics say so."""

import time
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from pathlib import PurePath

from distributed import Client

from cvagraph.book.book import load_book
from cvagraph.nightly import series
from cvagraph.nightly.monitoring import breaches, log, log_progress, prometheus_text
from cvagraph.pipeline import execute
from cvagraph.runs.exit_status import BAD_INPUT, FAILED, TRADES_LEFT_OUT
from cvagraph.runs.stored_run import Run, open_run
from cvagraph_core.problems import MOST_PROBLEMS_SHOWN, CvagraphError, InputError
from cvagraph_storage.folder import RunFolder, StoreError
from cvagraph_storage.job import Job
from cvagraph_storage.latest import latest_name
from cvagraph_storage.lease import FolderInUseError, hold

METRICS = "metrics.prom"


@dataclass(frozen=True)
class Night:
    job: Callable[[], Job]
    cluster: Callable[[], AbstractContextManager[Client]]
    runs: RunFolder
    keep: int | None
    metrics: str | None
    xlsx: bool


def attempt(night: Night) -> tuple[int, Run | None]:
    """The exit status, and the run if it finished."""
    began, run = time.monotonic(), None
    with ExitStack() as held:
        try:
            held.enter_context(hold(night.runs))
            run = _run(night)
            status = TRADES_LEFT_OUT if run.manifest["trades_left_out"] else 0
        except FolderInUseError as error:
            return _logged(error), None  # the metrics are the other attempt's to write
        except (Exception, KeyboardInterrupt) as error:
            status = _logged(error)
        try:
            _write_metrics(night, status, time.monotonic() - began)
        except StoreError as error:
            status = _logged(error)
    log("ended", exit_status=status, seconds=round(time.monotonic() - began, 3))
    return status, run


def _run(night: Night) -> Run:
    book = load_book(night.job())
    name, is_finished = series.tonight(night.runs, book)
    folder = night.runs / name
    log("started", run=folder.url, as_of=book.settings.as_of, trades=len(book.trades))
    if is_finished:
        log("unchanged", "warning", message="This job has been run already. Was its folder refreshed?")
        run = open_run(folder.url)
    else:
        with night.cluster() as client:
            run = execute(
                book, folder, client, xlsx=night.xlsx, watchers=[log_progress], marks={"nightly": name}
            )
    for warning in run.warnings:
        log("warning", "warning", message=warning)
    for row in breaches(run):
        log("breach", "warning", **row)
    series.advance_latest(night.runs, name)
    log("complete", run=run.path, currency=run.manifest["currency"], totals=run.totals)
    for retired in series.retire(night.runs, night.keep, name) if night.keep else ():
        log("deleted", run=night.runs.locate(retired))
    return run


def _logged(error: BaseException) -> int:
    if isinstance(error, InputError):
        problems = [vars(problem) for problem in error.problems[:MOST_PROBLEMS_SHOWN]]
        log("refused", "error", message=f"problems in the job: {len(error.problems):,}", problems=problems)
        return BAD_INPUT
    if isinstance(error, KeyboardInterrupt):
        log("interrupted", "error", message="The same command resumes the run.")
    elif isinstance(error, CvagraphError):
        log("failed", "error", message=str(error))
    else:
        log("failed", "error", message=repr(error), traceback="".join(traceback.format_exception(error)))
    return FAILED


def _write_metrics(night: Night, status: int, seconds: float) -> None:
    text = prometheus_text(status, seconds, None)
    with suppress(StoreError):  # the store may be what failed, and the metrics lie elsewhere
        if name := latest_name(night.runs):
            text = prometheus_text(status, seconds, open_run(night.runs.locate(name)))
    place = night.metrics or night.runs.locate(METRICS)
    name = PurePath(place).name
    RunFolder(place.removesuffix(name)).write_bytes(name, text.encode())
