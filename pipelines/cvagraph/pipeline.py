"""The one way through: read, plan, prepare, simulate, value, reduce, publish."""

import time
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from distributed import Client

from cvagraph import lifecycle
from cvagraph.book import Book, JobLike, load_book
from cvagraph.cluster import connect
from cvagraph.engine import Engine, Watcher
from cvagraph.limits import refuse_oversized
from cvagraph.live.bulletin import live_page
from cvagraph.origin import Origin
from cvagraph.plan import make_plan
from cvagraph.provenance import describe
from cvagraph.publishing import publish
from cvagraph.refinements import REFINEMENTS
from cvagraph.stages.layout import create_cube
from cvagraph.stored_run import Run
from cvagraph.stress import scenarios
from cvagraph.tasks import cluster_faults_explained
from cvagraph.workers import check_workers
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.lease import hold
from cvagraph_storage.manifest import read_manifest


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
    origin: Origin | None = None,
    marks: Mapping[str, Any] | None = None,
) -> Run:
    """With an `origin`, the blocks that it holds are taken over. `marks` are added to the manifest."""
    began = time.perf_counter()
    plan = make_plan(book, origin.shape if origin else None)
    refuse_oversized(book, plan)
    if book.settings.risk.stress:
        scenarios(book)  # raises for those that cannot be run
    inputs = book.job.files()
    manifest = describe(book, plan, inputs, origin) | dict(marks or {})
    timings = {"read": book.seconds_to_read, "plan": time.perf_counter() - began}

    with hold(folder) as lease, cluster_faults_explained(client):
        draft = lifecycle.draft_folder(folder, overwrite)
        check_workers(client, lease)
        lifecycle.start(draft, manifest, inputs, overwrite)
        cube = Cube(draft)
        create_cube(cube, book, plan)
        with live_page(client, book, plan) as live:
            engine = Engine(client, book, plan, [*watchers, live], origin)
            engine.timings |= timings
            results = engine.measure(cube)
            for refine in REFINEMENTS.values():
                refine(engine, cube, results)
        lease.confirm()
        tables = publish(draft, manifest, engine, results, xlsx)
        if draft != folder:
            lifecycle.replace(folder)
        return Run(folder, read_manifest(folder), tables)
