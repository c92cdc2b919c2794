"""Named scenarios: the counterparties that each one reaches are run again, on the same random numbers."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from cvagraph.analytics.rerun import inputs_of, market_state_of, rerun_in
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.problems import Fault, InputError
from cvagraph_core.risk.dependencies import DependencyIndex, moves_between
from cvagraph_core.risk.losses import MEASURES
from cvagraph_core.risk.shifts import MarketState
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.valuation.method import METHODS
from cvagraph_storage.cube import Cube

_CVA_COLUMNS = [measure + part for measure in MEASURES for part in ("", "_change", "_change_se")]
_PFE_COLUMNS = ["peak_pfe", "peak_pfe_change"]


def scenarios(book: Book) -> dict[str, MarketState]:
    """By name, in the order of the stress table. Raises InputError for all that cannot be run."""
    table, inputs = book.tables.stress, inputs_of(book)
    rows: dict[str, list[int]] = defaultdict(list)
    for position, shift in enumerate(table.records):
        rows[shift.scenario].append(position)
    market_states, faults = {}, []
    for name, positions in rows.items():
        if flaws := [Fault(k, e.column, str(e)) for k in positions if (e := inputs.flaw(table.records[k]))]:
            faults += flaws
            continue
        try:
            market_states[name] = inputs.shifted(table.records[k] for k in positions)
            _check_trades(book, market_states[name])
        except ValueError as reason:
            message = f'"{name}" cannot be run: {str(reason).rstrip(".")}. Soften its shifts.'
            faults.append(Fault(positions[0], "scenario", message))
    if faults:
        raise InputError(map(table.locate, sorted(faults, key=lambda fault: fault.position)))
    return market_states


def add_stress(engine: Engine, cube: Cube, results: Results) -> None:
    book, today = engine.book, market_state_of(engine.book)
    index = DependencyIndex(today, book.netting_sets.values(), book.trades)
    stressed = {}
    for name, market_state in engine.counted("stress", list(scenarios(book).items())):
        reached = {
            book.netting_sets[own].counterparty for own in index.sets(moves_between(today, market_state))
        }
        found = rerun_in(market_state, engine, cube, reached) if reached else results
        stressed[name] = replace(
            results,
            netting_sets=results.netting_sets | found.netting_sets,
            counterparty_pfe=results.counterparty_pfe | found.counterparty_pfe,
        )
        if not reached:
            results.warnings.append(f'The stress scenario "{name}" moves nothing that CVA or PFE depends on.')
    results.warnings += _unmoved(book)
    owned = {
        name: [terms.netting_set for terms in book.sets_of[name]]
        for name in book.counterparties
        if name in book.sets_of
    }
    members = {
        "stress": ("netting_set", {name: [name] for name in book.netting_sets}),
        "counterparty_stress": ("counterparty", owned),
        "book_stress": ("", {"": list(book.netting_sets)}),
    }
    results.tables |= {table: _table(book, results, stressed, *parts) for table, parts in members.items()}


def _check_trades(book: Book, market_state: MarketState) -> None:
    by_method = defaultdict(list)
    for trade, method in zip(book.trades, book.methods, strict=True):
        by_method[method].append(trade)
    for method, trades in by_method.items():
        for fault in METHODS[method]().faults(trades, market_state.model):
            raise ValueError(f"trade {trades[fault.position].trade_id}, {fault.column}: {fault.message}")


def _unmoved(book: Book) -> Iterator[str]:
    if any(shift.risk == "credit" and shift.name is None for shift in book.tables.stress.records):
        for name in book.sets_of:
            if book.counterparties[name].survival(book.market) is None:
                yield f"{name} has no credit curve, so stresses of credit leave its hazard as it is."


def _table(
    book: Book, base: Results, stressed: Mapping[str, Results], key: str, members: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """With no key, for the whole book, which has no PFE."""

    def total(results: Results, name: str, measure: str) -> Estimate:
        return sum((results.netting_sets[own].estimates[measure] for own in members[name]), Estimate())

    def peak(results: Results, name: str) -> float:
        pfe = results.counterparty_pfe[name] if key == "counterparty" else results.netting_sets[name].pfe
        return float(pfe[0].max())

    left_out, rows = Counter(trade.netting_set for trade in book.left_out), []
    for scenario, results in stressed.items():
        for name in members:
            row: list[Any] = [scenario, name] if key else [scenario]
            for measure in MEASURES:
                level = total(results, name, measure)
                change = level - total(base, name, measure)
                row += [level.value, change.value, change.error]
            row += [peak(results, name), peak(results, name) - peak(base, name)] if key else []
            rows.append([*row, sum(left_out[own] for own in members[name])])
    types = dict.fromkeys(filter(None, ["scenario", key]), str) | dict.fromkeys(
        _CVA_COLUMNS + _PFE_COLUMNS * bool(key), float
    )
    return pd.DataFrame(rows, columns=[*types, "trades_left_out"]).astype(types | {"trades_left_out": int})
