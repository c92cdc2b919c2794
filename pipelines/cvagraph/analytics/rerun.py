"""Part of a book, run again with other inputs on the same random numbers."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from distributed import Client

from cvagraph.analytics.steps import ESTIMATES, apply
from cvagraph.book.book import Book
from cvagraph.cluster.executor import ClusterExecutor
from cvagraph.engine.engine import Engine
from cvagraph.engine.plan import make_plan
from cvagraph.engine.results import Results
from cvagraph.engine.stages.receipt import RECEIPTS
from cvagraph_core.estimators.estimator import Budget
from cvagraph_core.risk.dependencies import DependencyIndex, MarketMoves
from cvagraph_core.risk.shifts import Inputs, MarketState
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.settings import RiskSettings, Settings

SCRATCH = f"{RECEIPTS}/rerun"
"""Within a run's folder. If the run is cut short, this goes when its receipts do."""


def market_state_of(book: Book) -> MarketState:
    return MarketState(book.model, book.counterparties)


def inputs_of(book: Book) -> Inputs:
    tables = book.tables
    return Inputs(market_state_of(book), tables.curves.records, tables.pools.records, tables.shocks.records)


def dependency_index(book: Book) -> DependencyIndex:
    return DependencyIndex(market_state_of(book), book.netting_sets.values(), book.trades, book.requirements)


def sets_reached(book: Book, index: DependencyIndex, moves: MarketMoves) -> set[str]:
    """Those of which some adjustment differs. Our own credit enters every set's DVA and funding."""
    if own := book.counterparties.get(book.settings.metrics.own_name or ""):
        curve = own.counterparty if own.counterparty in book.market.survival else own.proxy
        if own.counterparty in moves.counterparties or curve in moves.credit:
            return set(book.netting_sets)
    return index.sets(moves)


def same_effort(paths: int, budgets: Mapping[str, Budget]) -> dict[str, Any]:
    """The keys of `[simulation]` that repeat the work which a run ended up doing."""
    return {
        "paths": paths,
        "budgets": dict(budgets),
        "precision": None,
        "precision_floor": 0.0,
        "max_paths": None,
    }


def as_simulated(settings: Settings, paths: int, budgets: Mapping[str, Budget]) -> Settings:
    """Settings that give just the figures, on exactly a run's samples."""
    fixed = same_effort(paths, {**settings.simulation.budgets, **budgets}) | {"grid_bias": "off"}
    return settings.model_copy(
        update={"simulation": settings.simulation.model_copy(update=fixed), "risk": RiskSettings()}
    )


def rerun(client: Client, book: Book, counterparties: Collection[str], scratch: RunFolder) -> Results:
    """The figures of these counterparties, estimated as a run would. The cube is deleted afterwards."""
    book = book.narrowed(
        name for name, terms in book.netting_sets.items() if terms.counterparty in counterparties
    )
    engine = Engine(ClusterExecutor(client), book, make_plan(book), Cube(scratch))
    scratch.remove()
    results = apply(ESTIMATES, engine, engine.measure())
    scratch.remove()
    return results


def rerun_in(state: MarketState, engine: Engine, base: Results, counterparties: Collection[str]) -> Results:
    """Some counterparties of a run, in another market state but on the run's own grid and samples."""
    settings = as_simulated(engine.book.settings, engine.paths, base.budgets)
    book = replace(engine.book, settings=settings, model=state.model, counterparties=state.counterparties)
    return rerun(engine.executor.client, book, counterparties, engine.cube.folder / SCRATCH)
