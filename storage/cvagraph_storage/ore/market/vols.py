"""The quotes of ORE's surfaces, and their vols at the money for the options that a model is calibrated to."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import advance, parsed_part, tenor_or_date, unadjusted
from cvagraph_storage.ore.market.instruments import period, vanilla_legs
from cvagraph_storage.ore.market.legs import fixed_leg, periods_of
from cvagraph_storage.ore.market.prices import Price
from cvagraph_storage.ore.market.sources import Sources
from cvagraph_storage.ore.market.yield_curves import YieldCurves
from cvagraph_storage.ore.xml import Element

_MOST_ITEMS = 200
QUOTE_TYPES = {"Normal": "RATE_NVOL", "Lognormal": "RATE_LNVOL", "ShiftedLognormal": "RATE_SLNVOL"}
_LAYOUTS = ("Constant", "Curve", "StrikeSurface", "MoneynessSurface", "DeltaSurface")


def items(text: str) -> list[str]:
    """Apart by commas."""
    found = [each.strip() for each in text.split(",") if each.strip()]
    if not 0 < len(found) <= _MOST_ITEMS:
        raise ValueError(f"Give from 1 to {_MOST_ITEMS} items, apart by commas")
    return found


@dataclass(frozen=True)
class SwapIndex:
    """The standard swap under a currency's swaptions."""

    name: str
    """Of its floating rate."""
    fixed: Schedule
    tenor: Tenor
    discount_index: str

    @classmethod
    def of(cls, sources: Sources, reference: Element) -> "SwapIndex":
        convention = sources.convention(
            sources.convention(reference, "SwapIndex").require("Conventions"), "Swap"
        )
        fixed = Schedule(
            convention.need("FixedFrequency", period),
            convention.need("FixedDayCounter", vocabulary.day_count),
            sources.calendar_in(convention, "FixedCalendar"),
        )
        return cls(
            sources.index_in(convention, "Index")[0],
            fixed,
            reference.value(lambda text: period(text.rpartition("-")[2])),
            sources.index_in(sources.entry("SwapIndexCurves", reference.text), "Discounting")[0],
        )


