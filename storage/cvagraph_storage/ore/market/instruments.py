"""What the quotes of a yield curve's segments stand for, in one currency."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from cvagraph_core.market import instruments as ours
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.dates import third_wednesday
from cvagraph_core.market.quotes import Quote
from cvagraph_core.market.schedule import Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import advance, parsed_part, spot_day, tenor_or_date, years
from cvagraph_storage.ore.market.indices import is_overnight, value_calendar
from cvagraph_storage.ore.market.legs import (
    Leg,
    fixed_leg,
    floating_leg,
    periods_of,
    sub_period_leg,
    with_cutoff,
)
from cvagraph_storage.ore.market.sources import Sources
from cvagraph_storage.ore.xml import Element

Choice = Callable[[Curve], Curve]
"""From the curve that is being built to the one that a leg reads: itself, or one built before."""

averages = vocabulary.one_of({"Compounding": False, "Averaging": True})


@dataclass(frozen=True)
class Instrument:
    quote: Datum
    end: date
    """Its pillar."""
    mismatch: Callable[[Curve], float]
    """Zero on a curve that reprices it."""
    cells: Sequence[Mapping[str, object]]
    """Ways to write it in the curves table, the closest first."""
    indices: tuple[str, ...] = ()
    """Those whose curves such a row reads."""
    swap_terms: Mapping[str, object] = field(default_factory=dict)
    """For a swap: what its conventions add to the definition of its index."""
    is_solved: bool = True
    """False for a quote of the curve's own value."""


@dataclass(frozen=True)
class Segment:
    """A segment of a yield curve's configuration."""

    sources: Sources
    element: Element
    convention: Element
    currency: str
    discount: Choice
    choose: Callable[[Element | None], Choice]
    """For an element that names a curve. Without one, it is the curve that is being built."""

    def curve(self, *paths: str) -> Choice:
        return self.choose(next((each for path in paths if (each := self.element.find(path))), None))

    def schedule(self, prefix: str, calendar: Calendar) -> Schedule:
        """Of a fixed leg."""
        return Schedule(
            self.convention.need(f"{prefix}Frequency", period),
            self.convention.need(f"{prefix}DayCounter", vocabulary.day_count),
            calendar,
            self.convention.need(f"{prefix}Convention", vocabulary.roll),
        )


def period(text: str) -> Tenor:
    tenor = Tenor(150, "Y") if text in ("Z", "Once") else vocabulary.tenor(text)
    if not tenor.count or tenor.start:
        raise ValueError(f"{vocabulary.quoted(text)} is no period. Write one such as 3M or Quarterly")
    return tenor


def deposit(segment: Segment, quote: Datum) -> Instrument:
    sources, convention = segment.sources, segment.convention
    lag, term = parsed_part(quote, -2, vocabulary.business_days), parsed_part(quote, -1, period)
    if convention.get("IndexBased", vocabulary.boolean, False):
        family = convention.require("Index")
        is_one_night = is_overnight(family.text) or family.text in sources.conventions("OvernightIndex")
        index = sources.index(family.text if is_one_night else f"{family.text}-{_named(term)}", family)[1]
        calendar, day_count, ends = sources.calendar(index.calendar), index.day_count, index.end_of_month
        roll = "following" if is_one_night else index.roll
    else:
        calendar, roll = (
            sources.calendar_in(convention, "Calendar"),
            convention.need("Convention", vocabulary.roll),
        )
        day_count = convention.need("DayCounter", vocabulary.day_count)
        ends = convention.get("EOM", vocabulary.boolean, False)
    convention.waive("SettlementDays")
    start = spot_day(calendar, sources.as_of, lag)
    end = advance(calendar, start, term, roll, ends)
    tenor = Tenor(lag + 1, "ON", lag) if term.days == 1 and lag < 3 else term
    cells = [{"kind": "deposit", "tenor": each} for each in (tenor, end)]
    return Instrument(quote, end, _loan(sources, start, end, day_count, quote.value), cells)


def _named(term: Tenor) -> Tenor:
    """No index that has a tenor is named after one day."""
    return Tenor(1, "W") if term.days == 1 else term


