"""The days on which a trade looks at its underlying, and what it saw on those that are past."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cvagraph_core.arrays import Days, Floats
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import PriceName
from cvagraph_core.problems import Fault
from cvagraph_core.records import ColumnError
from cvagraph_core.trades.fixing_gaps import NO_FIXING
from cvagraph_core.trades.trade import MarketNames, Requirements, Trade

Count = Annotated[int, Field(ge=1, le=2000)]
DateList = Annotated[tuple[date, ...], Field(min_length=1)]


def check_dates(column: str, cell: object, trade: Trade) -> None:
    """Listed dates may come in any order, but must be distinct and end by the trade's maturity."""
    if isinstance(cell, tuple):
        if twice := [day for day in cell if cell.count(day) > 1]:
            raise ColumnError(column, f"{twice[0]} appears twice. List each date once")
        if max(cell) > trade.maturity:
            raise ColumnError(column, f"{max(cell)} is after the maturity, {trade.maturity}")


class ObservingTrade(Trade):
    """A trade whose payment at maturity depends on the closing levels of several days."""

    underlying: PriceName
    """An equity, a commodity, or a currency pair such as `USDEUR`."""
    observations: Count | DateList
    """The days that count: dates, or a number of days equally spaced from `start` (or else the as-of date)
    up to `maturity`. The fixings table must hold the underlying's level on those that are past."""

    @model_validator(mode="after")
    def _observes_within_its_life(self) -> Self:
        check_dates("observations", self.observations, self)
        return self

    def market_names(self) -> MarketNames:
        return MarketNames((self.currency,), factors=(self.underlying,))

    def product_requirements(self, market: Market) -> Requirements:
        return super().product_requirements(market)._replace(days_watched=self.observation_count(market))

    def observation_count(self, market: Market) -> int:
        return len(self.observations) if isinstance(self.observations, tuple) else self.observations

    def observed_days(self, market: Market) -> Days:
        if isinstance(self.observations, tuple):
            return as_days(sorted(self.observations))
        first = min(self.start or market.as_of, self.maturity)
        offsets = np.linspace(0, (self.maturity - first).days, self.observations + 1)[1:]
        return np.datetime64(first, "D") + np.ceil(offsets - 0.5).astype(int)

    def seen_and_to_come(self, market: Market) -> tuple[Floats, Floats]:
        """The levels so far, and the times of the rest. Today's level is the spot unless it has a fixing."""
        days = self.observed_days(market)
        levels = market.fixed_rates(self.underlying, days)
        past = (days < market.today) | ((days == market.today) & ~np.isnan(levels))
        return levels[past], market.time(days[~past])

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> Iterator[Fault]:
        for position, trade in enumerate(trades):
            yield from trade.observation_faults(position, market)

    def observation_faults(self, position: int, market: Market) -> Iterator[Fault]:
        if self.maturity < market.as_of:
            return
        days, (seen, _) = self.observed_days(market), self.seen_and_to_come(market)
        if len(np.unique(days)) < len(days):
            yield Fault(position, "observations", "there are more observations than days. Lower the count.")
        elif (lacking := days[: len(seen)][np.isnan(seen)]).size:
            listed = ", ".join(map(str, lacking))
            message = f"{self.underlying} has no fixing on {listed}. Add its levels to the fixings table."
            yield Fault(position, "underlying", message, NO_FIXING + message)
