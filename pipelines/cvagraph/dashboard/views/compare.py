"""What moved CVA between two runs."""

from functools import cached_property

from cvagraph.dashboard.catalog import OpenRun
from cvagraph.dashboard.listing import Listing
from cvagraph.dashboard.view import VIEWS, View
from cvagraph.explain.api import Comparison, compare
from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.cva import waterfall_chart
from cvagraph.reporting.pages.overview import COUNTERPARTY, Tile, money_tile, shown
from cvagraph.reporting.pages.tables import Column

_MOVERS = [
    COUNTERPARTY,
    Column("cva_w_before", "CVA_W before"),
    Column("cva_w_after", "CVA_W after"),
    Column("cva_w_change", "Change", "change"),
    Column("main_cause", "Main cause", "text"),
]


@VIEWS.register("compare")
class CompareView(View):
    """The view's own run is the later one."""

    template, title = "compare", "Compare"
    parts, listings = ("explanation",), ("causes", "movers")

    @cached_property
    def before(self) -> OpenRun:
        name = self.arguments.get("before", "")
        return self.catalog.open(name, self.catalog.manifest(name))

    @cached_property
    def comparison(self) -> Comparison:
        key = ("compare", *self.before.identity, *self.book.identity)
        return self.catalog.remembered(key, lambda client: compare(self.before.run, self.book.run, client))

    @property
    def tiles(self) -> list[Tile]:
        before, after, currency = self.before.run.totals, self.book.run.totals, self.book.currency
        change = {"change": (after["cva_w"] or 0.0) - (before["cva_w"] or 0.0)}
        return [
            money_tile("cva_w", "CVA_W before", before, currency),
            money_tile("cva_w", "CVA_W after", after, currency),
            money_tile("change", "Change", change, currency, signed=True),
        ]

    @property
    def waterfall(self) -> Chart:
        return waterfall_chart(self.causes.frame, self.book.currency)

    @property
    def causes(self) -> Listing:
        causes = self.comparison.causes
        amounts = [Column(each.name, each.label, "change") for each in shown(causes)]
        moved = causes[causes[[column.name for column in amounts]].any(axis=1)]
        return self.listing(
            "causes",
            moved.assign(cause=moved["cause"].map(_spoken)),
            [Column("cause", "Cause", "text"), *amounts],
        )

    @property
    def movers(self) -> Listing:
        movers = self.comparison.movers
        return self.listing("movers", movers.assign(main_cause=movers["main_cause"].map(_spoken)), _MOVERS)

    def page_of(self, column: str, name: str) -> str | None:
        is_gone = column == "counterparty" and name not in self.book.terms.counterparties
        return (
            self.address("counterparty", run=self.arguments["before"], name=name)
            if is_gone
            else super().page_of(column, name)
        )


def _spoken(cause: str) -> str:
    return {"fx": "FX", "noise": "Monte Carlo noise"}.get(cause) or cause.replace("_", " ").capitalize()
