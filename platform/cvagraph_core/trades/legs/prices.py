"""The days on which a leg reads its price, and the flows of equity and commodity legs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvagraph_core.arrays import Days, Ints, ranges
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.floating import fixing_day
from cvagraph_core.market.schedule import Periods
from cvagraph_core.trades.flows import AnyFlows, only
from cvagraph_core.trades.legs.batch import LegBatch
from cvagraph_core.trades.price_fixings import NO_DAY, times_price


def opening_days(batch: LegBatch, periods: Periods) -> Days:
    """When the price at each period's start is fixed. `NO_DAY` for a first period whose terms give it."""
    column = "initial_price" if batch.leg.pays == "return" else batch.leg.notional_column
    is_given = batch.is_first(periods) & ~np.isnan(batch.owners.column(column))[periods.leg]
    return np.where(is_given, NO_DAY, _fixing_days(batch, periods.start))


def days_needed(batch: LegBatch) -> tuple[Ints, Days]:
    """The leg and the day of every price that an unpaid flow depends on."""
    leg, periods = batch.leg, batch.periods()
    repaid = leg.schedule.calendar.advance(periods.end, leg.exchange.lag) if leg.exchange else periods.pay
    periods = periods[np.maximum(periods.pay, repaid) >= batch.market.today]
    if leg.pays == "price":
        period, days = _pricing_days(batch, periods)
        return periods.leg[period], days
    read = [opening_days(batch, periods)]
    if leg.pays == "return":
        read.append(_fixing_days(batch, periods.end))
    return np.tile(periods.leg, len(read)), np.concatenate(read)


def return_flows(batch: LegBatch) -> Iterator[AnyFlows]:
    """Each period pays the change in value of some shares: a fixed number, or those that a notional buys."""
    market, link, periods = batch.market, batch.leg.link, batch.unpaid_periods()
    assert link
    opening, closing = opening_days(batch, periods), _fixing_days(batch, periods.end)
    given = np.where(np.isnat(opening), batch.owners.column("initial_price")[periods.leg], 1.0)
    in_shares = vars(batch.owners.records[0])["quantity"] is not None
    size = batch.stepped("quantity" if in_shares else "notional", periods) * batch.signs(periods)

    since, dividends = None, np.zeros(len(size))
    if vars(batch.owners.records[0])["return_type"] == "total":
        since = np.maximum(market.time(_fixing_days(batch, periods.start)), 0.0)
        earliest = np.diff(periods.leg, prepend=-1) != 0
        dividends = np.nan_to_num(batch.owners.column("dividends_paid"))[periods.leg] * earliest
    shares = batch.payments(periods, size if in_shares else size / given)
    paid_out = only(replace(shares, amount=shares.amount * dividends), dividends != 0)
    if in_shares:
        yield from times_price(shares, market, link.name, closing, 1, since)
        yield from times_price(batch.payments(periods, -size * given), market, link.name, opening)
        yield paid_out
        return
    yield batch.payments(periods, -size)
    yield from times_price(paid_out, market, link.name, opening[dividends != 0], -1)
    is_open = np.isnan(market.fixed_prices(link.name, closing))
    for own in (is_open, ~is_open):
        for some in times_price(only(shares, own), market, link.name, closing[own], 1, only(since, own)):
            yield from times_price(some, market, link.name, opening[own], -1)


def price_flows(batch: LegBatch) -> Iterator[AnyFlows]:
    """Each period pays for a quantity: a fixed price, or the mean of the prices on its pricing days."""
    periods, link = batch.unpaid_periods(), batch.leg.link
    quantity = batch.stepped("quantity", periods) * batch.signs(periods)
    yield batch.payments(periods, quantity * batch.stepped(batch.leg.rate_column, periods))
    if link:
        period, days = _pricing_days(batch, periods)
        each = (quantity * batch.stepped("gearing", periods))[period] / np.bincount(period)[period]
        yield from times_price(batch.payments(periods[period], each), batch.market, link.name, days)


def _calendar(batch: LegBatch) -> Calendar:
    assert batch.leg.link
    return batch.market.calendar(batch.leg.link.calendar)


def _fixing_days(batch: LegBatch, days: Days) -> Days:
    assert batch.leg.link
    return fixing_day(_calendar(batch), days, batch.leg.link.lag)


def _pricing_days(batch: LegBatch, periods: Periods) -> tuple[Ints, Days]:
    """The period and the date of each. A period without a business day takes the one before it."""
    calendar, pricing = _calendar(batch), vars(batch.owners.records[0])["pricing"]
    last = calendar.adjust(periods.end, "preceding")
    first = np.minimum(calendar.adjust(periods.start + ~batch.is_first(periods)), last)
    first, last = (last if pricing == "last" else first), (first if pricing == "first" else last)
    period, numbers = ranges(first.view(np.int64), last.view(np.int64) + 1)
    days = numbers.view("datetime64[D]")
    return period[calendar.is_open(days)], _fixing_days(batch, days[calendar.is_open(days)])
