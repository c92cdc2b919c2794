"""Accrual periods, for many legs at once."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from cvagraph_core.arrays import Bools, Days, Floats, Ints
from cvagraph_core.market.calendars import Calendar, Roll
from cvagraph_core.market.dates import day_in, day_of_month, days_between, month_of, third_wednesday_of
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.tenor import Length, Tenor

Stub = Literal["short-first", "long-first", "short-last", "long-last"]
RollDay = Annotated[int, Field(ge=1, le=31)] | Literal["imm"]
WHOLE_LIFE = Tenor(250, "Y")
"""As a period, it leaves a leg in one piece."""


def _has_length(tenor: Tenor) -> Tenor:
    if tenor.count == 0:
        raise ValueError(f"{tenor} has no length. Write a period such as 3M or 1Y")
    return tenor


Period = Annotated[Length, AfterValidator(_has_length)]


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
    in_advance: bool = False
    """Whether payment follows the start of a period instead of its end."""
    roll_day: RollDay | None = None
    """The day of the month on which periods meet, if it is not that of the date that they count from."""
    payment_calendar: Calendar | None = None
    payment_roll: Roll = "following"

    def periods(self, start: Days, maturity: Days, until: Days | None = None) -> Periods:
        """The periods of the legs with these unadjusted first and last days.

        Periods that start after `until` may be left out, to save the work.
        """
        return self.between(*self._unadjusted(start, maturity, until))

    def between(self, leg: Ints, dates: Days) -> Periods:
        """From the leg and the unadjusted date of every period boundary, the two ends included."""
        dates = self.calendar.adjust(dates, self.roll)
        # Two dates that roll to the same business day make no period.
        opens = np.flatnonzero((leg[1:] == leg[:-1]) & (dates[1:] > dates[:-1]))
        first, last = dates[opens], dates[opens + 1]
        pay = self.payment_days(first if self.in_advance else last)
        return Periods(
            leg[opens], first, last, pay, year_fraction(self.day_count, first, last, self.calendar)
        )

    def payment_days(self, due: Days) -> Days:
        calendar, lag = self.payment_calendar or self.calendar, self.payment_lag
        return calendar.advance(due, lag) if lag else calendar.adjust(due, self.payment_roll)

    def _unadjusted(self, start: Days, maturity: Days, until: Days | None) -> tuple[Ints, Days]:
        backwards = self.stub.endswith("first")
        anchor, far_end = (maturity, start) if backwards else (start, maturity)
        roll_day = np.where(self._keeps_month_ends(anchor, far_end), 31, day_of_month(anchor))
        count = self._count(anchor, far_end, roll_day, -1 if backwards else 1)

        kept = count if until is None else np.clip(self._whole_periods(start, until) + 2, 0, count)
        leg = np.repeat(np.arange(len(start)), kept + 1)
        last = np.cumsum(kept + 1) - 1
        first = last - kept
        steps = np.arange(len(leg)) - (first + count if backwards else first)[leg]
        dates = self._regular(anchor[leg], roll_day[leg], steps)
        dates[first], dates[last[kept == count]] = start, maturity[kept == count]
        return leg, dates

    def _whole_periods(self, start: Days, end: Days) -> Ints:
        """How many periods lie between the dates, or between their months if the period is in months."""
        if self.period.months:
            return (month_of(end) - month_of(start)) // self.period.months
        return days_between(start, end) // self.period.days

    def _keeps_month_ends(self, anchor: Days, far_end: Days) -> Bools:
        if self.end_of_month is None:
            return self.calendar.is_month_end(anchor) & self.calendar.is_month_end(far_end)
        return self.calendar.is_month_end(anchor) if self.end_of_month else np.zeros(len(anchor), bool)

    def _regular(self, anchor: Days, roll_day: Ints, steps: Ints) -> Days:
        if not self.period.months:
            return anchor + steps * self.period.days
        months = month_of(anchor) + steps * self.period.months
        if self.roll_day == "imm":
            return third_wednesday_of(months)
        return day_in(months, self.roll_day or roll_day)

    def _count(self, anchor: Days, far_end: Days, roll_day: Ints, direction: int) -> Ints:
        """How many periods each leg has."""
        whole = self._whole_periods(np.minimum(anchor, far_end), np.maximum(anchor, far_end))
        target = self.calendar.adjust(far_end, self.roll)
        # From a 30th to a 30th that is its month's last business day is whole months, and has no stub.
        own_day = np.where(day_of_month(anchor + 1) == 1, roll_day, day_of_month(anchor))

        def left_over(count: Ints) -> Ints:
            """(2, leg): days short of the far end, on the roll day and on the anchor's own day."""
            reached = [self._regular(anchor, day, direction * count) for day in (roll_day, own_day)]
            return direction * days_between(self.calendar.adjust(np.array(reached), self.roll), target)

        if self.stub.startswith("short"):
            return np.maximum(whole + (left_over(whole) > 0).all(axis=0), 1)
        overshoots, one_more_fits = (
            (left_over(whole) < 0).all(axis=0),
            (left_over(whole + 1) == 0).any(axis=0),
        )
        return np.maximum(whole - overshoots + one_more_fits, 1)
