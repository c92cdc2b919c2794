"""How the time and memory of `cvagraph import-ore` grow with the portfolio, on synthetic trades and quotes.

usage: python -m benchmarks.ore_import [TRADES ...]
"""

import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path
from random import Random

from benchmarks.measure import CVAGRAPH, Measurement, measure
from tests.storage.ore import synthetic_run

SIZES = (1_000, 10_000, 100_000)
TRADES_IN_A_SET = 100
FIRST_START = date(2019, 9, 5)


def trade(number: int, random: Random) -> str:
    """Seven in ten are swaps. One of those seven has a first date, so that its dates must be listed."""
    name, netting_set = f"T{number}", f"SET-{number // TRADES_IN_A_SET}"
    if number % 10 == 0:
        return synthetic_run.price_forward(
            name, "Equity", "GLIDER", "EUR", random.uniform(20, 40), netting_set=netting_set
        )
    if number % 10 < 3:
        return synthetic_run.fx_forward(name, "USD", random.uniform(1.1, 1.3), netting_set)
    start = FIRST_START + timedelta(random.randrange(700))
    end = start + timedelta(random.randrange(700, 7000))
    swap = synthetic_run.swap(name, "EUR-EURIBOR-6M", random.uniform(0.01, 0.03), start, end, netting_set)
    return (
        swap.replace("</Rules>", f"<FirstDate>{start + timedelta(50)}</FirstDate></Rules>")
        if number % 10 == 3
        else swap
    )


def imported(trades: int) -> tuple[Measurement, int]:
    """With the size of the portfolio's file."""
    random = Random(1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        main_file = synthetic_run.Run.of(*(trade(number, random) for number in range(trades))).write(folder)
        size = main_file.with_name("portfolio.xml").stat().st_size
        return measure([*CVAGRAPH, "import-ore", main_file, "--out", folder / "job"]), size


def main() -> None:
    base, _ = imported(10)
    print(f"10 trades: {base}")
    for trades in map(int, sys.argv[1:] or SIZES):
        run, size = imported(trades)
        time, memory = (run.cpu - base.cpu) / trades, (run.peak_memory - base.peak_memory) / trades
        print(
            f"{trades:,} trades, {size / 1e6:.0f} MB: {run}; {time * 1e3:.2f} ms, {memory / 1e3:.1f} kB each"
        )


if __name__ == "__main__":
    main()
