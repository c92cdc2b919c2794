"""European and Bermudan swaptions. Ours has one set of conventions for both legs, and no steps in rates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from typing import Self, get_args

from cvagraph_core.market.schedule import Schedule, Stub
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio import option_terms as terms
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, dated, insist
from cvagraph_storage.ore.portfolio.leg_terms import LegTerms
from cvagraph_storage.ore.portfolio.notionals import has_exchanges
from cvagraph_storage.ore.portfolio.rate_legs import floating_terms
from cvagraph_storage.ore.portfolio.schedules import Rule, conventions, our_dates, rolled
from cvagraph_storage.ore.portfolio.steps import each_period, read_steps
from cvagraph_storage.ore.portfolio.swaps import leg_type
from cvagraph_storage.ore.xml import Element

_FURTHEST_MOVE = 5
"""In days: as far as another roll or calendar can move a date."""
_is_on_par_yield = words.one_of(
    {"PhysicalOTC": False, "PhysicalCleared": False, "CollateralizedCashPrice": False, "ParYieldCurve": True}
)


@dataclass(frozen=True)
class _Leg:
    terms: LegTerms
    rule: Rule
    notionals: list[float]

    @classmethod
    def read(cls, element: Element, draft: Draft) -> Self:
        leg = LegTerms.read(element, draft)
        element.require("Notionals/Notional")
        if leg.dates.rule is None or not leg.dates.rule.tenor.count or has_exchanges(element):
            raise element.error("A swaption's leg is supported only with one Rules, and no exchanges.")
        leg, notionals = leg.unsigned(leg.notionals())
        assert leg.dates.rule is not None
        return cls(leg, leg.dates.rule, notionals)

    def distance(self, shared: Schedule, start: date, end: date) -> int | None:
        """In days, between the furthest of its dates and ours. None if the counts differ."""
        days = our_dates(replace(shared, period=self.rule.tenor), start, end)
        if len(days) != len(self.terms.dates.days):
            return None
        payments = rolled(shared.calendar, days[1:], "following", shared.payment_lag)
        pairs = zip([*days, *payments], [*self.terms.dates.days, *self.terms.payments], strict=True)
        return max(abs((ours - theirs).days) for ours, theirs in pairs)


def swaption(data: Element, draft: Draft) -> Cells:
    option, elements = data.require("OptionData"), data.all("LegData")
    if sorted(map(leg_type, elements)) != ["Fixed", "Floating"]:
        raise data.error("A swaption is supported only on one Fixed leg against one Floating leg.")
    fixed, floating = (_Leg.read(each, draft) for each in sorted(elements, key=leg_type))
    if fixed.terms.is_paid == floating.terms.is_paid or fixed.terms.currency != floating.terms.currency:
        raise data.error("A swaption's legs must be in one currency, and one of them must be paid.")
    option.waive("OptionType", "PayOffAtExpiry")  # the legs say who pays
    in_cash = option.need("Settlement", terms.is_cash)
    is_european = option.need("Style", terms.style) == "European"
    # ORE's default for cash is the par yield, which only its engine for European swaptions heeds.
    if option.get("SettlementMethod", _is_on_par_yield, in_cash and is_european):
        draft.warn(option, "It is settled at the swap's value. ORE takes the par yield formula instead.")
    draft.need("swaption-vol", fixed.terms.currency)
    cells: Cells = {
        "type": "swaption",
        "side": terms.position(option, draft),
        "currency": fixed.terms.currency,
        "payoff": "payer" if fixed.terms.is_paid else "receiver",
        "settlement": "cash" if in_cash else "physical",
        "exercises": _exercises(option, min(leg.terms.dates.days[-2] for leg in (fixed, floating)), draft),
        "fixed_rate": _constant(fixed, "FixedLegData/Rates/Rate"),
        "fixed_period": fixed.rule.tenor,
        "fixed_day_count": fixed.terms.element.need("DayCounter", words.day_count),
    }
    return (
        cells
        | _schedule(data, fixed, floating, draft)
        | _floating(floating, draft)
        | _notionals(data, fixed, floating)
    )


def _constant(leg: _Leg, path: str, default: float | None = None) -> float:
    values = read_steps(leg.terms.element, path, leg.terms.dates)
    if len(values) > 1:
        raise leg.terms.element.require(path).error("Steps are not supported on a swaption's leg.")
    return leg.terms.element.need(path, words.number) if values or default is None else default


def _floating(leg: _Leg, draft: Draft) -> Cells:
    element = leg.terms.element
    data = element.require("FloatingLegData")
    spread, tenor = (
        _constant(leg, "FloatingLegData/Spreads/Spread", 0.0),
        data.need("Index", words.index_parts)[2],
    )
    insist(data, "HasSubPeriods", words.boolean, False, "a swaption on compounded coupons")
    data.waive("NakedOption", "LocalCapFloor")
    coupon = floating_terms(data, tenor, spread != 0, leg.terms.currency, draft)
    lag = coupon.pop("fixing_lag")
    if any(coupon.values()) or _constant(leg, "FloatingLegData/Gearings/Gearing", 1.0) != 1:
        raise data.error("A swaption is supported only on plain coupons: no gearing, arrears or lookback.")
    if tenor is not None and _length(tenor) != _length(leg.rule.tenor):
        raise data.error(
            f"A swaption on an index of {tenor} that is paid every {leg.rule.tenor} is not supported."
        )
    return {
        "index": draft.index(data, leg.terms.currency),
        "spread": spread,
        "fixing_lag": lag,
        "float_period": leg.rule.tenor if tenor is None else None,
        "float_day_count": element.need("DayCounter", words.day_count),
    }


def _length(tenor: Tenor) -> tuple[int, int]:
    return tenor.months, tenor.days


def _notionals(data: Element, fixed: _Leg, floating: _Leg) -> Cells:
    """Both legs must have the same steps, though each may roll their dates in its own way."""
    changes = [_changes(leg) for leg in (fixed, floating)]
    if len(changes[0]) != len(changes[1]) or any(
        abs((one - other).days) > _FURTHEST_MOVE or abs(first - second) > 1e-9 * first
        for (one, first), (other, second) in zip(*changes, strict=False)
    ):
        raise data.error("A swaption is supported only if both legs have the same notionals.")
    if not fixed.notionals[0]:
        raise data.error("A swaption whose notional starts at zero is not supported. Start it later.")
    earliest = [(min(one, other), amount) for (one, amount), (other, _) in zip(*changes, strict=True)]
    return {"notional": earliest[0][1], "notionals": dated(earliest[1:])}


def _changes(leg: _Leg) -> list[tuple[date, float]]:
    amounts = each_period(leg.notionals, leg.terms.dates)
    return [
        (day, now)
        for day, now, before in zip(leg.terms.dates.days, amounts, [None, *amounts], strict=False)
        if now != before
    ]


def _candidates(legs: Sequence[_Leg]) -> Iterator[tuple[Schedule, date, date]]:
    for leg in legs:
        yield replace(leg.rule.nearest, payment_lag=leg.terms.payment_lag), leg.rule.start, leg.rule.end
    for leg, stub in product(legs, get_args(Stub)):
        yield (
            replace(leg.rule.nearest, payment_lag=leg.terms.payment_lag, stub=stub),
            leg.rule.start,
            leg.rule.end,
        )


def _schedule(data: Element, fixed: _Leg, floating: _Leg, draft: Draft) -> Cells:
    """The conventions under which both legs come nearest to their own dates."""
    best, shortest = None, _FURTHEST_MOVE + 1
    for candidate in _candidates([fixed, floating]):
        one, other = (leg.distance(*candidate) for leg in (fixed, floating))
        if one is not None and other is not None and max(one, other) < shortest:
            best, shortest = candidate, max(one, other)
        if not shortest:
            break
    if best is None:
        raise data.error("A swaption is supported only if its legs' dates follow one rule, from one start.")
    if shortest:
        draft.warn(data, "Both legs take one calendar and roll, which moves some dates by a few days.")
    shared, start, end = best
    return {"start": start, "maturity": end, "payment_lag": shared.payment_lag} | conventions(shared)


def _exercises(option: Element, last_start: date, draft: Draft) -> list[date]:
    """The days on which notice is given."""
    style, days = option.need("Style", terms.style), terms.exercise_dates(option, draft)
    if style == "American":
        raise option.require("Style").error("American swaptions are not supported. Book it as a Bermudan.")
    insist(option, "MidCouponExercise", words.boolean, False, "exercise into a part of a period")
    if any(option.values("ExerciseFees/ExerciseFee", words.number)):
        raise option.require("ExerciseFees").error("Exercise fees are not supported.")
    option.waive(
        "ExerciseFees", *(f"ExerciseFeeSettlement{part}" for part in ("Period", "Calendar", "Convention"))
    )
    calendar = draft.setting.calendar(option.get("NoticeCalendar", words.calendar, "none"))
    roll, notice = (
        option.get("NoticeConvention", words.roll),
        option.get("NoticePeriod", words.tenor, Tenor(0, "D")),
    )
    if notice.unit != "D":
        days = [Tenor(-notice.count, notice.unit).after(day) for day in days]
    days = sorted(
        set(rolled(calendar, days, roll or "unadjusted", -notice.count if notice.unit == "D" else 0))
    )
    useful = [day for day in days if day <= last_start]
    if not useful:
        raise option.error("One leg has no period that starts on or after an exercise date. Check the dates.")
    if len(useful) < len(days):
        draft.warn(option, "Exercise dates after the start of a leg's last period are left out.")
    return useful
