"""Fixed, zero-coupon, floating and cash-flow legs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from math import prod

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.schedule import Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.leg_terms import LegTerms, cash_flow_legs
from cvagraph_storage.ore.portfolio.notionals import exchange_flows, with_notionals
from cvagraph_storage.ore.portfolio.schedules import MOST_PERIODS, Dates, our_dates, rolled
from cvagraph_storage.ore.portfolio.steps import each_period, read_steps, step_cells
from cvagraph_storage.ore.xml import Element

_is_compounded = words.one_of({"Compounded": True, "Simple": False})


def cash_flow_leg(leg: Element, draft: Draft) -> list[Cells]:
    amounts = leg.all("CashflowData/Cashflow/Amount")
    days = [_day_of(amount) for amount in amounts]
    calendar, roll = leg.get("PaymentCalendar", words.calendar), leg.get("PaymentConvention", words.roll)
    if calendar and roll:
        days = rolled(draft.setting.calendar(calendar), days, roll)
    leg.waive("DayCounter", "Notionals", "ScheduleData")  # the schema once required them of every leg
    flows = [(day, amount.value(words.number)) for day, amount in zip(days, amounts, strict=True)]
    return cash_flow_legs(leg.need("Payer", words.boolean), draft.currency(leg), flows)


def _day_of(amount: Element) -> date:
    if day := amount.attribute("date", words.date) or amount.attribute("Date", words.date):
        return day
    raise amount.error('It has no date. Add one, as in <Amount date="2027-03-31">.')


def fixed_leg(leg: Element, draft: Draft) -> list[Cells]:
    terms = LegTerms.read(leg, draft)
    rates, day_count = (
        _rates(leg.require("FixedLegData"), terms.dates),
        leg.need("DayCounter", words.day_count),
    )
    interest = None
    if leg.find("Amortizations") is not None:
        pairs = zip(each_period(rates, terms.dates), _accruals(leg, terms.dates), strict=True)
        interest = [rate * accrual for rate, accrual in pairs]
    terms, notionals = terms.unsigned(terms.notionals(interest))
    if leg.find("LastPeriodDayCounter") is not None or _meets_february(leg, terms.dates):
        ours = _year_fractions(day_count, terms.dates)
        triples = zip(each_period(rates, terms.dates), _accruals(leg, terms.dates), ours, strict=True)
        rates = [rate * (theirs / our) if our else rate for rate, theirs, our in triples]
    cells = terms.cells("fixed") | {"day_count": day_count} | step_cells("rate", rates, terms.dates)
    return with_notionals(cells, terms, notionals, draft)


def _rates(data: Element, dates: Dates) -> list[float]:
    data.require("Rates/Rate")
    return read_steps(data, "Rates/Rate", dates)


def _meets_february(leg: Element, dates: Dates) -> bool:
    """ORE's plain 30/360 is the US one. Ours is the bond basis, which differs from the end of February."""
    counter = leg.require("DayCounter")
    is_us = counter.value(words.day_count) == "30/360" and "bond" not in counter.text.lower()
    return is_us and any(map(_ends_february, dates.days[:-1]))


def warn_of_february(leg: Element, dates: Dates, draft: Draft) -> None:
    if _meets_february(leg, dates):
        draft.warn(leg, "A period from the end of February counts up to two days more here than in ORE.")


def _ends_february(day: date) -> bool:
    return day.month == 2 and (day + timedelta(1)).day == 1


def _year_fractions(day_count: str, dates: Dates) -> list[float]:
    days = as_days(dates.days)
    return year_fraction(day_count, days[:-1], days[1:], dates.calendar).tolist()


