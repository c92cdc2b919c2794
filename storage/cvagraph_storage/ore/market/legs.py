"""The legs of quoted swaps, on a notional of 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.instruments import FloatingLeg
from cvagraph_core.market.schedule import Periods, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore.market.dates import advance, advanced
from cvagraph_storage.ore.market.indices import value_calendar
from cvagraph_storage.ore.market.sources import Sources

_MOST_PERIODS = 2_000


@dataclass(frozen=True)
class Leg:
    periods: Periods
    pay: Floats
    """Model times."""
    earned: Callable[[Curve], Floats]
    """By period, on a projection curve."""
    last_read: date
    """On that curve."""

    def value(self, projection: Curve, discount: Curve) -> float:
        return float(self.earned(projection) @ discount(self.pay))

    def annuity(self, discount: Curve) -> float:
        return float(self.periods.accrual @ discount(self.pay))

    @property
    def maturity(self) -> date:
        return self.periods.pay[-1].item()


def periods_of(schedule: Schedule, start: date, term: Tenor | date) -> Periods:
    """Raises ValueError if there are none."""
    end = term if isinstance(term, date) else term.after(start)
    keeps_month_end = schedule.end_of_month and schedule.calendar.is_month_end(as_days([start]))[0]
    if keeps_month_end and isinstance(term, Tenor) and term.months:
        end = advance(schedule.calendar, start, term, end_of_month=True)
    if not 0 < (end - start).days <= _MOST_PERIODS * schedule.period.rough_days:
        raise ValueError(f"A swap needs from 1 to {_MOST_PERIODS:,} periods. Check its term and frequency")
    periods = schedule.periods(as_days([start]), as_days([end]))
    if not len(periods.pay):
        raise ValueError("The swap ends on the business day that it starts. Check its term")
    return periods


def fixed_leg(sources: Sources, periods: Periods, rate: float) -> Leg:
    return Leg(periods, sources.market.time(periods.pay), lambda _: rate * periods.accrual, sources.as_of)


def floating_leg(
    sources: Sources, name: str, periods: Periods, spread: float = 0.0, averaged: bool = False
) -> Leg:
    """Par coupons on a term index, and on an overnight one compounded or `averaged` coupons."""
    leg = FloatingLeg(sources.market, name, periods)

    def earned(curve: Curve) -> Floats:
        interest = leg.earned(curve)
        return (np.log1p(interest) if averaged else interest) + spread * periods.accrual

    return Leg(periods, leg.pay, earned, leg.last_read(True, False))


def with_cutoff(sources: Sources, name: str, leg: Leg, nights: int, averaged: bool) -> Leg:
    """The last nights of each period repeat an earlier rate.

    An average repeats the rate of the night before them. ORE 1.8.17 lists only the first and last days of a
    compounded period, and so repeats the last that it listed: that of seven business days in.
    """
    if not nights:
        return leg
    market, periods = sources.market, leg.periods
    day_count, calendar = market.indices[name].day_count, sources.calendar(market.indices[name].calendar)
    locked = np.maximum(calendar.advance(periods.end, -nights), calendar.advance(periods.start, 1))
    fixing = calendar.advance(locked, -1)
    if not averaged:
        fixing = np.minimum(fixing, calendar.advance(periods.start, 7))
    morning = calendar.advance(fixing, 1)
    share = year_fraction(day_count, locked, periods.end, calendar) / year_fraction(
        day_count, fixing, morning, calendar
    )
    times = [market.time(days) for days in (fixing, morning, locked, periods.end)]

    def earned(curve: Curve) -> Floats:
        logs = [curve.log(each) for each in times]
        repeated, replaced = share * np.expm1(logs[0] - logs[1]), logs[2] - logs[3]
        if not averaged:
            return (1 + leg.earned(curve)) * (1 + repeated) * np.exp(-replaced) - 1
        return leg.earned(curve) + repeated - replaced

    return replace(leg, earned=earned)


def sub_period_leg(
    sources: Sources, name: str, periods: Periods, spread: float, averaged: bool, spread_compounds: bool
) -> Leg:
    """Several fixings of a term index to a payment, each forecast over the index's own tenor."""
    market = sources.market
    index = market.indices[name]
    fixings, values = sources.calendar(index.calendar), sources.calendar(value_calendar(name, index))
    parts = Schedule(index.tenor, index.day_count, fixings, index.roll).periods(periods.start, periods.end)
    fixing = fixings.advance(parts.start, -index.fixing_lag)
    first = values.adjust(fixings.advance(fixing, index.fixing_lag))
    last = advanced(values, first, index.tenor, index.roll, index.end_of_month)
    span, start, end = year_fraction(index.day_count, first, last, values), *map(market.time, (first, last))
    known, inner = market.fixed_rates(name, fixing), spread * spread_compounds

    def earned(curve: Curve) -> Floats:
        rates = np.where(np.isnan(known), np.expm1(curve.log(start) - curve.log(end)) / span, known)
        interest = (rates + inner) * parts.accrual
        total = np.bincount(parts.leg, interest if averaged else np.log1p(interest), len(periods.pay))
        return (total if averaged else np.expm1(total)) + (spread - inner) * periods.accrual

    return Leg(periods, market.time(periods.pay), earned, last[-1].item())
