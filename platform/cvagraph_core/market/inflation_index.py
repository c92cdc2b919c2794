"""Inflation indices, and which of their monthly prints a date refers to. Months count from January 1970."""

from datetime import date
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field

from cvagraph_core.arrays import Days, Floats, Ints
from cvagraph_core.market.dates import day_in, day_of_month, days_between, first_day_of, month_of
from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.tenor import Length, Tenor
from cvagraph_core.records import Currency, Record

Interpolation = Literal["flat", "linear"]


def _in_months(lag: Tenor) -> Tenor:
    if not 1 <= lag.months <= 24:
        raise ValueError(f"{lag} is not from 1 to 24 months. Write a lag such as 3M")
    return lag


def _one_for_each_month(factors: tuple[float, ...]) -> tuple[float, ...]:
    if factors and len(factors) != 12:
        raise ValueError(f"has {len(factors)} factors. Give 12, from January to December")
    if not all(0.8 < factor < 1.25 for factor in factors):
        raise ValueError("multiplies the index's level, so each factor is near 1. Write 0.994 for -0.6%")
    return factors


ObservationLag = Annotated[Length, AfterValidator(_in_months)]


class InflationIndex(Record):
    """An `[inflation_indices.NAME]` section of job.toml."""

    currency: Currency
    """The currency whose prices it measures."""
    observation_lag: ObservationLag = Tenor(3, "M")
    """Of the quoted swaps: from the month of a print to the date that refers to it."""
    interpolation: Interpolation = "flat"
    """Of the quoted swaps. `linear` moves to the next month's print by the day of the month."""
    seasonality: Annotated[tuple[float, ...], AfterValidator(_one_for_each_month)] = ()
    """Twelve factors on the level of the index, from January to December."""
    publication_day: Annotated[int, Field(ge=1, le=31)] = 15
    """The day of the following month on which a print becomes known on the paths."""
    day_count: DayCount | None = None
    """The years over which a quoted rate compounds. Default: whole months over 12."""
    curve_day_count: DayCount = "ACT/365F"
    """The time in which the curve's zero rate is linear."""
    curve_lag: ObservationLag | None = None
    """How long before today the month is from which that rate counts. Default: the last print's."""

    def published(self, months: Ints) -> Days:
        return day_in(months + 1, self.publication_day)

    def log_season(self, months: Ints) -> Floats:
        return np.log(self.seasonality or (1.0,) * 12)[months % 12]


BUILT_IN_INFLATION_INDICES = {
    "EUHICPXT": InflationIndex(currency="EUR", publication_day=18),
    "FRCPI": InflationIndex(currency="EUR", interpolation="linear"),
    "UKRPI": InflationIndex(currency="GBP", observation_lag=Tenor(2, "M"), publication_day=18),
    "USCPI": InflationIndex(currency="USD", interpolation="linear", publication_day=12),
}


class References(NamedTuple):
    """The index for each of some days: (1 − weight) × the print of `month` + weight × the next month's."""

    month: Ints
    weight: Floats

    @classmethod
    def on(cls, days: Days, lag: Tenor, interpolation: Interpolation) -> Self:
        month = month_of(days)
        length = days_between(first_day_of(month), first_day_of(month + 1))
        return cls(month - lag.months, (day_of_month(days) - 1) / length * (interpolation == "linear"))

    @property
    def months(self) -> Ints:
        """(2, day). A print without weight is not needed, so the first is named again in its place."""
        return np.array([self.month, self.month + (self.weight > 0)])

    @property
    def weights(self) -> Floats:
        """(2, day)."""
        return np.array([1 - self.weight, self.weight])


def month_number(day: date) -> int:
    return 12 * (day.year - 1970) + day.month - 1


def last_month_due(as_of: date) -> int:
    """A print comes out during the month after its own, so last month's may or may not be known."""
    return month_number(as_of) - 2


def month_name(month: int) -> str:
    return str(np.datetime64(int(month), "M"))


def no_print(index: str, month: int) -> str:
    name = month_name(month)
    return f"{index} has no print for {name}. Add it to the fixings table, with the date {name}-01."
