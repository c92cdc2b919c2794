"""The curves that a job's quotes give, as a table and as a page."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd

from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.marks import BLUE, GREEN, ORANGE, Axis, Line
from cvagraph.reporting.pages.rendering import render
from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.market.bootstrap import repriced
from cvagraph_core.market.carry import quoted_forwards
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.inflation_curve import InflationCurve
from cvagraph_core.market.inflation_index import month_number
from cvagraph_core.market.market import Market
from cvagraph_core.market.quotes import Quote
from cvagraph_core.records import ColumnError

_MOST_CHARTS = 60
_HEADINGS = {
    "rate": ("Discount factor", "Zero rate", "Forward rate", "Par rate"),
    "credit": ("Survival", "Mean hazard", "Hazard", "Par spread"),
    "forward": ("Forward price", "Mean yield", "Yield", ""),
    "inflation": ("Forward print", "Zero rate", "Year on year", "Par rate"),
}


def curve_table(market: Market, quotes: Sequence[Quote]) -> pd.DataFrame:
    """A row per quote. `level` is the discount factor, the survival probability or the forward price.

    Rates are continuous, on ACT/365F, and the forward rate is that up to the pillar. For inflation, `level`
    is the forward of the pillar's print, and rates are annual: from the curve's base, and over its last year.
    """
    rows, order = [], {name: k for k, name in enumerate(dict.fromkeys(quote.curve for quote in quotes))}
    for quote in quotes:
        day, implied = repriced(market, quote)
        figures = _of_inflation if quote.risk == "inflation" else _at_pillar
        rows.append(
            {"curve": quote.curve, "risk": quote.risk, "kind": quote.kind, "tenor": str(quote.tenor)}
            | {"pillar": day, "quote": quote.quote, "error": implied - quote.quote}
            | dict(
                zip(
                    ("level", "zero_rate", "forward_rate", "par_rate"),
                    figures(market, quote, day),
                    strict=True,
                )
            )
        )
    return pd.DataFrame(
        sorted(rows, key=lambda row: (row["risk"] == "credit", order[str(row["curve"])], row["pillar"]))
    )


def shown(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each curve's rows, written out under their headings."""
    for name, rows in table.groupby("curve", sort=False):
        level, *rates = _HEADINGS[rows["risk"].iloc[0]]
        columns = {"Kind": rows["kind"], "Tenor": rows["tenor"], "Pillar": rows["pillar"].map(str)}
        columns |= {"Quote": rows["quote"].map("{:.7g}".format), "Error": rows["error"].map("{:z.0e}".format)}
        columns[level] = rows["level"].map("{:.6f}".format)
        for heading, column in zip(rates, ("zero_rate", "forward_rate", "par_rate"), strict=True):
            if heading:
                columns[heading] = rows[column].map(lambda rate: "" if math.isnan(rate) else f"{rate:z.4%}")
        yield str(name), pd.DataFrame(columns)


def curves_html(market: Market, table: pd.DataFrame, warnings: Sequence[str]) -> str:
    charts = [
        _chart(market, str(name), rows)
        for name, rows in list(table.groupby("curve", sort=False))[:_MOST_CHARTS]
    ]
    return render(
        "curves.html",
        as_of=market.as_of,
        curves=list(zip(charts, (rows for _, rows in shown(table)), strict=False)),
        count=table["curve"].nunique(),
        warnings=warnings,
    )


def _at_pillar(market: Market, quote: Quote, day: date) -> tuple[float, ...]:
    curve, time = _curve(market, quote.risk, quote.curve), market.time(day)
    level = quoted_forwards(market, quote.curve, np.array(time)) if quote.risk == "forward" else curve(time)
    forward = curve.forwards[np.searchsorted(curve.times, time - 1e-9)]
    return float(level), curve.zero_rate(time), forward, _par_rate(market, quote, day)


def _of_inflation(market: Market, quote: Quote, day: date) -> tuple[float, ...]:
    curve = market.inflation[quote.curve]
    month = np.array([month_number(day) - curve.index.observation_lag.months])
    level, zero, yearly = (float(each[0]) for each in _inflation_on(curve, month))
    return level, zero, yearly, repriced(market, quote)[1]


def _inflation_on(curve: InflationCurve, months: Ints) -> tuple[Floats, Floats, Floats]:
    """The forwards, the trend's zero rates, and the growths over a year, if its first print is known."""
    levels, ages, earlier = curve.levels(months), np.maximum(curve.age(months), 1 / 12), months - 12
    before = np.where(earlier < curve.base, curve.published(earlier), curve.levels(earlier))
    return levels, np.expm1(curve.trend.log(ages) / ages), levels / before - 1


def _inflation_chart(market: Market, name: str, rows: pd.DataFrame) -> Chart:
    curve, (_, zero, forward, par) = market.inflation[name], _HEADINGS["inflation"]
    pillars, lag = np.array([market.time(day) for day in rows["pillar"]]), curve.index.observation_lag.months
    ahead = np.arange(1, round(12 * pillars[-1]) + 1)
    _, zeros, yearly = _inflation_on(curve, month_number(market.as_of) - lag + ahead)
    is_known = ~np.isnan(yearly)
    lines = [
        Line(forward, ahead[is_known] / 12, 100 * yearly[is_known], ORANGE),
        Line(zero, ahead / 12, 100 * zeros, BLUE),
        Line(par, pillars, 100 * rows["par_rate"].to_numpy(), GREEN, dashed=True, dotted=True),
    ]
    return Chart(
        name, Axis("Years"), Axis("Percent", from_zero=False), [each for each in lines if len(each.x)]
    )


def _curve(market: Market, risk: str, name: str) -> Curve:
    return (
        market.rate_curve(name)
        if risk == "rate"
        else (market.survival if risk == "credit" else market.carry)[name]
    )


def _par_rate(market: Market, quote: Quote, day: date) -> float:
    """Of the curve's standard swap or CDS that ends there; NaN if there is none."""
    kind, is_like = "cds" if quote.is_credit else "swap", quote.kind in ("swap", "cds", "upfront")
    if quote.risk != "forward":
        with suppress(ColumnError):
            par = Quote(curve=quote.curve, kind=kind, tenor=quote.tenor if is_like else day, quote=0.0)
            for _ in range(3):  # a rate that compounds is found by iteration
                par = par.model_copy(update={"quote": repriced(market, par)[1]})
            return par.quote
    return math.nan


def _chart(market: Market, name: str, rows: pd.DataFrame) -> Chart:
    if name in market.inflation:
        return _inflation_chart(market, name, rows)
    risk, pillars = rows["risk"].iloc[0], np.array([market.time(day) for day in rows["pillar"]])
    curve, times = (
        _curve(market, risk, name),
        np.union1d(np.linspace(pillars[0] / 4, pillars[-1], 200), pillars),
    )
    level, zero, forward, par = _HEADINGS[risk]
    if risk == "forward":
        lines, unit = [Line(level, times, quoted_forwards(market, name, times), BLUE)], level
    else:
        steps, unit = np.repeat(np.append(0.0, curve.times), 2)[1:-1], "Percent"
        is_known = rows["par_rate"].notna().to_numpy()
        lines = [
            Line(forward, steps, 100 * np.repeat(curve.forwards, 2), ORANGE),
            Line(zero, times, 100 * curve.zero_rate(times), BLUE),
            Line(
                par,
                pillars[is_known],
                100 * rows["par_rate"].to_numpy()[is_known],
                GREEN,
                dashed=True,
                dotted=True,
            ),
        ]
    return Chart(name, Axis("Years"), Axis(unit, from_zero=False), lines)
