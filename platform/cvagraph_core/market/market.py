"""Everything that is known today."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import overload

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Days, Floats
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.dates import days_between
from cvagraph_core.market.index import BUILT_IN_INDICES, Index

USUAL_RECOVERY = 0.4
"""Assumed in the CDS quotes of a name without a recovery of its own, such as a proxy curve."""


@dataclass(frozen=True, eq=False)
class History:
    """The fixings of one index up to today, in date order."""

    days: Days
    rates: Floats


@dataclass(frozen=True, eq=False)
class Market:
    """Today's curves and the fixings so far."""

    as_of: date
    currency: str
    """The currency of the results."""
    discount: Mapping[str, Curve]
    """By currency."""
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

    @property
    def today(self) -> np.datetime64:
        return np.datetime64(self.as_of, "D")

    def projection(self, index: str) -> Curve:
        """The index's own curve, or else its currency's."""
        return self.projections.get(index) or self.discount[self.indices[index].currency]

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
