"""How often each option is exercised, and a second estimate of each price that comes from a regression."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.exposure.block import PreparedTrades
from cvagraph_core.exposure.grid import calendar_dates
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.swaption import Swaption
from cvagraph_core.valuation.exercise import Exercises, exercises
from cvagraph_core.valuation.method import METHODS

_STAGE = "exercise"
SAMPLE = 4096
"""Exercise is counted on the run's first paths, enough for an error under 0.8%. Path estimates take all."""
_NOTABLE_GAP = 0.01
"""Between the direct and the path estimate, as a share of the price, beyond four standard errors."""


def exercise(engine: Engine, results: Results) -> Results:
    book, sample = engine.book, min(engine.paths, SAMPLE)
    results = results.adding(warnings=_lapsed(book))
    if counted := _follow(
        engine, [name for name in METHODS if METHODS[name].has_exercises], sample, book.metrics.real_world
    ):
        results = results.adding(tables={"exercises": _intensities(book, counted, sample)})
    fitted = [name for name in METHODS if METHODS[name].is_regression]
    if not (followed := _follow(engine, fitted, engine.paths, real_world=False)):
        return results
    table = _path_estimates(book, {k: engine.mean(found.proceeds) for k, found in followed.items()}, results)
    gap = (table["npv"] - table["path_npv"]).abs() - 4 * table["path_npv_se"]
    warnings = (
        f"{row.trade_id}: its regression gives {row.npv:,.6g}, but following its exercise policy earns "
        f"{row.path_npv:,.6g}. Its exposure is as far off. Use more training_paths, or another method."
        for row in table[gap > _NOTABLE_GAP * table["npv"].abs()].itertuples()
    )
    return results.adding(tables={"path_estimates": table}, warnings=warnings)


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


def _follow(engine: Engine, methods: Sequence[str], paths: int, real_world: bool) -> dict[int, Exercises]:
    """By position in the book, over the first `paths` paths."""
    parts = [(part, prepared) for part, prepared in engine.parts if part.method in methods]
    sums = engine.sum(_STAGE, [(_exercises, prepared, real_world) for _, prepared in parts], paths, _added)
    found = {
        part.trades[k]: some for (part, _), each in zip(parts, sums, strict=True) for k, some in each.items()
    }
    return dict(sorted(found.items()))


def _exercises(scenarios: Scenarios, prepared: PreparedTrades, real_world: bool) -> dict[int, Exercises]:
    return dict(exercises(prepared.valuer, scenarios.under_real_world() if real_world else scenarios))


def _added(first: Mapping[int, Exercises], second: Mapping[int, Exercises]) -> dict[int, Exercises]:
    return {trade: first[trade] + second[trade] for trade in first}


def _intensities(book: Book, counted: Mapping[int, Exercises], paths: int) -> pd.DataFrame:
    trades = [book.trades[trade] for trade, found in counted.items() for _ in found.times]
    times = np.concatenate([found.times for found in counted.values()])
    return pd.DataFrame(
        {
            "trade_id": [trade.trade_id for trade in trades],
            "netting_set": [trade.netting_set for trade in trades],
            "date": [day.isoformat() for day in calendar_dates(times, book.market.as_of)],
            "time": times,
            "exercised": np.concatenate([np.cumsum(found.counts) for found in counted.values()]) / paths,
        }
    )


def _path_estimates(book: Book, estimates: Mapping[int, Estimate], results: Results) -> pd.DataFrame:
    """Proceeds today count only if the job's rule includes them, so such a trade has nothing to compare."""
    rows = [
        (book.trades[k].trade_id, book.trades[k].netting_set, results.npv[k], estimate.value, estimate.error)
        for k, estimate in estimates.items()
        if results.npv[k]
    ]
    return pd.DataFrame(rows, columns=["trade_id", "netting_set", "npv", "path_npv", "path_npv_se"])
