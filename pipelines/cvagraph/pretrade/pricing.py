"""Incremental and stand-alone CVA of a deal, from a run's stored paths."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import pandas as pd

from cvagraph.book.book import Book
from cvagraph.book.grid import DATE_ADJUSTMENT
from cvagraph.pretrade.change import Change, DealValuer
from cvagraph.pretrade.proposal import Deal, deal_in, read_deals
from cvagraph.pretrade.revalued import at_joint_default, multilevel_spread
from cvagraph.runs.session import ByMeasure, Position, RunSession
from cvagraph.runs.stored_run import Run, open_run
from cvagraph_core.exposure.grid import default_grid
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.trade import Trade
from cvagraph_core.xva.spread import NO_SPREAD, FairSpread, fair_spread
from cvagraph_core.xva.wrong_way.model import wrong_way_model

_MEASURES = ("cva_i", "cva_w")

_warm: dict[tuple[str, str], RunSession] = {}
_pricing = threading.Lock()


def what_if(
    run: Run | str | PathLike[str],
    trades: Any = None,
    *,
    unwind: str | Sequence[str] = (),
    netting_sets: Any = None,
    multilevel: bool = False,
) -> pd.DataFrame:
    """What new `trades`, and the removal of those named in `unwind`, would do to a finished run.

    `trades` and any new `netting_sets` are tables as in a job: a path, a DataFrame or a list of dicts.
    Returns a row per netting set whose CVA changes. The book is not revalued and the run is not changed.
    The run last asked about stays in memory, so later calls are quick. `multilevel` adds the running spread
    without the time grid's bias, for which the netting sets of the deal are revalued on finer grids.
    """
    run = run if isinstance(run, Run) else open_run(run)
    with _pricing:
        session = _session(run)
        ids = [unwind] if isinstance(unwind, str) else list(unwind)
        deals = read_deals(session.book, session.held, trades, ids, netting_sets)
        rows = [
            row
            for together in _linked(session.book, deals)
            for row in DealPricer(session, together, multilevel).rows()
        ]
    return pd.DataFrame(rows)


def _session(run: Run) -> RunSession:
    key = (run.path, repr([run.manifest.get(name) for name in ("inputs", "paths", "seed", "totals")]))
    if key not in _warm:
        _warm.clear()
        _warm[key] = RunSession(run)
    return _warm[key]


def _linked(book: Book, deals: Sequence[Deal]) -> list[list[Deal]]:
    """A hazard that depends on the counterparty's whole value ties all its netting sets together."""
    together: dict[tuple[str, str], list[Deal]] = {}
    for deal in deals:
        owner = deal.terms.counterparty
        tied = wrong_way_model(book.counterparties[owner]).uses_value
        together.setdefault((owner, "" if tied else deal.terms.netting_set), []).append(deal)
    return list(together.values())


