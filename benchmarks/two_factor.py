"""The linear bank's book with two rate factors in every currency, against the same book with one.

python -m benchmarks.two_factor [--trades N] [--paths N] [--sets N] [--exact]
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.bank import PATHS, TRADES, WORK, book, gaps_in_ee, set_sizes, timed

SECOND_DRIVER = {"model": "hull-white-2f", "second_vol": "0.01", "second_reversion": "0.45"}
CORRELATION = -0.6
"""Of a currency's two drivers. The second also takes this share of the first's other correlations."""


def add_second_drivers(folder: Path) -> None:
    factors, pairs = (pd.read_csv(folder / f"{name}.csv", dtype=str) for name in ("factors", "correlations"))
    is_rate = factors["model"] == "hull-white"
    for column, cell in SECOND_DRIVER.items():
        factors.loc[is_rate, column] = cell
    rates, pairs["correlation"] = factors.loc[is_rate, "factor"], pairs["correlation"].astype(float)
    for side in ("first", "second"):
        own = pairs[pairs[side].isin(rates)]
        more = {side: own[side] + ".2", "correlation": (CORRELATION * own["correlation"]).round(6)}
        pairs = pd.concat([pairs, own.assign(**more)], ignore_index=True)
    within = pd.DataFrame({"first": rates, "second": rates + ".2", "correlation": CORRELATION})
    factors.to_csv(folder / "factors.csv", index=False)
    pd.concat([pairs, within]).to_csv(folder / "correlations.csv", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trades", type=int, default=TRADES)
    parser.add_argument("--paths", type=int, default=PATHS)
    parser.add_argument(
        "--sets", type=int, default=12, help="how many are checked against the reference pricer"
    )
    parser.add_argument("--exact", action="store_true", help="time exact figures, on each set's own dates")
    options = parser.parse_args()

    def cost(label: str, trades: int, paths: int, has_two: bool) -> float:
        folder = book(trades)
        if has_two:
            add_second_drivers(folder)
        if options.exact:
            settings = folder / "job.toml"
            settings.write_text(settings.read_text().replace("exact = false", "exact = true"))
        return timed(label, folder, "--paths", paths).cpu

    for has_two in (False, True):
        cost("warm-up, to fill the cache of compiled kernels", 1000, 256, has_two)
    one = cost("one factor", options.trades, options.paths, has_two=False)
    two = cost("two factors", options.trades, options.paths, has_two=True)
    print(f"two factors cost {two / one:.2f} times the CPU of one (target: at most 3)")

    if options.sets:
        add_second_drivers(folder := book(options.trades))
        sizes = set_sizes(folder)
        sizes = sizes[sizes <= max(40, sizes.min())]  # small sets have the least to hide behind
        chosen = sizes.iloc[np.unique(np.linspace(0, len(sizes) - 1, options.sets).astype(int))]
        gaps = gaps_in_ee(folder, chosen.index, min(options.paths, 4096))
        print(pd.DataFrame({"trades": chosen, "gap in EE, % of peak": 100 * gaps}).round(4))
        print(f"largest gap: {gaps.max():.3%} of peak EE (target: at most 0.3%)")
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
