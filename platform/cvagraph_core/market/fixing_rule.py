"""How a floating leg reads its index."""

from dataclasses import dataclass, replace

import numpy as np

from cvagraph_core.arrays import Days, Ints
from cvagraph_core.market.dates import day_in, day_of_month, month_of
from cvagraph_core.market.floating import (
    Interest,
    fixing_day,
    floating_interest,
    missing_fixings,
    observed_span,
    term_interest,
)
from cvagraph_core.market.market import Market
from cvagraph_core.market.nightly import Nights
from cvagraph_core.market.schedule import Periods


@dataclass(frozen=True)
class FixingRule:
    """By default a term rate is set before its period, and an overnight rate is compounded over it."""

    lag: int = 0
    """Business days from fixing to accrual; for an overnight index, the observation shift."""
    in_arrears: bool = False
    other_tenor: bool = False
    """Whether a term rate is paid for periods that are not of its own length."""
    averaging: bool = False
    lookback: int = 0
    lockout: int = 0

    @property
    def runs_apart(self) -> bool:
        """Whether a term rate's own period is not the one that it is paid for."""
        return self.in_arrears or self.other_tenor

    @property
    def is_nightly(self) -> bool:
        return bool(self.averaging or self.lookback or self.lockout)

    def interest(self, market: Market, index: str, periods: Periods) -> Interest:
        if self.is_nightly and periods.leg.size:
            return self._nights(market, index, periods).interest(periods.accrual, self.averaging)
        if not self.runs_apart:
            return floating_interest(market, index, periods, self.lag)
        terms = market.indices[index]
        calendar = market.calendar(terms.calendar)
        fixing = fixing_day(calendar, self._as_fixed(periods).start, self.lag)
        start = calendar.advance(fixing, terms.fixing_lag)
        end = start + terms.tenor.days
        if terms.tenor.months:
            day = np.where(calendar.is_month_end(start) & terms.end_of_month, 31, day_of_month(start))
            end = day_in(month_of(start) + terms.tenor.months, day)
        return term_interest(market, index, periods.accrual, fixing, start, calendar.adjust(end, terms.roll))

    def missing(self, market: Market, index: str, periods: Periods) -> tuple[Ints, Days]:
        """The leg and the date of every past fixing that the periods need and the market lacks."""
        if self.is_nightly and periods.leg.size:
            period, days = self._nights(market, index, periods).missing()
            return periods.leg[period], days
        return missing_fixings(market, index, self._as_fixed(periods), self.lag)

    def _as_fixed(self, periods: Periods) -> Periods:
        """Starting on the days that their fixings count back from."""
        return replace(periods, start=periods.end) if self.in_arrears else periods

    def _nights(self, market: Market, index: str, periods: Periods) -> Nights:
        span = observed_span(market.calendar(market.indices[index].calendar), periods, self.lag)
        return Nights.of(market, index, *span, self.lookback, self.lockout)
