"""The notional of a fixed or floating leg: its steps, its exchanges, and its link to a price."""

from itertools import pairwise

from cvagraph_core.market.calendars import Calendar
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.leg_terms import LegTerms
from cvagraph_storage.ore.portfolio.schedules import rolled
from cvagraph_storage.ore.portfolio.steps import each_period, step_cells
from cvagraph_storage.ore.xml import Element

_EXCHANGES = {(True, True): "both", (True, False): "initial", (False, True): "final", (False, False): None}


def with_notionals(coupons: Cells, terms: LegTerms, notionals: list[float], draft: Draft) -> list[Cells]:
    """The leg, and a second of cash flows if its own columns cannot state the exchanges."""
    leg = terms.element
    if (reset := leg.find("Notionals/FXReset")) is not None:
        return [coupons | _resetting(reset, terms, notionals, draft)]
    if leg.get("Indexings/FromAssetLeg", words.boolean):
        return [coupons | _following_the_equity(leg, draft)]
    if not notionals:
        raise leg.error("Notionals/Notional is missing or empty. Add it.")
    if (indexing := leg.find("Indexings/Indexing")) is not None:
        return [coupons | _indexed(indexing, terms, notionals, draft)]
    if not any(notionals):
        leg.waive("Notionals/Exchanges", "NotionalPaymentLag")
        return []
    coupons |= step_cells("notional", notionals, terms.dates)
    initial, final, amortising = exchanges(leg)
    lag, rule = leg.get("NotionalPaymentLag", words.business_days, 0), terms.dates.rule
    is_on_business_days = rule is not None and "unadjusted" not in (rule.roll, rule.last_roll)
    if not (initial or final or amortising):
        return [coupons]
    if (
        is_on_business_days
        and not lag
        and terms.payment_calendar == terms.dates.calendar
        and (final or not amortising)
    ):
        steps = {"amortising_exchange": amortising} if final else {}
        return [coupons | {"exchange": _EXCHANGES[initial, final]} | steps]
    return [coupons, *exchange_flows(terms, notionals)]


def exchange_flows(terms: LegTerms, notionals: list[float]) -> list[Cells]:
    """ORE moves them off the period's dates only by a PaymentCalendar that is given."""
    leg = terms.element
    initial, final, amortising = exchanges(leg)
    calendar = Calendar("none") if leg.find("PaymentCalendar") is None else terms.payment_calendar
    lag = leg.get("NotionalPaymentLag", words.business_days, 0)
    notionals = each_period(notionals, terms.dates)
    changes = [amortising * (before - after) for before, after in pairwise(notionals)]
    amounts = [-initial * notionals[0], *changes, final * notionals[-1]]
    days = rolled(calendar, terms.dates.days, terms.payment_roll, lag)
    return terms.cash_flows(zip(days, amounts, strict=True))


def has_exchanges(leg: Element) -> bool:
    return any(exchanges(leg))


def exchanges(leg: Element) -> tuple[bool, bool, bool]:
    """Initial, final and amortising. Within Exchanges, ORE takes the first two as true unless told."""
    if (flags := leg.find("Notionals/Exchanges")) is None:
        return False, False, False
    return (
        flags.get("NotionalInitialExchange", words.boolean, True),
        flags.get("NotionalFinalExchange", words.boolean, True),
        flags.get("NotionalAmortizingExchange", words.boolean, False),
    )


def _resetting(reset: Element, terms: LegTerms, notionals: list[float], draft: Draft) -> Cells:
    pair = draft.currency(reset, "ForeignCurrency") + terms.currency
    draft.fx_index(reset.require("FXIndex"), pair)
    draft.need("fx-pair", pair)
    initial, final, _ = exchanges(terms.element)
    if len(notionals) > 1 or not final:
        raise reset.error("A resetting leg is supported only with one notional and a final exchange.")
    fixing = draft.fx_fixing(reset.require("FXIndex"), pair)
    reset.waive("FixingCalendar")
    if reset.get("FixingDays", words.business_days, fixing.lag) != fixing.lag:
        draft.warn(
            reset, f"As in ORE, FixingDays gives way to the pair's conventions, which say {fixing.lag}."
        )
    return {
        "notional": notionals[0] if notionals else None,
        "underlying": pair,
        "quantity": reset.need("ForeignAmount", words.positive),
        "price_lag": fixing.lag,
        "price_calendar": fixing.calendar,
        "exchange": _EXCHANGES[initial, final],
        "exchange_lag": terms.element.get("NotionalPaymentLag", words.business_days),
    }


def _indexed(indexing: Element, terms: LegTerms, notionals: list[float], draft: Draft) -> Cells:
    if len(notionals) > 1 or has_exchanges(terms.element):
        raise indexing.error("An indexed leg is supported only with one notional and no exchanges.")
    insist(indexing, "IsInArrears", words.boolean, False, "a notional that is fixed in arrears")
    insist(indexing, "FixingConvention", words.roll, "preceding", "another roll of its fixing dates")
    index = indexing.require("Index")
    underlying = index.value(words.price_index)
    if index.text.startswith("FX-"):
        other = underlying[3:] if underlying[:3] == terms.currency else underlying[:3]
        underlying = other + terms.currency
        draft.fx_index(index, underlying)
        draft.need("currency", other)
        draft.need("fx-pair", underlying)
    else:
        draft.need("equity" if index.text.startswith("EQ-") else "commodity", index.text.partition("-")[2])
    quantity = notionals[0] * indexing.get("Quantity", words.positive, 1.0)
    first_price = indexing.get("InitialFixing", words.positive)
    return {
        "notional": first_price and first_price * quantity,
        "underlying": underlying,
        "quantity": quantity,
        "price_lag": indexing.get("FixingDays", words.business_days, 0),
        "price_calendar": indexing.get("FixingCalendar", words.calendar, "none"),
    }


def _following_the_equity(leg: Element, draft: Draft) -> Cells:
    """The funding leg of an equity swap. Equity legs are restated before all others."""
    equities = [each for each in draft.legs if each["type"] == "equity"]
    quantities = [each.get("quantity") for each in equities]
    if len({each["underlying"] for each in equities}) != 1 or not all(quantities) or has_exchanges(leg):
        raise leg.error("FromAssetLeg needs one equity leg with NotionalReset, and no exchanges.")
    quantity = sum(each for each in quantities if isinstance(each, float))
    first_price = equities[0].get("initial_price")
    linked = {column: equities[0].get(column) for column in ("underlying", "price_lag", "price_calendar")}
    notional = quantity * first_price if isinstance(first_price, float) else None
    return linked | {"quantity": quantity, "notional": notional}
