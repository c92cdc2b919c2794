"""Each sensitivity, by the cheapest route that differentiates the figure which the run published.

cube      a counterparty's own curve and recovery, from the stored exposures
adjoint   curves and spots, through swaps, forwards, caps and European calls and puts
bump      the other trades that an input reaches, and vols and correlations; and all the trades
          of a netting set whose initial margin follows them, or whose margin is in another currency
rerun     everything, for a counterparty whose CVA does not follow from the cube
"""

from dataclasses import replace

import numpy as np

from cvagraph.analytics.joint_default import jumping_sets
from cvagraph.analytics.rerun import dependency_index, inputs_of, rerun_in
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph.sensitivity.adjoint import adjoint_pass, direction, traceable_trades
from cvagraph.sensitivity.bumps import RiskLabel, Sides, bumps
from cvagraph.sensitivity.credit import CreditDerivatives
from cvagraph.sensitivity.revalue import Bumped, bump_and_revalue
from cvagraph.sensitivity.table import SensitivityTable
from cvagraph_core.arrays import Floats
from cvagraph_core.risk.dependencies import DependencyIndex, MarketMoves, moves_between
from cvagraph_core.risk.error_batches import as_totals
from cvagraph_core.risk.gradient import MarketAxis
from cvagraph_core.risk.other_vols import stretches
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.adjustments import CVAS


class Differences:
    """The changes in CVA between the sides of many bumps. Routes that share work wait for `finish`."""

    def __init__(self, engine: Engine, results: Results) -> None:
        self._engine, self._results, self._traceable = engine, results, traceable_trades(engine)
        self.index, self._credit = dependency_index(engine.book), CreditDerivatives.of(engine, results)
        self.table = SensitivityTable(engine.book, self._credit.sizes)
        self._directions: dict[RiskLabel, dict[MarketAxis, Floats]] = {}
        self._bumped: list[Bumped] = []
        self._margined, self._whole = _revalued_whole(engine.book), list[Bumped]()
        self._reruns: list[tuple[RiskLabel, Sides, set[str]]] = []

    def add(self, row: RiskLabel, sides: Sides, keeps_paths: bool, of_counterparties: bool = True) -> None:
        """Without `of_counterparties`, a credit curve counts only where it moves the values of trades."""
        book, index, moves = self._engine.book, self.index, moves_between(sides.up, sides.down)
        self.table.open(row, sides.note)
        for name in sorted(index.obligors(moves) & self._credit.obligors.keys()) if of_counterparties else ():
            self.add_own_credit(row, sides, name)
        if not keeps_paths:
            self._bumped.append(_of_factors(book, index, row, sides, moves))
            self._whole.append(_on_whole_sets(book, self._bumped[-1], self._margined))
        else:
            if self._margined:
                reach = Bumped(row, sides, index.exposures(moves), frozenset(), moves_factors=True)
                self._whole.append(_on_whole_sets(book, reach, self._margined))
            if moves.market:
                self._directions[row] = direction(book, sides)
            reached = index.trades(moves)
            if (others := reached[~self._traceable[reached]]).size:
                sets, trades = index.sets_of_trades(others), frozenset(others.tolist())
                self._bumped.append(Bumped(row, sides, sets, trades, False))
        if len(self._credit.obligors) < len(book.sets_of):
            sets = index.sets(moves) if of_counterparties else index.exposures(moves)
            if (
                apart := {book.netting_sets[name].counterparty for name in sets}
                - self._credit.obligors.keys()
            ):
                self._reruns.append((row, sides, apart))

    def add_own_credit(self, row: RiskLabel, sides: Sides, counterparty: str) -> None:
        """To an open row: what the counterparty's curve and recovery do to its own CVA."""
        if counterparty not in self._credit.obligors:
            self._reruns.append((row, sides, {counterparty}))
            return
        for netting_set, change in self._credit.changes(counterparty, sides):
            self.table.add(row, netting_set, change, "cube")

    def finish(self) -> SensitivityTable:
        engine, table = self._engine, self.table
        usual = [each.only(engine.book.netting_sets.keys() - self._margined) for each in self._credit.every]
        adjoint_pass(engine, usual, self._traceable, self._directions, table)
        bump_and_revalue(engine, usual, self._bumped, table)
        bump_and_revalue(engine, self._credit.every, [each for each in self._whole if each.sets], table)
        for row, sides, counterparties in engine.executor.counted("rerun", self._reruns):
            up, down = (
                rerun_in(side, engine, self._results, counterparties).netting_sets
                for side in (sides.up, sides.down)
            )
            for name in up:
                changes = [as_totals(up[name].xva[cva] - down[name].xva[cva], table.sizes) for cva in CVAS]
                table.add(row, name, np.array(changes) / sides.span, "rerun")
        return table


