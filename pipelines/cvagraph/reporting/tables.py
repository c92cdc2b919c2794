"""The result files of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.engine.results import Results
from cvagraph_core.arrays import Floats
from cvagraph_core.capital.classification import BASEL_WORDS
from cvagraph_core.exposure.allocation import add_up
from cvagraph_core.exposure.grid import iso_dates
from cvagraph_core.exposure.netting import MARGIN_SIDES
from cvagraph_core.exposure.profiles import effective_maturity, time_average
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.result import Summary


def pfe_column(level: float) -> str:
    return f"pfe_{100 * level:.10g}"


def book_totals(results: Results) -> dict[str, float | None]:
    """The whole book's value and adjustments. An error that cannot be estimated is None."""
    figures = {"npv": float(np.sort(results.npv).sum()), **results.xva(results.netting_sets).columns()}
    return {name: figure if np.isfinite(figure) else None for name, figure in figures.items()}


def result_tables(book: Book, results: Results) -> dict[str, pd.DataFrame]:
    """By the name of their files. Rows are in the order of the job's own tables."""
    members = book.rollups["counterparty"]
    sets = {name: results.netting_sets[name].summary for name in book.netting_sets}
    counterparties = {name: results.of_counterparty(name, names) for name, names in members.items()}
    eepes = {name: results.netting_sets[name].eepe(min(book.life(name), 1.0)) for name in sets}
    summary = [
        {"netting_set": name, "counterparty": book.netting_sets[name].counterparty}
        | _headline(book, results, result, [name], eepes)
        | {column: cells.get(name) for column, cells in results.columns.items()}
        for name, result in sets.items()
    ]
    by_counterparty = [
        {"counterparty": name, "netting_sets": len(members[name])}
        | _headline(book, results, result, members[name], eepes)
        for name, result in counterparties.items()
    ]
    return {
        "summary": _labelled(pd.DataFrame(summary), book, "netting_sets", "netting_set"),
        "counterparties": _labelled(pd.DataFrame(by_counterparty), book, "counterparties", "counterparty"),
        "profiles": _profiles(book, "netting_set", sets),
        "counterparty_profiles": _profiles(book, "counterparty", counterparties),
        "trades": _trades(book, results),
        **results.tables,
    }


def _headline(
    book: Book, results: Results, result: Summary, sets: Sequence[str], eepes: Mapping[str, Estimate]
) -> dict[str, Any]:
    """Basel (CRE53) averages each netting set over its own first year, and then adds."""
    parts, trades = (
        [results.netting_sets[name] for name in sets],
        [k for name in sets for k in book.trades_of[name]],
    )
    days, lives = max((part.dates.days for part in parts), key=len), [book.life(name) for name in sets]
    ee, effective_ee = (
        np.array([part.profile(name, days) for part in parts]) for name in ("ee", "effective_ee")
    )
    discount, eepe = (
        book.market.discount[book.market.currency](days),
        sum((eepes[name] for name in sets), Estimate()),
    )
    return {
        "npv": results.npv[trades].sum(),
        **result.xva.columns(),
        "epe": sum(time_average(days, own, min(life, 1.0)) for own, life in zip(ee, lives, strict=True)),
        "eepe": eepe.value,
        "lifetime_epe": time_average(days, ee.sum(axis=0), max(lives)),
        "effective_maturity": effective_maturity(days, ee.sum(axis=0), effective_ee.sum(axis=0), discount),
        "peak_pfe": result.peak_pfe,
        "trades": len(trades),
        "trades_left_out": book.trades_left_out(sets),
        "eepe_se": eepe.error,
        "peak_pfe_se": result.peak_pfe_se,
    }


def _profiles(book: Book, key: str, rows: Mapping[str, Summary]) -> pd.DataFrame:
    figures, dates = list(rows.values()), [len(each.times) for each in rows.values()]
    times = np.concatenate([each.times for each in figures])
    columns: dict[str, Any] = {
        key: np.repeat(np.array(list(rows), dtype=object), dates),
        "date": iso_dates(times, book.market.as_of),
        "time": times,
    }

    def profile(name: str) -> Floats:
        return np.concatenate([each.profiles.get(name, 0 * each.times) for each in figures])

    columns |= {name: profile(name) for name in figures[0].profiles if name not in MARGIN_SIDES}
    for k, level in enumerate(book.metrics.pfe_levels):
        columns[pfe_column(level)] = np.concatenate([each.pfe[k] for each in figures])
    columns["trades_left_out"] = np.repeat(
        [book.trades_left_out(sets) for sets in book.rollups[key].values()], dates
    )
    columns |= {
        side: profile(side) for side in MARGIN_SIDES if any(side in each.profiles for each in figures)
    }
    return pd.DataFrame(columns)


def _trades(book: Book, results: Results) -> pd.DataFrame:
    matured = np.array([each.last_payment for each in book.requirements]) <= book.timing.cutoff(0.0)
    marginal = np.zeros(len(book.trades))
    for name, positions in book.trades_of.items():
        live = [k for k in positions if not matured[k]]
        marginal[live] = add_up(results.contributions[live], results.netting_sets[name].xva["cva_i"].value)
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
    classes = {column: [vars(record).get(column) or "" for record in table.records] for column in BASEL_WORDS}
    for label, texts in (
        {name: cells for name, cells in classes.items() if any(cells)} | dict(table.labels)
    ).items():
        frame[_free_name(label, frame)] = frame[key].map(dict(zip(names, texts, strict=True)))
    return frame


def _free_name(label: str, frame: pd.DataFrame) -> str:
    return _free_name(f"input_{label}", frame) if label in frame else label
