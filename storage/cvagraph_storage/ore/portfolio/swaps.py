"""Trades that are a list of legs: swaps of every kind, caps and floors. And FRAs."""

from collections.abc import Callable

from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio import inflation_legs, price_legs, rate_legs
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.leg_terms import LegTerms
from cvagraph_storage.ore.portfolio.option_terms import is_cash, long_short, position
from cvagraph_storage.ore.portfolio.schedules import rolled
from cvagraph_storage.ore.portfolio.steps import read_steps
from cvagraph_storage.ore.xml import Element

_LEGS: dict[str, Callable[[Element, Draft], list[Cells]]] = {
    "Equity": price_legs.equity_leg,
    "CommodityFloating": price_legs.commodity_floating_leg,
    "CommodityFixed": price_legs.commodity_fixed_leg,
    "Fixed": rate_legs.fixed_leg,
    "Floating": rate_legs.floating_leg,
    "ZeroCouponFixed": rate_legs.zero_coupon_leg,
    "CPI": inflation_legs.cpi_leg,
    "YY": inflation_legs.year_on_year_leg,
    "Cashflow": rate_legs.cash_flow_leg,
}
_READ_FIRST = ("Equity", "CommodityFloating")
"""Other legs can take their size from these."""
_MOST_LEGS = 1_000


def leg_type(leg: Element) -> str:
    kind = leg.require("LegType")
    if kind.text in _LEGS:
        return kind.text
    if "CMS" in kind.text:
        raise kind.error(f"{words.quoted(kind.text)} legs are not supported: no coupon pays a swap rate.")
    raise kind.error(f"{words.quoted(kind.text)} legs are not supported. These are: {', '.join(_LEGS)}.")


def swap(data: Element, draft: Draft) -> Cells:
    legs = data.all("LegData")
    if not 0 < len(legs) <= _MOST_LEGS:
        raise data.error(f"It has {len(legs):,} LegData. Give from 1 to {_MOST_LEGS:,}.")
    for leg in sorted(legs, key=lambda leg: leg_type(leg) not in _READ_FIRST):
        draft.legs += _LEGS[leg_type(leg)](leg, draft)
    insist(data, "RoundNettedFloatingLegs", words.boolean, False, "rounded payments")
    if data.get("Settlement", is_cash) and len({leg["currency"] for leg in draft.legs}) > 1:
        draft.warn(
            data, "As in ORE, a swap that is settled in cash is valued as if it delivered each currency."
        )
    return _of_legs(data, draft)


def _of_legs(data: Element, draft: Draft) -> Cells:
    if not draft.legs:
        raise data.error("It pays nothing: every notional and amount is zero. Remove the trade.")
    return {"type": "legs"}


def cap_floor(data: Element, draft: Draft) -> Cells:
    """The long side of a collar has bought the cap and sold the floor. The leg's Payer plays no part."""
    leg, is_long = data.require("LegData"), position(data, draft) == "long"
    if leg_type(leg) != "Floating":
        raise leg.error("A cap or floor is supported only on a Floating leg.")
    cap_path = "Caps/Cap" if data.find("CapRates") is None else "CapRates/Rate"
    floor_path = "Floors/Floor" if data.find("FloorRates") is None else "FloorRates/Rate"
    has_cap = data.find(cap_path) is not None
    terms = LegTerms.read(leg, draft, is_paid=is_long == has_cap)
    caps, floors = (read_steps(data, path, terms.dates) for path in (cap_path, floor_path))
    if not (caps or floors):
        raise data.error("It has neither Caps nor Floors. Give a strike.")
    leg.waive("FloatingLegData/NakedOption")
    draft.legs += rate_legs.floating_coupons(terms, caps, floors, True, draft)
    return _of_legs(data, draft)


def forward_rate_agreement(data: Element, draft: Draft) -> Cells:
    """ORE rolls its end, but not its start."""
    currency = draft.currency(data)
    start, end = data.need("StartDate", words.date), data.need("EndDate", words.date)
    index, tenor = draft.index(data, currency), data.need("Index", words.index_parts)[2]
    if tenor is None or not 0 < (end - start).days <= 2 * tenor.rough_days:
        raise data.error("A FRA is supported only over about one period of a term index. Book it as a Swap.")
    index_calendar = data.need("Index", draft.setting.index_calendar)
    return {
        "type": "fra",
        "side": "pay" if data.need("LongShort", long_short) == "long" else "receive",
        "currency": currency,
        "notional": data.need("Notional", words.positive),
        "start": start,
        "maturity": rolled(index_calendar, [end], "modified-following")[0],
        "roll": "unadjusted",
        "index": index,
        "fixed_rate": data.need("Strike", words.number),
    }
