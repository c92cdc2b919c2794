"""From the curves and fixings tables to a market."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import permutations
from typing import Any

from cvagraph_core.market.carry import carry_curve, implied_price
from cvagraph_core.market.credit_curves import credit_curves, implied_credit, quoted_maturity
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.fixings import histories, monthly_prints
from cvagraph_core.market.holidays import LAST_DAY
from cvagraph_core.market.inflation_curve import InflationCurve
from cvagraph_core.market.inflation_swaps import DEFINE_IT, implied_inflation, inflation_curve
from cvagraph_core.market.market import Market
from cvagraph_core.market.pillars import pillar_name
from cvagraph_core.market.quotes import CROSS_CURRENCY_KINDS, Fixing, Quote, stated_recoveries
from cvagraph_core.market.rate_curves import Pillars, in_solving_order, instrument, rate_curves
from cvagraph_core.problems import Fault, unknown

_LARGEST_DISCOUNT_FACTOR = 3.0


def build_market(
    bare: Market, quotes: Sequence[Quote], fixings: Sequence[Fixing] = (), factors: Collection[str] = ()
) -> tuple[Market, list[Fault], list[Fault]]:
    """`bare` with its curves and fixings, the faults in `quotes`, and the faults in `fixings`.

    A curve with a fault is left out and named in `Market.broken`, so that the rest of the job can still be
    checked. Besides the indices, the `factors` and the pairs of quoted currencies may have fixings.
    """
    rates = {quote.curve for quote in quotes if quote.risk == "rate"}
    prices = {*factors, *map("".join, permutations(rates - bare.indices.keys(), 2))}
    monthly = {quote.curve for quote in quotes if quote.risk == "inflation"} & bare.inflation_indices.keys()
    past, fixing_faults = histories(bare.as_of, fixings, bare.indices, prices - monthly)
    prints, print_faults = monthly_prints(bare.as_of, fixings, monthly)
    past, fixing_faults = past | prints, fixing_faults + print_faults
    market, faults = with_curves(replace(bare, fixings=past, apart=_kept_apart(bare, quotes, rates)), quotes)
    return market, faults, fixing_faults


def _kept_apart(market: Market, quotes: Sequence[Quote], rates: set[str]) -> dict[str, str]:
    """The job's own currency is its collateral, unless that is itself discounted across currencies."""
    across = {quote.curve for quote in quotes if quote.kind in CROSS_CURRENCY_KINDS}
    foreign = {index.currency for index in market.indices.values()} - {market.currency}
    own = {
        name: market.overnight_index(name)
        for name in across | (foreign if market.conventions.own_curves else set())
    }
    return {currency: index for currency, index in own.items() if index and index in rates | market.broken}


def with_curves(market: Market, quotes: Sequence[Quote]) -> tuple[Market, list[Fault]]:
    """The market with the curves named in `quotes` built from them, and every other curve as it was."""
    build = _Build(market, quotes)
    build.rates()
    build.credit()
    build.prices()
    build.inflation()
    return replace(build.market, broken=frozenset(build.broken)), sorted(
        build.faults, key=lambda f: f.position
    )


def requoted(
    market: Market, quotes: Sequence[Quote], changed: Mapping[int, Quote]
) -> tuple[Market, list[Fault]]:
    """With other quotes at some positions. Only their curves, and those that rest on them, move."""
    moved = {quote.curve for quote in changed.values()}
    while more := {name for name, reads in market.rests_on.items() if name not in moved and reads & moved}:
        moved |= more
    rows = [position for position, quote in enumerate(quotes) if quote.curve in moved]
    market, faults = with_curves(market, [changed.get(row, quotes[row]) for row in rows])
    return market, [replace(fault, position=rows[fault.position]) for fault in faults]


def repriced(market: Market, quote: Quote) -> tuple[date, float]:
    """The quote's pillar, and what the built curves make of it."""
    if quote.risk == "rate":
        made = instrument(market, quote, {*market.discount, *market.projections})
        return made.end, made.implied(market)
    if quote.is_credit:
        return quoted_maturity(market, quote), implied_credit(market, quote)
    implied = implied_inflation if quote.risk == "inflation" else implied_price
    return quote.end(market.as_of), implied(market, quote)


