"""For a finished run: the value link that matches each counterparty's share link, from the stored cube."""

from collections.abc import Sequence

import pandas as pd

from cvagraph.book.book import Book, load_book
from cvagraph.engine.stages.reduce import Portfolio, reduce
from cvagraph.runs.stored_run import Run
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.market.curve import Curve
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.matching import matching_link
from cvagraph_core.xva.reduction import XvaResult, total_figures
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder

COLUMNS = ("counterparty", "cva_i", "cva_w", "spread", "b", "b_se")


def matching_links(run: Run, counterparties: Sequence[str] | None = None) -> pd.DataFrame:
    """By default, for all that have a share link and a netting set."""
    book, cube = load_book(run.job), Cube(RunFolder(run.path))
    if counterparties is None:
        counterparties = [name for name in book.sets_of if book.counterparties[name].wrong_way == "share"]
    return pd.DataFrame(
        [_row(book, cube, book.counterparties[name]) for name in counterparties], columns=COLUMNS
    )


def _row(book: Book, cube: Cube, own: Counterparty) -> tuple[object, ...]:
    name = own.counterparty

    def figures(counterparty: Counterparty, survival: Curve | None) -> XvaResult:
        portfolio = Portfolio(counterparty, survival, book.sets_of[name])
        found = reduce(cube, [portfolio], book.metrics, book.simulator.sampler)[name]
        return total_figures(list(found.netting_sets.values()), found.pfe)

    def linked(survival: Curve, b: float) -> tuple[Estimate, Estimate]:
        estimates = figures(
            own.model_copy(update={"wrong_way": "value" if b else None, "b": b}), survival
        ).estimates
        return estimates["cva_i"], estimates["cva_w"]

    curve = own.survival(book.market)
    given = figures(own, curve)
    cva_i, cva_w = given.estimates["cva_i"], given.estimates["cva_w"]
    match = matching_link(
        cva_i, cva_w, curve, linked, float((given.profiles["ee"] + given.profiles["ene"]).max())
    )
    return name, cva_i.value, cva_w.value, match.hazard * (1 - own.recovery), match.b, match.b_se
