"""What initial margin and capital add to a run of the synthetic dealer's book.

python -m benchmarks.capital [margin] [capital] [--trades 100000] [--paths N]
"""

import argparse
import shutil
from pathlib import Path

import pandas as pd

from benchmarks import dealer_book
from benchmarks.bank import TRADES, WORK, timed
from benchmarks.measure import Measurement


def book(trades: int) -> Path:
    shutil.rmtree(WORK, ignore_errors=True)
    return dealer_book.write_job(WORK / "job", trades)


def give_dynamic_margin(folder: Path) -> int:
    """Both ways, to a fifth of the netting sets, spread over those with a CSA. Returns how many."""
    sets = pd.read_csv(folder / "netting_sets.csv")
    secured, count = sets.index[sets["collateral"].notna()], max(len(sets) // 5, 1)
    chosen = secured[[k * len(secured) // count for k in range(count)]]
    for column in ("initial_margin", "own_initial_margin"):
        sets[column] = pd.Series("dynamic", chosen)
    sets.to_csv(folder / "netting_sets.csv", index=False)
    return count


def margin(folder: Path, plain: Measurement, *flags: object) -> None:
    margined = timed(f"with dynamic margin on {give_dynamic_margin(folder):,} sets", folder, *flags)
    print(f"dynamic margin adds {margined.cpu / plain.cpu - 1:.0%} to the CPU (target: at most 50%)")


def capital(folder: Path, plain: Measurement, *flags: object) -> None:
    with (folder / "job.toml").open("a") as settings:
        settings.write("\n[capital]\nenabled = true\nsa_cva = false\n")
    found = timed("with SA-CCR, BA-CVA and KVA", folder, *flags)
    print(f"capital adds {found.cpu / plain.cpu - 1:.0%} to the CPU (target: at most 10%)")


PARTS = {"margin": margin, "capital": capital}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    parser.add_argument("--trades", type=int, default=TRADES)
    parser.add_argument("--paths", type=int, help="by default the book's own")
    parser.add_argument("--no-warm-up", action="store_true", help="if the kernels are already compiled")
    options = parser.parse_args()
    if strangers := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(strangers)}")

    if not options.no_warm_up:
        give_dynamic_margin(folder := book(500))
        timed("warm-up, to fill the cache of compiled kernels", folder, "--paths", 256)
    flags = ("--paths", options.paths) if options.paths else ()
    plain = timed(f"dealer's book of {options.trades:,} trades", book(options.trades), *flags)
    for name in options.parts or PARTS:
        PARTS[name](book(options.trades), plain, *flags)
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