class _Build:
    """A market whose curves are being put in."""

    def __init__(self, market: Market, quotes: Sequence[Quote]) -> None:
        self._rows: dict[str, list[int]] = defaultdict(list)
        for position, quote in enumerate(quotes):
            self._rows[quote.curve].append(position)
        self._quotes = {name: [quotes[k] for k in rows] for name, rows in self._rows.items()}
        self._curves: dict[str, dict[str, Any]] = {
            kind: dict(getattr(market, kind))
            for kind in ("discount", "projections", "survival", "carry", "inflation")
        }
        self._rests_on = dict(market.rests_on)
        stated = stated_recoveries(quotes)
        self.market = replace(
            market,
            discount=self._curves["discount"],
            projections=self._curves["projections"],
            survival=self._curves["survival"],
            carry=self._curves["carry"],
            inflation=self._curves["inflation"],
            recoveries={**market.recoveries, **stated},
            rests_on=self._rests_on,
        )
        self.broken, self.faults = set(market.broken) - set(self._rows), list[Fault]()
        for name, own in self._quotes.items():
            if found := list(_misquotes(market, own)):
                self._keep(name, found)

    def rates(self) -> None:
        market, pillars = self.market, dict[str, Pillars]()
        quoted = {*self._rows, *market.discount, *market.projections, *self.broken}
        for name, own in self._sound("rate").items():
            if isinstance(made := Pillars.of(market, own, quoted), Pillars):
                pillars[name] = made
            else:
                self._keep(name, made)
        for group in in_solving_order({name: own.reads for name, own in pillars.items()}):
            are_ready = [self._can_read(name, pillars[name].reads, group) for name in group]
            if all(are_ready):
                for name, result in rate_curves(market, {name: pillars[name] for name in group}).items():
                    self._keep(name, result, "projections" if name in market.indices else "discount")
            else:
                for name in group:
                    self._keep(name, [])

    def credit(self) -> None:
        ready = {
            name: own
            for name, own in self._sound("credit").items()
            if self._can_read(name, {self.market.currency for quote in own if quote.kind != "hazard"})
        }
        for name, result in credit_curves(self.market, ready).items():
            self._keep(name, result, "survival")

    def prices(self) -> None:
        for name, own in self._sound("forward").items():
            if self._can_read(name, {self.market.own_name(self.market.spots[name].currency)}):
                self._keep(name, carry_curve(self.market, own), "carry")

    def inflation(self) -> None:
        for name, own in self._sound("inflation").items():
            self._keep(name, inflation_curve(self.market, own), "inflation")

    def _sound(self, risk: str) -> dict[str, list[Quote]]:
        return {
            name: own for name, own in self._quotes.items() if own[0].risk == risk and name not in self.broken
        }

    def _can_read(self, name: str, reads: Collection[str], group: Collection[str] = ()) -> bool:
        """If not, the curve is refused: in silence if what it lacks has a fault of its own."""
        self._rests_on[name] = frozenset(reads)
        lacking = sorted(set(reads) - {*self.market.discount, *self.market.projections, *group})
        if lacking:
            unquoted = (each for each in lacking if each not in self.broken)
            messages = (
                f"{name} is discounted on the {each} curve, which has no quotes. Add them."
                for each in unquoted
            )
            self._keep(name, [Fault(0, "curve", message) for message in messages])
        return not lacking

    def _keep(self, name: str, result: Curve | InflationCurve | list[Fault], kind: str = "") -> None:
        if not isinstance(result, list):
            self._curves[kind][name] = result
            return
        self.faults += (replace(fault, position=self._rows[name][fault.position]) for fault in result)
        self.broken.add(name)
        for curves in self._curves.values():
            curves.pop(name, None)


def _misquotes(market: Market, quotes: Sequence[Quote]) -> Iterator[Fault]:
    """What can be seen to be wrong with one curve's quotes before solving for it."""
    first, stated = quotes[0], [quote.recovery for quote in quotes if quote.recovery is not None]
    if flaw := _misnamed(market, first):
        yield Fault(0, *flaw)
        return
    for position, quote in enumerate(quotes):
        end = quoted_maturity(market, quote) if quote.is_credit else quote.end(market.as_of)
        if quote.risk != first.risk or (quote.risk == "forward" and quote.kind != first.kind):
            remedy = "Keep one kind" if quote.risk == first.risk else "Give each curve a name of its own"
            yield Fault(
                position, "kind", f"{first.curve} mixes {first.kind} and {quote.kind} quotes. {remedy}."
            )
        elif not market.as_of < end < LAST_DAY:
            message = (
                f"{pillar_name(quote)} must end after as_of, {market.as_of}, and before {LAST_DAY.year}."
            )
            yield Fault(position, "tenor", message)
        elif quote.recovery is not None and quote.recovery != stated[0]:
            yield Fault(
                position, "recovery", f"{first.curve} has the recovery {stated[0]:g} already. Keep one."
            )
        elif impossible := _impossible(quote):
            yield Fault(position, "quote", f"{pillar_name(quote)}: {impossible}.")


def _misnamed(market: Market, quote: Quote) -> tuple[str, str] | None:
    name = quote.curve
    if quote.risk != "rate" and (name in market.indices or name == market.currency):
        return "kind", f"{name} is an interest rate curve. Use a kind such as zero, deposit or swap."
    if quote.risk == "forward" and name not in market.spots:
        return "curve", unknown(name, market.spots, "Name an equity or a commodity of the factors table.")
    if quote.risk == "inflation" and name not in market.inflation_indices:
        return "curve", unknown(name, market.inflation_indices, DEFINE_IT)
    if quote.risk == "rate" and name in market.inflation_indices.keys() - market.indices.keys():
        return "kind", f"{name} is an inflation index. Use the kind inflation, for zero-coupon swaps."
    if quote.risk == "rate" and not (name in market.indices or re.fullmatch("[A-Z]{3}", name)):
        remedy = "name a currency or an index, or use the kind cds or hazard for a credit name."
        return "curve", unknown(name, {*market.indices, market.currency}, remedy)
    return None


def _impossible(quote: Quote) -> str | None:
    level = quote.quote
    if quote.kind == "discount" and not 0 < level <= _LARGEST_DISCOUNT_FACTOR:
        return f"{level:g} is no discount factor. Write a decimal such as 0.97"
    if quote.kind == "future" and not 20 < level < 110:
        return f"{level:g} is no futures price. Write 100 less the rate in percent, such as 97.25"
    if quote.kind == "inflation" and level <= -1:
        return f"{level:g} would take prices to nothing. Check the units"
    if quote.kind in ("cds", "hazard") and level < 0:
        return f"{level:g} is negative, so survival would rise. Check the sign"
    if (quote.kind in ("forward", "fx-forward") and level <= 0) or (quote.kind == "dividend" and level < 0):
        return f"{level:g} must be above 0. Check the sign and the kind"
    return None
