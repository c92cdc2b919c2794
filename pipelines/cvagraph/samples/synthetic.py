"""Job folders to try the product on: the sample book, or a bank's book of any size in the same market."""

import csv
import math
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np

from cvagraph.samples.random_trades import AS_OF, SHARES, Row, bermudans, european_options, fx_forwards, swaps
from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.capital.classification import BASEL_WORDS
from cvagraph_core.problems import CvagraphError

_SAMPLE = files("cvagraph.samples") / "sample"
_STARTER = files("cvagraph.samples") / "starter"
_OWN_NAME = "Sample Bank"
_TRADES_PER_SET, _SETS_PER_COUNTERPARTY, _TRADES_PER_BERMUDAN = 100, 2.5, 500
_CDS_SLOPE = {"1Y": 0.45, "3Y": 0.75, "5Y": 1.0, "7Y": 1.15, "10Y": 1.27}
_JOB = f"""\
# A synthetic book. Every name, trade, quote and fixing in it is invented.
as_of = {{as_of}}
currency = "EUR"

[simulation]
paths = 10000
grid = "12x1M, 60x3M, 28x6M"
exact = {{exact}}

[market]
fx_spot = "spot-date"
cds = "standard"

[metrics]
own_name = "{_OWN_NAME}"
"""


def write_sample(folder: Path, small: bool = False) -> None:
    """Copy the sample book, or the starter of three trades, into `folder`. It replaces files."""
    folder.mkdir(parents=True, exist_ok=True)
    for entry in (_STARTER if small else _SAMPLE).iterdir():
        (folder / entry.name).write_bytes(entry.read_bytes())


