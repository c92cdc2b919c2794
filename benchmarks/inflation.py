"""What inflation swaps cost, beside rate swaps with the same dates: `python -m benchmarks.inflation`.

The book is synthetic: seasoned and new swaps of 5 to 40 years.
"""

import sys
import tempfile
import time
from datetime import date, timedelta

import numpy as np

import cvagraph

AS_OF = date(2025, 1, 15)
KINDS = {"swap": "EURIBOR-6M", "inflation-swap": "EUHICPXT", "year-on-year-swap": "EUHICPXT"}


def job(kind: str, trades: int, sets: int, paths: int) -> cvagraph.Job:
    random, rows = np.random.default_rng(1), []
    for k in range(trades):
        start = AS_OF - timedelta(int(random.integers(1400)))
        terms = {"type": kind, "index": KINDS[kind], "currency": "EUR", "notional": 1e7, "fixed_rate": 0.022}
        terms |= {"start": start, "maturity": f"{random.integers(5, 41)}Y", "side": ("pay", "receive")[k % 2]}
        rows.append({"trade_id": f"T{k}", "netting_set": f"NS{k // 2 % sets}"} | terms)
    months, days = np.datetime64("2024-11") - np.arange(72), np.datetime64(AS_OF) - np.arange(200)
    fixings = [{"index": "EUHICPXT", "date": m.item(), "value": 126 / 1.002**k} for k, m in enumerate(months)]
    fixings += [{"index": "EURIBOR-6M", "date": day.item(), "value": 0.025} for day in days]
    curves = {"EUR": ("zero", 0.025), "EUHICPXT": ("inflation", 0.022), "CPTY": ("hazard", 0.01)}
    inflation = {"model": "jarrow-yildirim", "currency": "EUR", "vol": 0.009, "real_vol": 0.007}
    simulation = {"paths": paths, "grid": "12x1M, 36x3M, 60x6M", "grid_bias": "off"}
    return cvagraph.Job(
        {"as_of": AS_OF, "currency": "EUR", "simulation": simulation},
        trades=rows,
        netting_sets=[{"netting_set": f"NS{k}", "counterparty": "CPTY"} for k in range(sets)],
        counterparties=[{"counterparty": "CPTY"}],
        curves=[{"curve": name, "kind": k, "tenor": "45Y", "quote": q} for name, (k, q) in curves.items()],
        factors=[
            {"factor": "EUR", "model": "hull-white", "vol": 0.009, "mean_reversion": 0.03},
            {"factor": "EUHICPXT", "mean_reversion": 0.05} | inflation,
        ],
        correlations=[{"first": "EUR", "second": "EUHICPXT.2", "correlation": 0.6}],
        fixings=fixings,
    )


def cpu_seconds(work: cvagraph.Job) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        cvagraph.run(work, f"{folder}/run")
        return time.process_time() - began


def main(trades: int = 4000, sets: int = 20, paths: int = 2048) -> None:
    print(f"CPU seconds of a run: {trades:,} trades in {sets} netting sets, on 109 dates and {paths:,} paths")
    for kind in KINDS:
        cpu_seconds(job(kind, 4, 1, 64))  # loads the kernels
        print(f"{kind:20}{cpu_seconds(job(kind, trades, sets, paths)):8.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
