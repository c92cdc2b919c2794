"""Exchange rates: as quoted, and for delivery today."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from cvagraph_core.market.curve import Curve
from cvagraph_core.problems import InputError
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.market.dates import advance
from cvagraph_storage.ore.market.sources import Sources
from cvagraph_storage.ore.xml import Element

_HUBS = ("USD", "EUR", "GBP", "CHF", "JPY", "AUD", "CAD", "ZAR")
"""ORE crosses through the first of these that serves."""
_PRECEDENCE = ("XAU", "XAG", "EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")
"""The market writes a pair with the earlier of these first."""


def quoted_rate(sources: Sources, pair: str, asked_by: Element) -> float:
    rate = 1.0
    for leg in _legs(sources, pair, asked_by):
        rate *= _direct(sources, leg)
    return rate


def todays_rate(sources: Sources, pair: str, discount: Callable[[str], Curve], asked_by: Element) -> float:
    rate = 1.0
    for leg in _legs(sources, pair, asked_by):
        lag, calendar = spot_terms(sources, leg)
        time = sources.market.time(advance(sources.calendar(calendar), sources.as_of, lag))
        rate *= _direct(sources, leg) * (discount(leg[3:])(time) / discount(leg[:3])(time) if time else 1.0)
    return float(rate)


def spot_terms(sources: Sources, pair: str) -> tuple[int, str]:
    """The lag and calendar of the pair's FX convention, or else two days in both currencies."""
    halves, conventions = (pair[:3], pair[3:]), sources.conventions("FX")
    generic = (conventions.get(f"FX-GENERIC-{first}-{second}") for first, second in (halves, halves[::-1]))
    others = (
        each
        for each in conventions.values()
        if {each.get("SourceCurrency", str), each.get("TargetCurrency", str)} == set(halves)
    )
    if (found := next((each for each in (*generic, *others) if each), None)) is None:
        try:
            return 2, vocabulary.calendar(",".join(halves))
        except ValueError:
            return 2, "US"
    return _terms(found)


def fixing_terms(sources: Sources) -> dict[str, tuple[int, str]]:
    """The lag and calendar by pair, and by the FX indices that have a convention of their own."""
    found = {}
    for name, each in sources.conventions("FX").items():
        with suppress(InputError):  # a pair that no trade needs is no obstacle
            pair = "".join(each.need(f"{side}Currency", vocabulary.currency) for side in ("Source", "Target"))
            if pair not in found:
                found[pair] = spot_terms(sources, pair)
            found[name] = _terms(each)
    return found


def _terms(convention: Element) -> tuple[int, str]:
    lag = convention.need("SpotDays", vocabulary.business_days)
    return lag, convention.get("AdvanceCalendar", vocabulary.calendar, "none")


def _direct(sources: Sources, pair: str) -> float:
    """If the pair is quoted both ways round, ORE keeps the market's."""
    first, second = sorted((pair[:3], pair[3:]), key=lambda code: _rank(code, _PRECEDENCE))
    quote = sources.quotes.get(f"FX/RATE/{first}/{second}") or sources.quotes.get(f"FX/RATE/{second}/{first}")
    assert quote
    if quote.value < 1 / vocabulary.LARGEST_NUMBER:
        raise quote.error("An exchange rate must be above zero.")
    return quote.value if quote.part(2) == pair[:3] else 1 / quote.value


def _rank(currency: str, order: Sequence[str]) -> tuple[int, str]:
    """Those that are not listed come last, by the alphabet."""
    return order.index(currency) if currency in order else len(order), currency


def _legs(sources: Sources, pair: str, asked_by: Element) -> list[str]:
    """The fewest quoted pairs that lead from the pair's first currency to its second."""
    neighbours: dict[str, set[str]] = {}
    for quote in sources.quotes.matching("FX/RATE/*"):
        halves = quote.name.split("/")[2:]
        if [len(half) for half in halves] == [3, 3]:
            neighbours.setdefault(halves[0], set()).add(halves[1])
            neighbours.setdefault(halves[1], set()).add(halves[0])
    routes: dict[str, list[str]] = {pair[:3]: []}
    reached = [pair[:3]]
    while reached and pair[3:] not in routes:
        before = set(routes)
        for currency in sorted(reached, key=lambda code: _rank(code, _HUBS)):
            for new in neighbours.get(currency, ()):
                routes.setdefault(new, [*routes[currency], currency + new])
        reached = list(routes.keys() - before)
    if pair[3:] not in routes:
        raise asked_by.error(
            f"The market data has no FX/RATE/{pair[:3]}/{pair[3:]} on {sources.as_of}. Add it."
        )
    return routes[pair[3:]]