class SwaptionVols:
    """Linear in expiry and in term."""

    def __init__(self, curves: YieldCurves, currency: str) -> None:
        self._curves, sources = curves, curves.sources
        keys = sources.entries("SwaptionVolatilities")
        key = next((each for each in sorted(keys) if each.startswith(currency)), currency)
        element = self.element = sources.curve(
            "SwaptionVolatilities", sources.entry("SwaptionVolatilities", key)
        )
        self.long = SwapIndex.of(sources, element.require("SwapIndexBase"))
        self._short = SwapIndex.of(sources, element.require("ShortSwapIndexBase"))
        self.quote_type = element.need("VolatilityType", vocabulary.one_of(QUOTE_TYPES))
        self._is_flat = element.get("Extrapolation", str, "Flat") != "Linear"
        self._calendar = sources.calendar_in(element, "Calendar")
        self._roll = element.get("BusinessDayConvention", vocabulary.roll) or "following"
        expiries, terms = (
            sorted(
                element.need(path, lambda text: {period(each) for each in items(text)}),
                key=lambda t: t.rough_days,
            )
            for path in ("OptionTenors", "SwapTenors")
        )
        stem = "/".join(
            filter(None, (sources.market.indices[self.long.name].currency, element.get("QuoteTag", str)))
        )
        self.expiries, self.terms, self.stem = expiries, terms, stem
        found = {
            (parsed_part(each, -3, period).rough_days, parsed_part(each, -2, period).rough_days): each
            for each in sources.quotes.matching(f"SWAPTION/{self.quote_type}/{stem}/*/ATM")
            if each.name.count("/") == stem.count("/") + 5
        }

        def quote(expiry: Tenor, term: Tenor) -> float:
            name = f"SWAPTION/{self.quote_type}/{stem}/{expiry}/{term}/ATM"
            return _vol(
                found.get((expiry.rough_days, term.rough_days)) or sources.quotes.require(name, element)
            )

        self._vols = np.array([[quote(expiry, term) for term in terms] for expiry in expiries])
        self._times = np.array([sources.market.time(self.day(each)) for each in expiries])
        self._lengths = np.array([each.rough_days for each in terms])
        shifts = [sources.quotes.get(f"SWAPTION/SHIFT/{stem}/{term}") for term in terms]
        self._shifts = np.array(
            [each.value if each and self.quote_type == "RATE_SLNVOL" else 0.0 for each in shifts]
        )

    def at_the_money(self, expiry: Tenor | date, term: Tenor) -> tuple[float, float]:
        """The vol as it is quoted, and its shift."""
        time, length = self._curves.sources.market.time(self.day(expiry)), term.rough_days
        by_expiry = np.array([_linear(length, self._lengths, row, self._is_flat) for row in self._vols])
        vol = _linear(time, self._times, by_expiry, self._is_flat)
        return vol, _linear(length, self._lengths, self._shifts, True)

    def normal_vol(self, expiry: Tenor | date, term: Tenor, market: Market, index: str) -> float:
        """That at which the standard swap of our `index` has the price of ORE's swaption."""
        sources, day = self._curves.sources, self.day(expiry)
        time, (vol, shift) = sources.market.time(day), self.at_the_money(expiry, term)
        swap = self._short if term.rough_days <= self._short.tenor.rough_days else self.long
        fixed, floating = vanilla_legs(sources, swap.name, swap.fixed, term, day)
        if self.quote_type != "RATE_NVOL":
            projection, discount = (
                self._curves.curve(sources.entry("IndexForwardingCurves", name))
                for name in (swap.name, swap.discount_index)
            )
            forward = floating.value(projection, discount) / fixed.annuity(discount)
            vol = (forward + shift) * math.erf(vol * math.sqrt(time / 8)) * np.sqrt(2 * np.pi / time)
        if not vol > 0:
            raise self.element.error(
                f"It gives the {expiry} into {term} swaption no value. Quote normal vols."
            )
        own = replace(market.indices[index].fixed_schedule, payment_lag=0)
        ours = fixed_leg(sources, periods_of(own, fixed.periods.start[0].item(), term), 1.0)
        curve = market.discount[market.indices[index].currency]
        return float(vol * fixed.annuity(curve) / ours.annuity(curve))

    def day(self, expiry: Tenor | date) -> date:
        return (
            expiry
            if isinstance(expiry, date)
            else advance(self._calendar, self._curves.sources.as_of, expiry, self._roll)
        )


def _linear(x: float, nodes: Floats, values: Floats, is_flat: bool) -> float:
    if is_flat or len(nodes) == 1:
        return float(np.interp(x, nodes, values))
    k = min(max(int(np.searchsorted(nodes, x)), 1), len(nodes) - 1)
    return float(values[k - 1] + (values[k] - values[k - 1]) * (x - nodes[k - 1]) / (nodes[k] - nodes[k - 1]))


def _vol(quote: Datum) -> float:
    if quote.value < 1 / vocabulary.LARGEST_NUMBER:
        raise quote.error("A vol must be above zero.")
    return quote.value


@dataclass(frozen=True)
class BlackVols:
    """Variance is linear in strike and in time. Outside the quotes, the vol stays as it is."""

    as_of: date
    smiles: Mapping[date, Sequence[tuple[Callable[[float], float], float]]]
    """By expiry: each quote's strike, as a function of the forward, and its vol."""
    forward: Callable[[Floats], Floats] = np.ones_like

    def at_the_money(self, expiry: Tenor | date) -> float:
        days = [(day - self.as_of).days for day in sorted(self.smiles)]
        wanted = (unadjusted(expiry, self.as_of) - self.as_of).days
        strike = float(self.forward(np.array([wanted / 365]))[0])
        smiles = (
            np.array(sorted((at(strike), vol**2) for at, vol in self.smiles[day]))
            for day in sorted(self.smiles)
        )
        variances = [
            count * np.interp(strike, smile[:, 0], smile[:, 1])
            for count, smile in zip(days, smiles, strict=True)
        ]
        within = min(max(wanted, days[0]), days[-1])
        return float(np.sqrt(np.interp(within, days, variances) / within))


@dataclass(frozen=True)
class VolQuotes:
    """Those that the configuration of a price's surface names."""

    element: Element
    layout: Element
    calendar: Calendar
    dated: Sequence[tuple[date, Datum]]
    """With their expiries, which are after today. A tenor rolls forward to a business day."""


