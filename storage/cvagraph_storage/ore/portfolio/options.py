"""Options on exchange rates, equities and commodities: plain, digital and Asian."""

from datetime import date

import numpy as np

from cvagraph_core.market.calendars import Calendar
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio import option_terms as terms
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.price_legs import insist_on_payment_in_arrears, insist_on_spot_prices
from cvagraph_storage.ore.portfolio.schedules import read_dates, rolled
from cvagraph_storage.ore.portfolio.underlyings import Asset, asset_terms, fx_terms, strike
from cvagraph_storage.ore.xml import Element

_MOST_OBSERVATIONS = 2_000


def fx_option(data: Element, draft: Draft) -> Cells:
    data.waive("FXIndex")  # it only says who publishes the rate at expiry
    return _plain(data, fx_terms(data, draft), draft, "fx")


def asset_option(data: Element, draft: Draft, asset: Asset) -> Cells:
    if asset == "commodity":
        data.get("IsFuturePrice", words.boolean)  # a future that expires with the option is then at the spot
    return _plain(data, asset_terms(data, draft, asset), draft, asset)


def _plain(data: Element, cells: Cells, draft: Draft, asset: Asset | terms.Fx) -> Cells:
    option = data.require("OptionData")
    days, style = terms.exercise_dates(option, draft), option.need("Style", terms.style)
    if style == "European" and len(days) > 1:
        raise option.error("A European option has one exercise date. Remove the others.")
    terms.settle_at(days[-1], option, draft)
    insist(option, "PayoffType", str, "Vanilla", "another payoff")
    terms.need_vol(draft, asset)
    if style == "American":
        cells |= {"exercises": "american", "start": days[0] if len(days) > 1 else None}
    elif len(days) > 1:
        cells["exercises"] = days
    side, payoff = terms.position(option, draft), option.need("OptionType", terms.call_put)
    return cells | {"type": "option", "side": side, "payoff": payoff, "maturity": days[-1]}


def payoff_pair(data: Element, draft: Draft) -> tuple[Cells, bool]:
    """For a fixed PayoffAmount: the pair that is priced in its currency, and whether that is the inverse."""
    pair = draft.pair(data, "ForeignCurrency", "DomesticCurrency")
    currency = data.get("PayoffCurrency", words.currency, pair[3:])
    if currency not in (pair[:3], pair[3:]):
        raise data.error(f"A payoff in a third currency, {currency}, is not supported.")
    is_inverse = currency == pair[:3]
    cells: Cells = {"underlying": pair[3:] + pair[:3] if is_inverse else pair, "currency": currency}
    terms.need_vol(draft, "fx")
    return cells | {"notional": data.need("PayoffAmount", words.positive)}, is_inverse


def digital_terms(data: Element, is_inverse: bool) -> Cells:
    is_call = (data.need("OptionData/OptionType", terms.call_put) == "call") != is_inverse
    level = data.need("Strike", words.positive)
    return {
        "payoff": "digital-call" if is_call else "digital-put",
        "strike": 1 / level if is_inverse else level,
    }


def fx_digital(data: Element, draft: Draft) -> Cells:
    cells, is_inverse = payoff_pair(data, draft)
    data.waive("FXIndex")
    return cells | digital_terms(data, is_inverse) | {"type": "option"} | terms.european(data, draft)


def equity_payoff(data: Element, draft: Draft) -> Cells:
    """For a fixed PayoffAmount."""
    currency, underlying = draft.currency(data, "PayoffCurrency"), draft.underlying(data, "equity")
    terms.need_vol(draft, "equity")
    notional = data.need("PayoffAmount", words.positive) * data.get("Quantity", words.positive, 1.0)
    return {"currency": currency, "underlying": underlying, "notional": notional}


def equity_digital(data: Element, draft: Draft) -> Cells:
    cells = equity_payoff(data, draft) | digital_terms(data, False)
    return cells | {"type": "option"} | terms.european(data, draft)


def asian(data: Element, draft: Draft, asset: Asset | terms.Fx) -> Cells:
    option = data.require("OptionData")
    insist(option, "PayoffType", str, "Asian", "an average strike")
    insist(option, "PayoffType2", str, "Arithmetic", "a geometric average")
    cells = _averaged_pair(data, draft) if asset == "fx" else asset_terms(data, draft, asset)
    days = list(read_dates(data.require("ObservationDates"), draft.setting).days)
    cells |= terms.european(data, draft)
    paid = data.get("Settlement", words.date) or terms.exercise_dates(option, draft)[0]
    return cells | _average(data, days, paid, draft, asset)


def _averaged_pair(data: Element, draft: Draft) -> Cells:
    currency, holder = draft.currency(data), data.require("Underlying")
    insist(holder, "Type", str, "FX", "another kind of underlying")
    insist(holder, "Weight", words.number, 1, "a weighted underlying")
    name = holder.require("Name")
    pair = name.value(lambda text: words.fx_index(f"FX-{text}"))
    if pair[3:] != currency:
        raise name.error(f"A rate in {pair[3:]} that is paid in {currency} is not supported.")
    draft.need("currency", pair[:3])
    draft.need("fx-pair", pair)
    draft.need("fx-index", f"FX-{name.text}")
    quantity = data.need("Quantity", words.positive)
    return {"currency": currency, "underlying": pair, "notional": quantity, "strike": strike(data, currency)}


def average_price_option(data: Element, draft: Draft) -> Cells:
    """On the spot price of every business day from StartDate to EndDate, both included."""
    option, cells = data.require("OptionData"), asset_terms(data, draft, "commodity")
    insist_on_spot_prices(data)
    insist(data, "Gearing", words.number, 1, "a geared average")
    insist(data, "Spread", words.number, 0, "a spread on the average")
    insist_on_payment_in_arrears(data)
    start, end = data.need("StartDate", words.date), data.need("EndDate", words.date)
    days = _business_days(draft.setting.calendar(data.need("PricingCalendar", words.calendar)), start, end)
    calendar = draft.setting.calendar(data.get("PaymentCalendar", words.calendar, "none"))
    roll, lag = data.get("PaymentConvention", words.roll), data.get("PaymentLag", words.business_days, 0)
    paid = data.get("PaymentDate", words.date) or rolled(calendar, [end], roll or "following", lag)[0]
    option.waive("ExerciseDates", "Style", "Settlement", "PayOffAtExpiry")  # the average's last day decides
    return cells | {"side": terms.position(option, draft)} | _average(data, days, paid, draft, "commodity")


def _business_days(calendar: Calendar, first: date, last: date) -> list[date]:
    days = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    return days[calendar.is_open(days)].tolist()


def _average(data: Element, days: list[date], paid: date, draft: Draft, asset: Asset | terms.Fx) -> Cells:
    if not 0 < len(days) <= _MOST_OBSERVATIONS or days[-1] > paid:
        raise data.error(f"An average needs from 1 to {_MOST_OBSERVATIONS:,} days, none after its payment.")
    terms.need_vol(draft, asset)
    payoff = data.need("OptionData/OptionType", terms.call_put)
    return {"type": "asian", "payoff": payoff, "observations": days, "maturity": paid}
