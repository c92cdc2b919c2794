"""A leg's dates as ORE makes them: as our schedule rules where those give the same, and else listed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Any

from cvagraph_core.market.calendars import Calendar, Roll
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.holidays import closed_days
from cvagraph_core.market.schedule import Schedule, Stub
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Setting, insist
from cvagraph_storage.ore.xml import Element

MOST_PERIODS = 5_000
_MOST_PARTS = 200
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_RULES = "Forward Backward Zero ThirdWednesday Twentieth TwentiethIMM OldCDS CDS CDS2015"
_rule_name = words.one_of({name: name for name in _RULES.split()})
_STUBS: dict[str, Stub] = {"Backward": "short-first", "Forward": "short-last"}
_NO_TENOR = Tenor(0, "D")


def rolled(calendar: Calendar, days: Sequence[date], roll: Roll, lag: int = 0) -> list[date]:
    """`lag` business days later, or with no lag, rolled to a business day."""
    array = as_days(days)
    return (calendar.advance(array, lag) if lag else calendar.adjust(array, roll)).tolist()


@dataclass(frozen=True)
class Rule:
    """The terms of a Rules element."""

    start: date
    end: date
    tenor: Tenor
    calendar: Calendar
    roll: Roll
    last_roll: Roll
    name: str = "Forward"
    end_of_month: bool = False
    first: date | None = None
    last: date | None = None

    @property
    def is_credit(self) -> bool:
        return self.name in ("CDS", "CDS2015")

    @property
    def nearest(self) -> Schedule:
        """Our conventions that come closest. Their day count is arbitrary."""
        stub = _STUBS.get(self.name, "short-first")
        return Schedule(self.tenor, "ACT/360", self.calendar, self.roll, stub, self.end_of_month)

    def is_ours(self) -> bool:
        """Whether `nearest` gives the same dates."""
        if self.name not in _STUBS or self.first or self.last or not self.tenor.count:
            return False
        if self.roll == self.last_roll and not self.end_of_month and self.tenor.months:
            return True
        return _generated(self) == our_dates(self.nearest, self.start, self.end)


@lru_cache(maxsize=4096)
def our_dates(schedule: Schedule, start: date, end: date) -> tuple[date, ...]:
    periods = schedule.periods(as_days([start]), as_days([end]))
    return (*periods.start[:1].tolist(), *periods.end.tolist())


@dataclass(frozen=True)
class Dates:
    """The boundaries of a leg's periods."""

    element: Element
    calendar: Calendar
    rule: Rule | None = None
    listed: tuple[date, ...] = ()
    """If there is no one rule."""

    @property
    def days(self) -> tuple[date, ...]:
        """Adjusted. They are worked out only if asked for, which most legs never do."""
        try:
            return self.listed if self.rule is None else _generated(self.rule)
        except ValueError as error:
            raise self.element.error(str(error)) from None

    def cells(self) -> Cells:
        rule = self.rule
        try:
            is_ours = rule is not None and rule.is_ours()
        except ValueError as error:
            raise self.element.error(str(error)) from None
        if rule is None or not is_ours:
            return {"dates": self.days, "calendar": self.calendar.name, "roll": "unadjusted"}
        return {"start": rule.start, "maturity": rule.end, "period": rule.tenor} | conventions(rule.nearest)

    def with_days(self, days: Sequence[date]) -> "Dates":
        return replace(self, rule=None, listed=tuple(days))


def conventions(schedule: Schedule) -> Cells:
    return {
        "stub": schedule.stub,
        "end_of_month": schedule.end_of_month,
        "calendar": schedule.calendar.name,
        "roll": schedule.roll,
    }


def read_dates(element: Element, setting: Setting) -> Dates:
    """Any number of Rules and Dates, which follow on from each other."""
    parts = [_from_rules(each, setting) for each in element.all("Rules")]
    parts += [_from_list(each, setting) for each in element.all("Dates")]
    if not parts:
        raise element.error("It has neither Rules nor Dates. Give one of them.")
    if len(parts) > _MOST_PARTS:
        raise element.error(f"It has more than {_MOST_PARTS} Rules and Dates. List its dates in one.")
    if len(parts) == 1:
        return parts[0]
    days: list[date] = []
    for part in sorted(parts, key=lambda part: part.days[0]):
        if days and part.days[0] < days[-1]:
            raise part.element.error(f"It starts before {days[-1]}, where another part ends. Move it.")
        days += part.days[1:] if part.days[0] in days[-1:] else part.days
        _check_count(element, len(days))
    calendars = {part.calendar for part in parts if part.element.find("Calendar") is not None}
    return Dates(element, calendars.pop() if len(calendars) == 1 else Calendar("none"), None, tuple(days))


