"""report.html: one file without a script, which can be mailed, printed and opened anywhere."""

from cvagraph.reporting.pages.overview import (
    BREACH_COLUMNS,
    BREAK_COLUMNS,
    CAPITAL_COLUMNS,
    COUNTERPARTY_COLUMNS,
    SET_COLUMNS,
    Overview,
    headline,
)
from cvagraph.reporting.pages.rendering import render
from cvagraph.reporting.pages.tables import written
from cvagraph.reporting.run_tables import RunTables

_PROFILES = 6
_ROWS = slice(2000)
"""Of any one table. It keeps the file under 10 MB whatever the book."""


def report_html(run: RunTables) -> str:
    book = Overview(run)
    largest = book.counterparties.head(_PROFILES).to_dict("records")
    return render(
        "report.html",
        book=book,
        ranking=run.plot_cva(),
        exposure=run.plot_exposure(),
        largest=[
            (row, headline(row, book.currency), run.plot_exposure(counterparty=row["counterparty"]))
            for row in largest
        ],
        breaches=written(book.breaches, BREACH_COLUMNS, book.currency, _ROWS),
        breaks=written(
            book.reconciled[book.reconciled["status"] == "break"], BREAK_COLUMNS, book.currency, slice(50)
        ),
        counterparties=written(book.counterparties, COUNTERPARTY_COLUMNS, book.currency, _ROWS),
        capital=written(book.capital, CAPITAL_COLUMNS, book.currency, _ROWS),
        netting_sets=written(book.netting_sets, SET_COLUMNS, book.currency, _ROWS),
    )


def notebook_html(run: RunTables) -> str:
    book = Overview(run)
    largest = written(book.counterparties, COUNTERPARTY_COLUMNS, book.currency, slice(10))
    return render("notebook.html", book=book, counterparties=largest)
