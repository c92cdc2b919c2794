"""`cvagraph compare`."""

from typing import TYPE_CHECKING

from cvagraph.cli.commands import COMMANDS, Json, RunPath, Scheduler, Workers

if TYPE_CHECKING:
    from cvagraph.explain.api import Comparison

_MOST_MOVERS = 10


@COMMANDS.register("compare")
def compare(
    before: RunPath,
    after: RunPath,
    /,
    *,
    out: str | None = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """P&L explain: split the change in XVA between two runs by cause, and list the largest movers.

    Parameters
    ----------
    out
        A folder or s3:// URL for the full tables. Workers on other machines need one that they can reach.
    """
    from cvagraph.cli import terminal
    from cvagraph.cluster.connection import connect
    from cvagraph.explain.api import explain
    from cvagraph_core.problems import CvagraphError
    from cvagraph_storage.folder import RunFolder
    from cvagraph_storage.manifest import MANIFEST
    from cvagraph_storage.spreadsheets import csv_text

    if out is not None and RunFolder(out).exists(MANIFEST):
        raise CvagraphError(f"{RunFolder(out).url} holds a run. Choose another folder for the comparison.")
    found = explain(
        before,
        after,
        lambda: connect(scheduler=scheduler, workers=workers),
        out,
        lambda cause: terminal.note(f"revaluing for {_spoken(cause)}"),
    )
    tables = {"causes": found.causes, "by_counterparty": found.by_counterparty, "movers": found.movers}
    for name, table in tables.items():
        if out is not None:
            RunFolder(out).write_bytes(f"{name}.csv", csv_text(table).encode())
    terminal.warn(found.warnings)
    if json:
        terminal.show_json(tables | {"warnings": found.warnings})
    else:
        _show(found)


def _show(found: "Comparison") -> None:
    import pandas as pd

    from cvagraph.cli import terminal
    from cvagraph.reporting.pages.overview import shown

    movers, causes = found.movers, found.causes
    names = [each.name for each in shown(causes)]
    ends = [
        pd.DataFrame([{"cause": end, **{name: movers[f"{name}_{end}"].sum() for name in names}}])
        for end in ("before", "after")
    ]
    moved = causes[causes[names].any(axis=1) | (causes["cause"] == "noise")]
    steps = pd.concat([ends[0], moved.assign(cause="  " + moved["cause"].map(_spoken)), ends[1]])
    headings = {"cause": ""} | terminal.headings_for(shown(causes))
    terminal.show_table(steps[list(headings)].rename(columns=headings), "Why CVA moved", last_is_total=True)

    largest = movers[movers["main_cause"] != ""].head(_MOST_MOVERS)
    if len(largest):
        headings = {"counterparty": "counterparty", "cva_w_before": "before", "cva_w_after": "after"}
        headings |= {"cva_w_change": "change", "cva_w_change_se": "±", "main_cause": "mostly"}
        largest = largest.assign(main_cause=largest["main_cause"].map(_spoken))
        terminal.show_table(largest[list(headings)].rename(columns=headings), "Largest moves of CVA_W")
    print("± is one standard error.")


def _spoken(cause: str) -> str:
    return cause.replace("_", " ")