def read_periods(leg: Element, setting: Setting) -> Dates:
    dates = read_dates(leg.require("ScheduleData"), setting)
    rule = dates.rule
    if (rule is None or (rule.end - rule.start).days < 14) and len(dates.days) < 2:
        raise dates.element.error("It has no period. Give at least two dates.")
    return dates


def _check_count(element: Element, count: float) -> None:
    if count > MOST_PERIODS:
        raise element.error(f"It has more than {MOST_PERIODS:,} periods. Check the tenor and the dates.")


def _from_list(element: Element, setting: Setting) -> Dates:
    calendar = setting.calendar(element.get("Calendar", words.calendar, "none"))
    days = element.values("Dates/Date", words.date)
    if not days:
        raise element.error("It lists no Dates/Date. Give the dates.")
    _check_count(element, len(days))
    element.waive("Tenor", "EndOfMonth")  # they only describe the dates
    insist(element, "IncludeDuplicateDates", words.boolean, False, "periods of no length")
    days = rolled(calendar, days, element.get("Convention", words.roll, "unadjusted"))
    return Dates(element, calendar, None, tuple(sorted(set(days))))


def _tenor(text: str) -> Tenor:
    return _NO_TENOR if text == "1T" else words.tenor(text)


def _from_rules(element: Element, setting: Setting) -> Dates:
    start, end = element.need("StartDate", words.date), element.need("EndDate", words.date)
    if end <= start:
        raise element.error(f"EndDate, {end}, is not after StartDate, {start}. Check them.")
    tenor = element.need("Tenor", _tenor)
    _check_count(element, (end - start).days / tenor.rough_days if tenor.count else 1)
    calendar = setting.calendar(element.get("Calendar", words.calendar, "none"))
    roll: Roll = element.get("Convention", words.roll, "modified-following")
    insist(element, "AdjustEndDateToPreviousMonthEnd", words.boolean, False, "a moved end date")
    rule = Rule(
        start,
        end,
        tenor,
        calendar,
        roll,
        element.get("TermConvention", words.roll, roll),
        element.get("Rule", _rule_name, "Forward"),
        element.get("EndOfMonth", words.boolean, False),
        element.get("FirstDate", words.date),
        element.get("LastDate", words.date),
    )
    dates = Dates(element, calendar, rule)
    cut_first, cut_last = (element.get(f"Remove{end}Date", words.boolean) for end in ("First", "Last"))
    if cut_first or cut_last:
        dates = dates.with_days(dates.days[1 if cut_first else 0 : -1 if cut_last else None])
        if not dates.days:
            raise element.error("No date is left. Keep the first or the last.")
    return dates


@lru_cache(maxsize=4096)
def _generated(rule: Rule) -> tuple[date, ...]:
    """By QuantLib, as in ORE. Under a CDS rule, FirstDate and LastDate replace the two ends."""
    import QuantLib as ql

    def convention(roll: Roll) -> Any:
        return getattr(ql, roll.title().replace("-", ""))

    stubs = (None, None) if rule.is_credit else (rule.first, rule.last)
    try:
        schedule = ql.Schedule(
            *map(quantlib_date, (rule.start, rule.end)),
            ql.Period(rule.tenor.months, ql.Months)
            if rule.tenor.months
            else ql.Period(rule.tenor.days, ql.Days),
            _quantlib_calendar(rule.calendar),
            convention(rule.roll),
            convention(rule.last_roll),
            getattr(ql.DateGeneration, rule.name),
            rule.end_of_month,
            *(quantlib_date(day) if day else ql.Date() for day in stubs),
        )
    except RuntimeError as error:
        raise ValueError(f"These rules make no schedule: {' '.join(str(error).split())[:160]}.") from None
    days = [date.fromordinal(day.serialNumber() + _SERIAL_ZERO) for day in schedule.dates()]
    if rule.is_credit:
        days[0], days[-1] = rule.first or days[0], rule.last or days[-1]
    days = list(dict.fromkeys(days))
    if len(days) < 2 or any(later < earlier for earlier, later in pairwise(days)):
        raise ValueError("These rules make no schedule: its dates do not rise. Check them.")
    return tuple(days)


def quantlib_date(day: date) -> Any:
    import QuantLib as ql

    return ql.Date(day.toordinal() - _SERIAL_ZERO)


@lru_cache(maxsize=256)
def _quantlib_calendar(calendar: Calendar) -> Any:
    """With just the days that ours has, so that a date never rolls in two ways."""
    import QuantLib as ql

    result = ql.BespokeCalendar(calendar.name)
    weeks, holidays = zip(*map(closed_days, calendar.name.split("+")), strict=True)
    if min(weeks).endswith("00"):
        result.addWeekend(ql.Saturday)
        result.addWeekend(ql.Sunday)
    for day in calendar.holidays.union(*holidays):
        result.addHoliday(quantlib_date(day))
    return result
