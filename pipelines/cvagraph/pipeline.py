"""The one way through: read, plan, prepare, simulate, value, reduce, analytics, publish."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, get_args

from distributed import Client

from cvagraph.analytics.steps import STEPS, apply
from cvagraph.book.book import Book, JobLike, as_job, load_book
from cvagraph.cluster.connection import connect
from cvagraph.cluster.executor import ClusterExecutor, Watcher
from cvagraph.cluster.tasks import cluster_faults_explained
from cvagraph.cluster.workers import check_workers
from cvagraph.engine.engine import Engine
from cvagraph.engine.limits import refuse_oversized
from cvagraph.engine.plan import make_plan, split
from cvagraph.engine.stages.inherit import BaseRun
from cvagraph.regulatory.step import regulatory_capital
from cvagraph.reporting.live.publisher import live_page
from cvagraph.runs import lifecycle
from cvagraph.runs.provenance import describe
from cvagraph.runs.publishing import publish
from cvagraph.runs.stored_run import Run
from cvagraph.sensitivity.routes import sensitivities
from cvagraph.sensitivity.stress import scenarios, stress
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.job import Job
from cvagraph_storage.job.job_file import read_settings
from cvagraph_storage.lease import hold
from cvagraph_storage.manifest import Manifest, read_manifest
from cvagraph_storage.settings import Sensitivity

RISKS = get_args(Sensitivity)
STRESS = "stress"

_MANY_PAIRS = 200


def run(
    job: JobLike, out: str | PathLike[str], client: Client | None = None, *, overwrite: bool = False
) -> Run:
    """Run a job, write its results to the folder or URL `out`, and open them.

    An unfinished run of the same job in `out` is resumed. Without a `client`, the work is done by threads
    of this process. Raises InputError for a bad job.
    """
    book = load_book(job)
    with connect(client) as connected:
        return execute(book, RunFolder(out), connected, overwrite=overwrite)


def execute(
    book: Book,
    folder: RunFolder,
    client: Client,
    *,
    overwrite: bool = False,
    xlsx: bool = False,
    watchers: Sequence[Watcher] = (),
    base_run: BaseRun | None = None,
    marks: Manifest | None = None,
) -> Run:
    """With a `base_run`, the blocks that it holds are taken over. `marks` are added to the manifest."""
    began = time.perf_counter()
    plan = make_plan(book, base_run.shape if base_run else None)
    refuse_oversized(book, plan)
    if book.settings.risk.stress:
        scenarios(book)  # raises for those that cannot be run
    inputs = book.job.files()
    manifest = describe(book, plan, inputs, base_run) | (marks or {})
    timings = {"read": book.seconds_to_read, "plan": time.perf_counter() - began}

    with hold(folder) as lease, cluster_faults_explained(client):
        draft = lifecycle.draft_folder(folder, overwrite)
        check_workers(client, lease)
        lifecycle.start(draft, manifest, inputs, overwrite)
        with live_page(client, book, plan) as live:
            engine = Engine(ClusterExecutor(client, [*watchers, live]), book, plan, Cube(draft), base_run)
            engine.executor.timings |= timings
            results = apply([*STEPS, regulatory_capital, sensitivities, stress], engine, engine.measure())
        lease.confirm()
        tables = publish(draft, manifest, engine, results, xlsx)
        if draft != folder:
            lifecycle.replace(folder)
        return Run(folder, read_manifest(folder), tables)


def check(job: JobLike) -> dict[str, Any]:
    """Read everything and simulate nothing. Raises InputError with every problem at once.

    Returns the job's size, its warnings, and estimates in bytes of the memory and disk that it needs.
    """
    book = load_book(job)
    plan = make_plan(book)
    refuse_oversized(book, plan)
    if book.tables.stress.records:
        scenarios(book)  # raises for those that cannot be run
    return {
        "trades": len(book.trades),
        "trades_left_out": len(book.left_out),
        "netting_sets": len(book.netting_sets),
        "counterparties": len(book.sets_of),
        "factors": len(book.model.factors),
        "dates": len(book.grid),
        "paths": plan.paths,
        "value_tasks": len(split(range(plan.paths), plan.shape.block_paths)) * len(plan.groups),
        "memory_per_thread": plan.memory_per_task,
        "memory_per_worker": plan.memory_for_valuers,
        "disk": plan.disk,
        "warnings": list(book.warnings),
    }


def risk(
    job: JobLike,
    out: str | PathLike[str],
    client: Client | None = None,
    *,
    only: Iterable[str] | None = None,
    overwrite: bool = False,
) -> Run:
    """As `run`, with more tables: `sensitivities` and `stress`, each also by counterparty and for the book.

    `only` picks among credit, rate, spot, forward, vol, correlation, recovery, default and stress.
    """
    book = risk_book(job, only)
    with connect(client) as connected:
        return execute(book, RunFolder(out), connected, overwrite=overwrite)


def capital(
    job: JobLike, out: str | PathLike[str], client: Client | None = None, *, overwrite: bool = False
) -> Run:
    """As `run`, with KVA and the tables of SA-CCR, BA-CVA and SA-CVA."""
    return run(with_capital(as_job(job)), out, client, overwrite=overwrite)


def with_capital(job: Job) -> Job:
    return job.with_settings({"capital": {"enabled": True}})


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
    if (
        "correlation" in book.settings.risk.sensitivities
        and (pairs := len(book.tables.correlations.records)) > _MANY_PAIRS
    ):
        slow = f"Each of {pairs:,} correlations will take two simulations. Use --only to leave them out."
        return replace(book, warnings=[*book.warnings, slow])
    return book
