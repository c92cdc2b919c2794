"""Rows of the trades table, drawn at random around the market of the sample book."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from cvagraph_core.arrays import Days, Floats, Ints
from cvagraph_core.market.dates import day_in, day_of_month, month_of

Row = dict[str, object]

AS_OF = date(2025, 1, 15)
_TODAY = np.datetime64(AS_OF)


class _Underlying(NamedTuple):
    currency: str
    level: float
    """A typical par rate, or the spot price."""


_INDICES = {
    "EURIBOR-6M": _Underlying("EUR", 0.0255),
    "EURIBOR-3M": _Underlying("EUR", 0.025),
    "ESTR": _Underlying("EUR", 0.024),
    "SOFR": _Underlying("USD", 0.042),
    "SONIA": _Underlying("GBP", 0.0425),
}
_INDEX_WEIGHTS = [0.25, 0.1, 0.15, 0.32, 0.18]
_PAIRS = {"EURUSD": _Underlying("USD", 1.03), "EURGBP": _Underlying("GBP", 0.843)}
SHARES = {
    "EURO-INDEX": _Underlying("EUR", 5000),
    "US-INDEX": _Underlying("USD", 5900),
    "PAPERPLANE": _Underlying("EUR", 42),
}


def swaps(random: Generator, count: int) -> list[Row]:
    """Of 2 to 30 years. Most are part of the way through, and a tenth start within the coming year."""
    years = random.choice(
        [2, 3, 5, 7, 10, 12, 15, 20, 25, 30], count, p=np.array([8, 8, 18, 12, 22, 5, 9, 8, 3, 7]) / 100
    )
    age = np.minimum(years * 365 - 30, 3650) * random.random(count) ** 1.5
    forward = (random.random(count) < 0.1) & (years < 30)
    start = _weekday(np.where(forward, random.integers(2, 360, count), -age))
    index = random.choice(list(_INDICES), count, p=_INDEX_WEIGHTS)
    currency, par = _levels(_INDICES, index)
    dealt = age * ~forward / 365  # years ago, when rates were mostly lower
    rate = (
        par
        - 0.003 * np.clip(dealt - 2, 0, 5)
        + (0.001 + 0.0025 * np.sqrt(dealt)) * random.standard_normal(count)
    )
    return _rows(
        type=["swap"] * count,
        side=random.choice(["pay", "receive"], count),
        currency=currency,
        notional=_notionals(random, count),
        start=start,
        maturity=_months_after(start, 12 * years),
        index=index,
        fixed_rate=np.maximum(rate, -0.004).round(5),
    )


def fx_forwards(random: Generator, count: int) -> list[Row]:
    """Of up to 10 years, but mostly under two."""
    underlying = random.choice(list(_PAIRS), count, p=[0.7, 0.3])
    currency, spot = _levels(_PAIRS, underlying)
    days = np.clip(random.lognormal(5.7, 1.0, count), 7, 3650)
    return _rows(
        type=["forward"] * count,
        side=random.choice(["long", "short"], count),
        currency=currency,
        notional=_notionals(random, count),
        maturity=_weekday(days),
        underlying=underlying,
        strike=(spot * np.exp(0.018 * days / 365 + 0.025 * random.standard_normal(count))).round(4),
    )


def european_options(random: Generator, count: int) -> list[Row]:
    """Calls and puts near the money, on exchange rates and shares, of up to 10 years."""
    return _options(
        random, random.choice([*_PAIRS, *SHARES], count), np.clip(random.lognormal(6.2, 0.8, count), 14, 3650)
    )


def bermudans(random: Generator, count: int) -> list[Row]:
    """Half are swaptions with yearly exercise, and half share options with quarterly exercise."""
    years = random.integers(1, 4, count // 2)
    options = _options(random, random.choice(list(SHARES), len(years)), 365.0 * years)
    return _bermudan_swaptions(random, count - len(years)) + [
        option | {"exercises": 4 * life} for option, life in zip(options, years.tolist(), strict=True)
    ]


def _bermudan_swaptions(random: Generator, count: int) -> list[Row]:
    start, years = _weekday(random.integers(90, 1825, count)), random.choice([5, 7, 10], count)
    index = random.choice(list(_INDICES), count, p=_INDEX_WEIGHTS)
    currency, par = _levels(_INDICES, index)
    notice = np.busday_offset(start, -5)
    return _rows(
        type=["swaption"] * count,
        side=random.choice(["long", "short"], count),
        currency=currency,
        notional=_notionals(random, count),
        start=start,
        maturity=_months_after(start, 12 * years),
        index=index,
        fixed_rate=(par + 0.004 * random.standard_normal(count)).round(4),
        payoff=random.choice(["payer", "receiver"], count),
        exercises=[
            " ".join(_months_after(notice[[n]], 12 * np.arange(life)).astype(str))
            for n, life in enumerate(years)
        ],
        settlement=["physical"] * count,
    )


def _options(random: Generator, underlying: Iterable[str], days: Floats) -> list[Row]:
    count = len(days)
    currency, spot = _levels(_PAIRS | SHARES, underlying)
    return _rows(
        type=["option"] * count,
        side=random.choice(["long", "short"], count),
        currency=currency,
        notional=_two_figures(_notionals(random, count) / np.where(spot > 2, 2 * spot, 1)).astype(int),
        maturity=_weekday(days),
        underlying=underlying,
        strike=(spot * (1 + 0.025 * random.integers(-4, 5, count))).round(4),
        payoff=random.choice(["call", "put"], count),
    )


def _levels(known: dict[str, _Underlying], names: Iterable[str]) -> tuple[list[str], Floats]:
    chosen = [known[name] for name in names]
    return [each.currency for each in chosen], np.array([each.level for each in chosen])


def _notionals(random: Generator, count: int) -> Ints:
    return _two_figures(np.clip(8e6 * random.lognormal(0, 0.9, count), 5e5, 2.5e8)).astype(int)


def _two_figures(amounts: Floats) -> Floats:
    unit = 10 ** np.floor(np.log10(amounts) - 1)
    return (amounts / unit).round() * unit


def _weekday(days_from_today: Floats | Ints) -> Days:
    return np.busday_offset(_TODAY + days_from_today.astype("timedelta64[D]"), 0, "preceding")


def _months_after(days: Days, months: Ints) -> Days:
    return day_in(month_of(days) + months, day_of_month(days))


def _rows(**columns: Iterable[object]) -> list[Row]:
    cells = (np.asarray(column).tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
