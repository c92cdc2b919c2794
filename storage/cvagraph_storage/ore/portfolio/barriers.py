"""Barrier and touch options, with one barrier or two. ORE watches them continuously."""

from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio import option_terms as terms
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.options import digital_terms, equity_payoff, payoff_pair
from cvagraph_storage.ore.portfolio.underlyings import asset_terms, fx_terms
from cvagraph_storage.ore.xml import Element

_knock = words.one_of(
    {
        "UpAndOut": ("up", "out"),
        "UpAndIn": ("up", "in"),
        "DownAndOut": ("down", "out"),
        "DownAndIn": ("down", "in"),
        "KnockOut": ("double", "out"),
        "KnockIn": ("double", "in"),
    }
)
_OPPOSITE = {"up": "down", "down": "up", "double": "double", "in": "out", "out": "in"}


def fx_barrier(data: Element, draft: Draft) -> Cells:
    cells = fx_terms(data, draft)
    terms.need_vol(draft, "fx")
    return _option(data, cells | {"payoff": data.need("OptionData/OptionType", terms.call_put)}, False, draft)


def equity_barrier(data: Element, draft: Draft) -> Cells:
    cells = asset_terms(data, draft, "equity")
    terms.need_vol(draft, "equity")
    return _option(data, cells | {"payoff": data.need("OptionData/OptionType", terms.call_put)}, False, draft)


def fx_digital_barrier(data: Element, draft: Draft) -> Cells:
    cells, is_inverse = payoff_pair(data, draft)
    insist(data, "BarrierData/Rebate", words.number, 0, "a rebate on a digital")
    return _option(data, cells | digital_terms(data, is_inverse), is_inverse, draft)


def fx_touch(data: Element, draft: Draft) -> Cells:
    return _touch(data, *payoff_pair(data, draft), draft)


def equity_touch(data: Element, draft: Draft) -> Cells:
    return _touch(data, equity_payoff(data, draft), False, draft)


def _option(data: Element, cells: Cells, is_inverse: bool, draft: Draft) -> Cells:
    """ORE's rebate is the whole amount. That of a double barrier is paid at maturity."""
    side, effect, watch = _watch(data, cells, is_inverse, draft)
    barrier, notional = data.require("BarrierData"), cells["notional"]
    assert isinstance(notional, float)
    if rebate := barrier.get("Rebate", words.number):
        insist(barrier, "RebateCurrency", str, cells["currency"], "a rebate in another currency")
        is_late = side == "double" or effect == "in"
        watch |= {"rebate": rebate / notional, "rebate_paid": "at-maturity" if is_late else "at-hit"}
    barrier.waive("RebateCurrency")
    return cells | watch | {"knock": _knock_name(side, effect)}


def _touch(data: Element, cells: Cells, is_inverse: bool, draft: Draft) -> Cells:
    """A one-touch, which ORE calls a knock-in, is the rebate of a knock-out. A no-touch is the reverse."""
    side, effect, watch = _watch(data, cells, is_inverse, draft)
    insist(data, "BarrierData/Rebate", words.number, 0, "a rebate on a touch option")
    data.waive("OptionData/OptionType", "Type")
    at_hit = effect == "in" and not data.get("OptionData/PayOffAtExpiry", words.boolean, True)
    payment = {"payoff": "none", "rebate": 1, "rebate_paid": "at-hit" if at_hit else "at-maturity"}
    return cells | watch | payment | {"knock": _knock_name(side, _OPPOSITE[effect])}


def _knock_name(side: str, effect: str) -> str:
    return f"double-{effect}" if side == "double" else f"{side}-and-{effect}"


def _watch(data: Element, cells: Cells, is_inverse: bool, draft: Draft) -> tuple[str, str, Cells]:
    """The side that hits, whether that knocks in or out, and the columns of the levels and the dates."""
    barrier = data.require("BarrierData")
    insist(barrier, "Style", terms.style, "American", "a barrier that is tested only at expiry")
    barrier.waive("StrictComparison")  # a path that reaches a level goes beyond it
    side, effect = barrier.need("Type", _knock)
    levels = barrier.values("Levels/Level", words.positive)
    if len(levels) != (2 if side == "double" else 1) or len(set(levels)) < len(levels):
        raise barrier.error("KnockIn and KnockOut need two different levels, and every other type needs one.")
    if is_inverse:
        side, levels = _OPPOSITE[side], [1 / level for level in levels]
    if (index := data.find("FXIndex")) is not None:
        draft.fx_index(index, str(cells["underlying"]))
    data.waive("Calendar", "EQIndex")  # they find the past fixings
    watch: Cells = {"type": "barrier", "observations": "continuous", "barrier": min(levels)}
    watch["upper_barrier"] = max(levels) if side == "double" else None
    start, was_hit = data.get("StartDate", words.date), barrier.get("OverrideTriggered", words.boolean)
    if start is not None and start < draft.setting.as_of:
        if was_hit is None:
            draft.warn(
                barrier, "It is taken not to have been hit so far. If it was, set barrier_hit in trades."
            )
        watch |= {"start": start, "barrier_hit": bool(was_hit)}
    else:
        watch |= {"start": start, "barrier_hit": was_hit}
    return side, effect, watch | terms.european(data, draft)