def fx_quotes(sources: Sources, pair: str) -> VolQuotes:
    turned, entries = pair[3:] + pair[:3], sources.entries("FxVolatilities")
    entry = sources.entry("FxVolatilities", turned if turned in entries and pair not in entries else pair)
    element = sources.curve("FXVolatilities", entry)
    if element.get("Dimension", str) == "ATMTriangulated":
        raise element.error("A vol by triangulation is not supported. Quote the pair's own.")
    stem = "FX_OPTION/RATE_LNVOL/" + "/".join(element.need("FXSpotID", str).split("/")[1:])
    calendar = sources.calendar_in(element, "Calendar", "TARGET")
    dated = _dated(sources, sources.quotes.matching(f"{stem}/*"), element.need("Expiries", items), calendar)
    return VolQuotes(element, element, calendar, dated)


def price_quotes(sources: Sources, kind: str, name: str) -> VolQuotes:
    """`kind` is Equity or Commodity."""
    element = sources.curve(f"{kind}Volatilities", sources.entry(f"{kind}Volatilities", name))
    holder = element.find("VolatilityConfig") or element
    layout = next((each for tag in _LAYOUTS if (each := holder.find(tag))), element)
    usual = element.need("Currency", vocabulary.calendar) if kind == "Equity" else "none"
    calendar = sources.calendar_in(element, "Calendar", usual)
    if named := layout.all("Quote") + layout.all("Quotes/Quote"):
        return VolQuotes(
            element, layout, calendar, _dated(sources, sources.quotes.listed(named), ["*"], calendar)
        )
    stem = f"{kind.upper()}_OPTION/RATE_LNVOL/{element.get('EquityId', str) or element.need('CurveId', str)}"
    quotes = sources.quotes.matching(f"{stem}/{element.need('Currency', str)}/*")
    if element.get("Dimension", str) == "ATM":
        quotes = [each for each in quotes if each.part(5).startswith("ATM")]
    elif (strikes := layout.get("Strikes", items, ["*"])) != ["*"]:
        quotes = [each for each in quotes if each.part(5) in strikes]
    return VolQuotes(
        element, layout, calendar, _dated(sources, quotes, layout.get("Expiries", items, ["*"]), calendar)
    )


def _dated(
    sources: Sources, quotes: Sequence[Datum], expiries: Sequence[str], calendar: Calendar
) -> list[tuple[date, Datum]]:
    found = []
    for quote in quotes:
        if quote.part(1) != "RATE_LNVOL":
            raise quote.error("Only lognormal vols are supported here.")
        if "*" in expiries or quote.part(4) in expiries:
            when = parsed_part(quote, 4, tenor_or_date)
            found.append((when if isinstance(when, date) else advance(calendar, sources.as_of, when), quote))
    return [(day, quote) for day, quote in found if day > sources.as_of]


def fx_vols(sources: Sources, pair: str) -> BlackVols:
    quoted = fx_quotes(sources, pair)
    at_the_money = [(day, quote) for day, quote in quoted.dated if quote.part(5) == "ATM"]
    return _surface(sources, replace(quoted, dated=at_the_money), None)


def price_vols(sources: Sources, kind: str, name: str, price: Price) -> BlackVols:
    return _surface(sources, price_quotes(sources, kind, name), price)


def _surface(sources: Sources, quoted: VolQuotes, price: Price | None) -> BlackVols:
    smiles: dict[date, list[tuple[Callable[[float], float], float]]] = {}
    for day, quote in quoted.dated:
        if strike := _strike(quote, price.spot if price else 1.0):
            smiles.setdefault(day, []).append((strike, _vol(quote)))
    if not smiles:
        raise quoted.element.error("The market data has none of its vols at or around the money. Add them.")
    return BlackVols(sources.as_of, smiles, price.forward) if price else BlackVols(sources.as_of, smiles)


def _strike(quote: Datum, spot: float) -> Callable[[float], float] | None:
    """None for a strike by delta."""
    kind = quote.part(5)
    if kind.startswith("ATM"):
        return lambda forward: forward
    if kind == "DEL":
        return None
    level = parsed_part(quote, 7 if kind == "MNY" else 5, vocabulary.number)
    if kind == "MNY" and quote.part(6) == "Fwd":
        return lambda forward: level * forward
    return lambda _: level * spot if kind == "MNY" else level
