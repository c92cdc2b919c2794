"""A curve of ORE's as rows of the curves table, from which our bootstrap gives the same curve.

A quote stays as it is if our instrument is ORE's. If only the pillar is the same, the row has the quote that
ORE's curve gives our instrument. Failing that, the row is the curve's own value at the pillar.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.market.bootstrap import repriced
from cvagraph_core.market.cross_currency import pip_of
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.holidays import LAST_DAY
from cvagraph_core.market.market import Market
from cvagraph_core.market.quotes import Quote
from cvagraph_core.problems import Problem
from cvagraph_storage.ore.market.instruments import Instrument
from cvagraph_storage.ore.market.shapes import ShapedCurve, knots, whole_days
from cvagraph_storage.ore.xml import Element

SOURCE = "ore_quote"
"""The label that says where a row came from."""
TOLERANCE = 2e-7
"""On the logarithm of a discount factor."""
_UNCHANGED = 2e-8
"""Of the notional: what keeping one quote as it is may cost."""
_ROLL_OF_MATURITY = 3
"""Days by which the pillar of a CDS may lie after its maturity."""
_MOST_PILLARS = 5_000


@dataclass
class Statement:
    rows: list[dict[str, object]] = field(default_factory=list)
    remarks: list[Problem] = field(default_factory=list)


def stated(
    name: str, element: Element, curve: Curve, instruments: Sequence[Instrument], market: Market
) -> Statement:
    """`market` holds ORE's curves under the job's names."""
    if isinstance(curve, ShapedCurve) or not instruments:
        return as_zero_rates(name, element, curve, market.as_of)
    rows, changes, replaced = [], [], 0
    for k, instrument in enumerate(instruments):
        source, time = instrument.quote, curve.times[k]
        if found := next(_equivalents(name, instrument, market), None):
            cells, quote, implied = found
            change = _as_rate(quote, implied - quote.quote, time)
            is_kept = abs(change) * time < _UNCHANGED
            changes += [] if is_kept or quote.kind == "zero" else [abs(change)]
            own = (
                {"quote": source.value, SOURCE: source.name}
                if is_kept
                else {"quote": implied, SOURCE: f"from {source.name}"}
            )
        else:
            cells, own = {}, _own_value(name in market.survival, curve, k) | {SOURCE: f"from {source.name}"}
            own, replaced = own | {"tenor": instrument.end}, replaced + bool(instrument.is_solved)
        rows.append({"curve": name, **cells, **own})
    parts = [f"{len(changes)} are restated, by up to {1e4 * max(changes):.2g}bp"] if changes else []
    parts += (
        [f"{replaced} give way to {'hazard' if name in market.survival else 'zero'} rates"]
        if replaced
        else []
    )
    message = (
        f"{name} is ORE's curve. As our conventions differ, of its {len(rows)} quotes "
        f"{', and '.join(parts)}. Sensitivities are to those rows."
    )
    return Statement(rows, [element.problem(message)] if parts else [])


def _equivalents(
    name: str, instrument: Instrument, market: Market
) -> Iterator[tuple[Mapping[str, object], Quote, float]]:
    for cells in instrument.cells:
        try:
            quote = Quote.model_validate({"curve": name, "quote": instrument.quote.value, **cells})
            end, implied = repriced(market, quote)
        except (
            ValueError,
            KeyError,
            IndexError,
        ):  # it is no instrument of ours, or reads a curve that the job lacks
            continue
        if 0 <= (instrument.end - end).days <= (
            _ROLL_OF_MATURITY if quote.kind == "cds" else 0
        ) and np.isfinite(implied):
            yield cells, quote, float(implied)


def _as_rate(quote: Quote, change: float, time: float) -> float:
    if quote.kind == "fx-points":
        return change * pip_of(quote) / time / (100 if "JPY" in (quote.pair or "") else 1)
    if quote.kind in ("fx-forward", "discount"):
        return change / quote.quote / time
    return change / 100 if quote.kind == "future" else change


def _own_value(is_credit: bool, curve: Curve, k: int) -> dict[str, object]:
    if is_credit:
        return {"kind": "hazard", "quote": float(curve.forwards[k])}
    return {"kind": "zero", "quote": float(curve.zero_rate(curve.times[k]))}


def as_zero_rates(name: str, element: Element, curve: Curve, as_of: date) -> Statement:
    days = whole_days(curve.times).tolist()
    if isinstance(curve, ShapedCurve):
        last = min(days[-1] + 365, (LAST_DAY - as_of).days - 1)
        daily = curve.log(np.arange(last + 1) / DAYS_PER_YEAR)
        if not np.isfinite(daily).all():
            raise element.error("Its interpolation gives no discount factor on some days. Choose another.")
        days = knots(daily, TOLERANCE, days)
    if len(days) > _MOST_PILLARS:
        raise element.error(
            f"More than {_MOST_PILLARS:,} pillars would be needed to follow it. Interpolate LogLinear."
        )
    rates = curve.zero_rate(np.array(days) / DAYS_PER_YEAR).tolist()
    rows: list[dict[str, object]] = [
        {"curve": name, "kind": "zero", "tenor": as_of + timedelta(day), "quote": rate}
        for day, rate in zip(days, rates, strict=True)
    ]
    message = (
        f"{name} is not given by its quotes, but by {len(rows):,} zero rates that follow ORE's curve within "
        f"{TOLERANCE:g} of a discount factor. Sensitivities are to those rates."
    )
    return Statement(rows, [element.problem(message)])
