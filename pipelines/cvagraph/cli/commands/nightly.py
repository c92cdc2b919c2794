"""`cvagraph nightly`."""

from functools import partial
from typing import Annotated

from cyclopts import Parameter, validators

from cvagraph.cli.commands import (
    COMMANDS,
    JobPath,
    Json,
    PathsOption,
    Scheduler,
    Seed,
    SkipBadTrades,
    Workers,
    Xlsx,
)
from cvagraph.cli.commands.run import overridden


@COMMANDS.register("nightly")
def nightly(
    job: JobPath,
    /,
    *,
    out: str,
    keep: Annotated[int | None, Parameter(validator=validators.Number(gte=1))] = None,
    metrics: str | None = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    paths: PathsOption = None,
    seed: Seed = None,
    skip_bad_trades: SkipBadTrades = False,
    xlsx: Xlsx = False,
    json: Json = False,
) -> int:
    """Run a job into a dated folder, move `latest` on success, and log as JSON.

    Parameters
    ----------
    out
        The folder or s3:// URL that holds the dated runs.
    keep
        Delete all but this many of the complete runs that this command made there. By default, keep all.
    metrics
        The Prometheus text file. By default metrics.prom, beside the runs.
    """
    from cvagraph.cli import terminal
    from cvagraph.cluster.connection import connect
    from cvagraph.nightly.attempt import Night, attempt
    from cvagraph_storage.folder import RunFolder

    read = partial(overridden, job, paths, seed, skip_bad_trades)
    cluster = partial(connect, scheduler=scheduler, workers=workers)
    status, run = attempt(Night(read, cluster, RunFolder(out), keep, metrics, xlsx))
    if run:
        terminal.show_run(run, json)
    return status
