"""Yield curves as ORE builds them, each when it is first asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.holidays import LAST_DAY
from cvagraph_core.problems import InputError
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market import cross_currency, direct, instruments, tenor_basis
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.instruments import Choice, Instrument, Segment
from cvagraph_storage.ore.market.shapes import Shape
from cvagraph_storage.ore.market.sources import Sources, curve_id, refuse_unread
from cvagraph_storage.ore.xml import Element

_QUOTED: dict[str, tuple[str, Callable[..., Instrument | None]]] = {
    "Deposit": ("Deposit", instruments.deposit),
    "FRA": ("FRA", instruments.fra),
    "Future": ("Future", instruments.future),
    "OIS": ("OIS", instruments.overnight_swap),
    "Swap": ("Swap", instruments.swap),
    "Average OIS": ("AverageOIS", instruments.average_swap),
    "Tenor Basis Swap": ("TenorBasisSwap", tenor_basis.basis_swap),
    "Tenor Basis Two Swaps": ("TenorBasisTwoSwap", tenor_basis.two_swaps),
    "FX Forward": ("FX", cross_currency.fx_forward),
    "Cross Currency Basis Swap": ("CrossCurrencyBasis", cross_currency.basis_swap),
    "Cross Currency Fix Float Swap": ("CrossCurrencyFixFloat", cross_currency.fixed_against_floating),
}
"""By the type of a segment: the kind of its convention, and what one of its quotes stands for."""
_DERIVED = {
    "Zero Spread": direct.zero_spread,
    "Discount Ratio": direct.discount_ratio,
    "Weighted Average": direct.weighted_average,
}
_segment_type = vocabulary.one_of({each: each for each in (*_QUOTED, *_DERIVED, "Zero", "Discount")})

_MOST_SOLVED, _MOST_GIVEN, _LONGEST_CHAIN = 300, 5_000, 8
_MOST_SWEEPS, _SETTLED = 40, 1e-12
_LARGEST_LOG = 50.0


@dataclass(frozen=True)
class YieldCurve:
    element: Element
    curve: Curve
    instruments: Sequence[Instrument] = ()
    """By date. A curve made of others has none."""
    discounted_on: str = ""
    """The id of the curve under its quotes."""


class YieldCurves:
    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self._built: dict[str, YieldCurve | InputError] = {}
        self._building: list[str] = []

    def named(self, reference: Element) -> YieldCurve:
        name = curve_id(reference)
        if name in self._building or len(self._building) > _LONGEST_CHAIN:
            raise reference.error(
                f"The curves {', '.join(self._building)} rest on each other. Break the chain."
            )
        if name not in self._built:
            element = self.sources.curve("YieldCurves", reference)
            self._building.append(name)
            try:
                with np.errstate(all="ignore"):
                    self._built[name] = self._build(name, element)
            except InputError as error:
                self._built[name] = error
            finally:
                self._building.pop()
        if isinstance(built := self._built[name], InputError):
            raise built
        return built

    def curve(self, reference: Element) -> Curve:
        return self.named(reference).curve

    def discount(self, currency: str) -> Curve:
        return self.curve(self.sources.entry("DiscountingCurves", currency))

    def _build(self, name: str, element: Element) -> YieldCurve:
        shape, segments = Shape.of(element, Shape(self.sources.as_of)), element.all("Segments/*")
        currency, under = element.need("Currency", vocabulary.currency), element.find("DiscountCurve")
        element.waive("Tolerance", "BootstrapConfig", "Extrapolation", "Report", "DiscountCurve")
        element.get("ExcludeT0FromInterpolation", vocabulary.one_of({"false": False, "N": False}))
        element.get("ExtrapolationMethod", vocabulary.one_of({"ContinuousForward": True}))
        kinds = [each.need("Type", _segment_type) for each in segments]
        if not kinds or (len(kinds) > 1 and not _QUOTED.keys() >= set(kinds)):
            raise element.error("It needs segments of instruments, or else one segment of another type.")
        if kinds[0] in _DERIVED:
            built = YieldCurve(element, _DERIVED[kinds[0]](self.sources, segments[0], self.curve))
        elif kinds[0] in _QUOTED:
            made = [
                self._instruments(name, currency, under, *each) for each in zip(segments, kinds, strict=True)
            ]
            ordered = self._by_date(element, list(_prevailing(segments, made)), _MOST_SOLVED)
            curve = _solved(shape, self._times(ordered), ordered, element)
            built = YieldCurve(element, curve, ordered, curve_id(under) if under else name)
        else:
            pillars = direct.direct_pillars(self.sources, segments[0], kinds[0].lower())
            logs = {each.end: log for each, log in pillars}
            ordered = self._by_date(
                element, list({each.end: each for each, _ in pillars}.values()), _MOST_GIVEN
            )
            curve = shape.curve(self._times(ordered), np.array([logs[each.end] for each in ordered]))
            built = YieldCurve(element, curve, ordered)
        refuse_unread(element)
        if not (np.abs(built.curve.log(built.curve.times)) < _LARGEST_LOG).all():
            raise element.error("Its quotes give no plausible discount factors. Check their units.")
        return built

    def _instruments(
        self, name: str, currency: str, under: Element | None, element: Element, kind: str
    ) -> list[Instrument]:
        def choose(reference: Element | None) -> Choice:
            if reference is None or curve_id(reference) == name:
                return lambda curve: curve
            other = self.curve(reference)
            return lambda _: other

        element.get("PillarChoice", vocabulary.one_of({"LastRelevantDate": True}))
        quotes = self._quotes(element)
        if not quotes:  # ORE asks for the convention even so, but nothing depends on it
            element.waive_all()
            return []
        if len(quotes) > _MOST_SOLVED:
            raise element.error(f"It has more than {_MOST_SOLVED} quotes. Remove some.")
        convention = self.sources.convention(element.require("Conventions"), _QUOTED[kind][0])
        segment, made = Segment(self.sources, element, convention, currency, choose(under), choose), []
        for each in quotes:
            try:
                made.append(_QUOTED[kind][1](segment, *each))
            except (ValueError, OverflowError) as error:
                raise each[0].error(f"{str(error).splitlines()[0]}.") from None
        element.waive("ProjectionCurve")
        refuse_unread(convention)
        return list({each.end: each for each in made if each}.values())

    def _quotes(self, segment: Element) -> list[tuple[Datum, ...]]:
        quotes = self.sources.quotes
        pairs = (
            quotes.listed([each.require("RateQuote"), each.require("SpreadQuote")])
            for each in segment.all("Quotes/CompositeQuote")
        )
        return [(each,) for each in quotes.listed(segment.all("Quotes/Quote"))] + [
            tuple(p) for p in pairs if len(p) == 2
        ]

    def _by_date(self, element: Element, found: list[Instrument], most: int) -> list[Instrument]:
        if not 0 < len(found) <= most:
            raise element.error(f"It needs from 1 to {most:,} quotes that end after {self.sources.as_of}.")
        ordered, last = sorted(found, key=lambda each: each.end), self.sources.as_of
        for each in ordered:
            if not last < each.end < LAST_DAY:
                raise each.quote.error(
                    f"Its pillar, {each.end}, is another quote's or out of range. Remove it."
                )
            last = each.end
        return ordered

    def _times(self, ordered: Sequence[Instrument]) -> Floats:
        return np.array([self.sources.market.time(each.end) for each in ordered])


def _prevailing(segments: Sequence[Element], made: Sequence[list[Instrument]]) -> Iterator[Instrument]:
    """Where neighbouring segments overlap, the one with the higher Priority number gives way."""
    ranks = [each.get("Priority", vocabulary.integer, 0) for each in segments]
    gaps = [timedelta(each.get("MinDistance", vocabulary.business_days, 1)) for each in segments]
    for k, own in enumerate(made):
        first, last = date.min, date.max
        if k and ranks[k] > ranks[k - 1] and made[k - 1]:
            first = max(each.end for each in made[k - 1]) + gaps[k - 1]
        if made[k + 1 :] and ranks[k] > ranks[k + 1] and made[k + 1]:
            last = min(each.end for each in made[k + 1]) - gaps[k]
        yield from (each for each in own if first <= each.end <= last)


def _solved(shape: Shape, times: Floats, ordered: Sequence[Instrument], element: Element) -> Curve:
    """Pillar by pillar, and again until none moves: under a spline, each also bends the curve before it."""
    logs, spans = np.zeros(len(times)), np.diff(times, prepend=0.0)
    for sweep in range(_MOST_SWEEPS):
        before = logs.copy()
        for k, instrument in enumerate(ordered):
            known = len(times) if sweep else k + 1
            start = logs[k] if sweep else logs[k - 1] * times[k] / times[k - 1] if k else 0.0

            def mismatch(log: float, k: int = k, known: int = known) -> float:
                logs[k] = log
                return ordered[k].mismatch(shape.curve(times[:known], logs[:known]))

            logs[k] = _root(mismatch, start, spans[k], instrument.quote)
        curve = shape.curve(times, logs)
        if np.abs(logs - before).max() < _SETTLED or all(
            abs(each.mismatch(curve)) < _SETTLED for each in ordered
        ):
            return curve
    raise element.error("Its bootstrap does not settle. Check the quotes, or interpolate LogLinear.")


def _root(mismatch: Callable[[float], float], start: float, span: float, quote: Datum) -> float:
    from scipy.optimize import brentq

    for reach in span * np.array([1e-3, 0.03, 0.3, 3.0]):
        if mismatch(start - reach) * mismatch(start + reach) <= 0:
            try:
                return float(brentq(mismatch, start - reach, start + reach, xtol=1e-15, disp=False))
            except ValueError:  # NaN on the way
                break
    raise quote.error("No plausible forward rate reprices it. Check this quote and the one before it.")
