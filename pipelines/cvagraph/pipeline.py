"""The one way through: read, plan, prepare, simulate, value, reduce, publish."""

import time
from collections.abc import Sequence
from os import PathLike

from distributed import Client

from cvagraph.book import Book, JobLike, as_job, load_book
from cvagraph.cluster import connect
from cvagraph.engine import Engine, Watcher
from cvagraph.lifecycle import publish, start
from cvagraph.plan import make_plan
from cvagraph.refinements import REFINEMENTS
from cvagraph.results import Results
from cvagraph.stored_run import Run
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder


def run(
    job: JobLike, out: str | PathLike[str], client: Client | None = None, *, overwrite: bool = False
) -> Run:
    """Run a job, write its results to the folder or URL `out`, and open them.

    Without a `client`, the work is done by threads of this process. Raises InputError for a bad job.
    """
    book = load_book(as_job(job))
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
) -> Run:
    began = time.perf_counter()
    plan = make_plan(book)
    engine, cube = Engine(client, book, plan, watchers), Cube(folder)
    manifest = start(folder, book, plan, overwrite)
    engine.timings |= {"read": book.seconds_to_read, "plan": time.perf_counter() - began}

    npv = engine.prepare()
    contributions = engine.fill(cube)
    results = Results.of(npv, contributions, engine.reduce(cube))
    for refine in REFINEMENTS.values():
        refine(engine, cube, results)
    return publish(folder, manifest, engine, results, xlsx)
