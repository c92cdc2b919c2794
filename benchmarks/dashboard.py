"""How long a netting set's page takes to open, in the sample book and in a run of 1,000 netting sets.

Both runs have the sample book's paths and dates, so they differ only in the size of the book.
"""

import subprocess
import tempfile
from pathlib import Path
from statistics import median
from typing import Any
from urllib.parse import urlencode

import pandas as pd

import cvagraph
from benchmarks.measure import CVAGRAPH
from cvagraph.samples.synthetic import write_sample, write_synthetic
from cvagraph_storage.job import read_job
from tests.browser import chromium, visit

SETS, TRADES, OPENED = 1000, 10_000, 7
FIRST_CHART = '[data-part="figures"] [data-chart]:not([aria-busy])'
SECONDS_UNTIL = """async (selector) => {
    while (!document.querySelector(selector)) await new Promise((go) => setTimeout(go, 10));
    return performance.now() / 1000;
}"""
"""From the start of navigation, by the page's own clock: Playwright's waits look only twice a second."""


def opening_times(run: cvagraph.Run, browser: Any) -> tuple[list[float], list[float]]:
    """Seconds from asking for a set's page to its first chart, and to its last. No set is opened twice."""
    # Sets under collateral have the most to compute, so both books are timed on those.
    names = [terms.netting_set for terms in read_job(run.job).netting_sets.records if terms.collateral]
    command = [*CVAGRAPH, "dashboard", run.path, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout is not None
            url, page = server.stdout.readline().strip(), browser.new_page()
            visit(page, url)
            first, whole = [], []
            for name in names[:: max(len(names) // OPENED, 1)][:OPENED]:
                page.goto(f"{url}netting-set?{urlencode({'name': name})}", wait_until="commit")
                first.append(page.evaluate(SECONDS_UNTIL, FIRST_CHART))
                whole.append(page.evaluate(SECONDS_UNTIL, "body:not(:has([aria-busy=true]))"))
            page.close()
        finally:
            server.terminate()
    return first, whole


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch, "sample"), Path(scratch, "large")
        small.mkdir()
        large.mkdir()
        write_sample(small)
        write_synthetic(large, TRADES, netting_sets=SETS)
        sample = cvagraph.run(small, small / "run")
        simulation = {key: sample.manifest["settings"]["simulation"][key] for key in ("paths", "grid")}
        job = cvagraph.Job.load(large).with_settings({"simulation": simulation})
        book = cvagraph.run(_half_under_collateral(job, large), large / "run")
        with chromium() as browser:
            times = {len(run.summary): opening_times(run, browser) for run in (sample, book)}
        report = Path(book.path, "report.html").stat().st_size

    for sets, (first, whole) in times.items():
        print(
            f"{sets:>5,} sets: first chart {median(first):.2f} s, every chart {median(whole):.2f} s "
            f"(target about 1 s); the first page after starting {whole[0]:.2f} s"
        )
    few, many = (median(whole) for _, whole in times.values())
    print(f"ratio of the medians {many / few:.2f} (target at most 2)")
    print(f"report.html of {SETS:,} sets: {report / 1e6:.2f} MB (target under 10 MB)")


def _half_under_collateral(job: cvagraph.Job, folder: Path) -> cvagraph.Job:
    sets = pd.read_csv(folder / "netting_sets.csv")[["netting_set", "counterparty"]].to_dict("records")
    agreement = {"collateral": "two-way", "minimum_transfer": 1e5, "margin_period": "14D"}
    return job.with_tables(netting_sets=[row | agreement if k % 2 else row for k, row in enumerate(sets)])


if __name__ == "__main__":
    main()
