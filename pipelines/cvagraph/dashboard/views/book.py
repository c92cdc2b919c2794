"""The whole book."""

from cvagraph.dashboard.listing import Listing
from cvagraph.dashboard.view import VIEWS, View
from cvagraph.reporting.pages.overview import BREACH_COLUMNS, COUNTERPARTY_COLUMNS, SET_COLUMNS


@VIEWS.register("book")
class BookView(View):
    template, title = "book", "Book"
    listings = ("breaches", "counterparties", "netting_sets")

    @property
    def breaches(self) -> Listing:
        return self.listing("breaches", self.book.breaches, BREACH_COLUMNS)

    @property
    def counterparties(self) -> Listing:
        return self.listing("counterparties", self.book.counterparties, COUNTERPARTY_COLUMNS)

    @property
    def netting_sets(self) -> Listing:
        return self.listing("netting_sets", self.book.netting_sets, SET_COLUMNS)
