"""The same book through cvagraph and the Open Source Risk Engine, each timed as a whole process.

python -m benchmarks.ore [--swaps 1000] [--quarters 80] [--paths 8192] [--modes amc amc-cg] [--threads N]
python -m benchmarks.ore --dealer TRADES [--paths 4096] [--threads N]

The second form takes the part of the synthetic dealer's book that ORE's American Monte Carlo can value.
ORE comes from its wheel: pip install 'cvagraph[ore]'. It takes minutes at the default size.
"""

import argparse
import csv
import importlib.util
import math
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path

import jinja2

from benchmarks import flat_book, ore_dealer
from benchmarks.flat_book import AS_OF, HAZARD, RECOVERY, Book, months_after
from benchmarks.measure import CVAGRAPH, Measurement, measure

MODES = ("amc", "amc-cg")
WORK = Path(__file__).parent / "work" / "ore"
TARGET_SPEED_UP, TARGET_DEALER_SPEED_UP = 40, 20

_TEMPLATES = Path(__file__).parent / "ore_inputs"
_RUN_ORE = (
    "import ORE; inputs = ORE.Parameters(); inputs.fromFile('ore.xml'); ORE.OREApp(inputs, False).run()"
)


@dataclass(frozen=True)
class Outcome:
    measurement: Measurement
    cva: dict[str, float]
    """By netting set."""
    npv: dict[str, float]
    """By trade."""
    folder: Path
    """Where the engine left its result files."""


def run_ore(
    book: Book,
    mode: str,
    folder: Path,
    threads: int = 1,
    regression_order: int = 4,
    training_paths: int | None = None,
) -> Outcome:
    """Run ORE's American Monte Carlo: `amc`, or `amc-cg`, its computation-graph version (swaps only)."""
    settings = {
        "graph": mode == "amc-cg",
        "threads": threads,
        "regression_order": regression_order,
        "training_paths": training_paths or book.paths,
        "grid": _grid(book, mode),
        "seed": book.seed,
        "dealer": False,
    }
    results = folder / "results"
    measurement = launch_ore(
        folder, vars(flat_book) | settings | {"book": book}, [t.trade_id for t in book.trades]
    )
    cva = {
        name: _cva(results / f"exposure_nettingset_{name}.csv", book.quarters) for name in book.netting_sets
    }
    return Outcome(measurement, cva, ore_npvs(results), results)


def run_ore_dealer(job: Path, folder: Path, threads: int, regression_order: int = 4) -> Outcome:
    """Run ORE's `amc` on a job of `dealer_book` that holds only `ore_dealer.PRODUCTS`."""
    inputs = ore_dealer.template_inputs(job)
    settings = {"graph": False, "dealer": True, "threads": threads, "regression_order": regression_order}
    measurement = launch_ore(folder, inputs | settings, [trade.trade_id for trade in inputs["trades"]])
    results = folder / "results"
    cva = {row["NettingSetId"]: float(row["CVA"]) for row in _rows(results / "xva.csv") if not row["TradeId"]}
    return Outcome(measurement, cva, ore_npvs(results), results)


def launch_ore(folder: Path, inputs: Mapping[str, object], trade_ids: Iterable[str]) -> Measurement:
    """Fill in the templates, and run ORE on them. The dealer's book has its own version of some."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(
            [_TEMPLATES / "dealer", _TEMPLATES] if inputs["dealer"] else _TEMPLATES
        ),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for file in _TEMPLATES.glob("*.j2"):
        (folder / file.stem).write_text(templates.get_template(file.name).render(inputs))
    measurement = measure([sys.executable, "-c", _RUN_ORE], cwd=folder)

    # ORE exits with 0 after a failure or a dropped trade, so its log and its tables have the last word.
    results = folder / "results"
    log = (results / "log.txt").read_text().splitlines()
    if failures := [line for line in log if line.startswith(("ALERT", "CRITICAL", "ERROR"))]:
        raise RuntimeError(f"ORE failed in {folder}:\n" + "\n".join(failures[:5]))
    if dropped := set(trade_ids) - {row["TradeId"] for row in _rows(results / "xva.csv")}:
        raise RuntimeError(f"ORE left out {len(dropped)} trades in {folder}, such as {min(dropped)}")
    return measurement


def ore_npvs(results: Path) -> dict[str, float]:
    return {row["TradeId"]: float(row["NPV(Base)"]) for row in _rows(results / "npv.csv")}


def run_cvagraph(book: Book, folder: Path) -> Outcome:
    shutil.rmtree(folder, ignore_errors=True)
    return run_job(flat_book.write_job(book, folder / "job"), folder / "results")


def run_job(job: Path, results: Path) -> Outcome:
    shutil.rmtree(results, ignore_errors=True)
    measurement = measure([*CVAGRAPH, "run", job, "--out", results])
    cva = {row["netting_set"]: float(row["cva_i"]) for row in _rows(results / "summary.csv")}
    npv = {row["trade_id"]: float(row["npv"]) for row in _rows(results / "trades.csv")}
    return Outcome(measurement, cva, npv, results)


def _grid(book: Book, mode: str) -> str:
    quarters = book.quarters
    # This mode drops a trade that outlives the grid. One long last step instead of quarters would save it
    # about 30% of its time, but its Euler scheme then takes 2% off the CVA.
    while mode == "amc-cg" and months_after(AS_OF, 3 * quarters) <= max(t.maturity for t in book.trades):
        quarters += 1
    return f"{quarters},3M"


def _cva(profile: Path, quarters: int) -> float:
    """ORE's own formula on its discounted exposure, over the dates that both engines have."""
    rows = _rows(profile)[: quarters + 1]
    survival = [math.exp(-HAZARD * (date.fromisoformat(row["Date"]) - AS_OF).days / 365) for row in rows]
    defaults = [before - after for before, after in pairwise(survival)]
    return (1 - RECOVERY) * sum(
        mass * float(row["EPE"]) for mass, row in zip(defaults, rows[1:], strict=True)
    )


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().removeprefix("#").splitlines()))


