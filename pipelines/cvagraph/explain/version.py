"""A job's inputs by key, so that those of two runs can be mixed."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

from cvagraph.book.book import Book, book_of
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.joint_defaults import PoolMember, Shock
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.quotes import Fixing, Quote
from cvagraph_core.models.correlation import Correlation
from cvagraph_core.models.factor import Factor
from cvagraph_core.trades.trade import Trade
from cvagraph_storage.settings import Settings
from cvagraph_storage.tables import Table


@dataclass(frozen=True)
class Version:
    """Two versions are equal if their records are, in whatever order their files had them."""

    settings: Settings
    trades: Mapping[str, Trade]
    netting_sets: Mapping[str, NettingSet]
    counterparties: Mapping[str, Counterparty]
    curves: Mapping[str, tuple[Quote, ...]]
    fixings: Mapping[tuple[str, date], Fixing]
    factors: Mapping[str, Factor]
    correlations: Mapping[tuple[str, str], float]
    pools: Mapping[str, tuple[PoolMember, ...]]
    shocks: Mapping[str, tuple[Shock, ...]]

    @classmethod
    def of(cls, book: Book, settings: Settings) -> Self:
        tables = book.tables
        return cls(
            settings,
            {trade.trade_id: trade for trade in book.trades},
            book.netting_sets,
            book.counterparties,
            _grouped(tables.curves.records, "curve"),
            {(row.index, row.date): row for row in tables.fixings.records if row.date <= settings.as_of},
            book.model.factors,
            {
                (min(row.first, row.second), max(row.first, row.second)): row.correlation
                for row in tables.correlations.records
                if row.correlation and row.first != row.second
            },
            _grouped(tables.pools.records, "pool"),
            _grouped(tables.shocks.records, "shock"),
        )

    def book(self, like: Book) -> Book:
        """Raises InputError if the mixture is no valid job."""
        records: dict[str, Iterable[Any]] = {
            name: getattr(self, name).values()
            for name in ("trades", "netting_sets", "counterparties", "fixings", "factors")
        }
        records |= {
            name: [row for rows in getattr(self, name).values() for row in rows]
            for name in ("curves", "pools", "shocks")
        }
        drivers = {name for factor in self.factors.values() for name in factor.driver_names}
        records["correlations"] = [
            Correlation(first=first, second=second, correlation=correlation)
            for (first, second), correlation in self.correlations.items()
            if first in drivers and second in drivers
        ]
        tables: dict[str, Any] = {
            name: _table(name, tuple(rows)) for name, rows in (records | {"stress": ()}).items()
        }
        return book_of(
            like.job, replace(like.tables, settings=self.settings, problems=[], warnings=[], **tables)
        )


def _table(name: str, records: tuple[Any, ...]) -> Table[Any]:
    return Table(name, records, tuple(range(2, len(records) + 2)))


def _grouped(records: Iterable[Any], key: str) -> dict[str, tuple[Any, ...]]:
    groups = defaultdict(list)
    for record in sorted(records, key=repr):
        groups[getattr(record, key)].append(record)
    return {name: tuple(rows) for name, rows in groups.items()}
