"""For each tranche that is priced by regression, how many paths fell in states too rare to fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvagraph.analytics import REFINEMENTS
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.arrays import Ints
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.valuation.credit import credit_book
from cvagraph_core.valuation.dates import Context
from cvagraph_storage.cube import Cube

_STAGE = "rare states"


@dataclass(frozen=True)
class _Census:
    trades: Sequence[CreditTrade]
    blocks: Sequence[range]

    def take(self, simulator: Simulator) -> Ints:
        counts = np.zeros(len(self.trades), dtype=np.int64)
        book = credit_book(self.trades, Context(simulator.model, simulator.grid, simulator.seed))
        for scenarios in map(simulator, self.blocks):
            for held in book:
                counts[held.trades] += held.rare_paths(scenarios)
        return counts


@REFINEMENTS.register("rare_states")
def rare_states(engine: Engine, cube: Cube, results: Results) -> None:
    pairs = zip(engine.book.trades, engine.book.methods, strict=True)
    credit = (trade for trade, method in pairs if method == "credit")
    if not (trades := [trade for trade in credit if isinstance(trade, CreditTrade) and trade.regressor()]):
        return
    task = engine.submit(_STAGE, _Census.take, _Census(trades, engine.plan.blocks), engine.simulator)
    ((_, counts),) = engine.gather(_STAGE, [(None, task)], 1)
    results.tables["rare_states"] = pd.DataFrame(
        {
            "trade_id": [trade.trade_id for trade in trades],
            "netting_set": [trade.netting_set for trade in trades],
            "paths": engine.plan.paths,
            "rare_paths": counts,
        }
    )
    results.warnings.append(
        "Tranches are priced by regression, and the standard errors leave out the error of its training. "
        f"Up to {counts.max() / engine.plan.paths:.0%} of the paths fell in states too rare to fit, and were "
        "priced by recursion there: see rare_states.csv."
    )
