"""Forwards on exchange rates, equities and commodities, and FX swaps."""

from datetime import date

from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, FxFixing, insist
from cvagraph_storage.ore.portfolio.option_terms import is_cash, long_short
from cvagraph_storage.ore.portfolio.schedules import rolled
from cvagraph_storage.ore.portfolio.underlyings import asset_terms, fx_terms
from cvagraph_storage.ore.xml import Element

_AS_WRITTEN = FxFixing(0, "none")


def fx_forward(data: Element, draft: Draft) -> Cells:
    """Unless told otherwise, ORE delivers on the spot date of the ValueDate, and pays an NDF then too."""
    cells = fx_terms(data, draft) | {"type": "forward", "side": "long", "calendar": "none"}
    pair, value_date = str(cells["underlying"]), data.need("ValueDate", words.date)
    currency = data.get("SettlementData/Currency", words.currency, pair[3:])
    if currency not in (pair[:3], pair[3:]):
        raise data.require("SettlementData").error(
            f"Payment in a third currency, {currency}, is not supported."
        )
    index = data.find("SettlementData/FXIndex")
    if not data.get("Settlement", is_cash):
        data.waive("SettlementData/FXIndex")
        return cells | {"maturity": _payment_date(data, value_date, draft.fx_fixing(data, pair), draft)}
    if index is None:  # the cash is worth just what a delivery is
        return cells | {"maturity": _payment_date(data, value_date, _AS_WRITTEN, draft)}
    draft.fx_index(index, pair)
    usual = draft.fx_fixing(index, pair)
    [fixed] = rolled(draft.setting.calendar(usual.calendar), [value_date], "preceding")
    paid = _payment_date(data, value_date, usual, draft)
    return cells | {"maturity": paid, "fixing_date": fixed, "settlement_currency": currency}


def _payment_date(data: Element, day: date, usual: FxFixing, draft: Draft) -> date:
    paid = data.get("SettlementData/Date", words.date)
    if paid is None:
        calendar = data.get("SettlementData/Rules/PaymentCalendar", words.calendar, usual.calendar)
        lag = data.get("SettlementData/Rules/PaymentLag", words.business_days, usual.lag)
        roll = data.get("SettlementData/Rules/PaymentConvention", words.roll)
        return rolled(draft.setting.calendar(calendar), [day], roll or "following", lag)[0]
    data.waive("SettlementData/Rules")
    if paid < day:
        raise data.require("SettlementData").error(
            f"It pays on {paid}, before the trade's date, {day}. Check them."
        )
    return paid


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
    insist(data, "SettlementData/Currency", str, cells["currency"], "settlement in another currency")
    maturity = data.need("Maturity", words.date)
    return cells | _dates(maturity, _payment_date(data, maturity, _AS_WRITTEN, draft))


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
