"""Bermudan swaptions beside ORE, and a Bermudan basket beside QuantLib, each timed as a whole process.

python -m benchmarks.early_exercise [--swaptions 50] [--paths 8192 65536] [--skip-ore]

ORE comes from its wheel: pip install 'cvagraph[ore]'.
"""

import argparse
import csv
import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks import flat_book
from benchmarks.measure import CVAGRAPH, measure
from benchmarks.ore import WORK, Outcome, run_cvagraph, run_ore
from cvagraph.studies.shen_cases import TEN_SHARES

FOLDER = WORK.parent / "early-exercise"
TARGET_SPEED_UP = 10
DATES = 20

_QUANTLIB = """
import sys
import QuantLib as ql

paths, steps, training = map(int, sys.argv[1:])
today, year = ql.Date(15, 1, 2025), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = today
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.06, year))
vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, year))
shares = ql.StochasticProcessArray(
    [ql.BlackScholesProcess(ql.makeQuoteHandle(40.0), curve, vol) for _ in range(10)],
    [[1.0 if i == j else 0.25 for j in range(10)] for i in range(10)],
)
payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 40.0), 10)
option = ql.BasketOption(payoff, ql.AmericanExercise(today, today + 365))
option.setPricingEngine(
    ql.MCAmericanBasketEngine(
        shares, "pseudorandom", timeSteps=steps, requiredSamples=paths, nCalibrationSamples=training, seed=1
    )
)
print(f"{option.NPV():.4f} ± {option.errorEstimate():.4f}")
"""


def swaptions(count: int, path_counts: Sequence[int]) -> None:
    book = flat_book.Book(
        flat_book.bermudan_swaptions(count), quarters=60, paths=4 * max(path_counts), seed=2
    )
    reference = run_cvagraph(book, FOLDER / "reference")

    def report(engine: str, outcome: Outcome) -> None:
        errors = [outcome.cva[name] / cva - 1 for name, cva in reference.cva.items()]
        spread = np.sqrt(np.mean(np.square(errors)))
        print(f"{engine:24} {outcome.measurement}; a set's CVA is off by {spread:.3%} (RMS)", flush=True)

    for paths in path_counts:
        print(f"{count} Bermudan swaptions x {book.quarters} dates x {paths:,} paths")
        runs = [run_cvagraph(replace(book, paths=paths, seed=1), FOLDER / "cvagraph") for _ in range(3)]
        ours = sorted(runs, key=lambda run: run.measurement.wall)[1]
        report("cvagraph (median of 3)", ours)
        theirs = run_ore(replace(book, paths=paths, seed=1), "amc", FOLDER / "ore", os.cpu_count() or 1)
        report("ORE AMC", theirs)
        wall, cpu = (
            theirs.measurement.wall / ours.measurement.wall,
            theirs.measurement.cpu / ours.measurement.cpu,
        )
        print(
            f"{'':24} {wall:.1f} times our wall time and {cpu:.1f} times our CPU (target: {TARGET_SPEED_UP})"
        )
    print(f"Errors are against cvagraph on {book.paths:,} other paths.\n")


def basket(paths: int) -> None:
    """QuantLib's engine allows exercise on every step, so both get a right on each date."""
    print(f"Put on the arithmetic mean of 10 shares, {DATES} rights and dates, {paths:,} paths")
    case = replace(TEN_SHARES, dates=DATES, terms={"strike": 40, "exercises": DATES, "basket": "arithmetic"})
    job, results = FOLDER / "basket" / "job", FOLDER / "basket" / "results"
    shutil.rmtree(job.parent, ignore_errors=True)
    job.mkdir(parents=True)
    for name, data in case.job({"BASKET": {}}, paths).files().items():
        (job / name).write_bytes(data)
    runs = [measure([*CVAGRAPH, "run", job, "--out", results, "--overwrite"]) for _ in range(3)]
    ours = sorted(runs, key=lambda run: run.cpu)[1]
    (row,) = csv.DictReader((results / "summary.csv").read_text().splitlines())
    print(f"{'cvagraph, the whole job':38} {ours}; price {float(row['npv']):.4f}", flush=True)
    for training in (paths, 2048):
        theirs = measure([sys.executable, "-c", _QUANTLIB, paths, DATES, training])
        print(f"{f'QuantLib, price, trained on {training:,}':38} {theirs}; price {theirs.output.strip()}")
        print(f"{'':38} {theirs.cpu / ours.cpu:.2f} times our CPU (target: above 1)", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--swaptions", type=int, default=50)
    parser.add_argument("--paths", type=int, nargs="+", default=[8192, 65_536])
    parser.add_argument("--basket-paths", type=int, default=60_000)
    parser.add_argument("--skip-ore", action="store_true", help="run the basket alone")
    options = parser.parse_args()
    if not options.skip_ore:
        swaptions(options.swaptions, options.paths)
    basket(options.basket_paths)


if __name__ == "__main__":
    main()
