"""The result files of a run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.engine.results import Results, with_errors
from cvagraph_core.exposure.block import add_up
from cvagraph_core.exposure.grid import calendar_dates
from cvagraph_core.exposure.profiles import effective, effective_maturity, time_average
from cvagraph_core.xva.reduction import XvaResult, total_figures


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


def _headline(
    book: Book, results: Results, figures: XvaResult, trades: Sequence[int], left_out: int
) -> dict[str, Any]:
    grid, ee = book.grid, figures.profiles["ee"]
    life = book.market.time(max((book.trades[k].maturity for k in trades), default=book.market.as_of))
    return {
        "npv": results.npv[list(trades)].sum(),
        **with_errors(figures.estimates),
        "epe": time_average(grid, ee, min(life, 1.0)),
        "eepe": time_average(grid, effective(ee), min(life, 1.0)),
        "lifetime_epe": time_average(grid, ee, life),
        "effective_maturity": effective_maturity(grid, ee, book.market.discount[book.market.currency](grid)),
        "peak_pfe": figures.pfe[0].max(),
        "trades": len(trades),
        "trades_left_out": left_out,
    }


def _profiles(
    book: Book, key: str, rows: Mapping[str, XvaResult], left_out: Mapping[str, int]
) -> pd.DataFrame:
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
    for k, level in enumerate(book.metrics.pfe_levels):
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
