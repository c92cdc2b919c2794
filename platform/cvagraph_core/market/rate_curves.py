"""Discount and projection curves, solved one pillar at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from cvagraph_core.arrays import Days
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.dates import as_days, day_in, month_of
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.floating import floating_interest
from cvagraph_core.market.index import Index
from cvagraph_core.market.market import Market
from cvagraph_core.market.pillars import in_date_order, pillar_name
from cvagraph_core.market.quotes import Quote
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import Fault

_STEEPEST_FORWARD = 5.0
"""A pillar that needs a forward rate beyond ±500% has no solution worth the name."""


@dataclass(frozen=True)
class _Instrument:
    end: date
    """The last day on which it reads the curve, and so its pillar."""
    mismatch: Callable[[Curve], float]
    """Zero on a curve that reprices the quote."""


def rate_curve(
    market: Market, quotes: Sequence[Quote], index: str | None, discount: Curve | None
) -> Curve | list[Fault]:
    """The curve that reprices `quotes`, or why there is none.

    Deposits and swaps follow `index`. Swaps are discounted on `discount`, or else on the curve itself.
    """
    made = [_instrument(market, quote, index, discount) for quote in quotes]
    if faults := [
        Fault(position, "tenor", f"{pillar_name(quotes[position])} {flaw}")
        for position, flaw in enumerate(made)
        if isinstance(flaw, str)
    ]:
        return faults
    instruments = [each for each in made if isinstance(each, _Instrument)]
    order, faults = in_date_order(quotes, [each.end for each in instruments])
    if faults:
        return faults

    curve = Curve(np.empty(0), np.empty(0))
    for position in order:
        instrument = instruments[position]
        longer = _extended(curve, market.time(instrument.end), instrument.mismatch)
        if longer is None:
            message = (
                f"no plausible forward rate reprices {pillar_name(quotes[position])}. "
                "Check this quote and the one before it."
            )
            return [Fault(position, "quote", message)]
        curve = longer
    return curve


def _extended(curve: Curve, time: float, mismatch: Callable[[Curve], float]) -> Curve | None:
    """The curve with a pillar added at `time`, by the secant method on the forward rate up to it."""
    last_time, last_log = (curve.times[-1], curve.logs[-1]) if curve.times.size else (0.0, 0.0)
    times = np.append(curve.times, time)

    def with_forward(rate: float) -> Curve:
        return Curve(times, np.append(curve.logs, last_log - rate * (time - last_time)))

    before, rate = 0.0, 0.01
    miss_before = mismatch(with_forward(before))
    with np.errstate(all="ignore"):
        for _ in range(100):
            trial = with_forward(rate)
            miss = mismatch(trial)
            if abs(miss) < 1e-15 or miss == miss_before or not math.isfinite(miss):
                break
            step = miss * (rate - before) / (miss - miss_before)
            before, miss_before = rate, miss
            rate = min(max(rate - step, -_STEEPEST_FORWARD), _STEEPEST_FORWARD)
    return trial if abs(miss) < 1e-12 else None


def _instrument(market: Market, quote: Quote, index: str | None, discount: Curve | None) -> _Instrument | str:
    """The instrument behind a quote, or the end of a sentence that says why there is none."""
    if quote.kind in ("zero", "discount"):
        end = quote.end(market.as_of)
        time = market.time(end)
        log = math.log(quote.quote) if quote.kind == "discount" else -quote.quote * time
        return _Instrument(end, lambda curve: curve.log(time) - log)
    if index is None:
        return (
            f"needs the conventions of an overnight index in {quote.curve}. "
            'Add an [indices.NAME] section with tenor = "ON" to job.toml, or give zero rates.'
        )
    first, last = _quoted_dates(market, market.indices[index], quote)
    conventions = market.indices[index]
    if Calendar(conventions.calendar).adjust(last, conventions.roll)[0] <= first[0]:
        return f"must end after it starts, on {first[0]}."
    if quote.kind == "deposit":
        return _deposit(market, conventions, quote.quote, first, last)
    return _swap(market, index, quote.quote, first, last, discount)


def _quoted_dates(market: Market, index: Index, quote: Quote) -> tuple[Days, Days]:
    """The first day and the unadjusted last day of a deposit or swap dealt today."""
    calendar = Calendar(index.calendar)
    today = calendar.adjust(as_days([market.as_of]))
    if quote.tenor == Tenor(1, "ON"):
        return today, calendar.advance(today, 1)
    spot = calendar.advance(today, index.fixing_lag if index.spot_lag is None else index.spot_lag)
    end = as_days([quote.end(spot[0].item())])
    if isinstance(quote.tenor, Tenor):
        if quote.tenor.unit == "D":
            return spot, calendar.advance(spot, quote.tenor.count)
        if quote.tenor.unit == "W":
            return spot, calendar.adjust(end) if quote.kind == "deposit" else end
        if index.end_of_month and calendar.is_month_end(spot)[0]:
            return spot, day_in(month_of(end), 31)
    return spot, end


def _deposit(market: Market, index: Index, rate: float, first: Days, last: Days) -> _Instrument:
    last = Calendar(index.calendar).adjust(last, index.roll)
    growth = 1 + rate * year_fraction(index.day_count, first, last)[0]
    start, end = market.time(first)[0], market.time(last)[0]
    return _Instrument(last[0].item(), lambda curve: curve(start) / curve(end) - growth)


def _swap(
    market: Market, name: str, rate: float, first: Days, last: Days, discount: Curve | None
) -> _Instrument:
    index = market.indices[name]
    fixed, floating = index.fixed_schedule.periods(first, last), index.floating_schedule.periods(first, last)
    # An overnight quote says nothing of the nights before today, so it takes no observation shift.
    interest = floating_interest(market, name, floating, 0 if index.overnight else index.fixing_lag)
    start, end = market.time(interest.start), market.time(interest.end)
    fixed_pay, floating_pay = market.time(fixed.pay), market.time(floating.pay)

    def value(curve: Curve) -> float:
        discounting = discount or curve
        earned = interest.known + interest.weight * np.exp(curve.log(start) - curve.log(end))
        return float(earned @ discounting(floating_pay) - rate * fixed.accrual @ discounting(fixed_pay))

    return _Instrument(
        (interest.end[-1] if discount else max(interest.end[-1], floating.pay[-1])).item(), value
    )
