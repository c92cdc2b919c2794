"""A projection, not a measurement, of the bank-sized book on up to 256 workers.

python -m benchmarks.projection [--trades 100000] [--mixed] [--gigabits 10]

One worker process runs the book, and notes each task's CPU time and the bytes that it moves. Then each
stage takes as long as its tightest bound: its work shared evenly, its longest task, the scheduler's time
for its tasks, or its bytes through one link. The client's own work is not shared at all.
"""

import argparse
import pickle
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client

from cvagraph.book.book import load_book
from cvagraph.cluster import tasks, workers
from cvagraph.cluster.connection import connect
from cvagraph.pipeline import execute
from cvagraph.samples.synthetic import write_synthetic
from cvagraph_storage.folder import RunFolder

WORK = Path(__file__).parent / "work" / "projection"
STAGES = ("prepare", "value", "reduce")
STAGE_OF_TASK = {"simulate": "value", "store_scenarios": "value", "value": "value", "reduce": "reduce"}
"""The other tasks prepare."""


@dataclass(frozen=True)
class Task:
    function: str
    seconds: float
    store_bytes: int
    result_bytes: int

    @property
    def stage(self) -> str:
        return STAGE_OF_TASK.get(self.function, "prepare")


def start_noting() -> None:
    """On the worker: wrap the function that every task goes through."""
    import psutil

    run, noted, process = workers.on_same_release, [], psutil.Process()

    def moved() -> int:
        counters = process.io_counters()
        return counters.read_chars + counters.write_chars

    def noting(release: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        bytes_before, began = moved(), time.thread_time()
        result = run(release, function, *arguments)
        seconds, store_bytes = time.thread_time() - began, moved() - bytes_before
        noted.append((function.__name__, seconds, store_bytes, len(pickle.dumps(result))))
        return result

    noting.noted = noted
    workers.on_same_release = noting


def scheduler_seconds_per_task(client: Client, count: int = 1000) -> float:
    """CPU time of this process, which holds both scheduler and client, for a task that does nothing."""
    began = time.process_time()
    for _ in tasks.as_finished(client, ((None, tasks.submit(client, "idle", int)) for _ in range(count))):
        pass
    return (time.process_time() - began) / count


def bounds(stage: str, noted: list[Task], count: int, overhead: float, link: float) -> dict[str, float]:
    """Seconds that a stage needs at least on `count` workers, by cause."""
    own = [task for task in noted if task.stage == stage]
    found = {
        "work": sum(task.seconds for task in own) / count,
        "longest task": max(task.seconds for task in own),
        "scheduler": overhead * len(own),
        "store": sum(task.store_bytes for task in own) / link,
    }
    if stage == "value":
        # At worst each task fetches its group's valuers and its block's scenarios over its worker's link.
        valuers = sum(task.result_bytes for task in noted if task.function == "prepare")
        blocks = [task.result_bytes for task in own if task.function == "simulate"]
        groups = sum(task.function == "value" for task in own) / len(blocks)
        found["work"] += (valuers * len(blocks) + sum(blocks) * groups) * (1 - 1 / count) / count / link
    return found


def report(noted: list[Task], serial: float, overhead: float, gigabits: float) -> None:
    print("| stage | tasks | CPU s | longest, s | store, MB | results, MB |\n|---|--:|--:|--:|--:|--:|")
    for stage in STAGES:
        own = [task for task in noted if task.stage == stage]
        seconds, results = [task.seconds for task in own], sum(task.result_bytes for task in own)
        print(
            f"| {stage} | {len(own):,} | {sum(seconds):.1f} | {max(seconds):.2f} "
            f"| {sum(task.store_bytes for task in own) / 1e6:,.0f} | {results / 1e6:,.0f} |"
        )
    print(f"\nClient alone: {serial:.1f} CPU s. Scheduler and client: {1e3 * overhead:.1f} ms a task.\n")
    print("| workers | projected, s | client | prepare | value | reduce |\n|--:|--:|--:|---|---|---|")
    for count in (1, 2, 4, 16, 64, 256):
        tightest = [
            max(bounds(stage, noted, count, overhead, gigabits * 1e9 / 8).items(), key=lambda bound: bound[1])
            for stage in STAGES
        ]
        cells = " | ".join(f"{seconds:.1f} ({cause})" for cause, seconds in tightest)
        print(
            f"| {count} | {serial + sum(seconds for _, seconds in tightest):.0f} | {serial:.1f} | {cells} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trades", type=int, default=100_000)
    parser.add_argument("--mixed", action="store_true")
    parser.add_argument(
        "--gigabits", type=float, default=10, help="assumed for the store and for each worker"
    )
    options = parser.parse_args()
    shutil.rmtree(WORK, ignore_errors=True)
    for name in ("job", "warm"):
        (WORK / name).mkdir(parents=True)
    write_synthetic(WORK / "job", options.trades, mixed=options.mixed)
    with connect(workers=1) as client:
        overhead = scheduler_seconds_per_task(client)
        write_synthetic(WORK / "warm", 200, mixed=options.mixed)  # loads the worker's modules and kernels
        execute(load_book(WORK / "warm"), RunFolder(WORK / "warm-run"), client)
        client.run(start_noting)
        began = time.thread_time()
        run = execute(load_book(WORK / "job"), RunFolder(WORK / "run"), client)
        serial = time.thread_time() - began
        (noted,) = client.run(lambda: workers.on_same_release.noted).values()
    sizes = run.cube.sizes
    print(
        f"{options.trades:,} trades, {sizes['netting_set']:,} netting sets, {sizes['time']} dates and "
        f"{sizes['path']:,} paths: {len(RunFolder(run.path).walk()):,} stored objects\n"
    )
    report([Task(*entry) for entry in noted], serial, overhead, options.gigabits)
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