def fra(segment: Segment, quote: Datum) -> Instrument:
    sources = segment.sources
    name, index = sources.index_in(segment.convention, "Index")
    calendar, values = sources.calendar(index.calendar), sources.calendar(value_calendar(name, index))
    spot = spot_day(calendar, sources.as_of, index.fixing_lag)
    cells: list[Mapping[str, object]] = []
    if quote.part(0) == "IMM_FRA":
        first, last = (_imm_date(spot, parsed_part(quote, k, vocabulary.business_days)) for k in (-2, -1))
        start, end = advance(calendar, first, 0), advance(calendar, last, 0)
    else:
        wait = parsed_part(quote, -2, vocabulary.tenor)
        start = advance(calendar, spot, wait, index.roll, index.end_of_month)
        end = advance(values, start, index.tenor, index.roll, index.end_of_month)
        cells.append({"kind": "fra", "tenor": Tenor(wait.months + index.tenor.months, "M", wait.months)})
    cells.append({"kind": "fra", "tenor": end})
    return Instrument(quote, end, _loan(sources, start, end, index.day_count, quote.value), cells)


def _imm_date(day: date, count: int) -> date:
    """The `count`th of the quarterly ones after the day."""
    month = day.month + -day.month % 3
    return third_wednesday(day.year, month + 3 * (count - (third_wednesday(day.year, month) > day)))


def future(segment: Segment, quote: Datum) -> Instrument | None:
    """None for one that has expired. ORE takes off no convexity."""
    sources, convention = segment.sources, segment.convention
    name, index = sources.index_in(convention, "Index")
    month = parsed_part(quote, 3, lambda text: vocabulary.date(f"{text}-01"))
    is_averaged = convention.get("OvernightIndexFutureNettingType", averages, False)
    rules = vocabulary.one_of({"IMM": False, "FirstDayOfMonth": True})
    if convention.get("DateGenerationRule", rules, False) != is_averaged:
        raise convention.error("A future either compounds between IMM dates, or averages a calendar month.")
    convention.waive("Calendar")
    months = parsed_part(quote, -1, period).months if index.overnight else 0
    if index.overnight and months != (1 if is_averaged else 3):
        raise quote.error("An overnight future must compound over 3M or average over 1M. Remove it.")
    start = month if is_averaged else third_wednesday(month.year - 1, month.month + 12 - months)
    cells = {"kind": "future", "tenor": start, "convexity": 0.0, "averaged": is_averaged}
    row = Quote.model_validate(cells | {"curve": name, "quote": quote.value})
    if (row.end(sources.as_of) <= sources.as_of) if index.overnight else start < sources.as_of:
        return None
    market = replace(sources.market, fixings=sources.fixings.of_index(name))
    contract = ours.future(market, row, ())
    return Instrument(
        quote,
        contract.end,
        lambda curve: contract.mismatch(replace(market, projections={name: curve}), quote.value) / 100,
        [cells],
    )


def _loan(sources: Sources, start: date, end: date, day_count: str, rate: float) -> Callable[[Curve], float]:
    first, last, interest = (
        sources.market.time(start),
        sources.market.time(end),
        rate * years(day_count, start, end),
    )
    return lambda curve: float(np.expm1(curve.log(first) - curve.log(last)) - interest)


def swap(segment: Segment, quote: Datum) -> Instrument:
    convention, term = segment.convention, parsed_part(quote, -1, period)
    name, index = segment.sources.index_in(convention, "Index")
    schedule = segment.schedule("Fixed", segment.sources.calendar_in(convention, "FixedCalendar"))
    fixed, floating = vanilla_legs(segment.sources, name, schedule, term)
    if paid := convention.get("FloatFrequency", period):
        dates = periods_of(replace(schedule, period=paid, day_count=index.day_count), _start(fixed), term)
        is_averaged = convention.get("SubPeriodsCouponType", averages, False)
        floating = sub_period_leg(segment.sources, name, dates, 0.0, is_averaged, False)
    terms = {"fixed_period": schedule.period, "fixed_day_count": schedule.day_count}
    return _par_swap(segment, quote, name, term, fixed, floating, terms)


