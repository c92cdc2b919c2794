"""ORE's trade types, each with what restates it."""

from collections.abc import Callable
from functools import partial

from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio import barriers, credit, forwards, options, swaps, swaptions
from cvagraph_storage.ore.portfolio.draft import Cells, Draft
from cvagraph_storage.ore.xml import Element

PRODUCTS: dict[str, Callable[[Element, Draft], Cells]] = {
    "Swap": swaps.swap,
    "CrossCurrencySwap": swaps.swap,
    "InflationSwap": swaps.swap,
    "EquitySwap": swaps.swap,
    "CommoditySwap": swaps.swap,
    "CapFloor": swaps.cap_floor,
    "ForwardRateAgreement": swaps.forward_rate_agreement,
    "Swaption": swaptions.swaption,
    "FxForward": forwards.fx_forward,
    "FxSwap": forwards.fx_swap,
    "EquityForward": forwards.equity_forward,
    "CommodityForward": forwards.commodity_forward,
    "FxOption": options.fx_option,
    "EquityOption": partial(options.asset_option, asset="equity"),
    "CommodityOption": partial(options.asset_option, asset="commodity"),
    "FxDigitalOption": options.fx_digital,
    "EquityDigitalOption": options.equity_digital,
    "FxBarrierOption": barriers.fx_barrier,
    "FxDoubleBarrierOption": barriers.fx_barrier,
    "FxDigitalBarrierOption": barriers.fx_digital_barrier,
    "FxTouchOption": barriers.fx_touch,
    "FxDoubleTouchOption": barriers.fx_touch,
    "EquityBarrierOption": barriers.equity_barrier,
    "EquityDoubleBarrierOption": barriers.equity_barrier,
    "EquityTouchOption": barriers.equity_touch,
    "EquityDoubleTouchOption": barriers.equity_touch,
    "FxAsianOption": partial(options.asian, asset="fx"),
    "EquityAsianOption": partial(options.asian, asset="equity"),
    "CommodityAsianOption": partial(options.asian, asset="commodity"),
    "CommodityAveragePriceOption": options.average_price_option,
    "CreditDefaultSwap": credit.credit_default_swap,
    "IndexCreditDefaultSwap": credit.credit_default_swap,
}
"""Each turns the element that holds a trade's terms into the cells of its row."""

_REASONS = {
    "Bond": "no product here bears an issuer's credit risk",
    "CallableSwap": "book it as a Swap and a Swaption",
}
"""By a part of the TradeType."""


def product_cells(trade: Element, draft: Draft) -> Cells:
    kind = trade.require("TradeType")
    if kind.text not in PRODUCTS:
        reason = next((f": {why}" for word, why in _REASONS.items() if word in kind.text), "")
        raise kind.error(f"{words.quoted(kind.text)} trades are not supported{reason}.")
    restate, tag = PRODUCTS[kind.text], f"{kind.text}Data"
    if restate is swaps.swap and trade.find(tag) is None:
        tag = "SwapData"
    return restate(trade.require(tag), draft)
