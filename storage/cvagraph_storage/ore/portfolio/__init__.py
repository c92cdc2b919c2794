"""ORE's portfolio files, as rows of the `trades` and `legs` tables."""

from cvagraph_storage.ore.portfolio.draft import FxFixing, Need, NeedKind, Row, Setting
from cvagraph_storage.ore.portfolio.reading import ImportedTrade, Portfolio, RefusedTrade, read_portfolio

__all__ = [
    "FxFixing",
    "ImportedTrade",
    "Need",
    "NeedKind",
    "Portfolio",
    "RefusedTrade",
    "Row",
    "Setting",
    "read_portfolio",
]
