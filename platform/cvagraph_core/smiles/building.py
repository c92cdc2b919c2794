"""From a market's vol quotes to its surfaces.

Quotes are held as they are given. So when curves or spots move, quotes by strike are sticky in strike, and
those by delta, moneyness or offset move with the forward.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.market.market import Market
from cvagraph_core.market.vol_quotes import SPREADS, SurfaceName, VolQuote
from cvagraph_core.models.model import Model
from cvagraph_core.problems import Fault
from cvagraph_core.smiles.deltas import DeltaConvention, Point
from cvagraph_core.smiles.instruments import (
    CapletRates,
    QuotedIndex,
    expiry_day,
    standard_cap,
    standard_caplet,
    standard_swap,
)
from cvagraph_core.smiles.stripping import strip
from cvagraph_core.smiles.surface import Coordinate, Smile, VolSurface, coordinate_of

_COORDINATES: dict[str, Coordinate] = {"option": "moneyness", "swaption": "offset", "cap": "strike"}
_SAME_STRIKE = 1e-9


class QuoteError(ValueError):
    """Blames one column of one quote for a surface that cannot be built."""

    def __init__(self, quote: VolQuote, column: str, message: str) -> None:
        super().__init__(f"the vol of {quote.name} at {quote.expiry}: {message}")
        self.quote, self.column, self.message = quote, column, message

    def fault(self, quotes: Sequence[VolQuote]) -> Fault:
        return Fault(
            next(k for k, each in enumerate(quotes) if each is self.quote), self.column, self.message
        )


@dataclass(frozen=True)
class QuotedSmile:
    quotes: Sequence[VolQuote]
    day: date
    smile: Smile
    """Through the quotes as they are: for caps, the flat vols."""
    caplets: CapletRates | None = None


class _Built(NamedTuple):
    surface: VolSurface
    smiles: Sequence[QuotedSmile]


_BUILT: WeakKeyDictionary[Model, dict[SurfaceName, _Built]] = WeakKeyDictionary()


def surface_of(model: Model, name: SurfaceName) -> VolSurface:
    """Built once for a model. It is the same under any collateral. Raises QuoteError."""
    return _built(model.without_collateral, name).surface


def build_shifted(model: Model, base: Model, forwards_moved: bool) -> None:
    """All the surfaces of a shift of `base`, keeping the smiles that it leaves alone. Raises QuoteError."""
    for name, quotes in model.market.vol_quotes.items():
        if forwards_moved and not _same_rates(name, model.market, base.market):
            _built(model, name)
            continue
        built, pairs = _built(base, name), zip(base.market.vol_quotes[name], quotes, strict=True)
        if moved := {id(old): new for old, new in pairs if old is not new}:
            smiles = [
                smile
                if moved.keys().isdisjoint(map(id, smile.quotes))
                else quoted_smile([moved.get(id(quote), quote) for quote in smile.quotes], model)
                for smile in built.smiles
            ]
            built = _Built(joined(smiles), smiles)
        _BUILT.setdefault(model, {})[name] = built


def _built(model: Model, name: SurfaceName) -> _Built:
    built = _BUILT.setdefault(model, {})
    if name not in built:
        smiles = [quoted_smile(own, model) for own in by_expiry(model.market.vol_quotes[name], model.market)]
        built[name] = _Built(joined(smiles), smiles)
    return built[name]


def _same_rates(name: SurfaceName, one: Market, other: Market) -> bool:
    """Whether it is a surface of rates whose curves are the same in both markets."""
    if name.instrument == "option":
        return False
    index, currency = name.underlying, one.indices[name.underlying].currency
    return (one.projection(index), one.discount[currency]) == (
        other.projection(index),
        other.discount[currency],
    )


def by_expiry(quotes: Sequence[VolQuote], market: Market) -> list[list[VolQuote]]:
    """The quotes of each smile of one surface, from the first to expire."""
    days = {quote.expiry: quote for quote in quotes}
    found, day_of = defaultdict(list), {key: expiry_day(quote, market) for key, quote in days.items()}
    for quote in quotes:
        found[day_of[quote.expiry], _years(quote)].append(quote)
    return [found[key] for key in sorted(found)]


def joined(smiles: Sequence[QuotedSmile]) -> VolSurface:
    first = smiles[0].quotes[0]
    coordinate, own = _COORDINATES[first.surface.instrument], [each.smile for each in smiles]
    if first.product == "cap":
        for shorter, longer in pairwise(smiles):
            if longer.smile.expiry <= shorter.smile.expiry:
                message = f"this cap has no later caplet than that of {shorter.quotes[0].expiry}. Remove one."
                raise QuoteError(longer.quotes[0], "expiry", message)
    places = {quote.place for each in smiles for quote in each.quotes} - {"atm"}
    if first.product == "option" and places and places <= {"absolute", "spot-moneyness"}:
        coordinate = "strike"
        own = [replace(smile, points=tuple(smile.forward * point for point in smile.points)) for smile in own]
    surface = VolSurface(coordinate, first.vol_type == "normal", own, first.product == "option")
    surface = surface.with_borrowed_smiles()
    return (
        strip(surface, [each.caplets for each in smiles if each.caplets])
        if first.product == "cap"
        else surface
    )


def quoted_smile(quotes: Sequence[VolQuote], model: Model) -> QuotedSmile:
    """From the quotes of one expiry and tenor. Raises QuoteError."""
    first, market = quotes[0], model.market
    day, shift, caplets = expiry_day(first, market), _agreed(quotes, "shift"), None
    expiry = market.time(day)
    if first.product == "option":
        forward = float(forward_price(model, first.factor, expiry))
    elif first.tenor:
        forward = standard_swap(QuotedIndex.of(market, first.index or ""), day, first.tenor).forward(market)
    else:
        caplets = _caplets(first, day, market)
        forward, expiry = (
            caplets.at_the_money,
            float(caplets.expiry[-1]) if first.product == "cap" else expiry,
        )
    lowest = float(caplets.forward.min()) if caplets else forward
    if first.vol_type != "normal" and lowest + (shift := shift or 0.0) <= 0:
        message = (
            f"a forward of {lowest:.4g} has no {first.vol_type} vol. Quote normal vols, or a larger shift."
        )
        raise QuoteError(first, "vol_type", message)

    if first.product == "option":
        points = _price_points(quotes, model, expiry, forward)
    else:
        strikes = [quote.level + forward * (quote.place != "absolute") for quote in quotes]
        at = coordinate_of(_COORDINATES[first.surface.instrument], np.array(strikes), forward)
        points = list(zip(np.round(at, 14).tolist(), (quote.vol for quote in quotes), strict=True))
    smile = Smile(expiry, _years(first), forward, shift or 0.0, *zip(*_distinct(points, first), strict=True))
    return QuotedSmile(quotes, day, smile, caplets)


def forward_price(model: Model, underlying: str, expiry: Time) -> Floats:
    asset, cash = model.legs(underlying, 0.0, expiry)
    return np.asarray(asset.today / cash.today)


def _years(quote: VolQuote) -> float:
    return quote.tenor.months / 12 + quote.tenor.days / 365 if quote.tenor else 0.0


def _caplets(quote: VolQuote, day: date, market: Market) -> CapletRates:
    periods = standard_cap if quote.product == "cap" else standard_caplet
    if (coupons := periods(QuotedIndex.of(market, quote.index or ""), day)) is None:
        raise QuoteError(
            quote, "expiry", "so short a cap has no caplet but the first, which is left out. Remove it."
        )
    return CapletRates.of(coupons, market)


def _agreed(quotes: Sequence[VolQuote], column: str) -> Any:
    """What the rows that fill the column say."""
    given = [quote for quote in quotes if getattr(quote, column) is not None]
    for quote in given[1:]:
        if getattr(quote, column) != (first := getattr(given[0], column)):
            raise QuoteError(quote, column, f"another quote of this expiry has {first}. Keep one.")
    return getattr(given[0], column) if given else None


def _distinct(points: Sequence[Point], quote: VolQuote) -> list[Point]:
    """In order. Two quotes may meet at one strike, such as the forward and 100% of it, if they agree."""
    kept: list[Point] = []
    for point, vol in sorted(points):
        if not kept or point - kept[-1][0] > _SAME_STRIKE:
            kept.append((point, vol))
        elif abs(vol - kept[-1][1]) > 1e-12:
            message = (
                f"two quotes of this expiry give one strike the vols {kept[-1][1]:g} and {vol:g}. Keep one."
            )
            raise QuoteError(quote, "strike", message)
    return kept


def _price_points(quotes: Sequence[VolQuote], model: Model, expiry: float, forward: float) -> list[Point]:
    """Strikes over the forward, with their vols."""
    kind, name = _agreed(quotes, "delta_type"), quotes[0].factor
    atm_type = _agreed(quotes, "atm_type") or ("delta-neutral" if kind else "forward")
    by_delta = [quote for quote in quotes if quote.delta]
    if not kind and (by_delta or atm_type == "delta-neutral"):
        message = "is required: spot, forward, spot-premium-adjusted or forward-premium-adjusted."
        raise QuoteError((by_delta or quotes)[0], "delta_type", message)
    spot = float(forward_price(model, name, 0.0)) / forward
    carry = float(model.legs(name, 0.0, expiry)[0].today / model.legs(name, 0.0, 0.0)[0].today)
    convention = DeltaConvention(kind or "forward", expiry, carry)

    def strike(quote: VolQuote) -> float:
        if quote.delta:
            return convention.strike(1 if quote.place == "call" else -1, quote.delta, quote.vol)
        if quote.place == "atm":
            return {"forward": 1.0, "spot": spot}.get(atm_type) or convention.neutral_strike(quote.vol)
        scale = {"moneyness": 1.0, "spot-moneyness": spot}.get(quote.place, 1 / forward)
        if (point := quote.level * scale + (quote.place == "offset")) <= 0:
            raise QuoteError(
                quote, "strike", f"it takes the forward, {forward:.6g}, to zero or below. Check it."
            )
        return point

    try:
        points = [(strike(quote), quote.vol) for quote in quotes if quote.place not in SPREADS]
        return points + _wings(quotes, convention, points)
    except QuoteError:
        raise
    except ValueError as reason:
        raise QuoteError((by_delta or quotes)[0], "vol", f"{reason}. Check this expiry's quotes.") from None


def _wings(quotes: Sequence[VolQuote], convention: DeltaConvention, others: Sequence[Point]) -> list[Point]:
    """The calls and puts that risk reversals and butterflies stand for."""
    spreads: dict[float, dict[str, VolQuote]] = defaultdict(dict)
    for quote in quotes:
        if quote.place in SPREADS:
            spreads[quote.delta or 0.0][quote.place] = quote
    atm = next((quote.vol for quote in quotes if quote.place == "atm"), None)
    points, strangles = [], {}
    for delta, own in spreads.items():
        if atm is None or len(own) != 2 or "risk-reversal" not in own:
            message = (
                "each delta needs a risk-reversal and either a butterfly or a market-strangle, "
                "and their expiry an atm quote. Add what is missing."
            )
            raise QuoteError(next(iter(own.values())), "strike_type", message)
        if "butterfly" in own:
            points += convention.wings(atm, delta, own["risk-reversal"].vol, own["butterfly"].vol)
        else:
            strangles[delta] = (own["risk-reversal"].vol, own["market-strangle"].vol)
    return points + (
        convention.strangle_wings(atm, [*others, *points], strangles) if atm and strangles else []
    )
