"""Part of a book, run again with other inputs on the same random numbers."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from distributed import Client

from cvagraph.analytics import REFINEMENTS
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.plan import make_plan
from cvagraph.engine.results import Results
from cvagraph.engine.stages.layout import create_cube
from cvagraph.engine.stages.receipt import RECEIPTS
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


def narrowed(book: Book, sets: Iterable[str], trades: Collection[int] | None = None) -> Book:
    """With only these netting sets and, if they are given, only the trades at these positions."""
    kept_sets = {name: book.netting_sets[name] for name in sets}
    kept = [k for name in kept_sets for k in book.trades_of[name] if trades is None or k in trades]
    return replace(
        book,
        netting_sets=kept_sets,
        trades=[book.trades[k] for k in kept],
        methods=[book.methods[k] for k in kept],
        labels={},
    )


def as_simulated(settings: Settings, paths: int) -> Settings:
    """Settings that give just the figures, on exactly the paths that a run ended up with."""
    fixed = {"paths": paths, "precision": None, "precision_floor": 0.0, "max_paths": None, "grid_bias": "off"}
    simulation = settings.simulation.model_copy(update=fixed)
    return settings.model_copy(update={"simulation": simulation, "risk": RiskSettings()})


def rerun(client: Client, book: Book, counterparties: Collection[str], scratch: RunFolder) -> Results:
    """The results of these counterparties, refinements included. The cube is deleted afterwards."""
    sets = [name for name, terms in book.netting_sets.items() if terms.counterparty in counterparties]
    book = narrowed(book, sets)
    engine, cube = Engine(client, book, make_plan(book)), Cube(scratch)
    scratch.remove()
    create_cube(cube, book, engine.plan)
    results = engine.measure(cube)
    for refine in REFINEMENTS.values():
        refine(engine, cube, results)
    scratch.remove()
    return results


def rerun_in(
    market_state: MarketState, engine: Engine, cube: Cube, counterparties: Collection[str]
) -> Results:
    """Some counterparties of a run, in another market state but on the run's own grid and paths."""
    settings = as_simulated(engine.book.settings, engine.plan.paths)
    book = replace(
        engine.book, settings=settings, model=market_state.model, counterparties=market_state.counterparties
    )
    return rerun(engine.client, book, counterparties, cube.folder / SCRATCH)