def vanilla_legs(
    sources: Sources, name: str, fixed: Schedule, term: Tenor, dealt: date | None = None
) -> tuple[Leg, Leg]:
    """A fixed leg of rate 1, and the index's leg. Both keep to the fixed leg's calendar."""
    index = sources.market.indices[name]
    fixing = spot_day(sources.calendar(index.calendar), dealt or sources.as_of, index.fixing_lag)
    start = advance(sources.calendar(value_calendar(name, index)), fixing, 0)
    paid = fixed.period if index.overnight else index.tenor
    floating = Schedule(paid, index.day_count, fixed.calendar, index.roll)
    return (
        fixed_leg(sources, periods_of(fixed, start, term), 1.0),
        floating_leg(sources, name, periods_of(floating, start, term)),
    )


def _start(leg: Leg) -> date:
    return leg.periods.start[0].item()


def overnight_swap(segment: Segment, quote: Datum) -> Instrument:
    sources, convention = segment.sources, segment.convention
    name, index = sources.index_in(convention, "Index")
    lag, term = convention.need("SpotLag", vocabulary.business_days), parsed_part(quote, -1, tenor_or_date)
    schedule = Schedule(
        convention.get("FixedFrequency", period, Tenor(1, "Y")),
        convention.need("FixedDayCounter", vocabulary.day_count),
        sources.calendar(index.calendar),
        stub=convention.get("Rule", vocabulary.one_of({"Backward": "short-first", "Forward": "short-last"}))
        or "short-first",
        end_of_month=convention.get("EOM", vocabulary.boolean, False),
        payment_lag=convention.get("PaymentLag", vocabulary.business_days, 0),
    )
    convention.waive("FixedConvention", "FixedPaymentConvention", "FixedCalendar", "PaymentCalendar")
    is_dated = isinstance(term, date)
    start = (
        parsed_part(quote, -3, vocabulary.date)
        if is_dated
        else spot_day(schedule.calendar, sources.as_of, lag)
    )
    if start < sources.as_of:
        raise quote.error("A quoted swap that has begun is not supported. Remove it.")
    fixed = fixed_leg(sources, periods_of(schedule, start, term), 1.0)
    floating = floating_leg(
        sources, name, periods_of(replace(schedule, day_count=index.day_count), start, term)
    )
    floating = with_cutoff(
        sources, name, floating, convention.get("RateCutoff", vocabulary.business_days, 0), False
    )
    terms = {"fixed_period": schedule.period, "fixed_day_count": schedule.day_count, "spot_lag": lag}
    terms |= {"payment_lag": schedule.payment_lag, "end_of_month": schedule.end_of_month}
    return _par_swap(segment, quote, name, term, fixed, floating, terms)


def average_swap(segment: Segment, quote: Datum, spread: Datum) -> Instrument:
    """A swap rate on a term index, against the average overnight rate plus its basis to that index."""
    sources, convention, term = segment.sources, segment.convention, parsed_part(quote, -1, period)
    name, index = sources.index_in(convention, "Index")
    roll = convention.need("FixedConvention", vocabulary.roll)
    day_count = convention.need("FixedDayCounter", vocabulary.day_count)
    calendar, own = sources.calendar_in(convention, "FixedCalendar"), sources.calendar(index.calendar)
    start = spot_day(own, sources.as_of, convention.need("SpotLag", vocabulary.business_days))
    fixed = periods_of(
        Schedule(convention.need("FixedTenor", period), day_count, calendar, roll), start, term
    )
    nights = periods_of(
        Schedule(convention.need("OnTenor", period), index.day_count, own, "following"), start, term
    )
    convention.waive("FixedPaymentConvention")
    floating = floating_leg(sources, name, nights, spread.value, averaged=True)
    floating = with_cutoff(
        sources, name, floating, convention.get("RateCutoff", vocabulary.business_days, 0), True
    )
    return _par_swap(segment, quote, name, term, fixed_leg(sources, fixed, 1.0), floating, {})


def _par_swap(
    segment: Segment,
    quote: Datum,
    name: str,
    term: Tenor | date,
    fixed: Leg,
    floating: Leg,
    terms: Mapping[str, object],
) -> Instrument:
    projection, discount = segment.curve("ProjectionCurve"), segment.discount

    def mismatch(curve: Curve) -> float:
        return (
            floating.value(projection(curve), discount(curve)) / fixed.annuity(discount(curve)) - quote.value
        )

    end = max(fixed.maturity, floating.maturity, floating.last_read)
    cells = [{"kind": "swap", "tenor": each} for each in (term, floating.periods.end[-1].item())]
    return Instrument(quote, end, mismatch, cells, (name,), terms)
