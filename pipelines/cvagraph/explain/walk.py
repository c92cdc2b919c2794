"""From one run to another, a cause at a time, on the earlier run's random numbers."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cvagraph.analytics.rerun import dependency_index, market_state_of, sets_reached
from cvagraph.book.book import Book
from cvagraph.explain.causes import Causes
from cvagraph.explain.version import Version
from cvagraph_core.problems import InputError
from cvagraph_core.risk.dependencies import differing, moves_between
from cvagraph_core.xva.adjustments import Xva

NOISE, UNEXPLAINED = "noise", "unexplained"
_REACHING_ALL = ("settings", "fixings", "pools", "shocks", "classifications")


@dataclass(frozen=True)
class Stop:
    """A valid job on the way."""

    version: Version
    book: Book


@dataclass(frozen=True)
class End(Stop):
    published: Mapping[str, Xva]


Rerun = Callable[[str, Book, Collection[str]], Mapping[str, Xva]]
"""Values some counterparties of a book, for the cause that it names."""


def walk(before: End, after: End, value: Rerun, warnings: list[str]) -> dict[str, dict[str, Xva]]:
    """The changes by cause, then by counterparty. They add up to the difference of the published figures."""
    causes = Causes(before.version, after.version)
    changes: dict[str, dict[str, Xva]] = {cause: {} for cause in (*causes.in_order(), NOISE)}
    last: Stop = before
    levels = dict(before.published)

    def book_under(cause: str, name: str, level: Xva) -> None:
        change = level - levels.get(name, Xva())
        if any(abs(estimate.value) > 0 for estimate in change.values()):
            found = changes.setdefault(cause, {})
            found[name], levels[name] = found.get(name, Xva()) + change, level

    for cause, stop in _stops(causes, before, after, warnings):
        everyone = {*last.book.sets_of, *stop.book.sets_of}
        reached = _reached(last, stop)
        same_draws = _draws(last.book) == _draws(stop.book)
        # A vol or a correlation reshapes every path a little, also those of factors that keep their law.
        moved = reached if same_draws and cause not in ("vols", "correlations", "credit") else everyone
        found = (
            after.published if stop is after else value(cause, stop.book, moved & stop.book.sets_of.keys())
        )
        for name in sorted(moved):
            book_under(cause if same_draws or name in reached else NOISE, name, found.get(name, Xva()))
        last = stop
    for name in sorted({*levels, *after.published}):
        book_under(NOISE, name, after.published.get(name, Xva()))
    return changes


def _stops(causes: Causes, before: End, after: End, warnings: list[str]) -> Iterator[tuple[str, Stop]]:
    """A cause that would make an invalid job waits its turn until others have made room for it."""
    pending, now = causes.in_order(), before.version
    while pending:
        refusals = []
        for cause, step in pending.items():
            if (version := step(now)) == now:
                break
            try:
                is_last = version == after.version and before.book.draws == after.book.draws
                stop = (
                    after
                    if is_last
                    else Stop(version, replace(version.book(after.book), draws=before.book.draws))
                )
            except InputError as error:
                refusals.append(error.problems[0].message)
                continue
            now = version
            yield cause, stop
            break
        else:
            warnings.append(
                f"The changes of {', '.join(pending)} cannot be made one at a time: {refusals[0]} "
                f"So they are shown together as {UNEXPLAINED}, with any noise from a change of seed."
            )
            yield UNEXPLAINED, after
            return
        del pending[cause]


def _draws(book: Book) -> object:
    """Books that agree in these give each factor the same random numbers on each date."""
    return book.draws, len(book.grid), list(book.model.factors), np.round(book.grid, 9).tolist()


def _reached(first: Stop, second: Stop) -> set[str]:
    """The counterparties whose true CVA may differ."""
    old, new = first.version, second.version
    everyone = {*first.book.sets_of, *second.book.sets_of}
    if any(vars(old)[name] != vars(new)[name] for name in _REACHING_ALL):
        return everyone
    moves, trades = (
        moves_between(market_state_of(first.book), market_state_of(second.book)),
        differing(old.trades, new.trades),
    )
    reached = set()
    for stop in (first, second):
        book, held = stop.book, stop.version.trades
        sets = sets_reached(book, dependency_index(book), moves)
        sets |= {held[key].netting_set for key in trades if key in held} | differing(
            old.netting_sets, new.netting_sets
        )
        reached |= {book.netting_sets[name].counterparty for name in sets if name in book.netting_sets}
    return reached
