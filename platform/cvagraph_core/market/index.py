"""Interest rate indices, with the conventions of the swaps quoted on them."""

from typing import Annotated, Any

from pydantic import Field

from cvagraph_core.market.calendars import Calendar, CalendarName, Roll
from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.schedule import Period, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import Currency, Record

Lag = Annotated[int, Field(ge=0, le=30)]
"""A number of business days."""


class Index(Record):
    """An `[indices.NAME]` section of job.toml."""

    currency: Currency
    """The currency of the rate."""
    tenor: Period
    """The term of the rate, such as 3M; ON for an overnight rate, which coupons compound daily."""
    day_count: DayCount
    """ACT/360, ACT/365F, ACT/ACT, 30/360 or 30E/360."""
    calendar: CalendarName
    """The days on which it fixes, such as TARGET, US, UK or TARGET+UK. With none, every day."""
    fixing_lag: Lag = 0
    """Business days from a fixing to the start of its period. Overnight: the observation shift."""
    spot_lag: Lag | None = None
    """Business days from today to the start of a quoted deposit or swap. Default: the fixing lag."""
    payment_lag: Lag = 0
    """Business days from the end of a swap's period to its payment."""
    roll: Roll = "modified-following"
    """Where a date that is no business day moves."""
    end_of_month: bool = False
    """Whether a deposit or swap from one month end to another keeps to month ends."""
    fixed_period: Period = Tenor(1, "Y")
    """The period of a swap's fixed leg, and of its overnight leg."""
    fixed_day_count: DayCount | None = None
    """The day count of a swap's fixed leg. Default: the index's."""

    @property
    def overnight(self) -> bool:
        return self.tenor.days == 1

    @property
    def fixed_schedule(self) -> Schedule:
        """The fixed leg of the standard swap."""
        return self._schedule(self.fixed_period, self.fixed_day_count or self.day_count)

    @property
    def floating_schedule(self) -> Schedule:
        """The floating leg of the standard swap."""
        return self._schedule(self.fixed_period if self.overnight else self.tenor, self.day_count)

    def _schedule(self, period: Tenor, day_count: str) -> Schedule:
        return Schedule(
            period,
            day_count,
            Calendar(self.calendar),
            self.roll,
            end_of_month=None if self.end_of_month else False,
            payment_lag=self.payment_lag,
        )


def _overnight(currency: str, day_count: str, calendar: str, spot_lag: int, payment_lag: int) -> Index:
    lags = {"spot_lag": spot_lag, "payment_lag": payment_lag}
    return _index(currency, "ON", day_count, calendar, end_of_month=True, **lags)


def _term(name: str, currency: str, day_count: str, calendar: str, **conventions: Any) -> dict[str, Index]:
    tenors = ("1M", "3M", "6M", "12M") if name == "EURIBOR" else ("1M", "3M", "6M")
    return {
        f"{name}-{tenor}": _index(currency, tenor, day_count, calendar, **conventions) for tenor in tenors
    }


def _index(currency: str, tenor: str, day_count: str, calendar: str, **conventions: Any) -> Index:
    return Index(
        currency=currency, tenor=Tenor.parse(tenor), day_count=day_count, calendar=calendar, **conventions
    )


BUILT_IN_INDICES: dict[str, Index] = {
    "ESTR": _overnight("EUR", "ACT/360", "TARGET", spot_lag=2, payment_lag=1),
    "SOFR": _overnight("USD", "ACT/360", "US-SOFR", spot_lag=2, payment_lag=2),
    "FED-FUNDS": _overnight("USD", "ACT/360", "US-FED", spot_lag=2, payment_lag=2),
    "SONIA": _overnight("GBP", "ACT/365F", "UK", spot_lag=0, payment_lag=0),
    "TONA": _overnight("JPY", "ACT/365F", "JP", spot_lag=2, payment_lag=2),
    "SARON": _overnight("CHF", "ACT/360", "CH", spot_lag=2, payment_lag=2),
    "CORRA": _overnight("CAD", "ACT/365F", "CA", spot_lag=1, payment_lag=1),
    "AONIA": _overnight("AUD", "ACT/365F", "AU", spot_lag=1, payment_lag=2),
    **_term("EURIBOR", "EUR", "ACT/360", "TARGET", fixing_lag=2, end_of_month=True, fixed_day_count="30/360"),
    **_term("STIBOR", "SEK", "ACT/360", "SE", fixing_lag=2, fixed_day_count="30/360"),
    **_term("NIBOR", "NOK", "ACT/360", "NO", fixing_lag=2, fixed_day_count="30/360"),
    **_term("CIBOR", "DKK", "ACT/360", "DK", fixing_lag=2, fixed_day_count="30/360"),
    **_term("WIBOR", "PLN", "ACT/365F", "PL", fixing_lag=2, fixed_day_count="ACT/ACT"),
    **_term("TIBOR", "JPY", "ACT/365F", "JP", fixing_lag=2, fixed_period="6M"),
    **_term("BBSW", "AUD", "ACT/365F", "AU", spot_lag=1, fixed_period="6M"),
}
"""A currency's first overnight index here gives the conventions of the quotes on its discount curve."""
