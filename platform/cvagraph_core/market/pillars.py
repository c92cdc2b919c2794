"""What the bootstraps of rate and credit curves share."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from cvagraph_core.market.quotes import Quote
from cvagraph_core.problems import Fault


def pillar_name(quote: Quote) -> str:
    return f"the {quote.tenor} {quote.kind} pillar of {quote.curve}"


def in_date_order(quotes: Sequence[Quote], ends: Sequence[date]) -> tuple[list[int], list[Fault]]:
    """The positions of one curve's quotes by end date, and a fault for each that repeats a date."""
    order = sorted(range(len(quotes)), key=ends.__getitem__)
    return order, [
        Fault(
            later,
            "tenor",
            f"{pillar_name(quotes[later])} ends on {ends[later]}, as does its "
            f"{quotes[earlier].tenor} {quotes[earlier].kind} pillar. Keep one of them.",
        )
        for earlier, later in pairwise(order)
        if ends[earlier] == ends[later]
    ]
