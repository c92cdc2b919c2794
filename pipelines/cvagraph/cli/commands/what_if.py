"""`cvagraph what-if`."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cvagraph.cli.commands import COMMANDS, Json, RunPath

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = {
    "running_spread_i": "running spread for CVA_I, bp",
    "running_spread_w": "running spread for CVA_W, bp",
    "incremental_total_xva": "whole cost (total XVA), upfront",
    "running_spread_total": "running spread for the whole cost, bp",
    "multilevel_spread": "multilevel spread for CVA_I, bp",
    "npv": "change in value",
    "peak_pfe_before": "peak PFE before",
    "peak_pfe_change": "change in peak PFE",
}
_UNLESS_ZERO = {
    "initial_margin_change": "change in initial margin received",
    "own_initial_margin_change": "change in initial margin posted",
    "ead_before": "EAD before",
    "ead_change": "change in EAD",
    "default_capital_change": "change in default capital",
    "cva_capital_change": "change in BA-CVA capital",
}


@COMMANDS.register("what-if")
def what_if(
    run: RunPath,
    trades: str | None = None,
    /,
    *,
    unwind: list[str] | None = None,
    legs: str | None = None,
    netting_sets: str | None = None,
    multilevel: bool = False,
    out: str | None = None,
    json: Json = False,
) -> None:
    """Price new trades and unwinds against a finished run, without changing it.

    Parameters
    ----------
    trades
        A table of new trades, with the columns of a job's.
    unwind
        The trade_id of a trade to take out. Repeat it for several.
    legs
        A table of the legs of the new trades whose type is legs.
    netting_sets
        A table of the netting sets that the new trades open.
    multilevel
        Also solve the running spread without the time grid's bias. It revalues the netting sets touched.
    out
        A CSV file for the results, with a row per netting set.
    """
    from cvagraph.cli import terminal
    from cvagraph.pretrade import pricing
    from cvagraph_core.problems import UsageError
    from cvagraph_storage.folder import RunFolder
    from cvagraph_storage.spreadsheets import csv_text

    folder, _, name = RunFolder(out or ".").url.rpartition("/")
    given = [RunFolder(path).url for path in (trades, legs, netting_sets) if path]
    if name.lower().endswith((".xlsx", ".parquet")):
        raise UsageError(
            f"The results are written as CSV, which {out} would not be read as. Name a .csv file."
        )
    if out and (f"{folder}/".startswith(f"{RunFolder(run).url}/") and RunFolder(folder).exists(name)):
        raise UsageError(f"{out} is a file of the run, which a what-if never changes. Choose another.")
    if out and RunFolder(out).url in given:
        raise UsageError(f"{out} is an input. Choose another file for the results.")

    priced = pricing.what_if(
        run, trades, unwind=unwind or (), netting_sets=netting_sets, legs=legs, multilevel=multilevel
    )
    if out:
        RunFolder(folder or "/").write_bytes(name, csv_text(priced).encode())
    terminal.warn([f"{row.netting_set}: {row.note}" for row in priced.itertuples() if row.note])
    if json:
        terminal.show_json({"netting_sets": priced})
        return
    for row in priced.to_dict("records"):
        terminal.show_table(_figures(row), f"{row['netting_set']} ({row['counterparty']})")
    print("± is one standard error.")


def _figures(row: Mapping[str, Any]) -> "pd.DataFrame":
    """A netting set's results down the page. Amounts and spreads share a column, so both are text."""
    import pandas as pd

    from cvagraph.reporting.pages.overview import shown
    from cvagraph_core.xva.adjustments import TOTAL

    def text(column: str) -> str:
        figure = row.get(column, math.nan) * (1e4 if "spread" in column else 1)
        decimals = 0 if abs(figure) >= 1000 or not figure else 2 if abs(figure) >= 1 else 5
        return "" if math.isnan(figure) else f"{figure:z14,.{decimals}f}"

    labels = {
        f"{kind}_{each.name}": f"{words} {each.label}"
        for kind, words in (("incremental", "incremental"), ("standalone", "stand-alone"))
        for each in shown(row, kind + "_{}", in_full=True)
    }
    labels.pop(f"incremental_{TOTAL.name}", None)  # it is always shown, beside its running spread
    others = {column: label for column, label in _UNLESS_ZERO.items() if row.get(column)}
    lines = [
        (label, text(column), text(f"{column}_se"))
        for column, label in (labels | _SHOWN | others).items()
        if text(column)
    ]
    return pd.DataFrame(lines, columns=["", f"{'amount':>14}", f"{'±':>14}"])