@dataclass(frozen=True)
class DealPricer:
    """Deals with one counterparty, priced together."""

    session: RunSession
    deals: Sequence[Deal]
    multilevel: bool

    def rows(self) -> Iterator[dict[str, Any]]:
        deals = {deal.terms: deal for deal in self.deals}
        for terms in self._sets:
            name, deal = terms.netting_set, deals.get(terms) or deal_in(self.session.book, terms)
            before, after = self._before.figures[name], self._after.figures[name]
            added = {cva: after.estimates[cva] - before.estimates[cva] for cva in _MEASURES}
            alone, spreads = self._alone(deal), self._spreads(terms, added)
            notes = list(self._notes(deal))
            book = replace(self.session.book, grid=self._before.metrics.grid)
            on_cube = (before.estimates["cva_w"], after.estimates["cva_w"], alone["cva_w"])
            if joint := at_joint_default(self.session, book, deal, on_cube):
                added["cva_w"], alone["cva_w"], spreads["cva_w"] = joint[1] - joint[0], joint[2], NO_SPREAD
                notes.append("CVA_W is taken at joint defaults, for which the set's trades were revalued.")
            estimates = {f"incremental_{cva}": added[cva] for cva in _MEASURES}
            estimates |= {f"standalone_{cva}": alone[cva] for cva in _MEASURES}
            estimates |= {f"running_spread_{cva[-1]}": spreads[cva].spread for cva in _MEASURES}
            if self.multilevel:
                estimates["multilevel_spread"], note = multilevel_spread(book, deal, spreads["cva_i"])
                notes += [note] * bool(note)
            peaks = float(before.pfe[0].max()), float(after.pfe[0].max())
            yield {
                "netting_set": name,
                "counterparty": terms.counterparty,
                "npv": self._valuers[terms].npv if terms in deals else 0.0,
                **{
                    column + ending: figure
                    for column, estimate in estimates.items()
                    for ending, figure in (("", estimate.value), ("_se", estimate.error))
                },
                "peak_pfe_before": peaks[0],
                "peak_pfe_after": peaks[1],
                "peak_pfe_change": peaks[1] - peaks[0],
                "note": " ".join(notes),
            }

    @cached_property
    def _sets(self) -> tuple[NettingSet, ...]:
        book, touched = self.session.book, [deal.terms for deal in self.deals]
        owner = touched[0].counterparty
        tied = book.sets_of.get(owner, ()) if wrong_way_model(book.counterparties[owner]).uses_value else ()
        return tuple(dict.fromkeys([*touched, *tied]))

    def _outlive_grid(self, trades: Sequence[Trade]) -> bool:
        book = self.session.book
        last = max((trade.maturity for trade in trades), default=book.market.as_of)
        return bool(book.market.time(last) > book.grid[-1] + DATE_ADJUSTMENT)

    @cached_property
    def _later(self) -> tuple[float, ...]:
        """Dates after the stored grid. They start once nothing of the stored trades is left to margin."""
        book, new = self.session.book, [trade for deal in self.deals for trade in deal.new]
        if not self._outlive_grid(new) or any(
            self._outlive_grid(deal_in(book, terms).held) for terms in self._sets
        ):
            return ()
        jumps = (time for trade in new for time in trade.jump_times(book.market))
        last = max(trade.maturity for trade in new)
        wanted = default_grid(book.market.as_of, last, jumps, book.timing.flows_included)
        clear = book.grid[-1] + max(terms.mpor(book.market) or 0.0 for terms in self._sets) + DATE_ADJUSTMENT
        return tuple(wanted[wanted > clear].tolist()) or (float(clear),)

    @cached_property
    def _before(self) -> Position:
        return self.session.position(self._sets, self._later)

    @cached_property
    def _valuers(self) -> Mapping[NettingSet, DealValuer]:
        return {
            deal.terms: DealValuer(self.session.book, deal, self._before.metrics.grid) for deal in self.deals
        }

    @cached_property
    def _changes(self) -> Mapping[NettingSet, Mapping[bool, Change]]:
        def change(valuer: DealValuer, real_world: bool) -> Change:
            return valuer(
                block.under_real_world() if real_world else block for block in self.session.blocks()
            )

        return {
            terms: {real_world: change(valuer, real_world) for real_world in self.session.measures}
            for terms, valuer in self._valuers.items()
        }

    @cached_property
    def _after(self) -> Position:
        def changed(terms: NettingSet) -> ByMeasure:
            stored, changes = self._before.sets[terms], self._changes[terms]
            return {
                real_world: changes[real_world].added_to(stored[real_world], terms) for real_world in stored
            }

        return self._before.holding(
            {**self._before.sets, **{terms: changed(terms) for terms in self._changes}}
        )

    def _alone(self, deal: Deal) -> dict[str, Estimate]:
        if not deal.new:
            return dict.fromkeys(_MEASURES, Estimate())
        terms = deal.fresh_terms
        return self._before.holding(
            {terms: {False: self._changes[deal.terms][False].added_to(None, terms)}}
        ).cva(terms)

    def _spreads(self, terms: NettingSet, added: Mapping[str, Estimate]) -> dict[str, FairSpread]:
        if terms not in self._valuers:
            return dict.fromkeys(_MEASURES, NO_SPREAD)
        change, stored = self._changes[terms][False], self._before.sets[terms][False]

        def solved(cva: str) -> FairSpread:
            def added_at(spread: float) -> Estimate:
                sets = {**self._after.sets, terms: {False: change.added_to(stored, terms, spread)}}
                after = self._before.holding(sets).cva(terms, wrong_way=cva == "cva_w")[cva]
                return after - self._before.figures[terms.netting_set].estimates[cva]

            return fair_spread(added_at, added[cva], self._valuers[terms].annuity)

        independent = solved("cva_i")
        return {
            "cva_i": independent,
            "cva_w": solved("cva_w") if self._before.counterparty.wrong_way else independent,
        }

    def _notes(self, deal: Deal) -> Iterator[str]:
        book = self.session.book
        yield from deal.warnings
        if not deal.new and not deal.unwound:
            yield "Its CVA_W moves with the value of the counterparty's other sets."
        if self._later:
            yield f"The grid was carried on from {book.grid[-1]:.3g} to {self._later[-1]:.3g} years."
        elif self._outlive_grid(deal.new):
            yield (
                f"Defaults after {book.grid[-1]:.3g} years are left out, as the run leaves them out for "
                "this set's own trades. Run the job on a longer grid to count them."
            )
        if any(trade.netting_set == deal.terms.netting_set for trade in book.left_out):
            yield "Incomplete: the run left out trades of this set."
