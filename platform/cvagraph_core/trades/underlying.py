"""How a trade names what it is written on."""

from cvagraph_core.market.market import Market


def currency_pair(name: str, market: Market) -> tuple[str, str] | None:
    """("USD", "EUR") for `USDEUR`, the price of a dollar in euros; None for any other kind of name."""
    first, second = name[:3], name[3:]
    known = first != second and first in market.discount and second in market.discount
    return (first, second) if known else None
