"""ORE's default curves."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.holidays import LAST_DAY
from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import InputError
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import advance, parsed_part, spot_day, tenor_or_date, years
from cvagraph_storage.ore.market.instruments import Instrument, period
from cvagraph_storage.ore.market.restating import Statement, stated
from cvagraph_storage.ore.market.sources import Sources, refuse_unread
from cvagraph_storage.ore.market.yield_curves import YieldCurves
from cvagraph_storage.ore.xml import Element

_MOST_QUOTES = 200
_RULES = ("CDS2015", "CDS", "OldCDS", "TwentiethIMM", "Twentieth", "Forward", "Backward")


@dataclass(frozen=True)
class CreditCurve:
    element: Element
    recovery: float
    survival: Curve
    instruments: Sequence[Instrument]

    def statement(self, name: str, market: Market, is_traded: bool) -> Statement:
        """Our CDS pillars lie a day after ORE's. That is nothing to CVA, but shows in the value of a CDS."""
        pillars = [
            replace(each, cells=[]) if is_traded and each.is_solved else each for each in self.instruments
        ]
        theirs = replace(market, survival={name: self.survival}, recoveries={name: self.recovery})
        found = stated(name, self.element, self.survival, pillars, theirs)
        found.rows[0]["recovery"] = self.recovery
        return found


def credit_curve(curves: YieldCurves, name: str) -> CreditCurve:
    """Of several configurations, ORE takes the first by priority that it can build."""
    sources = curves.sources
    element = sources.curve("DefaultCurves", sources.entry("DefaultCurves", name))
    choices = element.all("Configurations/Configuration") or [element]
    choices.sort(key=lambda each: each.attribute("priority", vocabulary.integer) or 0)
    for choice in choices[:-1]:
        if choice.get("Type", str) in _BUILDERS:
            with suppress(_NoQuotesError):
                return _built(curves, choice)
        else:
            return _built(curves, choice)
    return _built(curves, choices[-1])


class _NoQuotesError(InputError):
    pass


def _built(curves: YieldCurves, element: Element) -> CreditCurve:
    sources = curves.sources
    builder = element.need("Type", vocabulary.one_of(_BUILDERS))
    recovery = 0.0
    if named := element.find("RecoveryRate"):
        recovery = (
            sources.quotes.require(named.text, named).value
            if "/" in named.text
            else named.value(vocabulary.number)
        )
        if not 0 <= recovery < 1:
            raise named.error(f"The recovery {recovery:g} must be at least 0 and below 1.")
    instruments, logs = builder(curves, element, recovery)
    element.waive("Currency", "CurveId", "DayCounter", "DiscountCurve", "Conventions", "Extrapolation")
    element.waive(
        "BootstrapConfig", "AllowNegativeRates", "ImplyDefaultFromMarket", "IndexTerm", "RunningSpread"
    )
    refuse_unread(element)
    survival = Curve(np.array([sources.market.time(each.end) for each in instruments]), logs)
    for each, hazard in zip(instruments, survival.forwards, strict=True):
        if not hazard >= 0:
            raise each.quote.error("Survival would rise up to this pillar. Check it and the one before it.")
    return CreditCurve(element, recovery, survival, instruments)


def _terms(sources: Sources, element: Element) -> list[tuple[Tenor | date, Datum]]:
    """A CDS quote may end with its running spread, after its term."""
    quotes = sources.quotes.listed(element.all("Quotes/Quote"))
    if len(quotes) > _MOST_QUOTES:
        raise element.error(f"It has more than {_MOST_QUOTES} quotes. Remove some.")
    if not quotes:
        raise _NoQuotesError([element.problem("None of its quotes is in the market data. Add one.")])
    has_spread = [
        each.part(0) == "CDS" and len(each.part(-1)) < 8 and each.part(-1)[-1:].isdigit() for each in quotes
    ]
    return [
        (parsed_part(each, -1 - more, tenor_or_date), each)
        for each, more in zip(quotes, has_spread, strict=True)
    ]


def _hazard_rates(curves: YieldCurves, element: Element, recovery: float) -> tuple[list[Instrument], Floats]:
    sources = curves.sources
    calendar = sources.calendar_in(sources.convention(element.require("Conventions"), "CDS"), "Calendar")
    by_end: dict[date, Instrument] = {}
    for term, quote in _terms(sources, element):
        end = term if isinstance(term, date) else advance(calendar, sources.as_of, term)
        by_end[end] = _pillar(quote, end, "hazard", term)
    # A quote of no length says nothing of any day, unless it is the only one.
    later = [by_end[end] for end in sorted(by_end) if sources.as_of < end < LAST_DAY]
    later = later or [_pillar(by_end[min(by_end)].quote, Tenor(1, "Y").after(sources.as_of), "hazard")]
    day_count = element.get("DayCounter", vocabulary.day_count, "ACT/365F")
    times = [years(day_count, sources.as_of, each.end) for each in later]
    return later, -np.cumsum([each.quote.value for each in later] * np.diff(times, prepend=0.0))


def _pillar(quote: Datum, end: date, kind: str, *terms: Tenor | date) -> Instrument:
    cells = [{"kind": kind, "tenor": each} for each in terms]
    return Instrument(quote, end, lambda _: 0.0, cells, is_solved=kind == "cds")


