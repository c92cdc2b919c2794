"""`cvagraph reduce` and `cvagraph extend`: a new run from the stored paths of a finished one."""

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from cvagraph.cli.commands import COMMANDS, Json, Out, Overwrite, RunPath, Scheduler, Workers, Xlsx
from cvagraph.cli.commands.run import carry_out
from cvagraph_core.problems import InputError, Problem, UsageError

if TYPE_CHECKING:
    from cvagraph.runs.stored_run import Run


@COMMANDS.register("reduce")
def reduce(
    run: RunPath,
    job: str | None = None,
    /,
    *,
    out: Out,
    pfe: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    xlsx: Xlsx = False,
    json: Json = False,
) -> int:
    """Recompute results from a run's cube, for new credit curves, wrong-way settings or PFE levels.

    Parameters
    ----------
    job
        The run's job with those changes. Its paths and seed are taken from the run.
    pfe
        New PFE levels, such as 0.99.
    """
    from cvagraph.book.book import load_book
    from cvagraph.runs.base_run import base_run_of, with_effort_of
    from cvagraph_storage.job import Job

    stored = _apart(run, out)
    changed = with_effort_of(stored, stored.job if job is None else Job.load(job), stored.manifest["paths"])
    book = load_book(changed.with_settings({"metrics": {"pfe": pfe}}) if pfe else changed)
    return carry_out(book, out, workers, scheduler, overwrite, xlsx, json, base_run=base_run_of(stored, book))


@COMMANDS.register("extend")
def extend(
    run: RunPath,
    /,
    *,
    paths: Annotated[int, Parameter(help="The new total number of paths.")],
    out: Out,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    xlsx: Xlsx = False,
    json: Json = False,
) -> int:
    """Add paths to a finished run, valuing only the new ones. The result is a new run."""
    from cvagraph.book.book import load_book
    from cvagraph.runs.base_run import base_run_of, with_effort_of

    stored = _apart(run, out)
    if paths <= stored.manifest["paths"]:
        message = (
            f"the run has {stored.manifest['paths']:,} already. Give the new total, which must be larger."
        )
        raise InputError([Problem("--paths", None, None, message)])
    book = load_book(with_effort_of(stored, stored.job, paths))
    return carry_out(book, out, workers, scheduler, overwrite, xlsx, json, base_run=base_run_of(stored, book))


def _apart(run: str, out: str) -> "Run":
    from cvagraph.runs.stored_run import open_run
    from cvagraph_storage.folder import RunFolder

    stored = open_run(run)
    if RunFolder(stored.path) == RunFolder(out):
        raise UsageError(f"{stored.path} is left as it is. Give another folder with --out.")
    return stored
