"""Calendar arithmetic on arrays of dates."""

from collections.abc import Callable, Iterable
from datetime import date
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cvagraph_core.arrays import Days, Ints

Array = TypeVar("Array", bound=NDArray[Any])

_EPOCH = date(1970, 1, 1).toordinal()


def as_days(dates: Iterable[date]) -> Days:
    """Dates as an array; by way of ordinals, which is many times quicker than NumPy's own conversion."""
    return (np.fromiter(map(date.toordinal, dates), np.int64) - _EPOCH).view("datetime64[D]")


def days_between(start: Days | np.datetime64, end: Days) -> Ints:
    return (end - start).view(np.int64)


def tabulated(function: Callable[[Days], Array], days: Days) -> Array:
    """`function(days)`, worked out once per date: a book has millions of flows on a few thousand dates."""
    if days.size > 1000:
        numbers = days.view(np.int64)
        first, last = numbers.min(), numbers.max()
        if last - first < days.size:
            table: Any = function(np.arange(first, last + 1).view(days.dtype))
            return table[numbers - first]
    return function(days)


def month_of(days: Days) -> Ints:
    """Months since January 1970."""
    return tabulated(lambda each: each.astype("datetime64[M]").view(np.int64), days)


def first_day_of(months: Ints) -> Days:
    return tabulated(lambda each: each.astype("datetime64[D]"), months.view("datetime64[M]"))


def day_of_month(days: Days) -> Ints:
    return tabulated(lambda each: days_between(first_day_of(month_of(each)), each) + 1, days)


def third_wednesday(year: int, month: int) -> date:
    """The IMM date. Months past 12 run into later years."""
    return third_wednesday_of(np.array([12 * (year - 1970) + month - 1]))[0].item()


def third_wednesday_of(months: Ints) -> Days:
    return np.busday_offset(first_day_of(months), 2, "forward", weekmask="Wed")


def day_in(months: Ints, day: Ints | int) -> Days:
    """That day of each month, or the month's last if it has fewer."""
    return np.minimum(first_day_of(months) + (day - 1), first_day_of(months + 1) - 1)