def _accruals(leg: Element, dates: Dates) -> list[float]:
    """Of each period, as ORE counts them."""
    accruals = _year_fractions(leg.need("DayCounter", words.day_count), dates)
    if _meets_february(leg, dates):
        for period, (start, end) in enumerate(pairwise(dates.days)):
            if _ends_february(start):
                last = 30 if _ends_february(end) else min(end.day, 30)
                accruals[period] = end.year - start.year + (end.month - start.month) / 12 + (last - 30) / 360
    if (last_counter := leg.find("LastPeriodDayCounter")) is not None:
        day_count = last_counter.value(lambda text: words.day_count(text.removesuffix("(Incl Last)")))
        last_day = dates.days[-1] + timedelta(last_counter.text.endswith("(Incl Last)"))
        [accruals[-1]] = _year_fractions(day_count, dates.with_days([dates.days[-2], last_day]))
    return accruals


def _whole_years(leg: Element, dates: Dates) -> list[float]:
    """Of each period, under the day counters of inflation swaps. Empty under any other."""
    counter = leg.need("DayCounter", str)
    if counter not in ("Year", "1/1"):
        return []
    return [1.0 if counter == "1/1" else float(round(years)) for years in _year_fractions("ACT/ACT", dates)]


def zero_coupon_leg(leg: Element, draft: Draft) -> list[Cells]:
    """Each period's end pays all the growth since the leg's start."""
    terms, data = LegTerms.read(leg, draft), leg.require("ZeroCouponFixedLegData")
    rates, whole_years = _rates(data, terms.dates), _whole_years(leg, terms.dates)
    accruals = whole_years or _accruals(leg, terms.dates)
    is_compounded = data.get("Compounding", _is_compounded, True)
    is_interest_only = data.get("SubtractNotional", words.boolean, True)
    leg.require("Notionals/Notional")
    terms, notionals = terms.unsigned(terms.notionals())
    if len(accruals) == 1 and is_interest_only and not (whole_years or _meets_february(leg, terms.dates)):
        cells = terms.cells("fixed") | {
            "day_count": leg.need("DayCounter", words.day_count),
            "rate": rates[0],
        }
        if is_compounded:
            cells |= {"payment_period": "maturity", "compounding": "annual"}
        return with_notionals(cells, terms, notionals, draft)
    if not -1 < min(rates) <= max(rates) <= 1 or len(accruals) > 600:
        raise data.error("A rate is beyond 100%, or there are over 600 periods. Check them.")
    amounts = []
    pairs = zip(each_period(notionals, terms.dates), each_period(rates, terms.dates), strict=True)
    for count, (notional, rate) in enumerate(pairs, 1):
        growth = prod((1 + rate) ** each if is_compounded else 1 + rate * each for each in accruals[:count])
        amounts.append(notional * (growth - is_interest_only))
    return terms.cash_flows(zip(terms.payments, amounts, strict=True)) + exchange_flows(terms, notionals)


def floating_leg(leg: Element, draft: Draft) -> list[Cells]:
    terms, data = LegTerms.read(leg, draft), leg.require("FloatingLegData")
    caps, floors = (read_steps(data, path, terms.dates) for path in ("Caps/Cap", "Floors/Floor"))
    option_only = data.get("NakedOption", words.boolean, False) and bool(caps or floors)
    if option_only and not floors:  # to ORE, a cap alone is bought by whoever receives the leg
        terms = replace(terms, is_paid=not terms.is_paid)
    return floating_coupons(terms, caps, floors, option_only, draft)


