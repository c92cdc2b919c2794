"""`what_if`: reads the deals, keeps the run in memory, and prices each counterparty's."""

import threading
from collections.abc import Sequence
from os import PathLike
from typing import Any

import pandas as pd

from cvagraph.book.book import Book
from cvagraph.pretrade.capital import with_capital
from cvagraph.pretrade.deal_pricer import DealPricer
from cvagraph.pretrade.proposal import Deal, deal_in, read_deals
from cvagraph.pretrade.session import PricingSession
from cvagraph.runs.stored_run import Run, open_run
from cvagraph_core.xva.adjustments import (
    in_published_order,
)

_warm: dict[tuple[str, str], PricingSession] = {}
_pricing = threading.Lock()


def what_if(
    run: Run | str | PathLike[str],
    trades: Any = None,
    *,
    unwind: str | Sequence[str] = (),
    netting_sets: Any = None,
    multilevel: bool = False,
    legs: Any = None,
) -> pd.DataFrame:
    """What new `trades`, and the removal of those named in `unwind`, would do to a finished run.

    `trades`, their `legs` and any new `netting_sets` are tables as in a job: a path, a DataFrame or a list of
    dicts. Returns a row per netting set whose CVA changes. The run is not changed, and only the deal's own
    netting sets are valued, on the dates that it brings. The run last asked about stays in memory, so later
    calls are quick. `multilevel` adds the running spread without the time grid's bias, for which the netting
    sets of the deal are revalued on finer grids.
    """
    run = run if isinstance(run, Run) else open_run(run)
    with _pricing:
        session = _session(run)
        ids = [unwind] if isinstance(unwind, str) else list(unwind)
        deals = read_deals(session.book, session.held, trades, ids, netting_sets, legs)
        rows = [
            row
            for together in _linked(session.book, deals)
            for row in DealPricer(
                session, [with_capital(session.book, each) for each in together], multilevel
            ).rows()
        ]
    columns = sorted(in_published_order(rows[0]), key=lambda name: name.startswith("running_spread_total"))
    return pd.DataFrame(rows, columns=columns)


def _session(run: Run) -> PricingSession:
    key = (run.path, run.manifest["checksum"])
    if key not in _warm:
        _warm.clear()
        _warm[key] = PricingSession(run)
    return _warm[key]


def _linked(book: Book, deals: Sequence[Deal]) -> list[list[Deal]]:
    """A hazard that depends on the counterparty's whole value ties all its netting sets together."""
    together: dict[tuple[str, str], list[Deal]] = {}
    for deal in deals:
        owner = deal.before.terms.counterparty
        tied = book.credit(owner).wrong_way.uses_value
        together.setdefault((owner, "" if tied else deal.name), []).append(deal)
    for (owner, name), some in together.items():
        touched = {deal.name for deal in some}
        others = () if name else book.sets_of.get(owner, ())
        some += [deal_in(book, terms) for terms in others if terms.netting_set not in touched]
    return list(together.values())
