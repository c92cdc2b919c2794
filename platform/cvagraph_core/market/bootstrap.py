"""From the curves and fixings tables to a market."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import permutations

from cvagraph_core.market.calendars import LAST_DAY
from cvagraph_core.market.credit_curves import credit_curves
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.fixings import histories
from cvagraph_core.market.index import BUILT_IN_INDICES, Index
from cvagraph_core.market.market import Market
from cvagraph_core.market.pillars import pillar_name
from cvagraph_core.market.quotes import Fixing, Quote
from cvagraph_core.market.rate_curves import rate_curve
from cvagraph_core.problems import Fault, unknown
from cvagraph_core.records import Plausible

# Sizes beyond which a quote is doubted, and refused. A distressed name's spread can pass 100%.
_RATE_LIMITS, _CREDIT_LIMITS = (0.25, 1.0), (0.5, 10.0)
_LARGEST_DISCOUNT_FACTOR = 3.0


def build_market(
    as_of: date,
    currency: str,
    quotes: Sequence[Quote],
    indices: Mapping[str, Index],
    fixings: Sequence[Fixing],
    recoveries: Mapping[str, float],
    factors: Collection[str] = (),
) -> tuple[Market, list[Fault], list[Fault]]:
    """The market, the faults in `quotes` and the faults in `fixings`.

    `indices` add to the built-in ones, or replace them. A curve with a fault is left out and named in
    `Market.broken`, so that the rest of the job can still be checked. Besides the indices, the
    `factors` and the pairs of quoted currencies may have fixings.
    """
    indices = BUILT_IN_INDICES | dict(indices)
    currencies = {quote.curve for quote in quotes if not quote.is_credit and quote.curve not in indices}
    prices = {*factors, *map("".join, permutations(currencies, 2))}
    past, fixing_faults = histories(as_of, fixings, indices, prices)
    bare = Market(as_of, currency, {}, indices, recoveries=dict(recoveries), fixings=past)
    market, faults = with_curves(bare, quotes)
    return market, faults, fixing_faults


def with_curves(market: Market, quotes: Sequence[Quote]) -> tuple[Market, list[Fault]]:
    """The market with the curves named in `quotes` built from them, and every other curve as it was."""
    rows: dict[str, list[int]] = defaultdict(list)
    for position, quote in enumerate(quotes):
        rows[quote.curve].append(position)
    own = {name: [quotes[position] for position in positions] for name, positions in rows.items()}
    discount, projections, survival = dict(market.discount), dict(market.projections), dict(market.survival)
    broken = set(market.broken) - set(rows)
    market = replace(market, discount=discount, projections=projections, survival=survival)
    faults: list[Fault] = []

    def refuse(name: str, found: list[Fault]) -> None:
        faults.extend(replace(fault, position=rows[name][fault.position]) for fault in found)
        broken.add(name)
        for curves in (discount, projections, survival):
            curves.pop(name, None)

    def keep(name: str, result: Curve | list[Fault], curves: dict[str, Curve]) -> None:
        if isinstance(result, Curve):
            curves[name] = result
        else:
            refuse(name, result)

    def can_build(name: str) -> bool:
        currency = _discounted_in(market, own[name])
        if found := list(_misquotes(market, own[name])):
            refuse(name, found)
        elif currency is not None and currency not in discount:
            message = f"{name} is discounted on the {currency} curve, which has no quotes. Add them."
            refuse(name, [] if currency in broken else [Fault(0, "curve", message)])
        return name not in broken

    names = [name for name in own if own[name][0].is_credit]
    rates = [name for name in own if not own[name][0].is_credit]
    for name in filter(can_build, sorted(rates, key=market.indices.__contains__)):  # currencies first
        if index := market.indices.get(name):
            keep(name, rate_curve(market, own[name], name, discount.get(index.currency)), projections)
        else:
            keep(name, rate_curve(market, own[name], _overnight_index(market, name), None), discount)
    credit = {name: own[name] for name in names if can_build(name)}
    for name, result in credit_curves(market, credit).items():
        keep(name, result, survival)
    return replace(market, broken=frozenset(broken)), sorted(faults, key=lambda fault: fault.position)


def requoted(
    market: Market, quotes: Sequence[Quote], moves: Mapping[int, float]
) -> tuple[Market, list[Fault]]:
    """The market after adding `moves` to the quotes at those positions.

    Only the curves that move are built again: those quoted, and those whose quotes are discounted on them.
    """
    moved = {quotes[position].curve for position in moves}
    moved |= {quote.curve for quote in quotes if _discounted_in(market, [quote]) in moved}
    rows = [position for position, quote in enumerate(quotes) if quote.curve in moved]
    shifted = [
        quotes[row].model_copy(update={"quote": quotes[row].quote + moves.get(row, 0.0)}) for row in rows
    ]
    market, faults = with_curves(market, shifted)
    return market, [replace(fault, position=rows[fault.position]) for fault in faults]


def doubtful_quotes(quotes: Sequence[Quote]) -> list[Fault]:
    """Warnings for quotes that are possible, but more often a percentage without its sign."""
    return [
        Fault(
            position,
            "quote",
            f"{pillar_name(quote)} is read as {quote.quote:.0%}. If you meant {quote.quote:g}%, write that.",
        )
        for position, quote in enumerate(quotes)
        if quote.kind != "discount" and _limits(quote)[0] < abs(quote.quote) <= _limits(quote)[1]
    ]


def _limits(quote: Quote) -> tuple[float, float]:
    return _CREDIT_LIMITS if quote.is_credit else _RATE_LIMITS


def _overnight_index(market: Market, currency: str) -> str | None:
    found = (name for name, index in market.indices.items() if index.overnight and index.currency == currency)
    return next(found, None)


def _discounted_in(market: Market, quotes: Sequence[Quote]) -> str | None:
    """The currency of the other curve that is needed to build one curve from its quotes, if any is."""
    kinds, index = {quote.kind for quote in quotes}, market.indices.get(quotes[0].curve)
    if "cds" in kinds:
        return market.currency
    return index.currency if index and "swap" in kinds else None


def _misquotes(market: Market, quotes: Sequence[Quote]) -> Iterator[Fault]:
    """What can be seen to be wrong with one curve's quotes before solving for it."""
    name, is_credit = quotes[0].curve, quotes[0].is_credit
    if is_credit and (name in market.indices or name == market.currency):
        yield Fault(0, "kind", f"{name} is an interest rate curve. Use zero, discount, deposit or swap.")
        return
    if not (is_credit or name in market.indices or re.fullmatch("[A-Z]{3}", name)):
        remedy = "name a currency or an index, or use the kind cds or hazard for a credit name."
        yield Fault(0, "curve", unknown(name, {*market.indices, market.currency}, remedy))
        return
    for position, quote in enumerate(quotes):
        if quote.is_credit != is_credit:
            message = (
                f"{name} mixes {quotes[0].kind} and {quote.kind} quotes. Name rate and credit curves apart."
            )
            yield Fault(position, "kind", message)
        elif not market.as_of < quote.end(market.as_of) < LAST_DAY:
            message = (
                f"{pillar_name(quote)} must end after as_of, {market.as_of}, and before {LAST_DAY.year}."
            )
            yield Fault(position, "tenor", message)
        elif flaw := _implausible(quote):
            yield Fault(position, "quote", f"{pillar_name(quote)}: {flaw}.")


def _implausible(quote: Quote) -> str | None:
    if quote.kind == "discount":
        sound = 0 < quote.quote <= _LARGEST_DISCOUNT_FACTOR
        return None if sound else f"{quote.quote:g} is no discount factor. Write a decimal such as 0.97"
    if quote.is_credit and quote.quote < 0:
        return f"{quote.quote:g} is negative, so survival would rise. Check the sign"
    try:
        Plausible(_limits(quote)[1]).check(quote.quote)
    except ValueError as slip:
        return str(slip)
    return None
