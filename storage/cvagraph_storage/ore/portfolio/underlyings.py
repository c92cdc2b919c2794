"""The columns that say what a forward or an option is on: currency, underlying, notional and strike."""

from typing import Literal

from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.xml import Element

Asset = Literal["equity", "commodity"]


def fx_terms(data: Element, draft: Draft) -> Cells:
    """The bought currency, priced in the sold one."""
    pair, bought = (
        draft.pair(data, "BoughtCurrency", "SoldCurrency"),
        data.need("BoughtAmount", words.positive),
    )
    strike = data.need("SoldAmount", words.positive) / bought
    return {"currency": pair[3:], "underlying": pair, "notional": bought, "strike": strike}


def asset_terms(data: Element, draft: Draft, asset: Asset) -> Cells:
    currency = draft.currency(data)
    return {
        "currency": currency,
        "underlying": draft.underlying(data, asset),
        "notional": data.need("Quantity", words.positive),
        "strike": strike(data, currency),
    }


def strike(data: Element, currency: str) -> float:
    insist(data, "StrikeCurrency", str, currency, "a strike in another currency")
    if (holder := data.find("StrikeData/StrikePrice") or data.find("StrikeData")) is None:
        return data.need("Strike", words.number)
    insist(holder, "Currency", str, currency, "a strike in another currency")
    return holder.need("Value", words.number)
