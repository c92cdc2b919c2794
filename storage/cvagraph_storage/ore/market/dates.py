"""Dates, counted as ORE counts them."""

from collections.abc import Callable
from datetime import date
from typing import TypeVar

import numpy as np

from cvagraph_core.arrays import Days
from cvagraph_core.market.calendars import Calendar, Roll
from cvagraph_core.market.dates import as_days, day_in, day_of_month, month_of
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum

T = TypeVar("T")


def advanced(calendar: Calendar, days: Days, tenor: Tenor, roll: Roll, end_of_month: bool = False) -> Days:
    """A tenor in days counts business days."""
    if tenor.unit in ("D", "ON") and tenor.count:
        return calendar.advance(days, tenor.count)
    months = month_of(days) + tenor.months
    later = calendar.adjust(day_in(months, day_of_month(days)) + tenor.days, roll)
    if not (end_of_month and tenor.months):
        return later
    return np.where(calendar.is_month_end(days), calendar.adjust(day_in(months, 31), "preceding"), later)


def advance(
    calendar: Calendar, day: date, tenor: Tenor | int, roll: Roll = "following", end_of_month: bool = False
) -> date:
    """By a tenor, or by so many business days."""
    step = Tenor(tenor, "D") if isinstance(tenor, int) else tenor
    return advanced(calendar, as_days([day]), step, roll, end_of_month)[0].item()


def spot_day(calendar: Calendar, as_of: date, lag: int) -> date:
    """A deal on a holiday counts as one of the next business day."""
    return advance(calendar, advance(calendar, as_of, 0), lag)


def years(day_count: str, start: date, end: date, calendar: Calendar | None = None) -> float:
    return float(year_fraction(day_count, as_days([start]), as_days([end]), calendar or Calendar("BR"))[0])


def tenor_or_date(text: str) -> Tenor | date:
    return vocabulary.date(text) if text[-1:].isdigit() else vocabulary.tenor(text)


def unadjusted(when: Tenor | date, as_of: date) -> date:
    return when.after(as_of) if isinstance(when, Tenor) else when


def parsed_part(datum: Datum, position: int, parse: Callable[[str], T]) -> T:
    try:
        return parse(datum.part(position))
    except ValueError as error:
        raise datum.error(f"{error}.") from None
