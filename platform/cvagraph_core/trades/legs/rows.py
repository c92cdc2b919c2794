"""The rows of the legs table."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from cvagraph_core.market.calendars import Calendar, Roll
from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.fx_dates import payment_calendar
from cvagraph_core.market.holidays import FIRST_DAY, LAST_DAY, CalendarName
from cvagraph_core.market.index import Lag
from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import PriceName
from cvagraph_core.market.schedule import WHOLE_LIFE, Period, RollDay, Schedule, Stub
from cvagraph_core.records import ColumnError, Currency, Record
from cvagraph_core.registry import Registry
from cvagraph_core.trades.legs.leg import HasLegs, PriceLink, check_dated
from cvagraph_core.trades.steps import Steps
from cvagraph_core.trades.trade import TERMS, MarketNames, PayOrReceive
from cvagraph_core.trades.underlying import currency_pair

_RULES = ("period", "stub", "end_of_month", "roll_day")
_PAYMENT_RULES = ("payment_lag", "payment_calendar", "payment_roll", "payment_period")


class LegRow(Record):
    """One leg of a trade whose type is `legs`."""

    unread_terms: ClassVar[tuple[str, ...]] = TERMS

    trade_id: str
    """A row of the trades table."""
    type: str
    """What the leg pays."""
    side: PayOrReceive
    """What we do with it."""
    currency: Currency
    """The currency that it pays in."""

    @property
    def direction(self) -> int:
        return 1 if self.side == "receive" else -1

    def market_names(self) -> MarketNames:
        index, price = vars(self).get("index"), vars(self).get("underlying")
        return MarketNames((self.currency,), (index,) if index else (), (price,) if price else ())


LEGS: Registry[type[LegRow]] = Registry("cvagraph_core.trades.legs")


@LEGS.register("cash-flow")
class CashFlowLeg(LegRow):
    """Known amounts."""

    amounts: Annotated[Steps, Field(min_length=1)]
    """As date:amount apart by spaces. Each is paid on its date as it is written."""

    @property
    def maturity(self) -> date:
        return max(self.amounts)[0]


class ScheduledLeg(LegRow, HasLegs):
    """A leg with periods."""

    start: date = date.min
    """The first day of accrual, before adjustment. Required without `dates`."""
    maturity: date = date.min
    """The last day, before adjustment. Required without `dates`."""
    period: Period | None = None
    """The length of each period. Default: a term index's tenor."""
    stub: Stub = "short-first"
    """Where an odd period goes."""
    end_of_month: bool = False
    """Whether dates counted from a month end stay on month ends."""
    roll_day: RollDay | None = None
    """The day of the month on which periods meet, or `imm` for its third Wednesday."""
    dates: tuple[date, ...] = ()
    """In place of the six columns above: the start, and the end of every period."""
    calendar: CalendarName | None = None
    """The business days of the schedule. Default: the index's, or else the currency's."""
    roll: Roll = "modified-following"
    """Where a date that is no business day moves."""
    day_count: DayCount | None = None
    """Required for a fixed leg. Default: the index's."""
    payment_lag: Lag = 0
    """Business days from the end of a period to its payment."""
    payment_calendar: CalendarName | None = None
    """Default: `calendar`."""
    payment_roll: Roll = "following"
    """Without a lag, where a payment on a holiday moves."""
    payment_dates: tuple[date, ...] = ()
    """In place of the other payment columns: a date for each period, as it is written."""

    @model_validator(mode="before")
    @classmethod
    def _dates_give_the_ends(cls, cells: Any) -> Any:
        if isinstance(cells, dict) and isinstance(listed := cells.get("dates"), tuple | list) and listed:
            return {"start": listed[0], "maturity": listed[-1]} | cells
        return cells

    @model_validator(mode="after")
    def _has_one_schedule(self) -> Self:
        cells, given = vars(self), self.model_fields_set
        for column in sorted({"start", "maturity"} - given):
            raise ColumnError(column, "is required, unless the leg lists its dates")
        if any(earlier >= later for earlier, later in pairwise(self.dates)) or len(self.dates) == 1:
            raise ColumnError("dates", "must rise, from the start to the maturity")
        if self.dates and (self.start, self.maturity) != (self.dates[0], self.dates[-1]):
            raise ColumnError(
                "dates", "must begin with the start and end with the maturity. Empty those cells"
            )
        if self.start >= self.maturity:
            raise ColumnError("maturity", f"{self.maturity} must come after the start, {self.start}")
        if any(not FIRST_DAY <= day <= LAST_DAY for day in self.payment_dates):
            raise ColumnError(
                "payment_dates", f"must lie between {FIRST_DAY} and {LAST_DAY}. Check the years"
            )
        if any(earlier > later for earlier, later in pairwise(self.payment_dates)):
            raise ColumnError("payment_dates", "must be in order")
        for listed, rules in (("dates", _RULES), ("payment_dates", _PAYMENT_RULES)):
            for rule in given.intersection(rules) if cells[listed] else ():
                if cells[rule] != type(self).model_fields[rule].default:
                    raise ColumnError(rule, f"has no effect beside {listed}. Empty one of them")
        if not (self.dates or self.period or "index" in cells):
            raise ColumnError("period", "is required, unless the leg lists its dates")
        check_dated(self, self.start, self.maturity)
        return self

    def conventions(self) -> object:
        given = (vars(self).get(name) is None for name in ("notional", "quantity"))
        return super().conventions(), bool(self.dates), bool(self.payment_dates), *given

    def schedule(self, market: Market, usual: Schedule | None = None) -> Schedule:
        """`usual` is that of its index."""
        usual = usual or Schedule(WHOLE_LIFE, "ACT/365F", payment_calendar(market, self.currency))
        return Schedule(
            self.period or usual.period,
            self.day_count or usual.day_count,
            Calendar(self.calendar) if self.calendar else usual.calendar,
            self.roll,
            self.stub,
            self.end_of_month,
            self.payment_lag,
            roll_day=self.roll_day,
            payment_calendar=Calendar(self.payment_calendar) if self.payment_calendar else None,
            payment_roll=self.payment_roll,
        )


class PricedLeg(ScheduledLeg):
    """A leg that may depend on a price."""

    underlying: PriceName | None = None
    """An equity, a commodity or a currency pair, which must be quoted in the leg's currency."""
    price_lag: Lag | None = None
    """Business days by which a price is fixed before the day that it is for. Default: 2 for a notional that
    follows a currency pair, and otherwise 0."""
    price_calendar: CalendarName | None = None
    """The days on which the price is fixed. Default: those of both currencies of a pair, or else
    `calendar`."""

    def link(self, market: Market, schedule: Schedule, lag_of_a_pair: int = 0) -> PriceLink | None:
        if self.underlying is None:
            return None
        pair = currency_pair(self.underlying, market)
        calendar = (
            self.price_calendar or (payment_calendar(market, *pair) if pair else schedule.calendar).name
        )
        usual = lag_of_a_pair if pair else 0
        return PriceLink(self.underlying, calendar, usual if self.price_lag is None else self.price_lag)
