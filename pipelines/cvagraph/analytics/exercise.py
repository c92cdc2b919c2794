"""How often each option is exercised, and a second estimate of each price that comes from a regression."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cvagraph.analytics.estimation.estimators import listed
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.exposure.grid import iso_dates
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.swaption import Swaption
from cvagraph_core.valuation.exercise import Exercises
from cvagraph_core.valuation.flow_lists import break_times
from cvagraph_core.valuation.method import METHODS

_NOTABLE_GAP = 0.01
"""Between the direct and the path estimate, as a share of the price, beyond four standard errors."""


def exercise(engine: Engine, results: Results) -> Results:
    book, results = engine.book, results.adding(warnings=_lapsed(engine.book))
    if results.exercises:
        results = results.adding(tables={"exercises": _intensities(book, results.exercises, engine.paths)})
    fitted = {k: found for k, found in results.exercises.items() if METHODS[book.methods[k]].is_regression}
    if not fitted:
        return results
    table = _path_estimates(book, {k: engine.mean(found.proceeds) for k, found in fitted.items()}, results)
    gap = (table["npv"] - table["path_npv"]).abs() - 4 * table["path_npv_se"]
    warnings = (
        f"{row.trade_id}: its regression gives {row.npv:,.6g}, but following its exercise policy earns "
        f"{row.path_npv:,.6g}. Its exposure is as far off. Use more training_paths, or another method."
        for row in table[gap > _NOTABLE_GAP * table["npv"].abs()].itertuples()
    )
    sets = list(dict.fromkeys(book.trades[k].netting_set for k in fitted))
    unseen = (
        f"Options are priced by regression in {listed(sets)}, and the standard errors leave out the error of "
        "the fit. To see its size, compare another seed, or more training_paths."
    )
    return results.adding(tables={"path_estimates": table}, warnings=[*warnings, unseen])


def _lapsed(book: Book) -> list[str]:
    """The table cannot say whether such a swaption was exercised, and the difference is a whole swap."""
    return [
        f"{trade.trade_id} is past its last exercise date, so it is valued at zero. "
        "If it was exercised, book the swap."
        for trade in book.trades
        if isinstance(trade, Swaption)
        and trade.settlement == "physical"
        and trade.maturity > book.market.as_of
        and not trade.open_days(book.market)
    ]


def _intensities(book: Book, counted: Mapping[int, Exercises], paths: int) -> pd.DataFrame:
    trades, dates = [book.trades[k] for k in counted], [len(found.times) for found in counted.values()]
    times = np.concatenate([found.times for found in counted.values()])
    table = pd.DataFrame(
        {
            "trade_id": np.repeat(np.array([trade.trade_id for trade in trades], dtype=object), dates),
            "netting_set": np.repeat(np.array([trade.netting_set for trade in trades], dtype=object), dates),
            "date": iso_dates(times, book.market.as_of),
            "time": times,
            "exercised": np.concatenate([np.cumsum(found.counts) for found in counted.values()]) / paths,
        }
    )
    return table[times < np.repeat(break_times(trades, book.model), dates)].reset_index(drop=True)


def _path_estimates(book: Book, estimates: Mapping[int, Estimate], results: Results) -> pd.DataFrame:
    """Proceeds today count only if the job's rule includes them, so such a trade has nothing to compare."""
    rows = [
        (
            book.trades[k].trade_id,
            book.trades[k].netting_set,
            results.npv[k],
            estimate.value + _fees(book, k),
            estimate.error,
        )
        for k, estimate in estimates.items()
        if results.npv[k]
    ]
    return pd.DataFrame(rows, columns=["trade_id", "netting_set", "npv", "path_npv", "path_npv_se"])


def _fees(book: Book, position: int) -> float:
    """Today's value of those that are in the trade's."""
    fees = (
        fee for fee in book.trades[position].unpaid_fees(book.market) if fee.pay > book.timing.cutoff(0.0)
    )
    return float(sum(fee.amount * book.model.cash(fee.currency, fee.pay).today for fee in fees))