def floating_coupons(
    terms: LegTerms, caps: Sequence[float], floors: Sequence[float], option_only: bool, draft: Draft
) -> list[Cells]:
    leg = terms.element
    data = leg.require("FloatingLegData")
    index, tenor = draft.index(data, terms.currency), data.need("Index", words.index_parts)[2]
    terms, notionals = terms.unsigned(terms.notionals())
    spreads, gearings = (
        read_steps(data, path, terms.dates) for path in ("Spreads/Spread", "Gearings/Gearing")
    )
    cells: Cells = {"day_count": leg.need("DayCounter", words.day_count), "index": index}
    for column, values in {"spread": spreads, "gearing": gearings, "cap": caps, "floor": floors}.items():
        cells |= step_cells(column, values, terms.dates)
    if caps or floors:
        insist(data, "LocalCapFloor", words.boolean, False, "a cap or floor on each day's rate")
        draft.need("cap-vol", terms.currency)
        cells["option_only"] = option_only or None
    data.waive("LocalCapFloor")
    warn_of_february(leg, terms.dates, draft)
    if tenor is None and leg.find("PaymentCalendar") is None:
        terms = replace(terms, payment_calendar=data.need("Index", draft.setting.index_calendar))
    if tenor is not None and data.get("HasSubPeriods", words.boolean):
        if caps or floors or len(notionals) > 1:
            raise data.error("Sub-periods are supported only with one notional, and no cap or floor.")
        cells |= _compounding(data)
        terms = _in_sub_periods(terms, tenor, data.need("Index", draft.setting.index_calendar))
    else:
        cells |= floating_terms(data, tenor, any(spreads), terms.currency, draft)
    return with_notionals(terms.cells("floating") | cells, terms, notionals, draft)


def floating_terms(
    data: Element, tenor: Tenor | None, has_spread: bool, currency: str, draft: Draft
) -> Cells:
    """How the index is observed. An overnight index has no `tenor`."""
    data.waive("TelescopicValueDates")
    if tenor is None:
        return _overnight(data, has_spread, draft)
    data.waive("IsAveraged", "IncludeSpread", "Lookback", "RateCutoff", "ObservationShift")  # as ORE does
    if in_arrears := data.get("IsInArrears", words.boolean):
        draft.need("cap-vol", currency)
    return {"fixing_lag": data.get("FixingDays", words.business_days), "in_arrears": in_arrears or None}


def _overnight(data: Element, has_spread: bool, draft: Draft) -> Cells:
    """FixingDays reads each night's rate earlier. So does Lookback, unless it shifts the whole window."""
    insist(data, "IsInArrears", words.boolean, True, "an overnight rate that is compounded in advance")
    is_averaged = data.get("IsAveraged", words.boolean, False)
    if has_spread and not is_averaged:
        insist(data, "IncludeSpread", words.boolean, False, "a spread that is compounded daily")
    data.waive("IncludeSpread", "HasSubPeriods")
    lookback = data.get("Lookback", words.business_days, 0)
    shift = lookback if data.get("ObservationShift", words.boolean, True) else 0
    if shift:
        draft.warn(
            data, "ORE does not scale a shifted window's growth to the period, so its value is a little off."
        )
    return {
        "averaging": is_averaged or None,
        "fixing_lag": shift,
        "lookback": lookback - shift + data.get("FixingDays", words.business_days, 0) or None,
        "lockout": data.get("RateCutoff", words.business_days) or None,
    }


def _compounding(data: Element) -> Cells:
    insist(data, "IsInArrears", words.boolean, False, "sub-periods that are fixed in arrears")
    data.waive("FixingDays")  # ORE fixes a sub-period by the index's own lag
    compounding = "straight" if data.get("IncludeSpread", words.boolean) else "spread-exclusive"
    return {"compounding": "none" if data.get("IsAveraged", words.boolean) else compounding}


def _in_sub_periods(terms: LegTerms, tenor: Tenor, calendar: Calendar) -> LegTerms:
    """Each period is cut backwards into the index's tenor, and its parts share its payment date."""
    days = terms.dates.days
    if (days[-1] - days[0]).days > MOST_PERIODS * tenor.rough_days:
        raise terms.element.error(f"It has more than {MOST_PERIODS:,} sub-periods. Check the index.")
    boundaries, payments = [days[0]], []
    for (start, end), paid in zip(pairwise(days), terms.payments, strict=True):
        inner = our_dates(Schedule(tenor, "ACT/360", calendar), start, end)[1:-1]
        ends = [*(day for day in inner if start < day < end), end]
        boundaries += ends
        payments += [paid] * len(ends)
    return replace(terms, dates=terms.dates.with_days(boundaries), listed_payments=payments)
