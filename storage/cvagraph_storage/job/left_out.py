"""Trades that belong to the book, and that no figure includes."""

from cvagraph_core.records import Record


class LeftOut(Record):
    """A trade that was skipped on request. Every result flags its netting set."""

    trade_id: str
    """Not that of a row of the trades table."""
    netting_set: str
    """The set whose figures lack it."""
    reason: str
    """Repeated in the run's trades.csv."""
