"""The forwards of equities and commodities."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats
from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import advance, parsed_part, tenor_or_date, years
from cvagraph_storage.ore.market.restating import SOURCE, Statement
from cvagraph_storage.ore.market.shapes import Shape, interpolant, knots
from cvagraph_storage.ore.market.sources import Sources, refuse_unread
from cvagraph_storage.ore.market.yield_curves import YieldCurves
from cvagraph_storage.ore.xml import Element

_TOLERANCE = 5e-7
"""As a share of the forward."""
_MOST_QUOTES = 2_000
_A_CENTURY = 100.0


@dataclass(frozen=True)
class Price:
    element: Element
    currency: str
    spot: float
    forward: Callable[[Floats], Floats]
    quotes: Mapping[date, Datum]

    def statement(self, name: str, market: Market, horizon: date, may_yield: bool) -> tuple[Statement, float]:
        """Forwards up to the horizon or the last quote, and the yield from there on, which may do alone."""
        quoted = {
            (day - market.as_of).days: quote for day, quote in self.quotes.items() if day > market.as_of
        }
        times = np.arange(max([(horizon - market.as_of).days, *quoted]) + 1) / DAYS_PER_YEAR
        with np.errstate(all="ignore"):
            forwards = self.forward(times)
            carry = np.log(forwards / self.spot) + market.own(self.currency).log(times)
        if not np.isfinite(carry[: max([1, *quoted]) + 1]).all():
            raise self.element.error("A forward is not above zero. Check its quotes and interpolation.")
        carry = carry[
            : int(np.argmin(np.append(np.isfinite(carry), False)))
        ]  # a straight line may reach zero
        days = knots(carry, _TOLERANCE, quoted)
        before = ([0, *days])[-2]
        final_yield = float((carry[before] - carry[-1]) / (times[days[-1]] - times[before]))
        if may_yield and len(knots(carry, _TOLERANCE / 100)) == 1:
            return Statement(), float(f"{round(final_yield, 12):.12g}")
        rows: list[dict[str, object]] = [
            {"curve": name, "kind": "forward", "tenor": market.as_of + timedelta(day)}
            | {"quote": float(f"{forwards[day]:.12g}"), SOURCE: _source(quoted.get(day), forwards[day])}
            for day in days
        ]
        message = (
            f"{name} has {len(rows):,} forwards in place of {len(quoted):,} quotes. They follow ORE's "
            f"interpolation within {_TOLERANCE:g} of the price, up to {rows[-1]['tenor']}."
        )
        return Statement(
            rows, [self.element.problem(message)] if len(rows) > len(quoted) else []
        ), final_yield


def _source(quote: Datum | None, forward: float) -> str:
    return (
        ""
        if quote is None
        else quote.name
        if np.isclose(quote.value, forward, 1e-10)
        else f"from {quote.name}"
    )


def equity(curves: YieldCurves, name: str) -> Price:
    sources = curves.sources
    element = sources.curve("EquityCurves", sources.entry("EquityCurves", name))
    currency, spot = (
        element.need("Currency", vocabulary.currency),
        _spot(sources, element.require("SpotQuote")),
    )
    forecast = curves.curve(element.require("ForecastingCurve"))
    kind = element.need(
        "Type", vocabulary.one_of({each: each for each in ("DividendYield", "ForwardPrice", "NoDividends")})
    )
    day_count = element.get("DayCounter", vocabulary.day_count, "ACT/365F")
    shape = Shape(sources.as_of, "Zero", "Linear", day_count)
    if interpolation := element.find("DividendInterpolation"):
        shape = Shape.of(interpolation, shape)
    listed = _listed(sources, element) if kind != "NoDividends" else []
    quotes = dict(sorted((_equity_date(sources, each), each) for each in listed))
    quotes = {day: each for day, each in quotes.items() if day > sources.as_of}
    extrapolates = element.get("Extrapolation", vocabulary.boolean, False)
    element.waive("Calendar", "ExerciseStyle", "DividendExtrapolation", "Quotes")
    refuse_unread(element)
    if not quotes:
        return Price(element, currency, spot, lambda time: spot / forecast(time), {})
    times, values = np.array([(sources.market.time(day), each.value) for day, each in quotes.items()]).T
    with np.errstate(all="ignore"):
        if kind == "ForwardPrice":
            logs = np.log(values / spot) + forecast.log(times)
        else:
            logs = -values * [years(day_count, sources.as_of, day) for day in quotes]
        # Beyond the last quote, the yield to a date stays as it is there, as far as the rates are quoted.
        far = max(forecast.times[-1], times[-1]) if len(times) > 1 else _A_CENTURY
        if far > times[-1]:
            times, logs = np.append(times, far), np.append(logs, logs[-1] * far / times[-1])
        dividends, last = shape.curve(times, logs), np.inf if extrapolates else far

    def forward(time: Floats) -> Floats:
        return spot * dividends(np.minimum(time, last)) / forecast(time)

    return Price(element, currency, spot, forward, quotes)


def _equity_date(sources: Sources, quote: Datum) -> date:
    when = parsed_part(quote, 4, tenor_or_date)
    return (
        when
        if isinstance(when, date)
        else advance(sources.calendar("weekends"), when.after(sources.as_of), 0)
    )


def commodity(curves: YieldCurves, name: str) -> Price:
    sources = curves.sources
    element = sources.curve("CommodityCurves", sources.entry("CommodityCurves", name))
    currency, named = element.need("Currency", vocabulary.currency), element.find("Conventions")
    convention = sources.convention(named, "CommodityForward") if named else Element("", {}, "", 0)
    calendar, roll = (
        sources.calendar_in(
            convention, "AdvanceCalendar", "none" if named else element.need("Currency", vocabulary.calendar)
        ),
        convention.get("BusinessDayConvention", vocabulary.roll) or "following",
    )
    spot_date = advance(calendar, sources.as_of, convention.get("SpotDays", vocabulary.business_days, 2))
    start = spot_date if convention.get("SpotRelative", vocabulary.boolean, True) else sources.as_of
    spot_quote = element.find("SpotQuote")
    prices = {spot_date: _spot(sources, spot_quote)} if spot_quote else {}
    base, scale = 0.0, 1.0
    if not convention.get("Outright", vocabulary.boolean, True):
        base, scale = (
            _spot(sources, element.require("SpotQuote")),
            convention.get("PointsFactor", vocabulary.positive, 1.0),
        )
    quotes = {}
    for quote in _listed(sources, element):
        when = parsed_part(quote, 4, tenor_or_date)
        if isinstance(when, Tenor) and when.unit == "ON":
            raise quote.error("Quotes for ON, TN and SN are not supported. Give its date.")
        day = when if isinstance(when, date) else advance(calendar, start, when, roll)
        if day >= sources.as_of and day not in prices:
            prices[day], quotes[day] = base + quote.value / scale, quote
    methods = {each: each for each in ("Linear", "LogLinear", "BackwardFlat", "LinearFlat", "LogLinearFlat")}
    method = element.get("InterpolationMethod", vocabulary.one_of(methods), "Linear")
    element.waive("DayCounter", "Extrapolation", "BootstrapConfig")
    refuse_unread(element)
    if not prices or min(prices.values()) <= 0:
        raise element.error("It needs at least one price, and all above zero. Check its quotes.")
    times, values = np.array([(sources.market.time(day), prices[day]) for day in sorted(prices)]).T
    forward = _extended(method, times, values)
    if not (spot := float(forward(np.zeros(1))[0])) > 0:
        raise element.error("Its first prices lead back to one below zero today. Check them.")
    return Price(element, currency, spot, forward, quotes)


def _extended(method: str, times: Floats, prices: Floats) -> Callable[[Floats], Floats]:
    """Outside the quotes, the first and last pieces carry on, unless the method is flat there."""
    if method.endswith("Flat") or len(times) == 1:
        return interpolant(method if method == "BackwardFlat" else method.removesuffix("Flat"), times, prices)
    levels = np.log(prices) if method == "LogLinear" else prices
    slopes = np.diff(levels) / np.diff(times)

    def forward(time: Floats) -> Floats:
        outside = slopes[0] * np.minimum(time - times[0], 0) + slopes[-1] * np.maximum(time - times[-1], 0)
        level = np.interp(time, times, levels) + outside
        return np.exp(level) if method == "LogLinear" else level

    return forward


def _listed(sources: Sources, element: Element) -> list[Datum]:
    quotes = sources.quotes.listed(element.all("Quotes/Quote"))
    if len(quotes) > _MOST_QUOTES:
        raise element.error(f"It has more than {_MOST_QUOTES:,} quotes. Remove some.")
    return quotes


def _spot(sources: Sources, named: Element) -> float:
    quote = sources.quotes.require(named.text, named)
    parsed_part(quote, -1, vocabulary.currency)
    if quote.value < 1 / vocabulary.LARGEST_NUMBER:
        raise quote.error("A price must be above zero.")
    return quote.value
