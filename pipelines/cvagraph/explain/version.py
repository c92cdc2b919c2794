"""A job's inputs by key, so that those of two runs can be mixed."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

from cvagraph.book.book import Book, book_of
from cvagraph.book.model import unbuilt_market
from cvagraph_core.capital.classification import Classification
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.joint_defaults import PoolMember, Shock
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.cross_currency import pair_route
from cvagraph_core.market.holidays import Holiday
from cvagraph_core.market.market import Market
from cvagraph_core.market.quotes import FX_KINDS, Fixing, Quote
from cvagraph_core.market.vol_quotes import SurfaceName, VolQuote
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
    """Forwards are over their spots, so that they follow a spot that moves."""
    holidays: frozenset[Holiday]
    fixings: Mapping[tuple[str, date], Fixing]
    factors: Mapping[str, Factor]
    correlations: Mapping[tuple[str, str], float]
    pools: Mapping[str, tuple[PoolMember, ...]]
    shocks: Mapping[str, tuple[Shock, ...]]
    vol_surfaces: Mapping[SurfaceName, tuple[VolQuote, ...]]
    classifications: Mapping[str, Classification]

    @classmethod
    def of(cls, book: Book, settings: Settings) -> Self:
        tables, valued = book.tables, {trade.trade_id for trade in book.trades}
        spots = unbuilt_market(tables, settings)
        return cls(
            settings,
            {
                trade.trade_id: trade.without_booking().with_events_of(None)
                for trade in tables.trades.records
                if trade.trade_id in valued
            },
            book.netting_sets,
            book.counterparties,
            _grouped((_times_spot(quote, spots, -1) for quote in tables.curves.records), "curve"),
            frozenset(tables.holidays.records),
            {(row.index, row.date): row for row in tables.fixings.records if row.date <= settings.as_of},
            book.model.factors,
            {
                (min(row.first, row.second), max(row.first, row.second)): row.correlation
                for row in tables.correlations.records
                if row.correlation and row.first != row.second
            },
            _grouped(tables.pools.records, "pool"),
            _grouped(tables.shocks.records, "shock"),
            _grouped(tables.vol_surfaces.records, "surface"),
            {row.name: row for row in tables.classifications.records},
        )

    def book(self, like: Book) -> Book:
        """Raises InputError if the mixture is no valid job."""
        records: dict[str, Iterable[Any]] = {
            name: getattr(self, name).values()
            for name in ("trades", "netting_sets", "counterparties", "fixings", "factors", "classifications")
        }
        records |= {
            name: [row for rows in getattr(self, name).values() for row in rows]
            for name in ("curves", "pools", "shocks", "vol_surfaces")
        }
        drivers = {name for factor in self.factors.values() for name in factor.driver_names}
        records["correlations"] = [
            Correlation(first=first, second=second, correlation=correlation)
            for (first, second), correlation in self.correlations.items()
            if first in drivers and second in drivers
        ]
        tables: dict[str, Any] = {
            name: _table(name, tuple(rows))
            for name, rows in (
                records
                | {"stress": (), "legs": (), "left_out": (), "cva_hedges": (), "holidays": self.holidays}
            ).items()
        }
        mixed = replace(like.tables, settings=self.settings, problems=[], warnings=[], **tables)
        spots = unbuilt_market(mixed, self.settings)
        quotes = tuple(_times_spot(quote, spots, 1) for quote in mixed.curves.records)
        return book_of(like.job, replace(mixed, curves=_table("curves", quotes)))


def _times_spot(quote: Quote, market: Market, power: int) -> Quote:
    if quote.kind == "forward" and quote.curve in market.spots:
        spot = market.spots[quote.curve].level
    elif quote.kind in FX_KINDS and (route := pair_route(market, quote.pair or "")):
        spot = route.spot
    else:
        return quote
    return quote.model_copy(update={"quote": quote.quote * spot**power})


def _table(name: str, records: tuple[Any, ...]) -> Table[Any]:
    return Table(name, records, tuple(range(2, len(records) + 2)))


def _grouped(records: Iterable[Any], key: str) -> dict[Any, tuple[Any, ...]]:
    groups = defaultdict(list)
    for record in sorted(records, key=repr):
        groups[getattr(record, key)].append(record)
    return {name: tuple(rows) for name, rows in groups.items()}
