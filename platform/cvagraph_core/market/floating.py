"""What a floating period earns: the part that past fixings have settled, and the part still to come."""

from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Days, Floats, Ints, ranges
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.day_counts import interest_at, year_fraction
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Periods


@dataclass(frozen=True)
class Interest:
    """Per unit of notional, each period earns `known` + `weight` × the index's growth from `start` to `end`.

    `weight` is 0 once the rate has fixed. A period that lacks a past fixing holds a NaN.
    """

    known: Floats
    weight: Floats
    fixing: Days
    start: Days
    end: Days


def floating_interest(
    market: Market, index: str, periods: Periods, fixing_lag: int, is_quote: bool = False
) -> Interest:
    """Today's fixing counts as past if it is given, and is projected if not.

    So does the last fixing under a quote, which on a holiday starts as if dealt on the business day before.
    """
    if market.indices[index].overnight:
        return _compounded(market, index, periods, fixing_lag)
    return _term(market, index, periods, fixing_lag, is_quote)


def missing_fixings(market: Market, index: str, periods: Periods, fixing_lag: int) -> tuple[Ints, Days]:
    """The leg and the date of every past fixing that the periods need and the market lacks."""
    calendar = market.calendar(market.indices[index].calendar)
    if not market.indices[index].overnight:
        fixing = fixing_day(calendar, periods.start, fixing_lag)
        lacking = (fixing < market.today) & np.isnan(market.fixed_rates(index, fixing))
        return periods.leg[lacking], fixing[lacking]
    start, end = observed_span(calendar, periods, fixing_lag)
    nights = _nights(market, index, start)[:-1]
    gaps = nights[np.isnan(market.fixed_rates(index, nights))]
    first = np.searchsorted(gaps, calendar.adjust(start, "preceding"))
    period, chosen = ranges(first, np.searchsorted(gaps, end))
    return periods.leg[period], gaps[chosen]


def fixing_day(calendar: Calendar, start: Days, lag: int) -> Days:
    return calendar.advance(start, -lag) if lag else calendar.adjust(start, "preceding")


def _term(market: Market, name: str, periods: Periods, lag: int, is_quote: bool) -> Interest:
    """Par coupons: a rate is projected from its own value date to that of the next fixing."""
    index = market.indices[name]
    calendar = market.calendar(index.calendar)
    fixing = fixing_day(calendar, periods.start, lag)
    start = calendar.advance(fixing, index.fixing_lag)
    end = np.maximum(calendar.advance(calendar.advance(periods.end, -lag), index.fixing_lag), start + 1)
    return term_interest(market, name, periods.accrual, fixing, start, end, is_quote)


def term_interest(
    market: Market, name: str, accrual: Floats, fixing: Days, start: Days, end: Days, is_quote: bool = False
) -> Interest:
    """Of rates that are set on `fixing`, and projected from `start` to `end`."""
    index = market.indices[name]
    weight = accrual_share(
        accrual, year_fraction(index.day_count, start, end, market.calendar(index.calendar))
    )
    known = -weight

    due = np.flatnonzero(fixing <= market.today)
    rate = market.fixed_rates(name, fixing[due])
    settled = ((fixing[due] < market.today) & (not is_quote)) | ~np.isnan(rate)
    known[due[settled]] = (rate * accrual[due])[settled]
    weight[due[settled]] = 0.0
    return Interest(known, weight, fixing, start, end)


def _compounded(market: Market, name: str, periods: Periods, lag: int) -> Interest:
    index = market.indices[name]
    calendar = market.calendar(index.calendar)
    start, end = observed_span(calendar, periods, lag)
    weight = accrual_share(periods.accrual, year_fraction(index.day_count, start, end, calendar))
    known = -weight

    nights = _nights(market, name, start)
    running = np.flatnonzero(start < nights[-1])
    if running.size:
        fixed_until = np.minimum(end[running], nights[-1])
        weight[running] *= _past_growth(market, name, nights, start[running], fixed_until)
        settled = running[fixed_until == end[running]]
        known[settled] += weight[settled]
        weight[settled] = 0.0
        start = np.maximum(start, nights[-1])
    return Interest(known, weight, start, start, end)


def accrual_share(accrual: Floats, observed: Floats) -> Floats:
    """The accrual over the year fraction that the rate is observed for, which 30/360 can make 0."""
    return np.divide(accrual, observed, out=np.zeros(len(accrual)), where=observed > 0)


def observed_span(calendar: Calendar, periods: Periods, shift: int) -> tuple[Days, Days]:
    if shift == 0:
        return periods.start, periods.end
    start = calendar.advance(periods.start, -shift)
    return start, np.maximum(calendar.advance(periods.end, -shift), start + 1)


def _nights(market: Market, name: str, starts: Days) -> Days:
    """The fixing days that are history, from the earliest start; and last, the first day not yet fixed."""
    calendar = market.calendar(market.indices[name].calendar)
    today = np.array([market.today])
    unfixed = calendar.advance(today, 0 if np.isnan(market.fixed_rates(name, today)[0]) else 1)
    earliest = calendar.adjust(np.append(starts, today).min(keepdims=True), "preceding")
    days = np.arange(earliest[0], unfixed[0] + 1)
    return days[calendar.is_open(days)]


def _past_growth(market: Market, name: str, nights: Days, start: Days, end: Days) -> Floats:
    """The product of 1 + rate × accrual over the nights from `start` to `end`, which may be holidays."""
    day_count, calendar = market.indices[name].day_count, market.calendar(market.indices[name].calendar)
    rates = market.fixed_rates(name, nights[:-1])

    def log_interest(rate: Floats, first: Days, last: Days) -> Floats:
        return np.log1p(interest_at(rate, year_fraction(day_count, first, last, calendar), day_count))

    def log_growth(night: Ints) -> Floats:
        return log_interest(
            rates[night], np.maximum(nights[night], start), np.minimum(nights[night + 1], end)
        )

    whole = log_interest(rates, nights[:-1], nights[1:])
    total = np.concatenate([[0.0], np.nancumsum(whole)])
    gaps = np.concatenate([[0], np.cumsum(np.isnan(whole))])
    first, last = np.searchsorted(nights, start, "right") - 1, np.searchsorted(nights, end) - 1
    later = np.where(last > first, total[last] - total[first + 1] + log_growth(last), 0.0)
    return np.where(gaps[last + 1] > gaps[first], np.nan, np.exp(log_growth(first) + later))
