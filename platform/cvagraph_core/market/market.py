"""Everything that is known today."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple, Self, overload

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Days, Floats
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.conventions import Conventions
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.dates import days_between
from cvagraph_core.market.index import BUILT_IN_INDICES, Index
from cvagraph_core.market.inflation_curve import InflationCurve
from cvagraph_core.market.inflation_index import BUILT_IN_INFLATION_INDICES, InflationIndex
from cvagraph_core.market.schedule import Schedule
from cvagraph_core.market.vol_quotes import SurfaceName, VolQuote

USUAL_RECOVERY = 0.4
"""Assumed in the CDS quotes of a name without a recovery of its own, such as a proxy curve."""


@dataclass(frozen=True, eq=False)
class History:
    """The fixings of one index up to today, in date order."""

    days: Days
    rates: Floats


class Spot(NamedTuple):
    """Of an equity or a commodity."""

    level: float
    currency: str


@dataclass(frozen=True, eq=False)
class Market:
    """Today's curves and the fixings so far."""

    as_of: date
    currency: str
    """The currency of the results."""
    discount: Mapping[str, Curve]
    """By currency, under the job's collateral."""
    indices: Mapping[str, Index] = field(default_factory=BUILT_IN_INDICES.copy)
    projections: Mapping[str, Curve] = field(default_factory=dict)
    """By index, for those with a curve of their own."""
    survival: Mapping[str, Curve] = field(default_factory=dict)
    """By credit name."""
    recoveries: Mapping[str, float] = field(default_factory=dict)
    """By credit name, for those that state one."""
    fixings: Mapping[str, History] = field(default_factory=dict)
    """By index."""
    broken: frozenset[str] = frozenset()
    """Curves that were quoted but could not be built. Their faults have been reported already."""
    conventions: Conventions = field(default_factory=Conventions)
    holidays: Mapping[str, frozenset[date]] = field(default_factory=dict)
    """The job's own, by calendar."""
    apart: Mapping[str, str] = field(default_factory=dict)
    """By currency whose own overnight curve is not its discount curve: that curve's name in `projections`."""
    exchange_rates: Mapping[str, float] = field(default_factory=dict)
    """By pair: the spots that FX forwards were quoted against. Like `spots`, no shift moves them."""
    spots: Mapping[str, Spot] = field(default_factory=dict)
    carry: Mapping[str, Curve] = field(default_factory=dict)
    """By equity or commodity with quotes: its forward over its spot, discounted on the own curve."""
    rests_on: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """By quoted curve: the others that its quotes read."""
    inflation_indices: Mapping[str, InflationIndex] = field(default_factory=BUILT_IN_INFLATION_INDICES.copy)
    inflation: Mapping[str, InflationCurve] = field(default_factory=dict)
    """By inflation index, for those with quotes."""
    vol_quotes: Mapping[SurfaceName, tuple[VolQuote, ...]] = field(default_factory=dict)
    """Of the surfaces that options are valued on."""

    @property
    def today(self) -> np.datetime64:
        return np.datetime64(self.as_of, "D")

    def projection(self, index: str) -> Curve:
        """The index's own curve, or else its currency's."""
        return self.projections.get(index) or self.own(self.indices[index].currency)

    def own(self, currency: str) -> Curve:
        """The currency's overnight curve, on which its indices are bootstrapped and its equities drift."""
        return self.projections.get(self.own_name(currency)) or self.discount[currency]

    def own_name(self, currency: str) -> str:
        return self.apart.get(currency, currency)

    def rate_curve(self, name: str) -> Curve:
        """By its name in the curves table."""
        return self.projections.get(name) or self.discount[name]

    def overnight_index(self, currency: str) -> str | None:
        """The one that gives the conventions of the quotes on the currency's curve."""
        own = [name for name, index in self.indices.items() if index.overnight and index.currency == currency]
        chosen = self.conventions.overnight_indices.get(currency)
        return chosen if chosen in own else next(iter(own), None)

    def under_collateral(self, currency: str) -> Self:
        """Discounted for cash collateral in `currency`. Every forward, of rates and of prices, stays."""
        spread = self.own(currency) / self.discount[currency]
        return replace(
            self,
            discount={name: curve * spread for name, curve in self.discount.items()},
            projections={**self.discount, **self.projections},
        )

    def with_holidays(self, schedule: Schedule) -> Schedule:
        paying = schedule.payment_calendar and self.calendar(schedule.payment_calendar.name)
        return replace(schedule, calendar=self.calendar(schedule.calendar.name), payment_calendar=paying)

    def calendar(self, name: str) -> Calendar:
        extra = [self.holidays[part] for part in name.split("+") if part in self.holidays]
        return Calendar(name, extra[0] if len(extra) == 1 else frozenset().union(*extra))

    def recovery(self, name: str) -> float:
        """The recovery that the name's CDS quotes assume."""
        return self.recoveries.get(name, USUAL_RECOVERY)

    @overload
    def time(self, day: date) -> float: ...
    @overload
    def time(self, day: Days) -> Floats: ...
    def time(self, day: date | Days) -> float | Floats:
        """Model time: years of 365 days from the as-of date."""
        if isinstance(day, date):
            return (day - self.as_of).days / DAYS_PER_YEAR
        return days_between(self.today, day) / DAYS_PER_YEAR

    def fixed_rates(self, index: str, days: Days) -> Floats:
        """The index's fixing on each day; NaN where there is none."""
        if (history := self.fixings.get(index)) is None:
            return np.full(len(days), np.nan)
        nearest = np.minimum(np.searchsorted(history.days, days), len(history.days) - 1)
        return np.where(history.days[nearest] == days, history.rates[nearest], np.nan)

    def fixed_prices(self, name: str, days: Days) -> Floats:
        """Likewise of a price. An exchange rate may have been fixed either way round."""
        levels, inverse = self.fixed_rates(name, days), name[3:] + name[:3]
        if len(name) == 6 and inverse in self.fixings and name[:3] in self.discount:
            return np.where(np.isnan(levels), 1 / self.fixed_rates(inverse, days), levels)
        return levels
