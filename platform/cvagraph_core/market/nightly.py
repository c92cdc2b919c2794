"""Overnight coupons that are not the index's growth between two dates: averaged, looked back, or locked out.

Each is worked out night by night on today's curve. It then moves with the growth over the nights that it
has still to observe, by as much as it would for a parallel move of their rates.
"""

from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Days, Floats, Ints, ranges, sum_by
from cvagraph_core.market.dates import days_between
from cvagraph_core.market.day_counts import interest_at, year_fraction
from cvagraph_core.market.floating import Interest, accrual_share
from cvagraph_core.market.market import Market


@dataclass(frozen=True)
class Nights:
    """The nights of some periods. Periods with the same dates share theirs."""

    market: Market
    index: str
    span: Ints
    """By period: the number of its dates among the distinct ones."""
    days: Days
    """The index's business days."""
    owner: Ints
    """By night, like the rest: its span."""
    start: Days
    end: Days
    observed: Ints
    """The place in `days` of the fixing that it takes."""

    @classmethod
    def of(cls, market: Market, index: str, start: Days, end: Days, lookback: int, lockout: int) -> "Nights":
        calendar = market.calendar(market.indices[index].calendar)
        _, distinct, span = np.unique(
            (start.view(np.int64) << 32) + end.view(np.int64), return_index=True, return_inverse=True
        )
        start, end = start[distinct], end[distinct]
        earliest = calendar.advance(start.min(keepdims=True), -lookback - 1)
        days = np.arange(earliest[0], calendar.adjust(end.max(keepdims=True))[0] + 1)
        days = days[calendar.is_open(days)]
        first, stop = np.searchsorted(days, start, "right") - 1, np.searchsorted(days, end)
        owner, night = ranges(first, stop)
        observed = np.minimum(night, np.maximum(stop - 1 - lockout, first)[owner]) - lookback
        bounds = np.maximum(days[night], start[owner]), np.minimum(days[night + 1], end[owner])
        return cls(market, index, span, days, owner, *bounds, observed)

    def missing(self) -> tuple[Ints, Days]:
        """The period and the date of every past fixing that the market lacks."""
        is_lacking = (self.days < self.market.today) & np.isnan(
            self.market.fixed_rates(self.index, self.days)
        )
        nights = np.flatnonzero(is_lacking[self.observed])
        period, chosen = ranges(*(np.searchsorted(self.owner[nights], self.span + k) for k in (0, 1)))
        return period, self.days[self.observed[nights[chosen]]]

    def interest(self, accrual: Floats, averaging: bool) -> Interest:
        market, count = self.market, int(self.span.max()) + 1
        day_count, curve = market.indices[self.index].day_count, market.projection(self.index)
        rates, logs = market.fixed_rates(self.index, self.days), curve.log(market.time(self.days))
        is_open = ((self.days >= market.today) & np.isnan(rates))[self.observed]

        length, seen = self._fraction(self.start, self.end), self.observed
        forward = np.expm1(-np.diff(logs)) / self._fraction(self.days[:-1], self.days[1:])
        earned = np.where(is_open, forward[seen] * length, interest_at(rates[seen], length, day_count))
        total = sum_by(self.owner, earned if averaging else np.log1p(earned), count)
        total, slope = (total, np.ones(count)) if averaging else (np.expm1(total), np.exp(total))

        stop = seen[np.searchsorted(self.owner, np.arange(count), "right") - 1] + 1
        first = stop - 1
        np.minimum.at(first, self.owner[is_open], seen[is_open])
        slope *= sum_by(self.owner, days_between(self.start, self.end) * is_open * 1.0, count)
        slope /= days_between(self.days[first], self.days[stop])

        share = accrual_share(accrual, sum_by(self.owner, length, count)[self.span])
        known, weight = (total - slope)[self.span], (slope * np.exp(logs[stop] - logs[first]))[self.span]
        start, end = self.days[first[self.span]], self.days[stop[self.span]]
        return Interest(share * known, share * weight, start, start, end)

    def _fraction(self, start: Days, end: Days) -> Floats:
        index = self.market.indices[self.index]
        return year_fraction(index.day_count, start, end, self.market.calendar(index.calendar))
