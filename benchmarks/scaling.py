"""How a run scales with workers and with paths, each timed as a whole process.

python -m benchmarks.scaling [workers] [paths]
"""

import argparse
import json
import shutil
from pathlib import Path

import pandas as pd

import cvagraph
from benchmarks import flat_book
from benchmarks.measure import CVAGRAPH, Measurement, measure

WORK = Path(__file__).parent / "work" / "scaling"


def job(swaps: int, netting_sets: int, **simulation: object) -> Path:
    book = flat_book.Book(flat_book.swaps(swaps, netting_sets), quarters=80, paths=1)
    folder = flat_book.write_job(book, WORK / "job")
    changed = cvagraph.Job.load(folder).with_settings({"simulation": simulation})
    (folder / "job.toml").write_bytes(changed.files()["job.toml"])
    return folder


def timed(folder: Path, workers: int, paths: int) -> tuple[Measurement, float]:
    """Also returns the seconds of the value stage."""
    out = WORK / "run"
    shutil.rmtree(out, ignore_errors=True)
    found = measure([*CVAGRAPH, "run", folder, "--out", out, "--workers", workers, "--paths", paths])
    return found, json.loads((out / "manifest.json").read_text())["timings"]["value"]


def options(count: int) -> Path:
    """Twenty-year calls on one share, in the netting sets of a swap book."""
    folder = job(4, 4, block_paths=4096)
    sets = pd.read_csv(folder / "netting_sets.csv")["netting_set"]
    call = {"type": "option", "side": "long", "currency": "EUR", "notional": 1000, "underlying": "S"}
    call |= {"payoff": "call", "maturity": "2045-01-15"}
    trades = [
        call | {"trade_id": f"C{k}", "netting_set": sets[k % 4], "strike": 50 + k / 20} for k in range(count)
    ]
    share = {"factor": "S", "model": "gbm", "currency": "EUR", "spot": 100, "vol": 0.2}
    factors = [*pd.read_csv(folder / "factors.csv").to_dict("records"), share]
    for name, data in cvagraph.Job.load(folder).with_tables(trades=trades, factors=factors).files().items():
        (folder / name).write_bytes(data)
    return folder


def more_workers(paths: int = 49_152) -> None:
    """Two jobs in which valuing dominates. Swaps on the fast path would be over before they began."""
    jobs = {
        "2,000 European options": lambda: options(2000),
        "12 swaps valued one by one": lambda: job(12, 4, valuation="plain", block_paths=1024),
    }
    for label, write in jobs.items():
        folder = write()
        timed(folder, 1, 16)  # fills the cache of compiled kernels
        (one, one_valuing), (two, two_valuing) = (timed(folder, workers, paths) for workers in (1, 2))
        print(f"{label}, 80 dates, {paths:,} paths\n  1 worker:  {one}\n  2 workers: {two}")
        print(
            f"  {one.wall / two.wall:.2f} times as fast (target: at least 1.7); "
            f"the value stage alone, {one_valuing / two_valuing:.2f}",
            flush=True,
        )


def more_paths(swaps: int = 2000, paths: int = 16_384) -> None:
    folder = job(swaps, 64)
    timed(folder, 1, 16)
    print(f"{swaps:,} swaps in 64 netting sets, 80 dates, 1 worker")
    few, many = (timed(folder, 1, count)[0] for count in (paths, 10 * paths))
    for count, found in ((paths, few), (10 * paths, many)):
        print(f"  {count:>7,} paths: {found}; the worker {found.peak_child_memory / 1e9:.2f} GB")
    print(
        f"  {many.wall / few.wall:.1f} times the time (target: at most 11), and "
        f"{many.peak_child_memory / few.peak_child_memory:.2f} times its memory (target: at most 1.5)"
    )


def main() -> None:
    parts = {"workers": more_workers, "paths": more_paths}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    try:
        for name in parser.parse_args().parts or parts:
            parts[name]()
    finally:
        shutil.rmtree(WORK, ignore_errors=True)


if __name__ == "__main__":
    main()
