"""Inflation curves from the quotes of zero-coupon swaps, which start today.

A quote K says that the index grows by (1 + K) ^ years. Without its seasons, the index grows from the curve's
base at an annual zero rate that is linear between the pillars, and flat before the first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from cvagraph_core.arrays import Days, Floats, Ints
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.dates import as_days, day_in, day_of_month, first_day_of, month_of
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.inflation_curve import InflationCurve
from cvagraph_core.market.inflation_index import (
    InflationIndex,
    References,
    last_month_due,
    month_name,
    month_number,
    no_print,
)
from cvagraph_core.market.market import Market
from cvagraph_core.market.pillars import pillar_name
from cvagraph_core.market.quotes import Quote
from cvagraph_core.problems import Fault, unknown

DEFINE_IT = "Define it in an [inflation_indices.NAME] section of job.toml."
_TOLERANCE, _MOST_STEPS = 1e-14, 30
_ALL_DAYS = Calendar("none")


def inflation_curve(market: Market, quotes: Sequence[Quote]) -> InflationCurve | list[Fault]:
    name = quotes[0].curve
    index, history = market.inflation_indices[name], market.fixings.get(name)
    months = month_of(history.days) if history else np.zeros(0, dtype=int)
    ends = as_days(quote.end(market.as_of) for quote in quotes)
    start, end = _references(index, as_days([market.as_of])), _references(index, ends)

    due, this_month = last_month_due(market.as_of), month_number(market.as_of)
    bases = [this_month - index.curve_lag.months] if index.curve_lag else []
    needed = {*bases, *(min(month, due) for month in start.months.ravel().tolist())}
    if (lacking := sorted(needed - set(months.tolist()))) or history is None:
        return [
            Fault(0, "curve", f"its swaps grow from today's index, and {no_print(name, m)}") for m in lacking
        ]
    pillars = end.months[1]
    if faults := _crowded(quotes, pillars, int(months[-1])):
        return faults

    curve = InflationCurve(index, months, history.rates, [*bases, int(months[-1])][0], Curve.flat(0.0))
    targets = _years(index, market.as_of, ends) * np.log1p([quote.quote for quote in quotes])
    return _solved(curve, pillars, start, end, targets) or [
        Fault(0, "quote", f"no curve of {name} gives all of its quotes. Check them against the last prints.")
    ]


def inflation_flaws(market: Market, name: str, currency: str, column: str) -> Iterator[tuple[str, str]]:
    """Why a row in `currency` cannot use the index that it names in `column`."""
    if (index := market.inflation_indices.get(name)) is None:
        yield column, unknown(name, market.inflation_indices, DEFINE_IT)
    elif index.currency != currency:
        yield (
            "currency",
            f"{name} is a {index.currency} index, and quantos are not valued. Write {index.currency}.",
        )
    elif name not in market.inflation and name not in market.broken:
        yield column, f"{name} has no curve. Add rows of the kind inflation to the curves table."


def implied_inflation(market: Market, quote: Quote) -> float:
    """The par rate of the quote's swap."""
    curve, days = market.inflation[quote.curve], as_days([market.as_of, quote.end(market.as_of)])
    start, end = reference_levels(curve, _references(curve.index, days))
    return float((end / start) ** (1 / _years(curve.index, market.as_of, days[1:])[0]) - 1)


def reference_levels(curve: InflationCurve, references: References) -> Floats:
    return (references.weights * curve.levels(references.months)).sum(axis=0)


def whole_years(start: Days, end: Days) -> Floats:
    """Months over 12 between dates that are whole months apart, and otherwise by 30/360."""
    is_whole = day_in(month_of(end), day_of_month(start)) == end
    months = month_of(end) - month_of(start)
    return np.where(is_whole, months / 12, year_fraction("30/360", start, end, _ALL_DAYS))


def _references(index: InflationIndex, days: Days) -> References:
    return References.on(days, index.observation_lag, index.interpolation)


def _years(index: InflationIndex, as_of: date, ends: Days) -> Floats:
    starts = as_days([as_of] * len(ends))
    return (
        year_fraction(index.day_count, starts, ends, _ALL_DAYS)
        if index.day_count
        else whole_years(starts, ends)
    )


def _crowded(quotes: Sequence[Quote], pillars: Ints, last_print: int) -> list[Fault]:
    """Each quote needs a print of its own that is still to come."""
    faults, taken = [], dict[int, Quote]()
    for position, (quote, month) in enumerate(zip(quotes, pillars.tolist(), strict=True)):
        reads = f"{pillar_name(quote)} ends on the print of {month_name(month)}"
        if month <= last_print:
            faults.append(Fault(position, "tenor", f"{reads}, which is past. Remove the quote."))
        elif (other := taken.setdefault(month, quote)) is not quote:
            faults.append(Fault(position, "tenor", f"{reads}, as does its {other.tenor} pillar. Keep one."))
    return faults


def _solved(
    curve: InflationCurve, pillars: Ints, start: References, end: References, targets: Floats
) -> InflationCurve | None:
    """By Newton's method on all the zero rates, as an interpolated swap reads the month before its pillar.

    `targets` are the logarithms of the swaps' growths.
    """
    months = np.arange(curve.base, pillars.max() + 1)
    days = first_day_of(months)
    years = year_fraction(curve.index.curve_day_count, np.full_like(days, days[0]), days, _ALL_DAYS)
    knots, rates = years[np.sort(pillars) - curve.base], np.zeros(len(pillars))
    shares = np.array([np.interp(years, knots, row) for row in np.eye(len(knots))]).T

    def log_and_slopes(references: References) -> tuple[Floats, Floats]:
        parts, place = references.weights * curve.levels(references.months), references.months - curve.base
        place = np.maximum(place, 0) * np.isnan(curve.published(references.months))
        slopes = (years / (1 + shares @ rates))[place, None] * shares[place]
        return np.log(parts.sum(axis=0)), ((parts / parts.sum(axis=0))[..., None] * slopes).sum(axis=0)

    for _ in range(_MOST_STEPS):
        curve = replace(curve, trend=Curve(curve.age(months[1:]), (years * np.log1p(shares @ rates))[1:]))
        (opening, by_opening), (closing, by_closing) = log_and_slopes(start), log_and_slopes(end)
        if np.abs(misses := targets - (closing - opening)).max() < _TOLERANCE:
            return curve
        rates += np.linalg.lstsq(by_closing - by_opening, misses)[0]
        if not (np.abs(rates) < 0.99).all():
            break
    return None
