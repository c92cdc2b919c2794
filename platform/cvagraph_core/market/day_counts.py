"""Year fractions, as in section 4.16 of the 2006 ISDA Definitions."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from cvagraph_core.arrays import Days, Floats
from cvagraph_core.market.dates import day_of_month, days_between, first_day_of, month_of, tabulated
from cvagraph_core.problems import unknown


def _thirty_360(start: Days, end: Days, european: bool) -> Floats:
    first, last = np.minimum(day_of_month(start), 30), day_of_month(end)
    last = np.where(european | (first == 30), np.minimum(last, 30), last)
    return (30 * (month_of(end) - month_of(start)) + last - first) / 360


def _years_since_1970(days: Days) -> Floats:
    year = month_of(days) // 12
    new_year, next_new_year = first_day_of(12 * year), first_day_of(12 * year + 12)
    return year + days_between(new_year, days) / days_between(new_year, next_new_year)


DAY_COUNTS: dict[str, Callable[[Days, Days], Floats]] = {
    "ACT/360": lambda start, end: days_between(start, end) / 360,
    "ACT/365F": lambda start, end: days_between(start, end) / 365,
    "ACT/ACT": lambda start, end: tabulated(_years_since_1970, end) - tabulated(_years_since_1970, start),
    "30/360": lambda start, end: _thirty_360(start, end, european=False),
    "30E/360": lambda start, end: _thirty_360(start, end, european=True),
}
_OTHER_SPELLINGS = {
    "A360": "ACT/360",
    "A365F": "ACT/365F",
    "ACT/365FIXED": "ACT/365F",
    "ACT/ACTISDA": "ACT/ACT",
}


@lru_cache(maxsize=256)
def _spelt(text: str) -> str:
    name = "".join(letter for letter in text.upper() if letter not in " ().").replace("ACTUAL", "ACT")
    name = _OTHER_SPELLINGS.get(name, name)
    if name not in DAY_COUNTS:
        raise ValueError(unknown(text, DAY_COUNTS))
    return name


DayCount = Annotated[str, AfterValidator(_spelt)]


def year_fraction(day_count: str, start: Days, end: Days) -> Floats:
    return DAY_COUNTS[day_count](start, end)
