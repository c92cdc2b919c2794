"""Counterparties whose PFE is above their limit."""

import pandas as pd

from cvagraph.book.book import Book
from cvagraph.reporting.tables import pfe_column

BREACHES = "breaches"
_COLUMNS = [
    "counterparty",
    "pfe_limit",
    "peak_pfe",
    "excess",
    "peak_date",
    "first_breach",
    "last_breach",
    "trades_left_out",
]


def breach_tables(book: Book, profiles: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The table of breaches, largest excess first, if any counterparty has a limit."""
    limits = {
        name: each.pfe_limit for name, each in book.counterparties.items() if each.pfe_limit is not None
    }
    if not limits:
        return {}
    pfe = pfe_column(book.metrics.pfe_levels[0])
    above = profiles[profiles[pfe] > profiles["counterparty"].map(limits).astype(float)]
    rows = []
    for name, dates in above.groupby("counterparty"):
        peak, days = dates.loc[dates[pfe].idxmax()], dates["date"]
        amounts = (limits[name], peak[pfe], peak[pfe] - limits[name])
        rows.append((name, *amounts, peak["date"], days.iloc[0], days.iloc[-1], peak["trades_left_out"]))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return {BREACHES: table.sort_values("excess", ascending=False, kind="stable", ignore_index=True)}
