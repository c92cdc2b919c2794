"""How often each right is exercised, and a second estimate of each price that comes from a regression."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from cvagraph.analytics import REFINEMENTS
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine, Task
from cvagraph.engine.plan import Part
from cvagraph.engine.results import Results
from cvagraph_core.exposure.block import PreparedTrades
from cvagraph_core.exposure.grid import calendar_dates
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.swaption import Swaption
from cvagraph_core.valuation.exercise import Exercises, exercises
from cvagraph_storage.cube import Cube

_STAGE = "exercise"
SAMPLE = 4096
"""Exercise is counted on the run's first paths, enough for an error under 0.8%. Path estimates take all."""
_NOTABLE_GAP = 0.01
"""Between the direct and the path estimate, as a share of the price, beyond four standard errors."""


@REFINEMENTS.register("exercise")
def exercise(engine: Engine, cube: Cube, results: Results) -> None:
    book, sample = engine.book, min(engine.plan.paths, SAMPLE)
    results.warnings += _lapsed(book)
    real_world = book.settings.simulation.measure == "real-world"
    if counted := _follow(engine, ("cos", "regression", "swaption"), sample, real_world):
        results.tables["exercises"] = _intensities(book, counted, sample)
    if followed := _follow(engine, ("regression",), engine.plan.paths, real_world=False):
        sizes = batch_sizes(book.simulator.sampler, engine.plan.paths)
        estimates = {trade: Estimate.of_batches(found.proceeds, sizes) for trade, found in followed.items()}
        results.tables["path_estimates"] = table = _path_estimates(book, estimates, results)
        gap = (table["npv"] - table["path_npv"]).abs() - 4 * table["path_npv_se"]
        results.warnings += [
            f"{row.trade_id}: its regression gives {row.npv:,.6g}, but following its exercise policy earns "
            f"{row.path_npv:,.6g}. Its exposure is as far off. Use more training_paths, or another method."
            for row in table[gap > _NOTABLE_GAP * table["npv"].abs()].itertuples()
        ]


def _lapsed(book: Book) -> list[str]:
    """The table cannot say whether such a swaption was exercised, and the difference is a whole swap."""
    swaptions = (
        trade for trade, method in zip(book.trades, book.methods, strict=True) if method == "swaption"
    )
    return [
        f"{trade.trade_id} has no rights left, so it is valued at zero. If it was exercised, book the swap."
        for trade in swaptions
        if isinstance(trade, Swaption)
        and trade.settlement == "physical"
        and trade.maturity > book.market.as_of
        and not trade.open_days(book.market)
    ]


def _follow(engine: Engine, methods: Sequence[str], paths: int, real_world: bool) -> dict[int, Exercises]:
    """By position in the book, over the first `paths` paths."""
    parts = [
        (part, holding)
        for group, prepared in zip(engine.plan.groups, engine.prepared, strict=True)
        for part, holding in zip(group.parts, prepared, strict=True)
        if part.method in methods
    ]
    if not parts:
        return {}
    blocks = [
        range(block.start, min(block.stop, paths)) for block in engine.plan.blocks if block.start < paths
    ]

    def tasks() -> Iterator[tuple[tuple[int, Part], Task]]:
        for block in blocks:
            scenarios = engine.scenarios(block)
            for part, holding in parts:
                yield (block.start, part), engine.submit(_STAGE, _exercises, holding, scenarios, real_world)

    totals: dict[int, Exercises] = {}
    finished = engine.gather(_STAGE, tasks(), len(blocks) * len(parts))
    for (_, part), found in sorted(finished, key=lambda done: done[0][0]):  # so that sums round alike
        for trade, some in ((part.trades[k], some) for k, some in found):
            totals[trade] = totals[trade] + some if trade in totals else some
    return dict(sorted(totals.items()))


def _exercises(
    holding: PreparedTrades, scenarios: Scenarios, real_world: bool
) -> list[tuple[int, Exercises]]:
    return list(exercises(holding.valuer, scenarios.under_real_world() if real_world else scenarios))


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
