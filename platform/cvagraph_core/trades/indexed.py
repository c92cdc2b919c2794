"""The columns that trades on interest rates share."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Self

from pydantic import model_validator

from cvagraph_core.market.calendars import Calendar, Roll
from cvagraph_core.market.fixing_rule import FixingRule
from cvagraph_core.market.holidays import CalendarName
from cvagraph_core.market.index import Lag
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import RollDay, Schedule, Stub
from cvagraph_core.problems import Fault
from cvagraph_core.trades.legs.flows import leg_faults, leg_requirements
from cvagraph_core.trades.legs.leg import HasLegs, Leg, check_dated
from cvagraph_core.trades.steps import SizeSteps
from cvagraph_core.trades.trade import MarketNames, Requirements, Trade


class IndexedTrade(Trade, HasLegs):
    """A trade on interest rates, whose legs are described by `legs`."""

    start: date
    """The first day of accrual, before adjustment."""
    calendar: CalendarName | None = None
    """The business days of the schedule, such as TARGET or US+UK. Default: those of the indices."""
    roll: Roll | None = None
    """Where a date that is no business day moves. Default: as for the index."""
    fixing_lag: Lag | None = None
    """Business days from fixing to accrual; for an overnight index, the observation shift.
    Default: the index's."""

    @model_validator(mode="after")
    def _has_sound_dates(self) -> Self:
        check_dated(self, self.start, self.maturity)
        return self

    def market_names(self) -> MarketNames:
        return MarketNames((self.currency,), tuple([name for name, _ in self.indices().values()]))

    def product_requirements(self, market: Market) -> Requirements:
        return leg_requirements(self, market)

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> list[Fault]:
        return leg_faults(trades, market)

    def _schedule(self, usual: Schedule, **given: Any) -> Schedule:
        """The usual conventions, overridden by whichever cells are filled in."""
        given |= {"calendar": self.calendar and Calendar(self.calendar), "roll": self.roll}
        return replace(usual, **{name: cell for name, cell in given.items() if cell is not None})

    def _floating_leg(
        self, market: Market, name: str, schedule: Schedule, rate_column: str, sign: int
    ) -> Leg:
        index = market.indices[name]
        lag = index.fixing_lag if self.fixing_lag is None else self.fixing_lag
        return Leg(index.currency, schedule, rate_column, sign, name, FixingRule(lag))


class PeriodicTrade(IndexedTrade):
    """A trade whose legs have many periods."""

    stub: Stub | None = None
    """Where an odd period goes. Default: short-first, so dates count back from maturity."""
    end_of_month: bool | None = None
    """Whether dates counted from a month end stay on month ends.
    Default: yes if the index does so, and the trade starts and matures on month ends."""
    payment_lag: Lag | None = None
    """Business days from the end of a period to its payment. Default: the index's."""
    roll_day: RollDay | None = None
    """The day of the month on which periods meet, or `imm` for its third Wednesday. Default: that of the date
    that they count from."""
    notionals: SizeSteps = ()
    """Amortisation, as date:amount steps apart by spaces, such as 2027-01-15:8e6 2028-01-15:6e6.
    Each is the notional of the periods that start on or after its date."""

    def _schedule(self, usual: Schedule, **given: Any) -> Schedule:
        own = {name: vars(self)[name] for name in ("stub", "end_of_month", "payment_lag", "roll_day")}
        return super()._schedule(usual, **own, **given)
