"""`cvagraph.risk`."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike

from distributed import Client

from cvagraph.book import Book, JobLike, as_job, load_book
from cvagraph.cluster import connect
from cvagraph.pipeline import execute
from cvagraph.stored_run import Run
from cvagraph.stress import scenarios
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.job.job_file import read_settings

RISKS = ("credit", "rate", "spot", "vol", "correlation", "recovery", "default")
STRESS = "stress"


def risk(
    job: JobLike,
    out: str | PathLike[str],
    client: Client | None = None,
    *,
    only: Iterable[str] | None = None,
    overwrite: bool = False,
) -> Run:
    """As `run`, with more tables: `sensitivities` and `stress`, each also by counterparty and for the book.

    `only` picks among credit, rate, spot, vol, correlation, recovery, default and stress.
    """
    book = risk_book(job, only)
    with connect(client) as connected:
        return execute(book, RunFolder(out), connected, overwrite=overwrite)


def risk_book(job: JobLike, only: Iterable[str] | None) -> Book:
    """The book with its `[risk]` section filled in. A scenario that cannot be run is refused now."""
    job = as_job(job)
    if only is None:
        settings = read_settings(job._settings)[0]
        given = settings.risk.model_fields_set if settings else {"sensitivities", STRESS}
        wanted: dict[str, object] = {
            key: all_of_it
            for key, all_of_it in (("sensitivities", RISKS), (STRESS, True))
            if key not in given
        }
    else:
        words = [only] if isinstance(only, str) else list(only)
        wanted = {"sensitivities": [word for word in words if word != STRESS], STRESS: STRESS in words}
    book = load_book(job.with_settings({"risk": wanted}))
    if book.settings.risk.stress:
        scenarios(book)
    if book.settings.risk.sensitivities and not book.settings.simulation.is_from_cube:
        slow = (
            "Each sensitivity will take two reruns. Remove estimator, stepping and budget to make them cheap."
        )
        return replace(book, warnings=[*book.warnings, slow])
    return book
