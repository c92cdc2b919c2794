"""Accrual periods, for many legs at once."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from cvagraph_core.arrays import Bools, Days, Floats, Ints
from cvagraph_core.market.calendars import Calendar, Roll
from cvagraph_core.market.dates import day_in, day_of_month, days_between, month_of
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.tenor import Tenor

Stub = Literal["short-first", "long-first", "short-last", "long-last"]


def _has_length(tenor: Tenor) -> Tenor:
    if tenor.count == 0:
        raise ValueError(f"{tenor} has no length. Write a period such as 3M or 1Y")
    return tenor


Period = Annotated[Tenor, AfterValidator(_has_length)]


@dataclass(frozen=True)
class Periods:
    """One entry per period, ordered by leg and then by date. Dates are adjusted."""

    leg: Ints
    start: Days
    end: Days
    pay: Days
    accrual: Floats
    """The year fraction from `start` to `end`."""

    def __getitem__(self, chosen: Bools | Ints) -> "Periods":
        return Periods(
            self.leg[chosen], self.start[chosen], self.end[chosen], self.pay[chosen], self.accrual[chosen]
        )


@dataclass(frozen=True)
class Schedule:
    """The conventions that cut the life of a leg into periods."""

    period: Tenor
    day_count: str
    calendar: Calendar
    roll: Roll = "modified-following"
    stub: Stub = "short-first"
    end_of_month: bool | None = False
    """Whether dates counted from a month end stay on month ends. None: if the leg starts and ends on one."""
    payment_lag: int = 0

    def periods(self, start: Days, maturity: Days) -> Periods:
        """The periods of the legs with these unadjusted first and last days."""
        leg, dates = self._unadjusted(start, maturity)
        dates = self.calendar.adjust(dates, self.roll)
        # Two dates that roll to the same business day make no period.
        opens = np.flatnonzero((leg[1:] == leg[:-1]) & (dates[1:] > dates[:-1]))
        first, last = dates[opens], dates[opens + 1]
        pay = self.calendar.advance(last, self.payment_lag)
        return Periods(leg[opens], first, last, pay, year_fraction(self.day_count, first, last))

    def _unadjusted(self, start: Days, maturity: Days) -> tuple[Ints, Days]:
        """The leg and date of every period boundary, the two ends included."""
        backwards = self.stub.endswith("first")
        anchor, far_end = (maturity, start) if backwards else (start, maturity)
        roll_day = np.where(self._keeps_month_ends(anchor, far_end), 31, day_of_month(anchor))
        count = self._count(anchor, far_end, roll_day, -1 if backwards else 1)

        leg = np.repeat(np.arange(len(start)), count + 1)
        last = np.cumsum(count + 1) - 1
        first = last - count
        steps = np.arange(len(leg)) - (last if backwards else first)[leg]
        dates = self._regular(anchor[leg], roll_day[leg], steps)
        dates[first], dates[last] = start, maturity
        return leg, dates

    def _keeps_month_ends(self, anchor: Days, far_end: Days) -> Bools:
        if self.end_of_month is None:
            return self.calendar.is_month_end(anchor) & self.calendar.is_month_end(far_end)
        return self.calendar.is_month_end(anchor) if self.end_of_month else np.zeros(len(anchor), bool)

    def _regular(self, anchor: Days, roll_day: Ints, steps: Ints) -> Days:
        if self.period.months:
            return day_in(month_of(anchor) + steps * self.period.months, roll_day)
        return anchor + steps * self.period.days

    def _count(self, anchor: Days, far_end: Days, roll_day: Ints, direction: int) -> Ints:
        """How many periods each leg has."""
        if self.period.months:
            whole = np.abs(month_of(far_end) - month_of(anchor)) // self.period.months
        else:
            whole = np.abs(days_between(anchor, far_end)) // self.period.days
        reached = self.calendar.adjust(self._regular(anchor, roll_day, direction * whole), self.roll)
        left_over = direction * days_between(reached, self.calendar.adjust(far_end, self.roll))
        return np.maximum(
            whole + (left_over > 0) if self.stub.startswith("short") else whole - (left_over < 0), 1
        )
