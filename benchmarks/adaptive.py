"""A run on a real adaptive cluster of local processes, which starts with one worker."""

import argparse
import tempfile
import time
from pathlib import Path

from distributed import Client, LocalCluster

from cvagraph.book.book import load_book
from cvagraph.pipeline import execute
from cvagraph.samples.synthetic import write_synthetic
from cvagraph_storage.folder import RunFolder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=20_000)
    parser.add_argument("--most-workers", type=int, default=4)
    options, sizes = parser.parse_args(), {}
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        tempfile.TemporaryDirectory() as work,
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit=0, **loopback) as cluster,
    ):
        (job := Path(work, "job")).mkdir()
        write_synthetic(job, options.trades)
        cluster.adapt(minimum=1, maximum=options.most_workers)
        with Client(cluster) as client:
            began = time.perf_counter()

            def note(progress) -> None:
                sizes.setdefault(len(client.nthreads()), (progress.stage, time.perf_counter() - began))

            execute(load_book(job), RunFolder(Path(work, "run")), client, watchers=[note])
    for workers, (stage, seconds) in sizes.items():
        print(f"{workers} workers after {seconds:.0f} s, in the stage {stage}")
    print(f"finished after {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