def sensitivities(engine: Engine, results: Results) -> Results:
    book = engine.book
    if not (risks := book.settings.risk.sensitivities):
        return results
    inputs, differences = inputs_of(book), Differences(engine, results)
    index, table = differences.index, differences.table
    for bump in engine.executor.counted("bootstrap", bumps(book, risks)):
        row = bump.row
        if (
            row.risk == "credit"
            and row.name not in book.model.defaults.shocked
            and not index.sets(bump.likely_moves)
        ):
            continue  # a market file has many names that no trade or counterparty needs
        try:
            sides = bump.sides(inputs)
        except ValueError as reason:
            table.open(row)
            table.lacks(row, index.sets(bump.likely_moves), str(reason))
            continue
        differences.add(row, sides, bump.keeps_paths)
    differences.finish()
    if "credit" in risks:
        _without_curves(book, table)
    if "default" in risks:
        _jump_to_default(book, results, index, table)
    tables = table.tables()
    lacking = int(tables["book_sensitivities"]["cva_w"].isna().sum())
    warnings = [f"{lacking:,} sensitivities are left empty. Their note column says why."] if lacking else []
    return results.adding(tables=tables, warnings=warnings)


def _revalued_whole(book: Book) -> set[str]:
    """Sets with a modelled initial margin or a margin currency, and any whose hazard is tied to them."""
    found = set()
    for name, sets in book.sets_of.items():
        own = [terms for terms in sets if terms.modelled_margins or terms.margin_currency]
        found |= {
            terms.netting_set for terms in (sets if own and book.credit(name).wrong_way.uses_value else own)
        }
    return found


def _on_whole_sets(book: Book, bumped: Bumped, sets: set[str]) -> Bumped:
    """Initial margin does not add up over trades, so those that the bump leaves alone are valued too."""
    sets = bumped.sets & sets
    trades = frozenset(k for name in sets for k in book.trades_of[name])
    return replace(bumped, sets=sets, trades=None if bumped.trades is None else trades)


def _of_factors(
    book: Book, index: DependencyIndex, row: RiskLabel, sides: Sides, moves: MarketMoves
) -> Bumped:
    """A bump that changes how factors move. Unless it is of a correlation, no other factor's path changes."""
    scaled = stretches(book.model, sides.up.model) + stretches(book.model, sides.down.model)
    if moves.pairs or any(each.growth == np.inf for each in scaled):
        return Bumped(row, sides, index.exposures(moves), None, moves_factors=True)
    moves = replace(
        moves, market=dict.fromkeys(moves.market, min((each.start for each in scaled), default=0.0))
    )
    return Bumped(
        row, sides, index.exposures(moves), frozenset(index.trades(moves).tolist()), moves_factors=True
    )


def _without_curves(book: Book, table: SensitivityTable) -> None:
    for name, sets in book.sets_of.items():
        if book.credit(name).curve is None:
            table.open(row := RiskLabel("credit", name, "", "up 1bp"))
            reason = "Its hazard is a·S^b with no credit curve, so there is no quote to move."
            table.lacks(row, (terms.netting_set for terms in sets), reason)


def _jump_to_default(book: Book, results: Results, index: DependencyIndex, table: SensitivityTable) -> None:
    """If the counterparty defaults now, the loss on today's exposure takes the place of CVA."""
    defaulting = {name: RiskLabel("default", name, "", "default now") for name in book.counterparties}
    jumping = jumping_sets(book)
    for row in defaulting.values():
        table.open(row)
    for name, terms in book.netting_sets.items():
        figures, row = results.netting_sets[name], defaulting[terms.counterparty]
        loss = results.credit[terms.counterparty].loss_given_default * figures.profiles["discounted_ee"][0]
        changes = (Estimate(float(loss)) - figures.xva[cva] for cva in CVAS)
        table.add(row, name, np.array([as_totals(each, table.sizes) for each in changes]), "cube")
        if name in jumping:
            table.lacks(row, [name], "Its default would also make a price jump, which is not valued today.")
        for reference in sorted(index.references(name) & defaulting.keys()):
            reason = f"The default of {reference} would also settle credit trades, which is not valued."
            table.lacks(defaulting[reference], [name], reason)
