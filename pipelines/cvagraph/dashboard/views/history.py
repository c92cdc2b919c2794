"""CVA from run to run, and what moved it between two of them."""

from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from cvagraph.dashboard.catalog import RunCatalog
from cvagraph.dashboard.listing import Listing
from cvagraph.dashboard.view import VIEWS, View
from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.cva import MEASURES, estimate_marks
from cvagraph.reporting.charts.marks import ERROR_BAR, Axis
from cvagraph.reporting.pages.tables import Column
from cvagraph.runs.stored_run import Run
from cvagraph_storage.manifest import Manifest

_FIGURES = ["cva_i", "cva_i_se", "cva_w", "cva_w_se"]
_COLUMNS = [
    Column("run", "Run", "text"),
    Column("as_of", "As of", "text"),
    Column("npv", "Value"),
    Column("cva_i", "CVA_I"),
    Column("cva_w", "CVA_W"),
    Column("cva_w_change", "Change in CVA_W", "change"),
    Column("warnings", "Warnings", "count"),
]
_MOST_NIGHTS = 60
"""In the history of one name, which reads a table of each."""


@VIEWS.register("history")
class HistoryView(View):
    template, title = "history", "History"
    listings = ("runs",)
    needs_a_complete_run = False

    @cached_property
    def runs(self) -> Listing:
        currency = self.manifest.get("currency")
        rows = [_row(name, manifest, currency) for name, manifest in self.catalog.manifests()]
        frame = pd.DataFrame(rows, columns=["run", "as_of", "state", "flag", "warnings", "npv", *_FIGURES])
        frame = frame.astype(dict.fromkeys(["warnings", "npv", *_FIGURES], float))
        frame = frame.sort_values("as_of", ascending=False, kind="stable")
        return self.listing("runs", frame.assign(cva_w_change=frame["cva_w"].dropna().diff(-1)), _COLUMNS)

    @property
    def comparable(self) -> list[str]:
        return list(self.runs.frame.dropna(subset="cva_w")["run"])

    @property
    def chart(self) -> Chart:
        return history_chart(self.runs.frame, self.runs.currency)


def history_of(catalog: RunCatalog, table: str, key: str, name: str) -> pd.DataFrame:
    """The rows of one netting set or counterparty in the latest runs, latest first."""
    rows = []
    complete = (pair for pair in catalog.manifests() if pair[1].get("state") == "complete")
    for run, manifest in islice(complete, _MOST_NIGHTS):
        stored = Run(catalog.folder / run, manifest)
        figures = catalog.remembered(
            (stored.path, manifest["finished"], table),
            lambda _, stored=stored: stored.table(table)[[key, *_FIGURES]],  # type: ignore[misc]
        )
        facts = {"run": run, "as_of": manifest["as_of"], "currency": manifest["currency"]}
        rows.append(figures[figures[key] == name].assign(**facts))
    return pd.concat(rows).sort_values("as_of", ascending=False, kind="stable")


def history_chart(rows: pd.DataFrame, currency: str) -> Chart:
    rows = rows[rows["currency"] == currency] if "currency" in rows else rows
    rows = rows.dropna(subset="cva_w")[::-1]
    series = {name: (rows[name].to_numpy(), rows[f"{name}_se"].to_numpy()) for name in MEASURES}
    x, y = Axis("Run", list(rows["run"])), Axis(f"CVA ({currency})", from_zero=False)
    title = f"CVA by run, ± {ERROR_BAR} standard errors"
    if rows["cva_i"].equals(rows["cva_w"]):
        del series["cva_w"]
        title += "; CVA_W equals CVA_I"
    marks = estimate_marks(np.arange(len(rows), dtype=float), series)
    return Chart(title, x, y, marks, tips=list(rows["run"]))


def _row(name: str, manifest: Manifest, currency: str | None) -> dict[str, Any]:
    """Without figures if the run is not complete, or is in another currency."""
    row = {"run": name, "as_of": manifest.get("as_of", ""), "state": manifest.get("state")}
    if row["state"] != "complete":
        return row | {"flag": "unreadable" if row["state"] == "unreadable" else "incomplete"}
    if manifest["currency"] != currency:
        return row | {"flag": f"in {manifest['currency']}"}
    flag = "trades left out" if manifest["trades_left_out"] else ""
    return row | dict(manifest["totals"]) | {"flag": flag, "warnings": len(manifest["warnings"])}
