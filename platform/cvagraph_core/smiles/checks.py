"""What is wrong with vol quotes, and what is doubtful."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from cvagraph_core.market.vol_quotes import SurfaceName, VolQuote, by_surface
from cvagraph_core.models.model import Model, currency_flaw
from cvagraph_core.problems import Fault, unknown
from cvagraph_core.smiles.building import QuotedSmile, QuoteError, by_expiry, joined, quoted_smile
from cvagraph_core.smiles.formulas import time_value
from cvagraph_core.smiles.instruments import expiry_day
from cvagraph_core.smiles.stripping import cap_time_value, caplet_vols
from cvagraph_core.smiles.surface import VolSurface
from cvagraph_core.trades.underlying import currency_pair

_ROUNDING = 1e-7
"""Of a price's slope in the strike, or of a variance: less than this is no arbitrage."""
_REPRICED = 1e-6
"""Of a flat vol."""
_FARTHEST_SMILE = 3.0
"""A price's smile that lies wholly beyond this multiple of its forward, or below this fraction, is a slip."""
_LONGEST, _SHORTEST_SWAP = 120, 28
"""In years, and in days."""
_LEAST_LOGNORMAL = 0.02
"""A rate's lognormal vol below this is more likely a normal one."""


def check_quotes(
    quotes: Sequence[VolQuote], model: Model, is_whole: bool = True
) -> tuple[list[Fault], list[Fault]]:
    """The faults, which refuse the quotes, and the doubts, such as arbitrage. Smiles are built only if
    no row has been lost in the reading."""
    faults, doubts = list(_row_faults(quotes, model)), list[QuoteError]()
    spoilt, errors = {quotes[fault.position].surface for fault in faults}, list[QuoteError]()
    for name, own in by_surface(quotes).items():
        if name in spoilt or not is_whole:
            continue
        smiles, known = [], len(errors)
        for group in by_expiry(own, model.market):
            try:
                smiles.append(quoted_smile(group, model))
            except QuoteError as error:
                errors.append(error)
        try:
            doubts += _doubts(name, smiles, joined(smiles), model) if len(errors) == known else ()
        except QuoteError as error:
            errors.append(error)
    return faults + [error.fault(quotes) for error in errors], [doubt.fault(quotes) for doubt in doubts]


def _row_faults(quotes: Sequence[VolQuote], model: Model) -> Iterator[Fault]:
    seen: set[object] = set()
    firsts: dict[SurfaceName, VolQuote] = {}
    for position, quote in enumerate(quotes):
        flaws, first = list(_unknown_names(quote, model)), firsts.setdefault(quote.surface, quote)
        if (day := expiry_day(quote, model.market)) <= model.market.as_of:
            flaws.append(("expiry", f"{quote.expiry} is not after the as-of date."))
        if model.market.time(day) + (quote.tenor.rough_days / 365 if quote.tenor else 0.0) > _LONGEST:
            flaws.append(
                ("expiry", f"it ends over {_LONGEST} years from now. Check the expiry and the tenor.")
            )
        if quote.tenor and quote.tenor.rough_days < _SHORTEST_SWAP:
            flaws.append(("tenor", f"{quote.tenor} is too short for a swap. Check the unit."))
        tenor = quote.tenor and (quote.tenor.months, quote.tenor.days)
        if (key := (quote.surface, day, tenor, quote.place, quote.level, quote.delta)) in seen:
            flaws.append(("expiry", "this option is quoted twice. Keep one quote."))
        seen.add(key)
        for column, own, other in (
            ("vol_type", quote.vol_type, first.vol_type),
            ("instrument", quote.product, first.product),
            *([("shift", quote.shift, first.shift)] if quote.product == "cap" and quote.shift else []),
        ):
            if own != other:
                flaws.append((column, f"an earlier quote of {quote.surface} has {other}. Keep one."))
        turned = SurfaceName(quote.factor[3:] + quote.factor[:3], "option")
        if currency_pair(quote.factor, model.market) and turned in firsts and first is quote:
            flaws.append(("factor", f"this pair is also quoted as {turned}. Keep one quotation."))
        yield from (Fault(position, *flaw) for flaw in flaws)


def _unknown_names(quote: VolQuote, model: Model) -> Iterator[tuple[str, str]]:
    market = model.market
    currencies = currency_pair(quote.factor, market) or ()
    if quote.index:
        if quote.index not in market.indices:
            yield "index", unknown(quote.index, market.indices)
        elif market.indices[quote.index].currency != quote.factor:
            currency = market.indices[quote.index].currency
            yield (
                "index",
                f"{quote.index} is a {currency} index, so factor must be {currency}, not {quote.factor}.",
            )
        elif quote.factor not in market.discount:
            yield "factor", unknown(quote.factor, market.discount, "Add its curve to the curves table.")
    elif quote.factor in market.discount:
        yield "index", "a swaption or a cap needs this."
    elif not model.is_tradable(quote.factor):
        prices = [name for name in model.factors if model.is_tradable(name)]
        yield "factor", unknown(quote.factor, prices, "Add it to the factors table as a price, with any vol.")
    for currency in currencies:
        if flaw := currency_flaw(currency, market, model.routes):
            yield "factor", flaw


