"""Credit default swaps, on one name or on the curve of an index."""

import re
from dataclasses import replace
from datetime import date, timedelta

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.cds import QUOTED_PREMIUMS, is_standard_date
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.leg_terms import LegTerms
from cvagraph_storage.ore.portfolio.notionals import has_exchanges
from cvagraph_storage.ore.portfolio.schedules import Rule, our_dates, rolled
from cvagraph_storage.ore.portfolio.steps import read_steps
from cvagraph_storage.ore.portfolio.swaps import leg_type
from cvagraph_storage.ore.xml import Element

_DAYS_TO_SETTLE = 3
_INDEX_TERMS = range(1, 11)


def credit_default_swap(data: Element, draft: Draft) -> Cells:
    """Whoever pays the premiums has bought protection."""
    element = data.require("LegData")
    if leg_type(element) != "Fixed" or has_exchanges(element):
        raise element.error("The premiums must be a Fixed leg without exchanges.")
    leg = LegTerms.read(element, draft)
    rates, notionals = read_steps(element, "FixedLegData/Rates/Rate", leg.dates), leg.notionals()
    rule = leg.dates.rule
    if len(rates) != 1 or len(notionals) != 1 or notionals[0] <= 0 or rule is None or not rule.tenor.count:
        raise element.error("A CDS is supported only with one rate, one notional above zero, and one Rules.")
    insist(data, "SettlesAccrual", words.boolean, True, "that no premium accrues up to a default")
    insist(data, "PaysAtDefaultTime", words.boolean, True, "a payment later than the default")
    insist(data, "ProtectionPaymentTime", str.lower, "atdefault", "a payment later than the default")
    element.waive("LastPeriodDayCounter")  # a standard contract counts its last day, and no other does
    data.waive("IssuerId", "ReferenceObligation")
    sign, start = -1 if leg.is_paid else 1, _start(data, leg, draft)
    _add_fees(data, leg, rule, sign * notionals[0], rates[0], draft)
    return {
        "type": "cds",
        "side": "long" if leg.is_paid else "short",
        "currency": leg.currency,
        "underlying": _curve(data, rule, draft),
        "notional": notionals[0],
        "start": start,
        "maturity": _maturity(leg, rule, start, draft),
        "fixed_rate": rates[0],
        "fixed_period": rule.tenor,
        "fixed_day_count": element.need("DayCounter", words.day_count),
        "recovery": data.get("FixedRecoveryRate", words.number),
    }


def _curve(data: Element, rule: Rule, draft: Draft) -> str:
    if (reference := data.find("ReferenceInformation")) is None or data.find("CreditCurveId") is not None:
        curve = data.need("CreditCurveId", str)
    else:
        parts = [reference.need(tag, str) for tag in ("ReferenceEntityId", "Tier", "Currency")]
        curve = "|".join([*parts, *reference.values("DocClause", str)])
    data.waive("ReferenceInformation")
    if data.tag.startswith("Index"):
        data.waive("BasketData")
        draft.warn(data, "An index is valued as one name on the index's curve, whatever names are in it.")
        years = (rule.end - data.get("IndexStartDateHint", words.date, rule.start)).days / 365.25
        if not re.search(r"_\d+[YM]$", curve):  # ORE keeps a curve for each term of an index
            curve += f"_{min(_INDEX_TERMS, key=lambda term: abs(term - years))}Y"
    draft.need("credit", curve)
    return words.name(curve)


def _start(data: Element, leg: LegTerms, draft: Draft) -> date:
    """The first day of accrual. Protection must start with it, unless both have begun."""
    first, tomorrow = leg.dates.days[0], draft.setting.as_of + timedelta(1)
    protection = data.get("ProtectionStart", words.date, first)
    if abs((max(protection, tomorrow) - max(first, tomorrow)).days) > 4:
        raise data.require("ProtectionStart").error(
            "It is supported only with the first premium period, or past."
        )
    return first


def _maturity(leg: LegTerms, rule: Rule, start: date, draft: Draft) -> date:
    """Our premium dates count back from it. They roll only if it is a standard date."""
    days = leg.dates.days
    twentieth = days[-1].replace(day=20)
    if is_standard_date(twentieth) and 0 <= (days[-1] - twentieth).days <= 3 and rule.tenor.months == 3:
        maturity, premiums = (
            twentieth,
            replace(QUOTED_PREMIUMS, calendar=Calendar("weekends"), roll="following"),
        )
    else:
        maturity, premiums = days[-1], replace(QUOTED_PREMIUMS, period=rule.tenor)
    ours = our_dates(premiums, start, maturity)
    if {day for day in ours[:-1] if day > draft.setting.as_of} != {
        day for day in days[:-1] if day > draft.setting.as_of
    }:
        draft.warn(leg.element, "Premium dates count back from maturity here, and some differ from ORE's.")
    return maturity


def _add_fees(data: Element, leg: LegTerms, rule: Rule, notional: float, rate: float, draft: Draft) -> None:
    """The upfront, and the premium accrued before the trade date, which the buyer is paid back.

    `notional` is negative for the buyer.
    """
    traded = data.get("TradeDate", words.date)
    lag = data.get("CashSettlementDays", words.business_days, _DAYS_TO_SETTLE)
    settled = data.get("UpfrontDate", words.date)
    if settled is None and traded is not None:
        [settled] = rolled(leg.dates.calendar, [traded], "following", lag)
    upfront, is_rebated = (
        data.get("UpfrontFee", words.number),
        data.get("RebatesAccrual", words.boolean, True),
    )
    if upfront:
        draft.add_fee(data, settled or data.need("UpfrontDate", words.date), notional * upfront, leg.currency)
    if traded and settled and is_rebated and rule.is_credit:
        step_in = traded + timedelta(1)
        accrued = step_in - max((day for day in leg.dates.days[:-1] if day <= step_in), default=step_in)
        draft.add_fee(data, settled, -notional * rate * accrued.days / 360, leg.currency)
