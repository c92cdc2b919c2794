"""Synthetic books that cvagraph and ORE read with the same meaning.

One currency, flat curves, one-factor Hull-White, ACT/365F, no holidays and no fixing lag: nothing is left
for the two engines' conventions to disagree on.
"""

import csv
import math
import random
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path

AS_OF = date(2025, 1, 15)
INDEX, INDEX_MONTHS = "EUR-FLAT-6M", 6
ZERO_RATE, VOL, MEAN_REVERSION = 0.03, 0.01, 0.03
COUNTERPARTY, HAZARD, RECOVERY = "CPTY", 0.02, 0.4


@dataclass(frozen=True)
class Swap:
    """Annual fixed against the index. With `exercises`, a bought right to enter what remains of it."""

    trade_id: str
    netting_set: str
    pays_fixed: bool
    notional: float
    fixed_rate: float
    start: date
    years: int
    exercises: tuple[date, ...] = ()
    settlement: str = "physical"

    @property
    def maturity(self) -> date:
        return months_after(self.start, 12 * self.years)


@dataclass(frozen=True)
class Book:
    trades: tuple[Swap, ...]
    quarters: int
    """The number of exposure dates, three months apart."""
    paths: int
    seed: int = 1

    @property
    def netting_sets(self) -> list[str]:
        return sorted({trade.netting_set for trade in self.trades})

    @property
    def valuations(self) -> int:
        return len(self.trades) * self.quarters * self.paths

    @property
    def fixings(self) -> dict[date, float]:
        """Past fixings, at the rate that today's flat curve gives."""
        fixings = {}
        for start in {trade.start for trade in self.trades}:
            resets = (months_after(start, INDEX_MONTHS * period) for period in range(12 * 40 // INDEX_MONTHS))
            for first, last in pairwise(resets):
                if first >= AS_OF:
                    break
                accrual = (last - first).days / 365
                fixings[first] = math.expm1(ZERO_RATE * accrual) / accrual
        return dict(sorted(fixings.items()))


def months_after(day: date, months: int) -> date:
    years, month = divmod(day.month - 1 + months, 12)
    return day.replace(year=day.year + years, month=month + 1)


def swaps(count: int, netting_sets: int = 10) -> tuple[Swap, ...]:
    """Seasoned and forward-starting swaps of 2 to 30 years, starting on any day up to the 28th."""
    draw = random.Random(2025)
    return tuple(
        Swap(
            trade_id=f"SWAP-{number:06}",
            netting_set=f"SET-{number % netting_sets:03}",
            pays_fixed=draw.choice([True, False]),
            notional=1e6 * draw.randint(1, 20),
            fixed_rate=draw.randint(200, 400) / 1e4,
            start=months_after(AS_OF.replace(day=draw.randint(1, 28)), draw.randint(-18, 12)),
            years=draw.randint(2, 30),
        )
        for number in range(count)
    )


def bermudan_swaptions(count: int, netting_sets: int = 5) -> tuple[Swap, ...]:
    """Rights to enter swaps of 4 to 10 years that start within 5, once a year."""
    draw = random.Random(2026)
    terms = [(months_after(AS_OF, draw.randint(12, 60)), draw.randint(4, 10)) for _ in range(count)]
    return tuple(
        Swap(
            trade_id=f"BERMUDAN-{number:04}",
            netting_set=f"SET-{number % netting_sets:03}",
            pays_fixed=draw.choice([True, False]),
            notional=1e6 * draw.randint(1, 20),
            fixed_rate=draw.randint(250, 350) / 1e4,
            start=start,
            years=years,
            exercises=tuple(months_after(start, 12 * year) for year in range(years)),
        )
        for number, (start, years) in enumerate(terms)
    )


def write_job(book: Book, folder: Path) -> Path:
    """Write the book as a cvagraph job, with ORE's rule for CVA: exposure at the end of each interval."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text(
        f'as_of = {AS_OF}\ncurrency = "EUR"\n\n'
        f'[simulation]\npaths = {book.paths}\nseed = {book.seed}\ngrid = "{book.quarters}x3M"\n\n'
        '[metrics]\npfe = [0.95]\ncva_rule = "end"\n\n'
        f'[indices.{INDEX}]\ncurrency = "EUR"\ntenor = "{INDEX_MONTHS}M"\n'
        'day_count = "ACT/365F"\ncalendar = "none"\nfixing_lag = 0\n'
    )
    rates = {"factor": "EUR", "model": "hull-white", "currency": "EUR", "vol": VOL}
    tables: dict[str, Iterable[Mapping[str, object]]] = {
        "curves": [
            {"curve": "EUR", "kind": "zero", "tenor": "1Y", "quote": ZERO_RATE},
            {"curve": COUNTERPARTY, "kind": "hazard", "tenor": "1Y", "quote": HAZARD},
        ],
        "factors": [rates | {"mean_reversion": MEAN_REVERSION}],
        "counterparties": [{"counterparty": COUNTERPARTY, "recovery": RECOVERY}],
        "netting_sets": [{"netting_set": name, "counterparty": COUNTERPARTY} for name in book.netting_sets],
        "fixings": [{"index": INDEX, "date": day, "value": rate} for day, rate in book.fixings.items()],
        "trades": map(_trade_row, book.trades),
    }
    for name, rows in tables.items():
        write_table(folder / f"{name}.csv", list(rows))
    return folder


def _trade_row(trade: Swap) -> dict[str, object]:
    row: dict[str, object] = {
        "trade_id": trade.trade_id,
        "netting_set": trade.netting_set,
        "type": "swap",
        "side": "pay" if trade.pays_fixed else "receive",
        "currency": "EUR",
        "notional": trade.notional,
        "start": trade.start,
        "maturity": trade.maturity,
        "fixed_rate": trade.fixed_rate,
        "index": INDEX,
        "fixed_period": "12M",
        "fixed_day_count": "ACT/365F",
    }
    if trade.exercises:
        row |= {
            "type": "swaption",
            "side": "long",
            "payoff": "payer" if trade.pays_fixed else "receiver",
            "exercises": " ".join(map(str, trade.exercises)),
            "settlement": trade.settlement,
        }
    return row


def write_table(path: Path, rows: list[Mapping[str, object]]) -> None:
    if not rows:
        path.unlink(missing_ok=True)
        return
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(column for row in rows for column in row)))
        writer.writeheader()
        writer.writerows(rows)
