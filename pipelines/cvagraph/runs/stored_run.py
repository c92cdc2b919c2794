"""A finished run, read from its folder."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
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
from cvagraph_core.xva.adjustments import ADJUSTMENTS, TOTAL, Xva
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder, StoreError, arrays_from
from cvagraph_storage.job import TABLES, Job
from cvagraph_storage.latest import run_folder
from cvagraph_storage.manifest import read_manifest
from cvagraph_storage.settings import Metrics, Settings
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

    @property
    def totals(self) -> Mapping[str, float | None]:
        """The whole book's value and adjustments, with their standard errors."""
        if TOTAL.name in (stored := super().totals):
            return stored
        total = self._total_of(self._xva)
        return {**stored, **{name: figure if np.isfinite(figure) else None for name, figure in total.items()}}

    def table(self, name: str) -> pd.DataFrame:
        """Any of the run's CSV files, by its name without the ending."""
        stored = super().table(name)
        if name not in ("summary", "counterparties") or TOTAL.name in self.manifest["totals"]:
            return stored
        key = "netting_set" if name == "summary" else "counterparty"
        sets = super().table("summary").groupby(key)["netting_set"].agg(list)
        return stored.assign(**pd.DataFrame([self._total_of(sets[each]) for each in stored[key]]))

    @cached_property
    def _xva(self) -> Mapping[str, Xva]:
        return xva_of(self)

    def _total_of(self, sets: Iterable[str]) -> dict[str, float]:
        """For a run that was stored without one."""
        return Xva.total(self._xva[name] for name in sets)[TOTAL.name].columns(TOTAL.name)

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
    """By netting set. Where a run kept no deviations of an adjustment, the errors of its sums are unknown.

    An adjustment that an earlier release lacked is 0, as its jobs had no terms for one. But of the memo
    items, the total's benefit follows from the job, and the others are unknown.
    """
    arrays, summary = arrays_of(run), RunTables.table(run, "summary").set_index("netting_set")
    absent = {each.name: np.nan if each.is_memo else 0.0 for each in ADJUSTMENTS}
    columns = {each.name: each.name for each in ADJUSTMENTS}
    if "counted_benefit" not in summary:
        counts_dva = Metrics.model_validate(run.manifest["settings"]["metrics"]).counts_dva
        columns["counted_benefit"] = "dva" if counts_dva else "funding_benefit"

    def estimate(column: str, place: int, name: str) -> Estimate:
        value = float(summary.at[name, column]) if column in summary else absent[column]
        if column in arrays:
            return Estimate(value, arrays[column][place])
        return Estimate(value, np.full(MOST_BATCHES, np.nan if value else 0.0))

    return {
        name: Xva({key: estimate(column, place, name) for key, column in columns.items()})
        for place, name in enumerate(arrays["netting_set"].tolist())
    }


def budgets_of(run: Run) -> dict[str, Budget]:
    """What the estimator spent on each netting set, where that does not follow from the job's other keys."""
    budgets = {**run.manifest["settings"]["simulation"].get("budgets", {}), **run.manifest.get("budgets", {})}
    return {name: tuple(budget) if isinstance(budget, list) else budget for name, budget in budgets.items()}
