"""Yield curves that need no bootstrap: zero rates, discount factors, and curves made of other curves."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import advance, parsed_part, tenor_or_date, unadjusted, years
from cvagraph_storage.ore.market.instruments import Instrument, period
from cvagraph_storage.ore.market.shapes import ShapedCurve
from cvagraph_storage.ore.market.sources import Sources, refuse_unread
from cvagraph_storage.ore.xml import Element

Lookup = Callable[[Element], Curve]


@dataclass(frozen=True)
class _ZeroRates:
    """A Zero convention."""

    sources: Sources
    element: Element

    @classmethod
    def of(cls, sources: Sources, segment: Element) -> "_ZeroRates":
        return cls(sources, sources.convention(segment.require("Conventions"), "Zero"))

    @property
    def day_count(self) -> str:
        return self.element.need("DayCounter", vocabulary.day_count)

    def day(self, when: Tenor | date, from_spot: bool) -> date:
        if isinstance(when, date):
            return when
        sources, element = self.sources, self.element
        calendar, roll = (
            sources.calendar_in(element, "TenorCalendar"),
            element.get("RollConvention", vocabulary.roll) or "following",
        )
        if not from_spot:
            return advance(calendar, when.after(advance(calendar, sources.as_of, 0, roll)), 0, roll)
        lag = element.get("SpotLag", vocabulary.business_days, 0)
        spot = (
            advance(sources.calendar_in(element, "SpotCalendar"), sources.as_of, lag)
            if lag
            else sources.as_of
        )
        return advance(calendar, spot, when, roll, element.get("EOM", vocabulary.boolean, False))

    def periods(self, time: Floats) -> Floats:
        """The years between compoundings; 0 if continuous."""
        kinds = vocabulary.one_of({each: each for each in ("Continuous", "Compounded", "Simple")})
        kind = self.element.get("Compounding", kinds, "Continuous")
        if kind != "Compounded":
            return time * (kind == "Simple")
        step = self.element.get("CompoundingFrequency", period, Tenor(1, "Y"))
        return np.full_like(time, step.months / 12 or 1 / round(DAYS_PER_YEAR / step.days))

    def log_discount(self, rate: Floats, time: Floats) -> Floats:
        step = self.periods(time)
        return -time * np.divide(np.log1p(rate * step), step, out=rate + 0 * time, where=step > 0)

    def rate(self, log_discount: Floats, time: Floats) -> Floats:
        step, continuous = self.periods(time), -log_discount / np.maximum(time, 1e-9)
        return np.divide(np.expm1(continuous * step), step, out=continuous, where=step > 0)


def direct_pillars(sources: Sources, segment: Element, kind: str) -> list[tuple[Instrument, float]]:
    """Each with the logarithm of its discount factor."""
    found = []
    for quote in sources.quotes.listed(segment.all("Quotes/Quote")):
        when = parsed_part(quote, -1, tenor_or_date)
        is_plain = kind == "discount" and isinstance(when, date)
        end = (
            when
            if is_plain and isinstance(when, date)
            else _ZeroRates.of(sources, segment).day(when, kind == "zero")
        )
        if end > sources.as_of:
            cells = [{"kind": kind, "tenor": each} for each in (when, end)]
            found.append(
                (
                    Instrument(quote, end, lambda _: 0.0, cells, is_solved=False),
                    _log(sources, segment, kind, quote, end),
                )
            )
    segment.waive("Conventions")
    return found


def _log(sources: Sources, segment: Element, kind: str, quote: Datum, end: date) -> float:
    if kind == "discount":
        return float(np.log(quote.value))
    zero = _ZeroRates.of(sources, segment)
    return float(
        zero.log_discount(np.array([quote.value]), np.array([years(zero.day_count, sources.as_of, end)]))[0]
    )


def zero_spread(sources: Sources, segment: Element, lookup: Lookup) -> Curve:
    """The spread is linear between its quotes, and flat outside them. ORE ignores its day count."""
    zero, reference = _ZeroRates.of(sources, segment), lookup(segment.require("ReferenceCurve"))
    quotes = sources.quotes.listed(segment.all("Quotes/Quote"))
    spreads = {unadjusted(parsed_part(each, -1, tenor_or_date), sources.as_of): each.value for each in quotes}
    if not spreads:
        raise segment.error("None of its quotes is in the market data. Add one.")
    nodes, values = np.array([(sources.market.time(day), spreads[day]) for day in sorted(spreads)]).T

    def log(time: Floats) -> Floats:
        return zero.log_discount(zero.rate(reference.log(time), time) + np.interp(time, nodes, values), time)

    return _shaped(log, reference.times, nodes[nodes > 0])


def discount_ratio(sources: Sources, segment: Element, lookup: Lookup) -> Curve:
    named = [segment.require(f"{role}Curve") for role in ("Base", "Numerator", "Denominator")]
    for each in named:
        each.attribute("currency", str)
    return _product(segment, list(map(lookup, named)), [1, 1, -1])


def weighted_average(sources: Sources, segment: Element, lookup: Lookup) -> Curve:
    curves = [lookup(segment.require(f"ReferenceCurve{k}")) for k in (1, 2)]
    return _product(segment, curves, [segment.need(f"Weight{k}", vocabulary.number) for k in (1, 2)])


def _product(segment: Element, curves: list[Curve], powers: list[float]) -> Curve:
    segment.waive("Conventions")
    refuse_unread(segment)

    def log(time: Floats) -> Floats:
        return np.sum([power * curve.log(time) for curve, power in zip(curves, powers, strict=True)], axis=0)

    shaped = _shaped(log, *(curve.times for curve in curves))
    return (
        shaped if any(isinstance(each, ShapedCurve) for each in curves) else Curve(shaped.times, shaped.logs)
    )


def _shaped(log: Callable[[Floats], Floats], *pillars: Floats) -> ShapedCurve:
    times = np.unique(np.concatenate(pillars))
    return ShapedCurve(times, log(times), log)
