"""What the quotes of a basis between two indices of one currency stand for."""

from cvagraph_core.market.curve import Curve
from cvagraph_core.market.index import Index
from cvagraph_core.market.schedule import Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.data import Datum
from cvagraph_storage.ore.market.dates import parsed_part, spot_day
from cvagraph_storage.ore.market.indices import value_calendar
from cvagraph_storage.ore.market.instruments import (
    Choice,
    Instrument,
    Segment,
    averages,
    period,
    vanilla_legs,
)
from cvagraph_storage.ore.market.legs import (
    Leg,
    floating_leg,
    periods_of,
    sub_period_leg,
)


def basis_swap(segment: Segment, quote: Datum) -> Instrument:
    sources, convention, term = segment.sources, segment.convention, parsed_part(quote, -1, period)
    sides = [
        sources.index_in(convention, *paths)
        for paths in (("PayIndex", "LongIndex"), ("ReceiveIndex", "ShortIndex"))
    ]
    paid = [
        convention.get("PayFrequency", period),
        convention.get("ReceiveFrequency", period) or convention.get("ShortPayTenor", period),
    ]
    on_second = convention.get(
        "SpreadOnRec", vocabulary.boolean, convention.get("SpreadOnShort", vocabulary.boolean, True)
    )
    is_averaged = convention.get("SubPeriodsCouponType", averages, False)
    compounds = convention.get("IncludeSpread", vocabulary.boolean, False)
    start = spot_day(
        sources.calendar(value_calendar(*sides[0])),
        sources.as_of,
        max(index.fixing_lag for _, index in sides),
    )

    def leg(name: str, index: Index, each: Tenor | None, spread: float) -> Leg:
        each = each or (Tenor(1, "Y") if index.overnight else index.tenor)
        calendar, roll = (
            sources.calendar(value_calendar(name, index)),
            "following" if index.overnight else index.roll,
        )
        dates = periods_of(
            Schedule(each, index.day_count, calendar, roll, end_of_month=index.end_of_month), start, term
        )
        if index.overnight or each.rough_days == index.tenor.rough_days:
            return floating_leg(sources, name, dates, spread)
        return sub_period_leg(sources, name, dates, spread, is_averaged, compounds)

    legs = [leg(*sides[k], paid[k], quote.value * (k == on_second)) for k in (0, 1)]
    curves, discount = _basis_curves(segment), segment.discount

    def mismatch(curve: Curve) -> float:
        first, second = (legs[k].value(curves[k](curve), discount(curve)) for k in (0, 1))
        return (first - second) / legs[0].annuity(discount(curve))

    names = {"spread_index": sides[on_second][0], "other_index": sides[not on_second][0]}
    end = max(legs[0].maturity, legs[1].maturity)
    cells = [{"kind": "basis", "tenor": each} | names for each in (term, end)]
    return Instrument(quote, end, mismatch, cells, (sides[0][0], sides[1][0]))


def two_swaps(segment: Segment, quote: Datum) -> Instrument:
    """The difference between the par rates of two swaps."""
    sources, convention, term = segment.sources, segment.convention, parsed_part(quote, -1, period)
    calendar, sides = sources.calendar_in(convention, "Calendar"), ("Long", "Short")
    names = [sources.index_in(convention, f"{side}Index")[0] for side in sides]
    swaps = [
        vanilla_legs(sources, name, segment.schedule(f"{side}Fixed", calendar), term)
        for name, side in zip(names, sides, strict=True)
    ]
    difference = quote.value if convention.get("LongMinusShort", vocabulary.boolean, True) else -quote.value
    curves, discount = _basis_curves(segment), segment.discount

    def mismatch(curve: Curve) -> float:
        long, short = (
            floating.value(projection(curve), discount(curve)) / fixed.annuity(discount(curve))
            for (fixed, floating), projection in zip(swaps, curves, strict=True)
        )
        return long - short - difference

    end = max(leg.maturity for legs in swaps for leg in legs)
    cells = [
        {"kind": "basis", "tenor": each, "spread_index": names[1], "other_index": names[0]}
        for each in (term, end)
    ]
    return Instrument(quote, end, mismatch, cells, tuple(names))


def _basis_curves(segment: Segment) -> tuple[Choice, Choice]:
    return (
        segment.curve("ProjectionCurvePay", "ProjectionCurveLong"),
        segment.curve("ProjectionCurveReceive", "ProjectionCurveShort"),
    )
