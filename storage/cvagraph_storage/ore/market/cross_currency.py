"""The quotes that discount one currency under another's collateral."""

from collections.abc import Callable
from datetime import date

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.schedule import Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import advance, parsed_part, spot_day, tenor_or_date
from cvagraph_storage.ore.market.instruments import Choice, Instrument, Segment, period
from cvagraph_storage.ore.market.legs import Leg, fixed_leg, floating_leg, periods_of
from cvagraph_storage.ore.market.spots import quoted_rate


def fx_forward(segment: Segment, quote: Datum) -> Instrument:
    sources, convention = segment.sources, segment.convention
    pair, term = quote.part(2) + quote.part(3), parsed_part(quote, 4, tenor_or_date)
    if segment.currency not in (pair[:3], pair[3:]):
        raise quote.error(f"It is no forward on {segment.currency}. Remove it from that curve.")
    spot, scale = (
        quoted_rate(sources, pair, segment.element.require("SpotRate")),
        convention.need("PointsFactor", vocabulary.positive),
    )
    calendar, lag = (
        sources.calendar_in(convention, "AdvanceCalendar"),
        convention.need("SpotDays", vocabulary.business_days),
    )
    roll = convention.get("Convention", vocabulary.roll) or "following"
    ends = convention.get("EOM", vocabulary.boolean, False)
    start_lag = lag if convention.get("SpotRelative", vocabulary.boolean, True) else 0
    convention.waive("SourceCurrency", "TargetCurrency")
    segment.element.waive("SpotRate")
    is_outright = quote.part(1) == "PRICE"
    points, near = quote.value - spot if is_outright else quote.value / scale, spot
    if isinstance(term, Tenor) and term.unit == "ON":
        start_lag = lag if str(term) == "SN" else term.start
        if str(term) == "TN" or (str(term) == "ON" and lag):
            near -= points
        if str(term) == "ON" and lag > 1:
            near -= sources.quotes.require(f"{quote.name[:-2]}TN", segment.element).value / scale
        term = Tenor(1, "D")
    start = spot_day(calendar, sources.as_of, start_lag)
    end = term if isinstance(term, date) else advance(calendar, start, term, roll, ends)
    if min(near, near + points) <= 0:
        raise quote.error("The forward rate is not above zero. Check PointsFactor.")
    times = np.array([sources.market.time(start), sources.market.time(end)])
    growth = np.log1p(points / near) * (1 if segment.currency == pair[:3] else -1)
    other = _other_discount(segment)

    def mismatch(curve: Curve) -> float:
        return float(np.diff(curve.log(times) - other(curve).log(times))[0] - growth)

    kind = {"kind": "fx-forward"} if is_outright else {"kind": "fx-points", "pip": 1 / scale}
    tenors = (parsed_part(quote, 4, tenor_or_date), end)
    return Instrument(quote, end, mismatch, [kind | {"tenor": each, "pair": pair} for each in tenors])


def _other_discount(segment: Segment) -> Choice:
    return segment.choose(segment.element.require("DiscountCurve"))


