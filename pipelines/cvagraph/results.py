"""What a run found, and the tables that show it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cvagraph.book import Book
from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.estimate import Estimate
from cvagraph_core.estimators.grid import CounterpartyFigures, Figures, total_figures
from cvagraph_core.exposure.block import add_up
from cvagraph_core.exposure.grid import calendar_dates
from cvagraph_core.exposure.profiles import effective, effective_maturity, time_average


@dataclass
class Results:
    """Refinements may change or add to anything here before it is published."""

    npv: Floats
    """(trade,), like `contributions`."""
    contributions: Floats
    netting_sets: dict[str, Figures]
    counterparty_pfe: dict[str, Floats]
    default_mass: dict[str, Floats]
    """By counterparty: (date,)."""
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    """More columns for the summary: by column, then by netting set."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """More result files, by name."""

    @classmethod
    def of(cls, npv: Floats, contributions: Floats, found: Mapping[str, CounterpartyFigures]) -> "Results":
        return cls(
            npv,
            contributions,
            {name: figures for each in found.values() for name, figures in each.netting_sets.items()},
            {name: each.pfe for name, each in found.items()},
            {name: each.default_mass for name, each in found.items()},
        )

    def totals(self) -> dict[str, float | None]:
        """The whole book's value and adjustments. An error that cannot be estimated is None."""
        sets = list(self.netting_sets.values())
        names = [name for name in sets[0].estimates if all(name in each.estimates for each in sets)]
        sums = {name: sum((each.estimates[name] for each in sets), Estimate()) for name in names}
        figures = {"npv": float(np.sort(self.npv).sum()), **_with_errors(sums)}
        return {name: figure if np.isfinite(figure) else None for name, figure in figures.items()}


def pfe_column(level: float) -> str:
    return f"pfe_{100 * level:.10g}"


def result_tables(book: Book, results: Results) -> dict[str, pd.DataFrame]:
    """By the name of their files. Rows are in the order of the job's own tables."""
    sets = {name: results.netting_sets[name] for name in book.netting_sets}
    members = {
        name: [terms.netting_set for terms in book.sets_of[name]]
        for name in book.counterparties
        if name in book.sets_of
    }
    counterparties = {
        name: total_figures([sets[member] for member in names], results.counterparty_pfe[name])
        for name, names in members.items()
    }
    missing = Counter(trade.netting_set for trade in book.left_out)
    missing_by_counterparty = {
        name: sum(missing[member] for member in names) for name, names in members.items()
    }
    summary = [
        {"netting_set": name, "counterparty": book.netting_sets[name].counterparty}
        | _headline(book, results, figures, book.trades_of[name], missing[name])
        | {column: cells.get(name) for column, cells in results.columns.items()}
        for name, figures in sets.items()
    ]
    by_counterparty = [
        {"counterparty": name, "netting_sets": len(members[name])}
        | _headline(
            book,
            results,
            figures,
            [k for s in members[name] for k in book.trades_of[s]],
            missing_by_counterparty[name],
        )
        for name, figures in counterparties.items()
    ]
    return {
        "summary": _labelled(pd.DataFrame(summary), book, "netting_sets", "netting_set"),
        "counterparties": _labelled(pd.DataFrame(by_counterparty), book, "counterparties", "counterparty"),
        "profiles": _profiles(book, "netting_set", sets, missing),
        "counterparty_profiles": _profiles(book, "counterparty", counterparties, missing_by_counterparty),
        "trades": _trades(book, results),
        **results.tables,
    }


def _with_errors(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    return {
        column: figure
        for name, estimate in estimates.items()
        for column, figure in ((name, estimate.value), (f"{name}_se", estimate.error))
    }


def _headline(
    book: Book, results: Results, figures: Figures, trades: Sequence[int], left_out: int
) -> dict[str, Any]:
    grid, ee = book.grid, figures.profiles["ee"]
    life = book.market.time(max((book.trades[k].maturity for k in trades), default=book.market.as_of))
    return {
        "npv": results.npv[list(trades)].sum(),
        **_with_errors(figures.estimates),
        "epe": time_average(grid, ee, min(life, 1.0)),
        "eepe": time_average(grid, effective(ee), min(life, 1.0)),
        "lifetime_epe": time_average(grid, ee, life),
        "effective_maturity": effective_maturity(grid, ee, book.market.discount[book.market.currency](grid)),
        "peak_pfe": figures.pfe[0].max(),
        "trades": len(trades),
        "trades_left_out": left_out,
    }


def _profiles(book: Book, key: str, rows: Mapping[str, Figures], left_out: Mapping[str, int]) -> pd.DataFrame:
    figures, dates = list(rows.values()), len(book.grid)
    days = [day.isoformat() for day in calendar_dates(book.grid, book.market.as_of)]
    columns: dict[str, Any] = {
        key: np.repeat(np.array(list(rows), dtype=object), dates),
        "date": days * len(rows),
        "time": np.tile(book.grid, len(rows)),
    }
    columns |= {
        name: np.concatenate([each.profiles[name] for each in figures]) for name in figures[0].profiles
    }
    columns["effective_ee"] = np.concatenate([effective(each.profiles["ee"]) for each in figures])
    for k, level in enumerate(book.rules.pfe_levels):
        columns[pfe_column(level)] = np.concatenate([each.pfe[k] for each in figures])
    columns["trades_left_out"] = np.repeat([left_out[name] for name in rows], dates)
    return pd.DataFrame(columns)


def _trades(book: Book, results: Results) -> pd.DataFrame:
    matured = np.array([trade.maturity <= book.market.as_of for trade in book.trades], dtype=bool) & (
        results.npv == 0
    )
    marginal = np.zeros(len(book.trades))
    for name, positions in book.trades_of.items():
        live = [k for k in positions if not matured[k]]
        marginal[live] = add_up(
            results.contributions[live], results.netting_sets[name].estimates["cva_i"].value
        )
    valued = pd.DataFrame(
        {
            "trade_id": [trade.trade_id for trade in book.trades],
            "netting_set": [trade.netting_set for trade in book.trades],
            "type": [trade.type for trade in book.trades],
            "status": np.where(matured, "matured", "live"),
            "npv": results.npv,
            "marginal_cva": marginal,
            "reason": "",
        }
    )
    for name, texts in book.labels.items():
        valued[_free_name(name, valued)] = texts
    if not book.left_out:
        return valued
    skipped = pd.DataFrame([vars(trade) | {"status": "left out"} for trade in book.left_out])
    return pd.concat([valued, skipped], ignore_index=True)


def _labelled(frame: pd.DataFrame, book: Book, table_name: str, key: str) -> pd.DataFrame:
    """With the user's own columns of an input table."""
    table = getattr(book.tables, table_name)
    names = [getattr(record, key) for record in table.records]
    for label, texts in table.labels.items():
        frame[_free_name(label, frame)] = frame[key].map(dict(zip(names, texts, strict=True)))
    return frame


def _free_name(label: str, frame: pd.DataFrame) -> str:
    return _free_name(f"input_{label}", frame) if label in frame else label
