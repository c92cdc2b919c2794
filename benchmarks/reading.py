"""How long a large job takes to read, and a large result table to write."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from cvagraph.samples.synthetic import write_synthetic
from cvagraph_storage.job import Job, read_job
from cvagraph_storage.spreadsheets import csv_text

TRADES = 100_000
TARGET_SECONDS = 1.5


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_synthetic(Path(scratch), TRADES)
        read_job(Job({}))  # imports the products and models
        started = time.process_time()
        tables = read_job(Job.load(scratch))
        seconds = time.process_time() - started
    trades = tables.trades.records
    print(f"read {len(trades):,} synthetic trades from CSV: {seconds:.2f} s CPU (target {TARGET_SECONDS} s)")

    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(len(trades), 2)), columns=["npv", "cva"])
    frame["trade_id"] = [trade.trade_id for trade in trades]
    started = time.process_time()
    csv_text(frame)
    print(f"wrote as many rows of results: {time.process_time() - started:.2f} s CPU")


if __name__ == "__main__":
    main()