def basis_swap(segment: Segment, quote: Datum) -> Instrument:
    sources, convention, term = segment.sources, segment.convention, parsed_part(quote, -1, period)
    calendar = sources.calendar_in(convention, "SettlementCalendar")
    start = spot_day(calendar, sources.as_of, convention.need("SettlementDays", vocabulary.business_days))
    roll, ends = (
        convention.need("RollConvention", vocabulary.roll),
        convention.get("EOM", vocabulary.boolean, False),
    )
    legs, names = {}, {}
    for side in ("Flat", "Spread"):
        names[side], index = sources.index_in(convention, f"{side}Index")
        paid = convention.get(f"{side}Tenor", period) or (Tenor(3, "M") if index.overnight else index.tenor)
        lag = convention.get(f"{side}PaymentLag", vocabulary.business_days, 0)
        dates = periods_of(
            Schedule(paid, index.day_count, calendar, roll, "short-first", ends, lag), start, term
        )
        is_averaged = index.overnight and convention.get(f"{side}IsAveraged", vocabulary.boolean, False)
        legs[index.currency] = floating_leg(
            sources, names[side], dates, quote.value * (side == "Spread"), is_averaged
        )
        for term_name in ("Lookback", "FixingDays", "RateCutoff"):
            if convention.get(f"{side}{term_name}", vocabulary.business_days):
                raise convention.error(
                    f"{side}{term_name} is not supported. Remove it if it does not matter."
                )
        if convention.get(f"{side}IncludeSpread", vocabulary.boolean):
            raise convention.error(f"{side}IncludeSpread is not supported. Remove it if it does not matter.")
    if len(legs) < 2 or segment.currency not in legs:
        raise convention.error(f"It needs one leg in {segment.currency}, and one in another currency.")
    on_flat = convention.get("FlatIndexIsResettable", vocabulary.boolean, True)
    resets = list(legs)[not on_flat] if convention.get("IsResettable", vocabulary.boolean, False) else None
    end = max(leg.maturity for leg in legs.values())
    row = {"kind": "cross-currency-basis", "spread_index": names["Spread"], "other_index": names["Flat"]}
    cells = [row | {"tenor": each, "resets": resets} for each in (term, end)]
    return Instrument(quote, end, _mismatch(segment, legs, resets), cells, tuple(names.values()))


def fixed_against_floating(segment: Segment, quote: Datum) -> Instrument:
    sources, convention, term = segment.sources, segment.convention, parsed_part(quote, -1, period)
    calendar = sources.calendar_in(convention, "SettlementCalendar")
    start = spot_day(calendar, sources.as_of, convention.need("SettlementDays", vocabulary.business_days))
    name, index = sources.index_in(convention, "Index")
    if (
        convention.need("FixedCurrency", vocabulary.currency) != segment.currency
        or index.currency == segment.currency
    ):
        raise convention.error(f"Only its fixed leg may be in {segment.currency}, the curve's currency.")
    roll = convention.need("SettlementConvention", vocabulary.roll)
    floating = Schedule(Tenor(3, "M") if index.overnight else index.tenor, index.day_count, calendar, roll)
    legs = {
        segment.currency: fixed_leg(
            sources, periods_of(segment.schedule("Fixed", calendar), start, term), quote.value
        ),
        index.currency: floating_leg(sources, name, periods_of(floating, start, term)),
    }
    return Instrument(quote, max(leg.maturity for leg in legs.values()), _mismatch(segment, legs, None), [])


def _mismatch(segment: Segment, legs: dict[str, Leg], resets: str | None) -> Callable[[Curve], float]:
    """Notionals are set by the spot, and one that resets by the forwards from there.

    ORE turns one leg's value into the other's currency at the rate for today or, if one resets, at the spot.
    """
    segment.element.waive("SpotRate")
    known, own = _other_discount(segment), segment.curve("ProjectionCurveDomestic")
    foreign = segment.curve("ProjectionCurveForeign", "DiscountCurve")
    time = segment.sources.market.time
    bounds: dict[str, tuple[Floats, Floats]] = {
        currency: (time(leg.periods.start), time(leg.periods.end)) for currency, leg in legs.items()
    }

    def value(currency: str, projection: Curve, discount: Curve, other: Curve) -> float:
        leg, (start, end) = legs[currency], bounds[currency]
        notional = np.full(len(start), 1.0 if resets else 1 / discount(start[0]))
        if currency == resets:
            forward = other(start) / discount(start)
            notional = forward / forward[0]
        return float(
            np.sum(notional * (leg.earned(projection) * discount(leg.pay) + discount(end) - discount(start)))
        )

    [other_currency] = legs.keys() - {segment.currency}
    return lambda curve: (
        value(segment.currency, own(curve), curve, known(curve))
        - value(other_currency, foreign(curve), known(curve), curve)
    )
