"""Shifts of the quotes of vol surfaces."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import as_pair_or_name
from cvagraph_core.market.vol_quotes import SPREADS, SurfaceName, VolQuote
from cvagraph_core.problems import unknown
from cvagraph_core.records import ColumnError

Place = tuple[SurfaceName, int]
"""A quote's surface, and its position there."""


def named_quotes(name: str | None, market: Market) -> dict[Place, VolQuote]:
    """Those whose `VolQuote.name` starts with these words, or that are in this currency. None: all."""
    if not market.vol_quotes:
        raise ColumnError("risk", "the job has no vol_surfaces. Remove the row, or shift the model's vol")
    first, _, rest = (name or "").partition(" ")
    start = f"{as_pair_or_name(first)} {rest}".rstrip() + " "
    found = {
        (surface, k): quote
        for surface, quotes in market.vol_quotes.items()
        if name in (None, quotes[0].factor)
        or f"{surface} ".startswith(start)
        or start.startswith(f"{surface} ")
        for k, quote in enumerate(quotes)
        if name in (None, quote.factor) or f"{quote.name} ".startswith(start)
    }
    if name and not found:
        names = (
            name for quotes in market.vol_quotes.values() for q in quotes for name in (q.name, str(q.surface))
        )
        raise ColumnError("name", unknown(name, set(names)))
    return found


def moved_quote(quote: VolQuote, move: Callable[[float], float], name: str | None) -> VolQuote:
    """A risk reversal or a butterfly is a difference of vols. So unless it is named itself, it takes only
    the part of a move that is in proportion."""
    is_named = quote.place not in SPREADS or quote.name.split()[-1] == (name or "").rpartition(" ")[2]
    return quote.model_copy(update={"vol": move(quote.vol) - (0.0 if is_named else move(0.0))})


def with_quotes(market: Market, moved: Mapping[Place, VolQuote]) -> Market:
    """Raises ValueError for a vol that is not above zero."""
    for quote in moved.values():
        if quote.vol <= 0 and quote.place not in SPREADS:
            raise ValueError(f"the vol of {quote.name} at {quote.expiry} would be {quote.vol:g}")
    changed = {
        surface: tuple(moved.get((surface, k), quote) for k, quote in enumerate(market.vol_quotes[surface]))
        for surface in {surface for surface, _ in moved}
    }
    return replace(market, vol_quotes={**market.vol_quotes, **changed}) if moved else market
