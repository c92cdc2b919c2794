"""`cvagraph check`."""

from cvagraph.cli.commands import COMMANDS, JobPath, Json, PathsOption, SkipBadTrades
from cvagraph.cli.commands.run import overridden
from cvagraph.runs.exit_status import TRADES_LEFT_OUT


@COMMANDS.register("check")
def check(
    job: JobPath, /, *, paths: PathsOption = None, skip_bad_trades: SkipBadTrades = False, json: Json = False
) -> int:
    """List every problem in a job, and estimate its memory and disk. Simulates nothing."""
    from rich.filesize import decimal

    from cvagraph import pipeline
    from cvagraph.cli import terminal

    size = pipeline.check(overridden(job, paths, None, skip_bad_trades))
    terminal.warn(size["warnings"])
    if json:
        terminal.show_json(size)
    else:
        print(
            "The job is sound: {trades:,} trades, {netting_sets:,} netting sets, "
            "{counterparties:,} counterparties.\n"
            "It simulates {factors:,} factors on {dates:,} dates and {paths:,} paths.".format(**size)
        )
        thread, worker, disk = (
            decimal(size[key]) for key in ("memory_per_thread", "memory_per_worker", "disk")
        )
        print(
            f"It needs about {worker} of memory per worker, {thread} more per thread, "
            f"and up to {disk} of disk."
        )
    return TRADES_LEFT_OUT if size["trades_left_out"] else 0
