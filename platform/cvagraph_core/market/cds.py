"""The two legs of a credit default swap, with default taken at the middle of each premium period."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.dates import as_days, days_between
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Periods, Schedule
from cvagraph_core.market.tenor import Tenor

QUOTED_PREMIUMS = Schedule(Tenor(3, "M"), "ACT/360", Calendar("none"))
"""The premium leg of a quoted CDS: quarterly, counted back from maturity."""


@dataclass(frozen=True)
class CdsLegs:
    """Both legs are linear in survival: today's value of each is its weights @ survival(times)."""

    times: Floats
    protection: Floats
    """Of a payment of 1 at default."""
    annuity: Floats
    """Of a premium of 1 a year, including what has accrued at default."""

    def par_spread(self, survival: Curve, recovery: float) -> float:
        alive = survival(self.times)
        return float((1 - recovery) * (self.protection @ alive) / (self.annuity @ alive))


def premium_periods(
    market: Market, start: date, maturity: date, premiums: Schedule = QUOTED_PREMIUMS
) -> Periods:
    """The periods of one CDS that end after today. A quoted CDS runs from today to `Quote.end(as_of)`."""
    periods = premiums.periods(as_days([start]), as_days([maturity]))
    return periods[periods.end > market.today]


def cds_legs(
    market: Market, discount: Curve, start: date, maturity: date, premiums: Schedule = QUOTED_PREMIUMS
) -> CdsLegs:
    """The legs of one CDS, per unit of notional."""
    periods = premium_periods(market, start, maturity, premiums)
    at_risk_from = np.maximum(periods.start, market.today)
    default = at_risk_from + (days_between(at_risk_from, periods.end) // 2).astype("timedelta64[D]")
    paid_at_default = discount(market.time(default))
    accrued = year_fraction(premiums.day_count, periods.start, default)

    def on_default(amount: Floats) -> Floats:
        """Weights on survival, from weights on each period's fall in survival."""
        return np.diff(amount, prepend=0.0, append=0.0)[: len(times)]

    times = market.time(np.concatenate([at_risk_from[:1], periods.end]))
    annuity = on_default(accrued * paid_at_default)
    annuity[1:] += periods.accrual * discount(market.time(periods.pay))
    return CdsLegs(times, on_default(paid_at_default), annuity)