def write_synthetic(
    folder: Path,
    trades: int,
    *,
    mixed: bool = False,
    netting_sets: int | None = None,
    seed: int = 1,
    exact: bool = True,
) -> None:
    """Write swaps and FX forwards in netting sets of very unequal size, by default one per 100 trades.

    In a `mixed` book a tenth of the trades are European options and one in 500 is a Bermudan; half the
    sets are collateralised and a tenth have wrong-way risk.
    """
    sets = math.ceil(trades / _TRADES_PER_SET) if netting_sets is None else netting_sets
    if not 1 <= sets <= trades:
        raise CvagraphError(
            f"A book needs at least one trade in each netting set, and at least one set, "
            f"not {trades:,} trades in {sets:,} sets."
        )
    structure, terms = np.random.default_rng(seed).spawn(2)
    set_of_trade = _unequal_groups(structure, trades, sets, dispersion=1.5)
    owner_of_set = _unequal_groups(structure, sets, math.ceil(sets / _SETS_PER_COUNTERPARTY), dispersion=0.7)
    set_names, names = _numbered("NS", sets), _numbered("CP", owner_of_set.max() + 1)
    spreads = 0.011 * structure.lognormal(0, 0.65, len(names))

    deals = _trades(terms, trades, mixed)
    rows = [
        {"trade_id": trade_id, "netting_set": set_names[number], **deal}
        for trade_id, number, deal in zip(_numbered("T", trades), set_of_trade.tolist(), deals, strict=True)
    ]
    agreements: list[Row] = [
        {"netting_set": name, "counterparty": names[owner]}
        for name, owner in zip(set_names, owner_of_set, strict=True)
    ]
    counterparties: list[Row] = [{"counterparty": name, "recovery": 0.4} for name in (*names, _OWN_NAME)]
    for number, (row, spread) in enumerate(zip(counterparties, spreads, strict=False)):
        row |= basel_classes(number, spread < 0.015)
    if mixed:
        for number in structure.permutation(sets)[: (sets + 1) // 2]:
            agreements[number] |= _collateral(structure)
        trade_counts = np.bincount(owner_of_set[set_of_trade])
        for turn, owner in enumerate(_owners_of_a_tenth(structure, owner_of_set)):
            counterparties[owner] |= _wrong_way(turn, trade_counts[owner])

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text(_JOB.format(as_of=AS_OF, exact=str(exact).lower()), encoding="utf-8")
    _write_market(folder, names, spreads, with_shares=mixed)
    for name, table in {"trades": rows, "netting_sets": agreements, "counterparties": counterparties}.items():
        _write(folder / f"{name}.csv", table)


def basel_classes(number: int, is_good: bool) -> Row:
    """For a synthetic counterparty of investment grade or not. Sectors go in turn."""
    sectors = BASEL_WORDS["basel_sector"]
    quality = {"credit_quality": "IG" if is_good else "HY", "basel_risk_weight": 0.75 if is_good else 1.0}
    return {"basel_sector": sectors[number % len(sectors)], **quality}


def _trades(random: np.random.Generator, count: int, mixed: bool) -> list[Row]:
    options, early = (count // 10, count // _TRADES_PER_BERMUDAN) if mixed else (0, 0)
    forwards = (count - options - early) * 15 // 100
    deals = swaps(random, count - options - early - forwards) + fx_forwards(random, forwards)
    deals += european_options(random, options) + bermudans(random, early)
    return [deals[number] for number in random.permutation(count)]


def _unequal_groups(random: np.random.Generator, members: int, groups: int, dispersion: float) -> Ints:
    """The group of each member, in order. None is empty, and sizes are about lognormal."""
    weights = random.lognormal(0, dispersion, groups)
    return np.repeat(np.arange(groups), 1 + random.multinomial(members - groups, weights / weights.sum()))


def _numbered(prefix: str, count: int) -> list[str]:
    digits = len(str(count))
    return [f"{prefix}{number:0{digits}}" for number in range(1, count + 1)]


def _collateral(random: np.random.Generator) -> Row:
    threshold = random.choice([0, 0, 1_000_000, 5_000_000])
    terms: Row = (
        {"collateral": "one-way"}
        if random.random() < 0.15
        else {"collateral": "two-way", "own_threshold": threshold}
    )
    return terms | {
        "threshold": threshold,
        "minimum_transfer": random.choice([0, 100_000, 500_000]),
        "margin_period": "14D",
    }


def _owners_of_a_tenth(random: np.random.Generator, owner_of_set: Ints) -> Iterator[int]:
    """Counterparties drawn at random until they hold a tenth of the netting sets."""
    held, wanted = np.bincount(owner_of_set), math.ceil(len(owner_of_set) / 10)
    for owner in random.permutation(len(held)):
        if held[owner] <= wanted:
            wanted -= held[owner]
            yield int(owner)


def _wrong_way(turn: int, trades: int) -> Row:
    if turn % 2:
        return {"wrong_way": "share", "share": list(SHARES)[turn // 2 % len(SHARES)], "b": -1.5}
    usual_move = 1e6 * math.sqrt(trades)  # of the value of that many trades, in euros
    return {"wrong_way": "value", "b": f"{0.3 / usual_move:.2g}"}


def _write_market(folder: Path, names: Sequence[str], spreads: Floats, with_shares: bool) -> None:
    """The sample book's rates and factors, with a CDS curve for each counterparty."""
    inflation = {row["curve"] for row in _sample("curves") if row["kind"] == "inflation"}
    curves = [
        row
        for row in _sample("curves")
        if row["kind"] not in ("cds", "hazard", "inflation") or row["curve"] == _OWN_NAME
    ]
    curves += [
        {"curve": name, "kind": "cds", "tenor": tenor, "quote": round(spread * slope, 5)}
        for name, spread in zip(names, np.clip(spreads, 0.002, 0.05).tolist(), strict=True)
        for tenor, slope in _CDS_SLOPE.items()
    ]
    factors = [
        row
        for row in _sample("factors")
        if row["model"] in ("hull-white", "fx") or (with_shares and row["factor"] in SHARES)
    ]
    kept = {row["factor"] for row in factors}
    correlations = [row for row in _sample("correlations") if {row["first"], row["second"]} <= kept]
    for name, table in {
        "curves": curves,
        "factors": factors,
        "correlations": correlations,
        "fixings": [row for row in _sample("fixings") if row["index"] not in inflation],
        "vol_quotes": _sample("vol_quotes"),
    }.items():
        _write(folder / f"{name}.csv", table)


def _sample(table: str) -> list[Row]:
    rows = csv.DictReader((_SAMPLE / f"{table}.csv").read_text(encoding="utf-8").splitlines())
    return [{column: cell for column, cell in row.items() if cell} for row in rows]


def _write(path: Path, rows: Sequence[Row]) -> None:
    columns = dict.fromkeys(column for layout in dict.fromkeys(map(tuple, rows)) for column in layout)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(row.get, columns) for row in rows)
