"""`cvagraph risk`."""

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
from cvagraph.cli.commands.run import carry_out, overridden

if TYPE_CHECKING:
    from cvagraph.runs.stored_run import Run

_MOST_OF_A_RISK = 3


@COMMANDS.register("risk")
def risk(
    job: JobPath,
    /,
    *,
    out: Out,
    only: str | None = None,
    stress: Annotated[str | None, Parameter(help="A table of scenarios, in place of the job's own.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    paths: PathsOption = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    skip_bad_trades: SkipBadTrades = False,
    xlsx: Xlsx = False,
    json: Json = False,
) -> int:
    """Run a job, and add the sensitivities (Greeks) of its CVA and its stress scenarios.

    Parameters
    ----------
    only
        Some of credit, rate, spot, forward, inflation, vol, implied_vol, correlation, recovery, default and
        stress, with commas.
    """
    from cvagraph.pipeline import risk_book

    given = overridden(job, paths, seed, skip_bad_trades)
    wanted = None if only is None else only.replace(",", " ").split()
    if stress is not None:
        given = given.with_tables(stress=stress).with_settings({"risk": {"stress": True}})
        wanted = wanted and [*wanted, "stress"]
    return carry_out(
        risk_book(given, wanted), out, workers, scheduler, overwrite, xlsx, json, live=None, show=_show
    )


def _show(run: "Run", as_json: bool) -> None:
    from cvagraph.cli import terminal
    from cvagraph.reporting.pages.overview import shown

    tables = {
        name: run.table(f"book_{name}")
        for name in ("sensitivities", "stress")
        if name in run.manifest["tables"]
    }
    if as_json:
        headline = {"run": run.path, "currency": run.manifest["currency"], "totals": run.totals}
        terminal.show_json(headline | tables | {"warnings": run.warnings})
        return
    if (rows := tables.get("sensitivities")) is not None and len(rows):
        largest = rows.loc[rows["cva_w"].abs().sort_values(ascending=False, kind="stable").index]
        largest = largest.groupby("risk", sort=False).head(_MOST_OF_A_RISK).sort_index()
        headings = {name: name for name in ("risk", "name", "tenor", "bump")}
        headings |= {"cva_i": "CVA_I", "cva_i_se": "± I", "cva_w": "CVA_W", "cva_w_se": "± W"}
        title = f"The largest of the book's {len(rows):,} sensitivities, in {run.manifest['currency']}"
        terminal.show_table(largest[list(headings)].rename(columns=headings), title)
    if (rows := tables.get("stress")) is not None and len(rows):
        headings = {"scenario": "scenario"} | terminal.headings_for(shown(rows, "{}_change"), "{}_change")
        terminal.show_table(rows[list(headings)].rename(columns=headings), "The book's change under stress")
    terminal.show_run(run, as_json=False)
