"""Equity and commodity swaps: short forms of two rows of the legs table."""

import builtins
from collections.abc import Sequence
from datetime import date
from typing import Any, ClassVar, Self

from pydantic import model_validator

from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.holidays import CalendarName
from cvagraph_core.market.index import Lag
from cvagraph_core.market.pairs import PriceName
from cvagraph_core.market.schedule import Period
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import ColumnError, NonNegative, Positive, Rate
from cvagraph_core.trades.general_swap import ComposedTrade
from cvagraph_core.trades.legs.interest_rows import FixedLeg, FloatingLeg
from cvagraph_core.trades.legs.leg import check_dated
from cvagraph_core.trades.legs.price_rows import (
    CommodityLeg,
    EquityLeg,
    Pricing,
    ReturnType,
    with_dividends_of,
)
from cvagraph_core.trades.legs.rows import LegRow
from cvagraph_core.trades.trade import PRODUCTS, LongOrShort, PayOrReceive, Trade


class PriceSwap(ComposedTrade):
    side: LongOrShort
    """`long` gains when the price rises."""
    underlying: PriceName
    """An equity or a commodity, which must be quoted in `currency`."""
    start: date
    """The first day of the first period. Once prices are past, the fixings table must hold them."""
    calendar: CalendarName | None = None
    """The days on which the price is fixed and payments are made. Default: the currency's."""
    payment_lag: Lag = 0
    """Business days from the end of a period to its payment."""

    @model_validator(mode="after")
    def _has_sound_dates(self) -> Self:
        check_dated(self, self.start, self.maturity)
        return self

    def _row(self, kind: builtins.type[LegRow], receives_price: bool, **cells: Any) -> LegRow:
        shared = ("trade_id", "type", "currency", "start", "maturity", "calendar", "payment_lag")
        side: PayOrReceive = "receive" if receives_price == (self.side == "long") else "pay"
        return kind.model_construct(**{name: vars(self)[name] for name in shared}, side=side, **cells)


@PRODUCTS.register("commodity-swap")
class CommoditySwap(PriceSwap):
    """In each period, the long side gets the average price of `notional` units, and pays the strike."""

    counts_units: ClassVar[bool] = True

    strike: float
    """The fixed price."""
    fixed_period: Period = Tenor(1, "M")
    """The length of each period, counted back from maturity. For calendar months, start on the first of one
    and mature on the last of another."""
    pricing: Pricing = "average"
    """Over the business days of each period, or the price on the first or the last of them."""

    def leg_rows(self) -> Sequence[LegRow]:
        both = {
            "quantity": self.notional,
            "period": self.fixed_period,
            "roll": "unadjusted",
            "end_of_month": True,
        }
        return (
            self._row(CommodityLeg, True, **both, underlying=self.underlying, pricing=self.pricing),
            self._row(CommodityLeg, False, **both, fixed_price=self.strike),
        )


@PRODUCTS.register("equity-swap")
class EquitySwap(PriceSwap):
    """The return on shares that are worth `notional` at the start, against a floating or a fixed rate."""

    index: str | None = None
    """The index of the funding leg, if it floats."""
    spread: Rate = 0.0
    """Added to the index."""
    fixed_rate: Rate | None = None
    """The rate of the funding leg, if it is fixed."""
    fixed_day_count: DayCount = "ACT/360"
    """Of a fixed funding leg."""
    fixed_period: Period = Tenor(3, "M")
    """The time between resets, when both legs pay."""
    initial_price: Positive | None = None
    """The price at the start. Default: that day's fixing."""
    notional_reset: bool = False
    """Whether the number of shares stays the same, so that the notional follows their price. It needs the
    `initial_price`."""
    return_type: ReturnType = "total"
    """Whether dividends are paid too, at the end of their period."""
    dividends_paid: NonNegative | None = None
    """On a share, since the start of the first period not yet paid. A total return that has begun needs
    it."""

    @model_validator(mode="after")
    def _has_two_clear_legs(self) -> Self:
        if (self.index is None) == (self.fixed_rate is None):
            raise ColumnError("index", "give either this or a fixed_rate")
        if self.spread and not self.index:
            raise ColumnError("spread", "the funding leg is fixed, so leave this cell empty")
        if self.notional_reset and not self.initial_price:
            raise ColumnError(
                "initial_price", "is required with notional_reset, to give the number of shares"
            )
        if self.dividends_paid and self.return_type == "price":
            raise ColumnError("dividends_paid", "has no effect on a price return. Empty this cell")
        return self

    def with_events_of(self, later: Trade | None) -> Self:
        return with_dividends_of(self, later)

    def leg_rows(self) -> Sequence[LegRow]:
        shares: dict[str, Any] = {"underlying": self.underlying, "period": self.fixed_period}
        funding: dict[str, Any] = {"notional": self.notional, "period": self.fixed_period}
        if self.notional_reset and self.initial_price:
            shares["quantity"] = self.notional / self.initial_price
            funding |= shares
        else:
            shares["notional"] = self.notional
        terms = {name: vars(self)[name] for name in ("initial_price", "return_type", "dividends_paid")}
        equity = self._row(EquityLeg, True, **shares, **terms)
        if self.index:
            return equity, self._row(FloatingLeg, False, **funding, index=self.index, spread=self.spread)
        return equity, self._row(
            FixedLeg, False, **funding, rate=self.fixed_rate, day_count=self.fixed_day_count
        )
