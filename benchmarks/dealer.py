"""A synthetic dealer's book, from CSV files to the finished report, and how cost grows with its size.

python -m benchmarks.dealer [speed] [growth] [unused] [resets] [accuracy] [--scale 1] [--paths N]

`python -m benchmarks.ore --dealer TRADES` compares it with ORE.
"""

import argparse
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from benchmarks import bank, dealer_book
from benchmarks.bank import TRADES, WORK, timed
from benchmarks.measure import Measurement


@dataclass(frozen=True)
class Books:
    """Writes and times dealer's books, with every count of trades multiplied by `scale`."""

    scale: float
    paths: int | None
    seed: int

    @property
    def flags(self) -> tuple[object, ...]:
        return ("--paths", self.paths) if self.paths else ()

    def scaled(self, trades: int) -> int:
        return max(round(trades * self.scale), 1)

    def write(self, trades: int, **shape: object) -> Path:
        shutil.rmtree(WORK, ignore_errors=True)
        return dealer_book.write_job(WORK / "job", self.scaled(trades), seed=self.seed, **shape)

    @cached_property
    def whole(self) -> Measurement:
        return self.timed(TRADES)

    def timed(self, trades: int, equities: int = 200, **shape: object) -> Measurement:
        label = f"dealer's book of {self.scaled(trades):,} trades and {equities} equities"
        return timed(label, self.write(trades, equities=equities, **shape), *self.flags)


def speed(books: Books) -> None:
    linear = timed("linear bank's book", bank.book(books.scaled(TRADES)), *books.flags)
    dealer = books.whole
    print(f"{dealer.cpu / linear.cpu:.2f} times the linear book's CPU (target: at most 8; goal: 3)")
    print(f"{dealer.peak_memory / 1e9:.2f} GB (target: under 8)")


def growth(books: Books) -> None:
    few_equities, base, whole = books.timed(10_000, 20), books.timed(10_000), books.whole
    for axis, small, large in (("trades", base, whole), ("equities", few_equities, base)):
        print(f"10 times the {axis}: {large.cpu / small.cpu:.1f} times the CPU (target: at most 11)")


def unused(books: Books) -> None:
    few, many = (books.timed(1000, equities, products=["swap"]) for equities in (1, 201))
    print(f"200 unused equities add {many.cpu / few.cpu - 1:.0%} to the CPU (target: at most 30%)")


def resets(books: Books) -> None:
    """The book's linear trades, and the same with every cross-currency swap resetting and every third swap
    stepping."""
    linear = ["swap", "fx-forward", "cross-currency", "resetting-cross-currency"]
    for trades, exact in ((TRADES, False), (TRADES // 10, True)):
        folder = books.write(trades, equities=0, products=linear)
        with (folder / "job.toml").open("a") as settings:
            settings.write(f"exact = {str(exact).lower()}\n")
        rows = pd.read_csv(folder / "trades.csv").drop(columns="fx_reset").to_dict("records")
        pd.DataFrame(rows).to_csv(folder / "trades.csv", index=False)
        plain = timed(f"{len(rows):,} linear trades, {exact=}", folder, *books.flags)
        for number, row in enumerate(rows):
            row |= dealer_book.steps(row) if row["type"] == "swap" and number % 3 == 0 else {}
            row |= {"fx_reset": "yes"} if row["type"] == "cross-currency-swap" else {}
        pd.DataFrame(rows).to_csv(folder / "trades.csv", index=False)
        cost = timed("with resets and steps", folder, *books.flags).cpu / plain.cpu
        print(f"resets and steps cost {cost:.2f} times the CPU (target: at most 1.3)")


def accuracy(books: Books, sampled: int, paths: int) -> None:
    """Fast against plain EE in the smallest sets, with and without a CSA: they have least to hide behind."""
    folder = books.write(TRADES)
    has_csa = pd.read_csv(folder / "netting_sets.csv", index_col="netting_set")["collateral"].notna()
    sizes = bank.set_sizes(folder)
    chosen = pd.DataFrame({"trades": sizes, "CSA": has_csa[sizes.index]}).groupby("CSA").head(sampled)
    gaps = bank.gaps_in_ee(folder, chosen.index, paths)
    print(chosen.assign(**{"gap in EE, % of peak": 100 * gaps}).round(4))
    print(f"largest gap: {gaps.max():.3%} of peak EE (target: at most 0.3%)")


def main() -> None:
    timings = {"speed": speed, "growth": growth, "unused": unused, "resets": resets}
    everything = [*timings, "accuracy"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(everything)}; by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of trades")
    parser.add_argument("--paths", type=int, help="by default each book's own")
    parser.add_argument("--seed", type=int, default=1, help="of the dealer's book")
    parser.add_argument("--sets", type=int, default=2, help="for accuracy: so many with a CSA, and without")
    parser.add_argument("--no-warm-up", action="store_true", help="if the kernels are already compiled")
    options = parser.parse_args()
    parts = options.parts or everything
    if strangers := set(parts) - set(everything):
        parser.error(f"no such part: {', '.join(strangers)}")

    books = Books(options.scale, options.paths, options.seed)
    chosen = [part for name, part in timings.items() if name in parts]
    if chosen and not options.no_warm_up:
        timed("warm-up, to fill the cache of compiled kernels", books.write(500, equities=20), "--paths", 256)
    for part in chosen:
        part(books)
    if "accuracy" in parts:
        accuracy(books, options.sets, options.paths or 4096)
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
