"""Charts of CVA: who and what it comes from, and how it moves."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.marks import BLUE, ERROR_BAR, GREEN, VERMILION, Axis, Band, Bars, Line, Mark
from cvagraph.reporting.charts.numbers import amount, with_error
from cvagraph_core.arrays import Floats

MEASURES = {"cva_i": ("CVA_I", BLUE), "cva_w": ("CVA_W", VERMILION)}


def paired_bars(title: str, names: Sequence[str], rows: pd.DataFrame, axis: str) -> Chart:
    """A bar each for the columns cva_i and cva_w of every row, with error bars where there are errors."""
    marks = []
    for shift, (column, (label, colour)) in zip((-0.19, 0.19), MEASURES.items(), strict=True):
        values = rows[column].to_numpy(dtype=float)
        errors = rows[f"{column}_se"].to_numpy(dtype=float) if f"{column}_se" in rows else None
        texts = map(amount, values) if errors is None else map(with_error, values, errors)
        tips = [f"{name}: {label} {text}" for name, text in zip(names, texts, strict=True)]
        marks.append(
            Bars(label, np.arange(len(rows)) + shift, 0 * values, values, 0.36, colour, tips, errors)
        )
    return Chart(title, Axis(axis), Axis(names=names), marks, bars_height(len(rows)))


def ranking_chart(counterparties: pd.DataFrame, currency: str, most: int = 10) -> Chart:
    largest = counterparties.sort_values("cva_w", ascending=False, kind="stable").head(most)
    axis = f"CVA ({currency}), ± {ERROR_BAR} standard errors"
    return paired_bars("Largest counterparties by CVA", list(largest["counterparty"]), largest, axis)


def trades_chart(trades: pd.DataFrame, currency: str, most: int = 12) -> Chart:
    """The trades that add most to CVA_I or take most away, and the rest as one bar."""
    trades = trades.dropna(subset="marginal_cva")
    by_size = trades.sort_values("marginal_cva", key=abs, ascending=False, kind="stable")
    shown = by_size.head(most if len(trades) > most + 1 else most + 1)
    rest, shown = by_size.iloc[len(shown) :], shown.sort_values("marginal_cva", ascending=False)
    names, values = list(shown["trade_id"]), shown["marginal_cva"].to_numpy(dtype=float)
    if len(rest):
        names, values = [*names, f"{len(rest):,} others"], np.append(values, rest["marginal_cva"].sum())
    marks = signed_bars(names, 0 * values, values, ("Adds to CVA", "Offsets it"))
    axis = Axis(f"Marginal CVA_I ({currency})")
    return Chart("Marginal CVA by trade", axis, Axis(names=names), marks, bars_height(len(names)))


def waterfall_chart(causes: pd.DataFrame, currency: str) -> Chart:
    """Each cause's change in CVA_W starts where the last one ended, and the last bar is their sum."""
    names, steps = list(causes["cause"]), causes["cva_w"].to_numpy(dtype=float)
    ends, total = steps.cumsum(), steps.sum(keepdims=True)
    marks = signed_bars(names, ends - steps, ends, ("Raises CVA", "Lowers it"))
    tips = [f"Whole change: {amount(total[0], signed=True)}"]
    marks.append(Bars("Whole change", np.array([len(names)]), 0 * total, total, 0.66, BLUE, tips))
    x, y = Axis(f"Change in CVA_W ({currency})"), Axis(names=[*names, "Whole change"])
    return Chart("What moved CVA_W", x, y, marks, 110 + 31 * len(names))


def signed_bars(names: Sequence[str], start: Floats, end: Floats, labels: tuple[str, str]) -> list[Mark]:
    """A bar per name, coloured by whether it rises or falls."""
    at, change = np.arange(len(names), dtype=float), end - start
    tips = np.array(
        [f"{name}: {amount(step, signed=True)}" for name, step in zip(names, change, strict=True)]
    )
    return [
        Bars(label, at[side], start[side], end[side], 0.66, colour, tips[side].tolist())
        for label, colour, side in zip(labels, (VERMILION, GREEN), (change >= 0, change < 0), strict=True)
        if side.any()
    ]


def estimate_marks(x: Floats, series: Mapping[str, tuple[Floats, Floats]]) -> list[Mark]:
    """For each measure, a line through its values inside the band of its errors."""
    marks: list[Mark] = []
    for column, (values, errors) in series.items():
        (label, colour), reach, known = MEASURES[column], ERROR_BAR * errors, np.isfinite(errors)
        marks.append(Band("", x[known], (values - reach)[known], (values + reach)[known], colour))
        marks.append(Line(label, x, values, colour, dashed=column == "cva_w", dotted=len(x) <= 40))
    return marks


def bars_height(rows: int) -> int:
    return max(80 + 22 * rows, min(100 + 40 * rows, 300))
