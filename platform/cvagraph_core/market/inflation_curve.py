"""The prints of an inflation index: those that are published, and the forwards of the rest."""

from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.inflation_index import InflationIndex


@dataclass(frozen=True, eq=False)
class InflationCurve:
    index: InflationIndex
    months: Ints
    """Those with a print, in order."""
    prints: Floats
    base: int
    """The month of the print from which the forwards grow."""
    trend: Curve
    """That growth without the seasons, by twelfths of a year from `base`. It has a pillar for each month."""

    def published(self, months: Ints) -> Floats:
        """NaN for a month without a print."""
        nearest = np.minimum(np.searchsorted(self.months, months), len(self.months) - 1)
        return np.where(self.months[nearest] == months, self.prints[nearest], np.nan)

    def age(self, months: Ints | Time) -> Floats:
        """Where `trend` is read."""
        return np.asarray((months - self.base) / 12)

    def log_forward(self, months: Ints) -> Floats:
        base, season = np.array(self.base), self.index.log_season
        return np.log(self.published(base)) + self.trend.log(self.age(months)) + season(months) - season(base)

    def levels(self, months: Ints) -> Floats:
        """Each month's print, or else its forward."""
        known = self.published(months)
        return np.where(np.isnan(known), np.exp(self.log_forward(months)), known)

    def is_like(self, other: "InflationCurve") -> bool:
        """In all but its trend."""
        same_prints = np.array_equal([self.months, self.prints], [other.months, other.prints])
        return same_prints and self.index == other.index
