"""When FX deals settle."""

from datetime import date

import numpy as np

from cvagraph_core.arrays import Days
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.dates import as_days, day_in, month_of
from cvagraph_core.market.holidays import SETTLEMENT
from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor

_NEXT_DAY_AGAINST_USD = ("CAD", "TRY", "RUB", "PHP", "KZT")
_WAIT_FOR_USD = ("MXN", "ARS", "CLP")
"""For these, a US holiday on the day between does not count either."""


def payment_calendar(market: Market, *currencies: str) -> Calendar:
    """Open when all the currencies can be paid."""
    return market.calendar(
        "+".join(sorted({SETTLEMENT.get(currency, "weekends") for currency in currencies}))
    )


def market_spot_date(market: Market, pair: str) -> date:
    return spot_dates(market, pair, as_days([market.as_of]))[0].item()


def spot_dates(market: Market, pair: str, dealt: Days) -> Days:
    """Days are counted in each currency but the dollar. The spot date is open in both, and in the dollar."""
    both, lags = (pair[:3], pair[3:]), market.conventions.spot_lags
    usual = 1 if "USD" in both and not set(both).isdisjoint(_NEXT_DAY_AGAINST_USD) else 2
    lag = lags.get(pair, lags.get(both[1] + both[0], usual))
    counted = [(each, "USD") if each in _WAIT_FOR_USD else (each,) for each in both if each != "USD"]
    latest = np.max([payment_calendar(market, *some).advance(dealt, lag) for some in counted], axis=0)
    return payment_calendar(market, *both, "USD").adjust(latest)


def spot_date(market: Market, pair: str) -> date:
    """The day on which the job's spot rate of the pair settles."""
    return market_spot_date(market, pair) if market.conventions.fx_spot == "spot-date" else market.as_of


def forward_date(market: Market, pair: str, tenor: Tenor) -> date:
    calendar, spot = payment_calendar(market, pair[:3], pair[3:], "USD"), spot_date(market, pair)
    first, end = as_days([spot]), as_days([tenor.after(spot)])
    if tenor.months and calendar.is_month_end(first)[0]:
        end = day_in(month_of(end), 31)
    return calendar.adjust(end, "modified-following" if tenor.months else "following")[0].item()


def todays_rate(market: Market, pair: str, spot: float) -> float:
    """The rate for delivery today, which is what the model simulates."""
    first, second = market.discount.get(pair[:3]), market.discount.get(pair[3:])
    time = market.time(spot_date(market, pair))
    return spot * float(second(time) / first(time)) if time and first and second else spot