def _benchmark(curves: YieldCurves, element: Element, recovery: float) -> tuple[list[Instrument], Floats]:
    """Survival is the ratio of two yield curves."""
    sources, pillars = curves.sources, element.require("Pillars")
    risky, safe = (curves.curve(element.require(path)) for path in ("SourceCurve", "BenchmarkCurve"))
    calendar = sources.calendar_in(element, "Calendar")
    spot = spot_day(calendar, sources.as_of, element.get("SpotLag", vocabulary.business_days, 0))
    terms = pillars.value(lambda text: [period(each.strip()) for each in text.split(",")[:_MOST_QUOTES]])
    ends = sorted({advance(calendar, spot, term) for term in terms})
    source = Datum(sources.as_of, element.require("SourceCurve").text, 0.0, pillars.file, pillars.line)
    times = np.array([sources.market.time(end) for end in ends])
    return [_pillar(source, end, "hazard") for end in ends], (risky.log(times) - safe.log(times)) / (
        1 - recovery
    )


def _spreads(curves: YieldCurves, element: Element, recovery: float) -> tuple[list[Instrument], Floats]:
    """ORE's bootstrap is QuantLib's, with default at the middle of each period."""
    import QuantLib as ql

    sources, as_of = curves.sources, curves.sources.as_of
    convention, terms = sources.convention(element.require("Conventions"), "CDS"), _terms(sources, element)
    for term, quote in terms:
        if not isinstance(term, Tenor) or not 0 < term.rough_days < 60 * 366:
            raise quote.error("A CDS needs a term of up to 60 years, such as 5Y.")
    days = np.arange(0, 366 * 62, 7)
    factors = curves.curve(element.require("DiscountCurve"))(days / DAYS_PER_YEAR).tolist()
    counters = {"ACT/360": ql.Actual360(), "ACT/365F": ql.Actual365Fixed()}
    day_count = convention.need(
        "DayCounter", lambda text: vocabulary.one_of(counters)(vocabulary.day_count(text))
    )
    with_last_day = vocabulary.one_of(
        {
            "Actual/360 (inc)": ql.Actual360(True),
            "A360 (Incl Last)": ql.Actual360(True),
            "A360": ql.Actual360(),
        }
    )
    rolls = {
        "unadjusted": ql.Unadjusted,
        "following": ql.Following,
        "modified-following": ql.ModifiedFollowing,
    }
    conventions = (
        convention.need("SettlementDays", vocabulary.business_days),
        _quantlib_calendar(ql, sources.calendar_in(convention, "Calendar"), as_of),
        convention.need(
            "Frequency",
            vocabulary.one_of(
                {
                    "Quarterly": ql.Quarterly,
                    "Q": ql.Quarterly,
                    "Semiannual": ql.Semiannual,
                    "Annual": ql.Annual,
                }
            ),
        ),
        convention.need("PaymentConvention", lambda text: vocabulary.one_of(rolls)(vocabulary.roll(text))),
        getattr(
            ql.DateGeneration, convention.need("Rule", vocabulary.one_of({rule: rule for rule in _RULES}))
        ),
        day_count,
    )
    accrual = (
        convention.get("SettlesAccrual", vocabulary.boolean, True),
        convention.get("PaysAtDefaultTime", vocabulary.boolean, True),
        ql.Date(),
        convention.get(
            "LastPeriodDayCounter",
            with_last_day,
            ql.Actual360(True) if day_count == ql.Actual360() else day_count,
        ),
    )
    convention.waive("UpfrontSettlementDays")
    # Unlike QuantLib, ORE pays back no premium for the settlement days, which is as good as an upfront.
    unrebated = conventions[0] / 360 if convention.need("Rule", str).upper().startswith("CDS") else 0.0
    refuse_unread(convention)
    try:
        with ql.SavedSettings():
            today = ql.Settings.instance().evaluationDate = ql.Date.from_date(as_of)
            dates = [today + int(day) for day in days]
            discount = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))
            helpers = [
                ql.UpfrontCdsHelper(
                    unrebated * quote.value,
                    quote.value,
                    ql.Period(str(term)),
                    *conventions,
                    recovery,
                    discount,
                    3,
                    *accrual,
                )
                for term, quote in terms
            ]
            curve = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
            ends = [helper.pillarDate() for helper in helpers]
            alive = {end.to_date(): curve.survivalProbability(end) for end in ends}
    except RuntimeError as error:
        raise element.error(
            f"No survival curve reprices its quotes ({str(error)[:200]}). Check them."
        ) from None
    found = [
        _pillar(quote, end.to_date(), "cds", term) for (term, quote), end in zip(terms, ends, strict=True)
    ]
    found.sort(key=lambda each: each.end)
    return found, np.log([alive[each.end] for each in found])


def _quantlib_calendar(ql: Any, calendar: Calendar, as_of: date) -> Any:
    days = np.datetime64(as_of, "D") + np.arange(-400, min(62 * 366, (LAST_DAY - as_of).days))
    bespoke = ql.BespokeCalendar(calendar.name)
    for day in days[~calendar.is_open(days)].tolist():
        bespoke.addHoliday(ql.Date.from_date(day))
    return bespoke


_BUILDERS = {"SpreadCDS": _spreads, "HazardRate": _hazard_rates, "Benchmark": _benchmark}