def _report(engine: str, book: Book, outcome: Outcome) -> None:
    rate = book.valuations / outcome.measurement.cpu / 1e6
    cva = sum(outcome.cva.values())
    print(
        f"{engine:22} {outcome.measurement}, {rate:,.1f} M valuations per CPU second, CVA {cva:,.0f}",
        flush=True,
    )


def compare_swaps(swaps: int, quarters: int, paths: int, modes: Iterable[str], threads: int) -> None:
    book = Book(flat_book.swaps(swaps), quarters, paths)
    print(f"{swaps:,} swaps x {book.quarters} dates x {book.paths:,} paths")

    run_cvagraph(book, WORK / "cvagraph")  # fills the cache of compiled kernels
    runs = [run_cvagraph(book, WORK / "cvagraph") for _ in range(3)]
    ours = sorted(runs, key=lambda run: run.measurement.wall)[1]
    _report("cvagraph (median of 3)", book, ours)

    walls = []
    for mode in modes:
        theirs = run_ore(book, mode, WORK / mode, threads)
        _report(f"ORE {mode}", book, theirs)
        cva_gap = sum(theirs.cva.values()) / sum(ours.cva.values()) - 1
        npv_gap = max(abs(theirs.npv[t.trade_id] - ours.npv[t.trade_id]) / t.notional for t in book.trades)
        print(f"{'':22} its CVA differs by {cva_gap:+.2%}, and no NPV by more than {npv_gap:.0e} of notional")
        walls.append(theirs.measurement.wall)
    if walls:
        speed_up = min(walls) / ours.measurement.wall
        print(f"ORE's fastest mode takes {speed_up:.1f} times our wall time (target: {TARGET_SPEED_UP})")


def compare_dealer(trades: int, paths: int, threads: int, repeats: int) -> None:
    job = ore_dealer.write_job(WORK / "dealer-job", trades, paths)
    print(f"{trades:,} trades of the dealer's book x {paths:,} paths: {', '.join(ore_dealer.PRODUCTS)}")
    runs = [run_job(job, WORK / "dealer-cvagraph") for _ in range(repeats)]
    ours = sorted(runs, key=lambda run: run.measurement.wall)[(repeats - 1) // 2]
    print(f"cvagraph (median of {repeats}): {ours.measurement}", flush=True)
    theirs = run_ore_dealer(job, WORK / "dealer-amc", threads)
    print(f"ORE amc: {theirs.measurement}")

    margined = {row["netting_set"] for row in _rows(job / "netting_sets.csv") if row["collateral"]}
    for label, sets in (("with a CSA", margined), ("without", ours.cva.keys() - margined)):
        our_cva, their_cva = (sum(each.cva.get(name, 0.0) for name in sets) for each in (ours, theirs))
        print(f"CVA of {len(sets)} sets {label}: cvagraph {our_cva:,.0f}, ORE {their_cva:,.0f}")
    for product, gap in ore_dealer.npv_gaps(job, ours.npv, theirs.npv).items():
        print(f"{product}: no NPV differs by more than {gap:.0e} of notional")
    speed_up = theirs.measurement.wall / ours.measurement.wall
    print(f"ORE takes {speed_up:.1f} times our wall time (target: {TARGET_DEALER_SPEED_UP})")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--swaps", type=int, default=1000)
    parser.add_argument("--quarters", type=int, default=80)
    parser.add_argument("--paths", type=int, help="by default 8,192, or 4,096 with --dealer")
    parser.add_argument("--modes", nargs="*", choices=MODES, default=MODES, help="none: time cvagraph alone")
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="ORE's")
    parser.add_argument("--dealer", type=int, metavar="TRADES", help="the dealer's book instead of swaps")
    parser.add_argument("--repeats", type=int, default=3, help="with --dealer: how often cvagraph runs")
    options = parser.parse_args()
    if (options.modes or options.dealer) and not importlib.util.find_spec("ORE"):
        parser.error("ORE is not installed: pip install 'cvagraph[ore]'")
    if options.dealer:
        compare_dealer(options.dealer, options.paths or 4096, options.threads, options.repeats)
    else:
        compare_swaps(options.swaps, options.quarters, options.paths or 8192, options.modes, options.threads)


if __name__ == "__main__":
    main()
