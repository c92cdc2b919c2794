"""Each sensitivity, by the cheapest route that differentiates the figure which the run published.

cube      a counterparty's own curve and recovery, from the stored exposures
adjoint   curves and spots, through compiled trades
bump      the other trades that an input reaches, and vols and correlations
rerun     everything, for a counterparty whose CVA does not follow from the cube
"""

from collections.abc import Collection

import numpy as np

from cvagraph.analytics.rerun import inputs_of, rerun_in
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph.sensitivity.bumps import RiskLabel, Sides, bumps
from cvagraph.sensitivity.credit import CreditDerivatives
from cvagraph.sensitivity.paths import Bumped, adjoint_pass, bump_and_revalue, compiled_trades, direction
from cvagraph.sensitivity.table import SensitivityTable
from cvagraph_core.risk.dependencies import DependencyIndex, moves_between
from cvagraph_core.risk.error_batches import as_totals
from cvagraph_core.risk.losses import MEASURES
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_storage.cube import Cube


def add_sensitivities(engine: Engine, cube: Cube, results: Results, risks: Collection[str]) -> None:
    book = engine.book
    inputs, credit, compiled = (
        inputs_of(book),
        CreditDerivatives.of(engine, cube, results),
        compiled_trades(engine),
    )
    index, table = (
        DependencyIndex(inputs.market_state, book.netting_sets.values(), book.trades),
        SensitivityTable(book, credit.sizes),
    )
    directions, bumped, reruns = {}, [], []
    for bump in engine.counted("bootstrap", bumps(book, risks)):
        row = bump.row
        try:
            sides = bump.sides(inputs)
        except ValueError as reason:
            table.open(row)
            table.lacks(row, index.sets(bump.likely_moves), str(reason))
            continue
        table.open(row, sides.note)
        moves = moves_between(sides.up, sides.down)
        for name in sorted(index.obligors(moves) & credit.obligors.keys()):
            for netting_set, change in credit.changes(name, sides):
                table.add(row, netting_set, change, "cube")
        if not bump.keeps_paths:
            bumped.append(Bumped(row, sides, index.exposures(moves), None))
        else:
            if moves.market:
                directions[row] = direction(book, sides)
            reached = index.trades(moves)
            if (others := reached[~compiled[reached]]).size:
                bumped.append(Bumped(row, sides, index.holding(others), frozenset(others.tolist())))
        if len(credit.obligors) < len(book.sets_of):
            owners = {book.netting_sets[name].counterparty for name in index.sets(moves)}
            reruns += [(row, sides, apart)] if (apart := owners - credit.obligors.keys()) else []

    adjoint_pass(engine, credit.obligors.values(), compiled, directions, table)
    bump_and_revalue(engine, credit.obligors.values(), bumped, table)
    for row, sides, counterparties in engine.counted("rerun", reruns):
        _rerun(engine, cube, row, sides, counterparties, table)
    if "credit" in risks:
        _without_curves(book, table)
    if "default" in risks:
        _jump_to_default(book, results, index, table)
    results.tables |= table.tables()
    if lacking := int(results.tables["book_sensitivities"]["cva_w"].isna().sum()):
        results.warnings.append(f"{lacking:,} sensitivities are left empty. Their note column says why.")


def _rerun(
    engine: Engine,
    cube: Cube,
    row: RiskLabel,
    sides: Sides,
    counterparties: set[str],
    table: SensitivityTable,
) -> None:
    up, down = (
        rerun_in(market_state, engine, cube, counterparties).netting_sets
        for market_state in (sides.up, sides.down)
    )
    for name in up:
        changes = (up[name].estimates[measure] - down[name].estimates[measure] for measure in MEASURES)
        table.add(
            row, name, np.array([as_totals(each, table.sizes) for each in changes]) / sides.span, "rerun"
        )


def _without_curves(book: Book, table: SensitivityTable) -> None:
    for name, sets in book.sets_of.items():
        if book.counterparties[name].survival(book.market) is None:
            table.open(row := RiskLabel("credit", name, "", "up 1bp"))
            reason = "Its hazard is a·S^b with no credit curve, so there is no quote to move."
            table.lacks(row, (terms.netting_set for terms in sets), reason)


def _jump_to_default(book: Book, results: Results, index: DependencyIndex, table: SensitivityTable) -> None:
    """If the counterparty defaults now, the loss on today's exposure takes the place of CVA."""
    defaulting = {name: RiskLabel("default", name, "", "default now") for name in book.counterparties}
    for row in defaulting.values():
        table.open(row)
    for name, terms in book.netting_sets.items():
        figures, row = results.netting_sets[name], defaulting[terms.counterparty]
        loss = (1 - book.counterparties[terms.counterparty].recovery) * figures.profiles["discounted_ee"][0]
        changes = (Estimate(float(loss)) - figures.estimates[measure] for measure in MEASURES)
        table.add(row, name, np.array([as_totals(each, table.sizes) for each in changes]), "cube")
        for reference in sorted(index.references(name) & defaulting.keys()):
            reason = f"The default of {reference} would also settle credit trades, which is not valued."
            table.lacks(defaulting[reference], [name], reason)
