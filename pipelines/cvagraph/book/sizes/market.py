"""Quotes and fixings, against each other and against the spots."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from cvagraph.book.sizes.scale import RATE_GAP, is_far, is_slip, level_today
from cvagraph_core.market.cross_currency import pair_route
from cvagraph_core.market.inflation_index import month_number
from cvagraph_core.market.market import Market
from cvagraph_core.market.pillars import pillar_name
from cvagraph_core.market.quotes import FX_KINDS, Fixing, Quote
from cvagraph_core.models.model import Model
from cvagraph_core.problems import Fault
from cvagraph_core.records import UNITS, units_advice
from cvagraph_storage.tables import Table

_OLDEST_FIXING, _FIXING_GAP, _MORE_A_YEAR = 1.1, 0.05, 0.06
"""Fixings of so many years are checked. Each year of its age lets one be further from the curve."""
_PRINT_GAP = 0.1
_WIDEST_BASIS = 0.05
_DOUBTED_AND_REFUSED = dict.fromkeys(("zero", "deposit", "swap", "fra"), (0.25, 1.0))
_DOUBTED_AND_REFUSED |= dict.fromkeys(("basis", "cross-currency-basis"), (0.03, 0.1))
_DOUBTED_AND_REFUSED |= {"inflation": (0.15, 0.5)}
_DOUBTED_AND_REFUSED |= {"cds": (0.15, 0.3), "hazard": (0.5, 10.0), "upfront": (0.6, 1.0)}
"""By kind: sizes of quotes that came without a unit."""
_DECLARE_PERCENT = (
    'If the column is in percent, say under [tables.fixings] in job.toml: units = { value = "percent" }.'
)


def quote_slips(table: Table[Quote]) -> tuple[list[Fault], list[Fault]]:
    """Those to refuse, and those to warn of."""
    refused, doubted = list[Fault](), list[Fault]()
    for position, quote in enumerate(table.records):
        if quote.kind in _DOUBTED_AND_REFUSED and not table.is_stated(position, "quote"):
            (doubt, limit), level, cause = (
                _DOUBTED_AND_REFUSED[quote.kind],
                quote.quote,
                f"{UNITS} of {quote.kind}",
            )
            if abs(level) > limit:
                refused.append(
                    Fault(position, "quote", f"{pillar_name(quote)}: {units_advice(level)}.", cause)
                )
            elif abs(level) > doubt and "quote" not in table.trusted:
                message = f"{pillar_name(quote)} is read as {level:.0%}. If you meant {level:g}%, write that."
                doubted.append(Fault(position, "quote", message, cause))
    return refused, doubted


def curve_slips(table: Table[Quote], market: Market) -> Iterator[Fault]:
    """Each curve against the one that it should lie near."""
    for position, quote in enumerate(table.records):
        name, index = quote.curve, market.indices.get(quote.curve)
        if quote.kind == "forward" and name in market.carry:
            if is_far(quote.quote, spot := market.spots[name].level):
                message = f"{pillar_name(quote)} is {quote.quote:g}, and the spot {spot:g}. Check the units."
                yield Fault(position, "quote", message, name)
        elif (
            quote.risk == "rate"
            and name not in market.broken
            and (currency := index.currency if index else name) in market.discount
        ):
            time = market.time(quote.end(market.as_of))
            other = (
                market.own_name(currency)
                if market.own_name(currency) not in (name, *market.broken)
                else currency
            )
            rate, near = (market.rate_curve(each).zero_rate(time) for each in (name, other))
            is_wide = quote.kind in FX_KINDS and abs(rate - near) > _WIDEST_BASIS
            if is_wide or (index and is_slip(rate, near, RATE_GAP)):
                remedy = (
                    "the units, the kind and the way round of the pair" if is_wide else "the units of both"
                )
                message = (
                    f"{pillar_name(quote)} gives a rate of {rate:.3%}, where {other} has {near:.3%}. "
                    f"Check {remedy}."
                )
                yield Fault(position, "quote", message, name)


def doubtful_quotes(table: Table[Quote], market: Market) -> Iterator[Fault]:
    """Those that are out of line with the rest of their curve, or with their spot."""
    rows: dict[tuple[str, bool], list[int]] = defaultdict(list)
    for position, quote in enumerate(() if "quote" in table.trusted else table.records):
        if quote.kind in ("zero", "deposit", "swap", "fra", "cds", "fx-points", "inflation"):
            rows[quote.curve, quote.kind == "fx-points"].append(position)
        elif quote.kind == "fx-forward" and (route := pair_route(market, quote.pair or "")):
            spot, forward = np.log([route.spot, abs(quote.quote) or 1.0])
            if abs(spot) > 0.05 and 3 * abs(forward + spot) < abs(forward - spot):
                message = (
                    f"{pillar_name(quote)} is nearer to the inverse of the spot than to the spot. "
                    "Check the pair."
                )
                yield Fault(position, "quote", message, quote.curve)
    for (name, is_points), own in rows.items():
        own.sort(key=lambda k: table.records[k].end(market.as_of))
        levels = [table.records[k].quote for k in own]
        if is_points and 0 < max(map(abs, levels)) < 0.2 * market.time(
            table.records[own[-1]].end(market.as_of)
        ):
            yield Fault(
                own[-1],
                "quote",
                f"the points of {name} are tiny. If they are price differences, set pip to 1.",
            )
        for k, before, level, after in zip(
            () if is_points else own[1:], levels, levels[1:], levels[2:], strict=False
        ):
            if is_slip(level, before, RATE_GAP / 4) and is_slip(level, after, RATE_GAP / 4):
                message = (
                    f"{pillar_name(table.records[k])} is {level:g}, between {before:g} and {after:g}. "
                    "Check the units."
                )
                yield Fault(k, "quote", message)


def fixing_slips(table: Table[Fixing], used: set[str], model: Model) -> Iterator[Fault]:
    """Of the indices and prices that are `used`, in the last year or so."""
    market, level = model.market, cache(lambda name: level_today(name, model))
    for position, fixing in enumerate(table.records):
        name, value, age = fixing.index, fixing.value, -market.time(fixing.date)
        if name in market.inflation:
            yield from _print_slips(position, fixing, market)
            continue
        if name not in used or age < 0 or (today := level(name)) is None:
            continue
        if name not in market.indices:
            if age < _OLDEST_FIXING and is_far(value, today):
                message = f"{name} fixes at {value:g}, and its spot is {today:g}. Check the units."
                yield Fault(position, "value", message, name)
        elif abs(value) > 1 + 2 * abs(today) and not table.is_stated(position, "value"):
            yield Fault(position, "value", f"{units_advice(value)}. {_DECLARE_PERCENT}", name)
        elif age < _OLDEST_FIXING and _is_far_fixing(value, today, age):
            message = (
                f"{name} fixes at {value:.3%}, and its curve starts at {today:.3%}. Check the units of both."
            )
            yield Fault(
                position,
                "value",
                f"{message} {_DECLARE_PERCENT}" if abs(value) > abs(today) else message,
                name,
            )


def _print_slips(position: int, fixing: Fixing, market: Market) -> Iterator[Fault]:
    """A leap from the month before, as where a history changes its base year."""
    month, name = month_number(fixing.date), fixing.index
    before, own = market.inflation[name].published(np.array([month - 1, month]))
    if abs(np.log(own / before)) > _PRINT_GAP:
        message = f"{name} leaps from {before:g} to {own:g} in a month. Check the units and the base year."
        yield Fault(position, "value", message, name)


def _is_far_fixing(value: float, today: float, age: float) -> bool:
    """Rates do rise from nothing, so only a recent fixing can be too small."""
    if abs(value) < abs(today):
        return age < _OLDEST_FIXING / 20 and is_slip(value, today, RATE_GAP)
    is_high = abs(value) > 5 * abs(today) + _FIXING_GAP + _MORE_A_YEAR * age
    return is_high or is_slip(value, today, RATE_GAP + _MORE_A_YEAR * age)