def _doubts(
    name: SurfaceName, smiles: Sequence[QuotedSmile], surface: VolSurface, model: Model
) -> Iterator[QuoteError]:
    for each in smiles:
        flaws = (_slip(each, surface), _strike_arbitrage(each, surface), _unstripped(each, surface))
        yield from (QuoteError(each.quotes[0], *flaw) for flaw in flaws if flaw)
    # Options on a commodity's different deliveries are on different things.
    if name.instrument == "option" and model.is_storable(name.underlying) and not surface.is_normal:
        for earlier, later in pairwise(smiles):
            one, other = earlier.smile, later.smile
            points = np.array([*one.points, *other.points])
            low, high = max(one.points[0], other.points[0]), min(one.points[-1], other.points[-1])
            points = np.append(points[(low <= points) & (points <= high)], 1.0)
            if (one(points) ** 2 * one.expiry > other(points) ** 2 * other.expiry + _ROUNDING).any():
                message = (
                    f"the quotes of {name} allow calendar arbitrage: vol² × time is lower at this expiry "
                    "than at the one before. They are used as they are."
                )
                yield QuoteError(later.quotes[0], "vol", message)


def _slip(quoted: QuotedSmile, surface: VolSurface) -> tuple[str, str] | None:
    smile, first = quoted.smile, quoted.quotes[0]
    if first.index:
        if not surface.is_normal and max(smile.vols) < _LEAST_LOGNORMAL:
            return (
                "vol_type",
                f"the vols of {first.surface} are very low for {first.vol_type} ones. Are they normal?",
            )
    elif smile.points[0] > _FARTHEST_SMILE or smile.points[-1] < 1 / _FARTHEST_SMILE:
        return (
            "strike",
            f"all strikes of this expiry are far from the forward of {first.factor}. Check strike_type.",
        )
    elif surface.is_normal and max(smile.vols) < _LEAST_LOGNORMAL * smile.forward / 2:
        return "vol_type", f"normal vols are in units of the price, and those of {first.factor} are very low."
    return None


def _strike_arbitrage(quoted: QuotedSmile, surface: VolSurface) -> tuple[str, str] | None:
    """At the quoted strikes, a call's price must fall, more slowly than the strike rises, and be convex."""
    smile, caplets = quoted.smile, quoted.caplets
    points, vols, shift = (
        np.array(smile.points),
        np.array(smile.vols),
        None if surface.is_normal else smile.shift,
    )
    if caplets:
        intrinsic = caplets.annuity @ np.maximum(caplets.forward[:, None] - points, 0.0)
        strikes, calls = (
            points,
            (intrinsic + cap_time_value(caplets, points, shift, vols)) / caplets.annuity.sum(),
        )
    else:
        strikes = points + smile.forward if quoted.quotes[0].index else points * smile.forward
        calls = time_value(smile.forward, strikes, vols * np.sqrt(smile.expiry), shift)
        calls += np.maximum(smile.forward - strikes, 0.0)
    if (np.diff([-1.0, *(np.diff(calls) / np.diff(strikes)), 0.0]) >= -_ROUNDING).all():
        return None
    return "vol", (
        f"the quotes of {quoted.quotes[0].surface} allow arbitrage between the strikes of this expiry: a "
        "call spread, a put spread or a butterfly has a negative price. They are used as they are."
    )


def _unstripped(quoted: QuotedSmile, surface: VolSurface) -> tuple[str, str] | None:
    smile, cap = quoted.smile, quoted.caplets
    if not (cap and quoted.quotes[0].product == "cap"):
        return None
    strikes, shift = np.array(smile.points), None if surface.is_normal else smile.shift
    found = cap_time_value(cap, strikes, shift, caplet_vols(surface, cap, strikes))
    low, high = (
        cap_time_value(cap, strikes, shift, np.array(smile.vols) * (1 + by)) for by in (-_REPRICED, _REPRICED)
    )
    if not (missed := strikes[(found < low - 1e-14) | (found > high + 1e-14)]).size:
        return None
    return "vol", (
        f"the quotes of {quoted.quotes[0].surface} allow arbitrage between maturities: no caplet vol "
        f"reprices this cap at the strike {missed[0]:g}, given the shorter ones. The nearest vol is used."
    )
