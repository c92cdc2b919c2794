"""CVA on tranches: forced against plain sampling, regression against the recursion, and a 125-name job."""

import tempfile
import time
from collections.abc import Callable
from typing import TypeVar

import cvagraph
from cvagraph.analytics.joint_default import exposed_to_joint_default
from cvagraph.book.book import Book, load_book
from cvagraph.studies.crepey_rahal import RECOVERY, TRANCHES, Experiment, paper_job
from cvagraph_core.credit.regression import Regressor
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate

FORCED_PATHS, PLAIN_PATHS = 16_384, 1_500_000

Outcome = TypeVar("Outcome")


def timed(work: Callable[[], Outcome]) -> tuple[Outcome, float]:
    """With its CPU seconds, after a first call has compiled or loaded the kernels."""
    work()
    start = time.process_time()
    return work(), time.process_time() - start


def forced(book: Book, names: list[str]) -> tuple[list[Estimate], float]:
    """The job's estimator on these netting sets alone, from the prepare stage on."""
    (exposed,) = exposed_to_joint_default(book.narrowed(names))
    simulator = book.simulator
    sums, cpu = timed(lambda: exposed.prepare(simulator).sums(simulator(range(FORCED_PATHS))))
    return [
        Estimate.of_batches(loss, batch_sizes(simulator.sampler, FORCED_PATHS)) for loss in sums.loss
    ], cpu


def six_cvas(book: Book) -> None:
    cvas, cpu = forced(book, list(book.netting_sets))
    print(f"100 names, {FORCED_PATHS:,} forced defaults, {cpu:.2f} s CPU (target: errors under 0.5%)")
    for name, cva in zip(book.netting_sets, cvas, strict=True):
        print(f"  {name:<20} {cva.value:.5f} ± {cva.error / cva.value:.5%}")


def senior_efficiency(book: Book, terms: str) -> None:
    """Plain sampling is at its best: it draws and prices the pool only where the counterparty defaults."""
    (ours,), our_cpu = forced(book, [f"{terms} 35+"])
    experiment, senior = Experiment(100, PLAIN_PATHS, terms), {"35+": TRANCHES["35+"]}
    ((found, _),), cpu = timed(lambda: experiment.run(book.model.defaults, [None], senior))
    plain = found[0] * (1 - RECOVERY)
    print(
        f"Senior, {terms}: plain {plain.value:.4f} ± {plain.error:.2g} in {cpu:.2f} s, forced "
        f"{ours.value:.4f} ± {ours.error:.2g} in {our_cpu:.2f} s. Variance × CPU is "
        f"{plain.error**2 * cpu / (ours.error**2 * our_cpu):.2g} times lower (target: 1,000)"
    )


def regression(book: Book, paths: int) -> None:
    regressors = [None, *(Regressor(degree=degree) for degree in (1, 2, 3))]
    (exact, _), *fitted = Experiment(100, paths, "naked").run(book.model.defaults, regressors)
    misses = [abs(a.value / b.value - 1) for cvas, _ in fitted for a, b in zip(cvas, exact, strict=True)]
    print(f"Regression, naked, threshold 1, {paths:,} paths: at most {max(misses):.2%} off (target: 2%)")


def whole_job() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        summary = cvagraph.run(paper_job(125, FORCED_PATHS), f"{folder}/run").summary
        print(f"125 names, six netting sets, profiles and CVA: {time.perf_counter() - start:.1f} s wall")
        print(summary[["netting_set", "cva_i", "cva_w", "cva_w_se"]].to_string(index=False))


def main() -> None:
    book = load_book(paper_job(100, FORCED_PATHS))
    six_cvas(book)
    for terms in ("naked", "collateralised"):
        senior_efficiency(book, terms)
    for paths in (150_000, PLAIN_PATHS):
        regression(book, paths)
    whole_job()


if __name__ == "__main__":
    main()
