"""Equity and commodity legs."""

from dataclasses import replace
from datetime import timedelta

from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.leg_terms import LegTerms
from cvagraph_storage.ore.portfolio.notionals import has_exchanges
from cvagraph_storage.ore.portfolio.schedules import rolled
from cvagraph_storage.ore.portfolio.steps import read_steps, step_cells
from cvagraph_storage.ore.xml import Element

_return_type = words.one_of({"Price": "price", "Total": "total"})


def equity_leg(leg: Element, draft: Draft) -> list[Cells]:
    """With a DividendFactor it is two legs: that share of total return, and the rest of price return."""
    terms, data = LegTerms.read(leg, draft), leg.require("EquityLegData")
    leg.waive("DayCounter")
    if has_exchanges(leg):
        raise leg.error("An equity leg with exchanges is not supported. Book them as a Cashflow leg.")
    insist(data, "InitialPriceCurrency", str, terms.currency, "a price in another currency")
    price = data.get("InitialPrice", words.positive)
    terms, column, size = _equity_size(terms, data, price)
    name, lag = draft.underlying(data, "equity"), data.get("FixingDays", words.business_days, 0)
    cells = terms.cells("equity") | {"underlying": name, "initial_price": price, "price_lag": lag}
    factor = data.get("DividendFactor", words.number, 1.0)
    total = factor if data.need("ReturnType", _return_type) == "total" else 0.0
    if not 0 <= total <= 1:
        raise data.error("DividendFactor must be from 0 to 1.")
    legs = [cells | {"return_type": "price", column: size * (1 - total)}] if total < 1 else []
    if total and sum(day > draft.setting.as_of for day in terms.dates.days) > 1:
        draft.warn(
            data,
            "In each period ORE also pays interest on the dividends of earlier ones, and this leg does not. "
            "Over ten years, that can be 1% of the notional.",
        )
    if total:
        paid = _dividends_paid(leg, terms, name, lag, draft)
        legs.append(cells | {"return_type": "total", column: size * total, "dividends_paid": paid})
    return legs


def _dividends_paid(leg: Element, terms: LegTerms, name: str, lag: int, draft: Draft) -> float:
    """On one share, since the price of the running period was fixed."""
    setting, days = draft.setting, terms.dates.days
    if not days[0] < setting.as_of < days[-1]:
        return 0.0
    if setting.dividends is None:
        draft.warn(leg, "No dividend is counted so far in the running period. Set dividends_paid in legs.")
        return 0.0
    [fixed] = rolled(
        terms.dates.calendar, [max(day for day in days if day <= setting.as_of)], "preceding", -lag
    )
    return sum(
        (amount for day, amount in setting.dividends.get(name, {}).items() if fixed < day <= setting.as_of),
        0.0,
    )


def _equity_size(terms: LegTerms, data: Element, price: float | None) -> tuple[LegTerms, str, float]:
    """Under NotionalReset the number of shares is fixed, and otherwise the notional is."""
    notionals, quantity = terms.notionals(), data.get("Quantity", words.number)
    terms, sizes = terms.unsigned(notionals if quantity is None else [quantity])
    if len(sizes) != 1 or not sizes[0] or (notionals and quantity is not None):
        raise data.error("An equity leg needs either one Notional or a Quantity, which is not zero.")
    column = "quantity" if data.get("NotionalReset", words.boolean, True) else "notional"
    if (column == "quantity") == (quantity is not None):
        return terms, column, sizes[0]
    if price is None:
        raise data.error("InitialPrice is needed to turn a quantity into a notional, or the reverse. Add it.")
    return terms, column, sizes[0] / price if column == "quantity" else sizes[0] * price


def commodity_fixed_leg(leg: Element, draft: Draft) -> list[Cells]:
    """Without quantities of its own, it has those of the floating leg, which is restated before it."""
    data = leg.require("CommodityFixedLegData")
    terms = _commodity_terms(leg, data, draft)
    data.require("Prices/Price")
    terms, quantities = terms.unsigned(read_steps(data, "Quantities/Quantity", terms.dates))
    sizes = step_cells("quantity", quantities, terms.dates)
    if not sizes:
        floating = [each for each in draft.legs if "pricing" in each]
        if len(floating) != 1:
            raise data.error("Quantities is missing, and there is not just one floating leg. Add it.")
        sizes = {column: floating[0].get(column) for column in ("quantity", "quantities")}
    prices = step_cells("fixed_price", read_steps(data, "Prices/Price", terms.dates), terms.dates)
    return [terms.cells("commodity") | sizes | prices]


def commodity_floating_leg(leg: Element, draft: Draft) -> list[Cells]:
    data = leg.require("CommodityFloatingLegData")
    terms = _commodity_terms(leg, data, draft)
    insist_on_spot_prices(data)
    insist(data, "PricingLag", words.integer, 0, "a price from before the period's end")
    data.require("Quantities/Quantity")
    terms, quantities = terms.unsigned(read_steps(data, "Quantities/Quantity", terms.dates))
    cells = step_cells("quantity", quantities, terms.dates)
    for column, path in {"gearing": "Gearings/Gearing", "price_spread": "Spreads/Spread"}.items():
        if len(values := read_steps(data, path, terms.dates)) > 1:
            raise data.require(path).error("Steps are not supported on a commodity leg. Split the leg.")
        cells |= step_cells(column, values, terms.dates)
    pricing = "average" if data.get("IsAveraged", words.boolean) else "last"
    if not data.get("IsInArrears", words.boolean, True) and pricing == "last":
        if len(quantities) > 1:
            raise data.error("Steps in quantity are supported only on a leg that is priced in arrears.")
        # ORE's price of a period's start is the last one of the period before.
        days = terms.dates.days
        earlier = terms.dates.with_days([days[0] - timedelta(1), *days[:-1]])
        terms = replace(terms, dates=earlier, listed_payments=terms.payments)
    cells |= {"underlying": draft.underlying(data, "commodity"), "pricing": pricing}
    cells["price_calendar"] = data.get("PricingCalendar", words.calendar, "weekends")
    return [terms.cells("commodity") | cells]


def insist_on_spot_prices(data: Element) -> None:
    """Of a commodity's leg or average: one quantity for each period, at the spot price of business days."""
    insist(data, "PriceType", str.title, "Spot", "the prices of futures")
    insist(data, "CommodityQuantityFrequency", str, "PerCalculationPeriod", "a quantity for each day or hour")
    for tag in ("IncludePeriodEnd", "ExcludePeriodStart", "UseBusinessDays"):
        insist(data, tag, words.boolean, True, "other pricing days")
    data.waive("FutureMonthOffset", "DeliveryRollDays", "PricingDateRule", "DailyExpiryOffset")  # of futures


def _commodity_terms(leg: Element, data: Element, draft: Draft) -> LegTerms:
    leg.waive("DayCounter")
    data.waive("Tag")
    insist_on_payment_in_arrears(data)
    return LegTerms.read(leg, draft)


def insist_on_payment_in_arrears(data: Element) -> None:
    insist(
        data, "CommodityPayRelativeTo", str, "CalculationPeriodEndDate", "payment counted from another day"
    )
