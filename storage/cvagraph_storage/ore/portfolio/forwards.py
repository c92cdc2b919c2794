"""Forwards on exchange rates, equities and commodities, and FX swaps. ORE takes their dates as written."""

from datetime import date

from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.option_terms import is_cash, long_short
from cvagraph_storage.ore.portfolio.schedules import rolled
from cvagraph_storage.ore.portfolio.underlyings import asset_terms, fx_terms
from cvagraph_storage.ore.xml import Element


def fx_forward(data: Element, draft: Draft) -> Cells:
    cells = fx_terms(data, draft) | {"type": "forward", "side": "long", "calendar": "none"}
    pair, value_date = str(cells["underlying"]), data.need("ValueDate", words.date)
    in_cash, settlement = data.get("Settlement", is_cash), data.find("SettlementData")
    if settlement is None:
        return cells | {"maturity": value_date}
    paid = _payment_date(settlement, value_date, draft)
    currency, index = settlement.get("Currency", words.currency, pair[3:]), settlement.find("FXIndex")
    if currency not in (pair[:3], pair[3:]):
        raise settlement.error(f"Settlement in a third currency, {currency}, is not supported.")
    if not in_cash or index is None or paid == value_date:
        settlement.waive("FXIndex")  # what is paid is then worth just what a delivery is
        return cells | {"maturity": paid}
    draft.fx_index(index, pair)
    return cells | {"maturity": paid, "fixing_date": value_date, "settlement_currency": currency}


def _payment_date(settlement: Element, fixed: date, draft: Draft) -> date:
    paid = settlement.get("Date", words.date)
    if paid is None and (rules := settlement.find("Rules")) is not None:
        calendar = draft.setting.calendar(rules.get("PaymentCalendar", words.calendar, "none"))
        lag = rules.get("PaymentLag", words.business_days, 0)
        [paid] = rolled(calendar, [fixed], rules.get("PaymentConvention", words.roll, "unadjusted"), lag)
    settlement.waive("Rules")  # a Date overrules them
    if paid is not None and paid < fixed:
        raise settlement.error(f"It pays on {paid}, before the trade's own date, {fixed}. Check them.")
    return paid or fixed


def fx_swap(data: Element, draft: Draft) -> Cells:
    """What is bought on the near date is sold on the far one."""
    pair = draft.pair(data, "NearBoughtCurrency", "NearSoldCurrency")
    near_date, far_date = data.need("NearDate", words.date), data.need("FarDate", words.date)
    if far_date <= near_date:
        raise data.error("FarDate is not after NearDate. Check them.")
    near, far = data.need("NearBoughtAmount", words.positive), data.need("FarSoldAmount", words.positive)
    data.get("Settlement", is_cash)
    return {
        "type": "fx-swap",
        "side": "short",
        "currency": pair[3:],
        "underlying": pair,
        "start": near_date,
        "maturity": far_date,
        "notional": near,
        "far_notional": far,
        "near_strike": data.need("NearSoldAmount", words.positive) / near,
        "strike": data.need("FarBoughtAmount", words.positive) / far,
        "calendar": "none",
    }


def equity_forward(data: Element, draft: Draft) -> Cells:
    cells = asset_terms(data, draft, "equity") | {"side": data.need("LongShort", long_short)}
    maturity = paid = data.need("Maturity", words.date)
    if (settlement := data.find("SettlementData")) is not None:
        insist(settlement, "Currency", str, cells["currency"], "settlement in another currency")
        paid = _payment_date(settlement, maturity, draft)
    return cells | _dates(maturity, paid)


def commodity_forward(data: Element, draft: Draft) -> Cells:
    cells = asset_terms(data, draft, "commodity") | {"side": data.need("Position", long_short)}
    maturity = data.need("Maturity", words.date)
    data.get("IsFuturePrice", words.boolean)  # a future that expires with the forward is then at the spot
    paid = data.get("PaymentDate", words.date, maturity)
    is_delivered = data.get("PhysicallySettled", words.boolean, True)
    return cells | _dates(maturity, maturity if is_delivered else max(paid, maturity))


def _dates(fixed: date, paid: date) -> Cells:
    return {
        "type": "forward",
        "calendar": "none",
        "maturity": paid,
        "fixing_date": fixed if fixed < paid else None,
    }
