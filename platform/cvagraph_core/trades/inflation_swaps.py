"""Zero-coupon and year-on-year inflation swaps: short forms of two rows of the legs table."""

import builtins
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Any, Self

from pydantic import model_validator

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.market.calendars import Roll
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.holidays import CalendarName
from cvagraph_core.market.index import Lag
from cvagraph_core.market.inflation_swaps import whole_years
from cvagraph_core.market.schedule import WHOLE_LIFE, Period
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import ColumnError, Rate
from cvagraph_core.trades.general_swap import ComposedTrade
from cvagraph_core.trades.legs.inflation_rows import BaseCpi, CpiLeg, InflationTerms, YearOnYearLeg
from cvagraph_core.trades.legs.interest_rows import FixedLeg
from cvagraph_core.trades.legs.leg import check_dated
from cvagraph_core.trades.legs.rows import LegRow
from cvagraph_core.trades.trade import PRODUCTS, MarketNames, PayOrReceive

_SHARED = ("trade_id", "type", "currency", "notional", "start", "maturity", "calendar", "payment_lag")


class InflationSwap(InflationTerms, ComposedTrade):
    """Its periods are not adjusted."""

    side: PayOrReceive
    """What we do with the fixed rate. `pay` gains when inflation rises."""
    start: date
    """The first day. Once its print is published, the fixings table must hold it."""
    fixed_rate: Rate
    """The rate against inflation."""
    calendar: CalendarName | None = None
    """The days on which payments are made. Default: the currency's."""
    roll: Roll = "modified-following"
    """Where a payment on a holiday moves."""
    payment_lag: Lag = 0
    """Business days from the end of a period to its payment."""

    @model_validator(mode="after")
    def _has_sound_terms(self) -> Self:
        check_dated(self, self.start, self.maturity)
        if self.fixed_rate <= -1:
            raise ColumnError("fixed_rate", "must be above -100%. Check the units")
        return self

    @property
    def has_caplets(self) -> bool:
        return False

    def names_by_leg(self) -> tuple[MarketNames, ...]:
        return (MarketNames((self.currency,), inflation=(self.index,)),)

    def _rows(
        self, kind: builtins.type[LegRow], inflation: dict[str, Any], fixed: dict[str, Any]
    ) -> Sequence[LegRow]:
        cells = vars(self)
        both: dict[str, Any] = {name: cells[name] for name in _SHARED}
        both |= {"roll": "unadjusted", "payment_roll": self.roll}
        terms = {name: cells[name] for name in InflationTerms.model_fields}
        other: PayOrReceive = "receive" if self.side == "pay" else "pay"
        return (
            kind.model_construct(**both, **terms, **inflation, side=other),
            FixedLeg.model_construct(**both, **fixed, side=self.side),
        )


@PRODUCTS.register("inflation-swap")
class ZeroCouponInflationSwap(InflationSwap):
    """A zero-coupon swap. At maturity, the index's growth is exchanged for (1 + `fixed_rate`) ^ years − 1."""

    base_cpi: BaseCpi | None = None
    """The index from which it grows. Default: that of its start."""

    def leg_rows(self) -> Sequence[LegRow]:
        growth = (1 + self.fixed_rate) ** _years(self.start, self.maturity) - 1
        simple_rate = growth * DAYS_PER_YEAR / (self.maturity - self.start).days
        return self._rows(
            CpiLeg,
            {"final_payment": "growth", "base_cpi": self.base_cpi},
            {"rate": simple_rate, "period": WHOLE_LIFE, "day_count": "ACT/365F"},
        )


@PRODUCTS.register("year-on-year-swap")
class YearOnYearSwap(InflationSwap):
    """In each period, inflation over the last twelve months is exchanged for the fixed rate."""

    spread: Rate = 0.0
    """Added to inflation."""
    fixed_period: Period = Tenor(1, "Y")
    """The period of both legs."""
    fixed_day_count: DayCount = "30/360"
    """The day count of both legs."""

    def leg_rows(self) -> Sequence[LegRow]:
        both = {"period": self.fixed_period, "day_count": self.fixed_day_count}
        return self._rows(YearOnYearLeg, both | {"spread": self.spread}, both | {"rate": self.fixed_rate})


@lru_cache(maxsize=1 << 16)
def _years(start: date, maturity: date) -> float:
    return float(whole_years(as_days([start]), as_days([maturity]))[0])
