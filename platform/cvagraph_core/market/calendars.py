"""Business days. QuantLib lists the holidays; NumPy rolls the dates."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from cvagraph_core.arrays import Bools, Days
from cvagraph_core.market.dates import as_days, month_of, tabulated
from cvagraph_core.problems import unknown

Roll = Literal["modified-following", "following", "preceding", "modified-preceding", "unadjusted"]

FIRST_DAY, LAST_DAY = date(1970, 1, 1), date(2199, 12, 1)
"""The span over which holidays are known."""

# QuantLib's class and market.
_HOLIDAYS = {
    "TARGET": ("TARGET", None),
    "US": ("UnitedStates", "Settlement"),
    "US-FED": ("UnitedStates", "FederalReserve"),
    "US-SOFR": ("UnitedStates", "SOFR"),
    "US-NYSE": ("UnitedStates", "NYSE"),
    "UK": ("UnitedKingdom", "Settlement"),
    "JP": ("Japan", None),
    "CH": ("Switzerland", None),
    "CA": ("Canada", None),
    "AU": ("Australia", None),
    "NZ": ("NewZealand", None),
    "SE": ("Sweden", None),
    "NO": ("Norway", None),
    "DK": ("Denmark", None),
    "PL": ("Poland", None),
    "CZ": ("CzechRepublic", None),
    "HU": ("Hungary", None),
    "ZA": ("SouthAfrica", None),
    "MX": ("Mexico", None),
    "BR": ("Brazil", None),
}
CALENDARS = ("none", "weekends", *_HOLIDAYS)


@lru_cache(maxsize=256)
def _spelt(text: str) -> str:
    known = {name.casefold(): name for name in CALENDARS}
    parts = re.split(r"[+\s]+", text.strip())
    for part in parts:
        if part.casefold() not in known:
            raise ValueError(unknown(part, CALENDARS))
    return "+".join(sorted({known[part.casefold()] for part in parts}))


CalendarName = Annotated[str, AfterValidator(_spelt)]


@dataclass(frozen=True)
class Calendar:
    """`name` is one of CALENDARS, or several joined by "+": a business day is then open in them all."""

    name: str

    def is_open(self, days: Days) -> Bools:
        return np.is_busday(days, busdaycal=_business_days(self.name))

    def is_month_end(self, days: Days) -> Bools:
        """Whether no later day of the same month is a business day."""
        return month_of(self.advance(days, 1)) != month_of(days)

    def adjust(self, days: Days, roll: Roll = "following") -> Days:
        return days if roll == "unadjusted" else self._offset(days, 0, roll)

    def advance(self, days: Days, count: int) -> Days:
        """The `count`th business day after each date, or before it if negative. 0 rolls forward."""
        return self._offset(days, count, "preceding" if count > 0 else "following")

    def _offset(self, days: Days, count: int, roll: Roll) -> Days:
        if self.name == "none":
            return days + count
        rule: Any = roll.replace("-", "")
        open_days = _business_days(self.name)
        return tabulated(lambda each: np.busday_offset(each, count, rule, busdaycal=open_days), days)


@cache
def _business_days(name: str) -> np.busdaycalendar:
    if name == "none":
        return np.busdaycalendar("1111111")
    holidays = [day for part in name.split("+") if part in _HOLIDAYS for day in _holidays(part)]
    return np.busdaycalendar("1111100", as_days(holidays))


@cache
def _holidays(name: str) -> tuple[date, ...]:
    import QuantLib as ql  # a quarter of a second, which a job without holidays need not spend

    country, market = _HOLIDAYS[name]
    kind = getattr(ql, country)
    calendar = kind(getattr(kind, market)) if market else kind()
    days = calendar.holidayList(ql.Date.from_date(FIRST_DAY), ql.Date.from_date(LAST_DAY))
    return tuple(day.to_date() for day in days)
