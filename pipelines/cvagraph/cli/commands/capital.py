"""`cvagraph capital`."""

from typing import TYPE_CHECKING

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
from cvagraph.cli.commands.run import carry_out, overridden

if TYPE_CHECKING:
    from cvagraph.runs.stored_run import Run

_MOST_SHOWN = 10


@COMMANDS.register("capital")
def capital(
    job: JobPath,
    /,
    *,
    out: Out,
    basic: bool = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    paths: PathsOption = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    skip_bad_trades: SkipBadTrades = False,
    xlsx: Xlsx = False,
    json: Json = False,
) -> int:
    """Run a job, and add its regulatory capital (SA-CCR, BA-CVA and SA-CVA) and KVA.

    Parameters
    ----------
    basic
        Leave out SA-CVA, whose sensitivities take many times as long as the run.
    """
    from cvagraph.book.book import load_book
    from cvagraph.pipeline import with_capital

    given = with_capital(overridden(job, paths, seed, skip_bad_trades))
    book = load_book(given.with_settings({"capital": {"sa_cva": False}}) if basic else given)
    return carry_out(book, out, workers, scheduler, overwrite, xlsx, json, live=None, show=_show)


def _show(run: "Run", as_json: bool) -> None:
    from cvagraph.cli import terminal

    tables, currency = (
        {name: run.table(name) for name in ("capital", "cva_capital")},
        run.manifest["currency"],
    )
    if as_json:
        headline = {"run": run.path, "currency": currency, "totals": run.totals}
        terminal.show_json(headline | tables | {"warnings": run.warnings})
        return
    headings = {
        "netting_set": "netting set",
        "replacement_cost": "RC",
        "add_on": "add-on",
        "multiplier": "multiplier",
    }
    headings |= {"ead": "EAD", "imm_ead": "IMM EAD", "imm_ead_se": "±", "default_capital": "default capital"}
    largest = tables["capital"].nlargest(_MOST_SHOWN, "ead")[list(headings)].rename(columns=headings)
    terminal.show_table(largest, f"The largest exposures at default, in {currency}")
    terminal.show_table(
        tables["cva_capital"].rename(columns={"capital_se": "±"}), f"CVA capital, in {currency}"
    )
    terminal.show_run(run, as_json=False)
