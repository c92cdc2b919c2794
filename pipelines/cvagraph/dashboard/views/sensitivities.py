"""The sensitivities and stresses of a `cvagraph risk` run, for the book or for one name."""

from functools import cached_property

import pandas as pd

from cvagraph.dashboard.listing import Listing
from cvagraph.dashboard.view import VIEWS, View
from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.cva import paired_bars
from cvagraph.reporting.pages.overview import shown
from cvagraph.reporting.pages.tables import Column
from cvagraph.sensitivity.table import table_name
from cvagraph_core.problems import CvagraphError

_RISKS = {
    "credit": "Credit spreads",
    "rate": "Interest rates",
    "spot": "Spot prices",
    "forward": "Forward prices and dividends",
    "inflation": "Inflation swaps",
    "vol": "Volatilities",
    "implied_vol": "Quoted implied vols",
    "correlation": "Correlations",
    "recovery": "Recovery",
    "default": "Jump to default",
}
_MOST_BARS = 10
_SENSITIVITIES = [
    *(Column(name, name.capitalize(), "text") for name in ("risk", "name", "tenor", "bump")),
    Column("cva_i", "CVA_I", "change"),
    Column("cva_w", "CVA_W", "change"),
    Column("note", "Note", "text"),
]


@VIEWS.register("sensitivities")
class SensitivitiesView(View):
    template, title = "sensitivities", "Sensitivities"
    listings = ("sensitivities", "stress")

    @cached_property
    def subject(self) -> tuple[str, str] | None:
        """The column and the name that the page is about; None for the book."""
        keys = (key for key in ("netting_set", "counterparty") if key in self.arguments)
        return next(((key, self.arguments[key]) for key in keys), None)

    @cached_property
    def sensitivities(self) -> Listing:
        rows = self._rows("sensitivities")
        columns = _SENSITIVITIES if (rows["note"] != "").any() else _SENSITIVITIES[:-1]
        return self.listing("sensitivities", rows, columns)

    @property
    def stress(self) -> Listing:
        rows = self._rows("stress")
        columns = [Column("scenario", "Scenario", "text"), Column("cva_w", "Stressed CVA_W")]
        changes = {each.name: each.label for each in shown(rows, "{}_change")} | {"peak_pfe": "peak PFE"}
        columns += [
            Column(f"{name}_change", f"Change in {label}", "change") for name, label in changes.items()
        ]
        return self.listing("stress", rows, columns)

    @property
    def charts(self) -> list[Chart]:
        """The largest of each kind, in the table's order. One that could not be computed is only listed."""
        charts = []
        for risk, rows in self.sensitivities.frame.dropna(subset=["cva_i", "cva_w"]).groupby(
            "risk", sort=False
        ):
            largest = rows.loc[rows["cva_w"].abs().nlargest(_MOST_BARS).index].sort_index()
            title = _RISKS.get(risk, risk) + f": the {_MOST_BARS} largest" * (len(rows) > _MOST_BARS)
            bumps = set(largest["bump"])
            bump = f" for {bumps.pop()}" if len(bumps) == 1 and risk != "default" else ""
            names = list((largest["tenor"] + " " + largest["name"]).str.strip())
            charts.append(paired_bars(title, names, largest, f"Change in CVA{bump} ({self.book.currency})"))
        return charts

    def _rows(self, table: str) -> pd.DataFrame:
        if table not in self.manifest["tables"]:
            raise CvagraphError(f"This run has no {table}.csv. `cvagraph risk` writes it.")
        if self.subject is None:
            return self.book.run.table(f"book_{table}")
        key, name = self.subject
        rows = self.book.run.table(table_name(key, table))
        return rows[rows[key] == name]
