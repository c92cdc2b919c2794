"""A finished run, read from its folder."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cvagraph.book.book import Book, load_book
from cvagraph.engine.own_dates import OWN_DATES, dates_in
from cvagraph.reporting.charts.exposure import fan_chart
from cvagraph.reporting.report import notebook_html
from cvagraph.reporting.run_tables import INPUTS, RunTables, rows_of
from cvagraph.reporting.stored_paths import read_fan
from cvagraph_core.estimators.estimator import Budget
from cvagraph_core.exposure.dates import ExposureDates
from cvagraph_core.sampling.estimate import MOST_BATCHES, Estimate
from cvagraph_core.xva.adjustments import ADJUSTMENTS, Xva
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder, StoreError, arrays_from
from cvagraph_storage.job import TABLES, Job
from cvagraph_storage.latest import run_folder
from cvagraph_storage.manifest import read_manifest
from cvagraph_storage.settings import Settings
from cvagraph_storage.tables.grid import fold

if TYPE_CHECKING:
    import xarray

    from cvagraph.reporting.charts.chart import Chart

REPORT = "report.html"
BATCHES = "batches.npz"


def open_run(path: str | PathLike[str]) -> "Run":
    """The finished run in a folder or at a URL. Nothing large is read until it is used."""
    folder = run_folder(path)
    manifest = read_manifest(folder)
    if manifest.get("state") != "complete":
        raise StoreError(f"The run in {folder.url} is not complete. Run the same command again to finish it.")
    return Run(folder, manifest)


class Run(RunTables):
    """The results of a job. Get one from `run` or `open_run`."""

    @cached_property
    def cube(self) -> "xarray.Dataset":
        """Values, collateral and scenarios on every path, read lazily."""
        return cube_of(self).open()

    @cached_property
    def job(self) -> Job:
        """The job as it was run, from the run's own copy."""
        job = Job.from_files({name: self._read(f"{INPUTS}/{name}") for name in self.manifest["inputs"]})
        labels = _former_labels(self)
        return job.with_settings({"columns": dict.fromkeys(labels, "")}) if labels else job

    def plot_paths(self, netting_set: str) -> "Chart":
        """A fan of the set's value before collateral: quantiles over all paths, and the first few paths."""
        rows_of(self.summary, "netting_set", netting_set)
        fan = read_fan(cube_of(self), [netting_set])
        return fan_chart(f"Value of {netting_set}", fan, self.manifest["currency"])

    def _repr_html_(self) -> str:
        return notebook_html(self)

    def __repr__(self) -> str:
        cva = f"CVA_W {self.totals['cva_w']:,.2f} {self.manifest['currency']}"
        return f"<Run {self.path} as of {self.manifest['as_of']}: {cva}>"


def book_of_run(run: Run) -> Book:
    """On the run's own dates and version of the draws, whatever this release would choose."""
    book, grid, draws = load_book(job_as_run(run)), cube_of(run).read("time"), run.manifest.get("draws", 1)
    return replace(
        book, settings=settings_as_run(run, book.settings), grid=grid, draws=draws, dates=dates_of(run)
    )


def job_as_run(run: Run) -> Job:
    """Under the conventions of the release that made it, and without the refusals that later ones added."""
    if "market" in (settings := run.manifest["settings"]):
        is_current = "moving_spreads" in settings["market"]
        return run.job if is_current else run.job.with_settings({"market": {"moving_spreads": False}})
    market = {"stubs": "index", "forward_dates": "as-written", "own_curves": False, "moving_spreads": False}
    return run.job.with_settings({"market": market, "reading": {"strict": False}})


def _former_labels(run: Run) -> list[str]:
    """Of a run from before trades had fees and breaks. A label then may be a column now, as `premium` is."""
    if "optional_breaks" in run.manifest["settings"].get("market", ()):
        return []
    others = (table.columns for name, table in TABLES.items() if name not in ("trades", "legs"))
    taken = {fold(column) for columns in others for column in columns}
    return [title for title in run.trades.loc[:, "reason":].columns[1:] if fold(title) not in taken]


def settings_as_run(run: Run, settings: Settings) -> Settings:
    """An earlier release followed `cva_rule` on its default grid too, which exact figures would not."""
    if "exact" in run.manifest or settings.metrics.cva_rule == "trapezoid":
        return settings
    return settings.model_copy(update={"simulation": settings.simulation.model_copy(update={"exact": False})})


def dates_of(run: Run) -> dict[str, ExposureDates]:
    """By netting set; none for a run on a plain grid."""
    if OWN_DATES not in run.manifest["files"]:
        return {}
    return dates_in(arrays_from(run._read(OWN_DATES), f"{run.path}/{OWN_DATES}"))


def cube_of(run: Run) -> Cube:
    return Cube(RunFolder(run.path), run.manifest["receipts"])


def arrays_of(run: Run) -> dict[str, NDArray[Any]]:
    """What the run keeps for the program, by netting set."""
    return arrays_from(run._read(BATCHES), f"{run.path}/{BATCHES}")


def xva_of(run: Run) -> dict[str, Xva]:
    """By netting set. Where a run kept no deviations of an adjustment, the errors of its sums are unknown."""
    arrays, summary = arrays_of(run), run.summary.set_index("netting_set")

    def estimate(adjustment: str, place: int, name: str) -> Estimate:
        value = float(summary.at[name, adjustment]) if adjustment in summary else 0.0
        if adjustment in arrays:
            return Estimate(value, arrays[adjustment][place])
        return Estimate(value, np.full(MOST_BATCHES, np.nan if value else 0.0))

    return {
        name: Xva({each.name: estimate(each.name, place, name) for each in ADJUSTMENTS})
        for place, name in enumerate(arrays["netting_set"].tolist())
    }


def budgets_of(run: Run) -> dict[str, Budget]:
    """What the estimator spent on each netting set, where that does not follow from the job's other keys."""
    budgets = {**run.manifest["settings"]["simulation"].get("budgets", {}), **run.manifest.get("budgets", {})}
    return {name: tuple(budget) if isinstance(budget, list) else budget for name, budget in budgets.items()}
