"""A finished run, read from its folder."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvagraph.charts.cva import ranking_chart, trades_chart
from cvagraph.charts.exposure import book_profile, fan_chart, profile_chart
from cvagraph.stored_paths import read_fan
from cvagraph_core.problems import CvagraphError, unknown
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder, StoreError
from cvagraph_storage.job import Job
from cvagraph_storage.latest import run_folder
from cvagraph_storage.manifest import read_manifest
from cvagraph_storage.spreadsheets import frame_from_csv

if TYPE_CHECKING:
    import xarray

    from cvagraph.charts.chart import Chart

INPUTS = "inputs"
REPORT = "report.html"
BATCHES = "batches.npz"


def open_run(path: str | PathLike[str]) -> "Run":
    """The finished run in a folder or at a URL. Nothing large is read until it is used."""
    folder = run_folder(path)
    manifest = read_manifest(folder)
    if manifest.get("state") != "complete":
        raise StoreError(f"The run in {folder.url} is not complete. Run the same command again to finish it.")
    return Run(folder, manifest)


class Run:
    """The results of a job. Get one from `run` or `open_run`."""

    def __init__(
        self, folder: RunFolder, manifest: Mapping[str, Any], tables: Mapping[str, pd.DataFrame] | None = None
    ) -> None:
        self._folder, self._tables = folder, dict(tables or {})
        self.manifest = manifest
        """The contents of manifest.json."""

    @property
    def path(self) -> str:
        """The run's folder or URL."""
        return self._folder.url

    @property
    def totals(self) -> Mapping[str, float | None]:
        """The whole book's value and adjustments, with their standard errors."""
        return self.manifest["totals"]

    @property
    def warnings(self) -> list[str]:
        return list(self.manifest["warnings"])

    @property
    def summary(self) -> pd.DataFrame:
        """A row per netting set."""
        return self.table("summary")

    @property
    def counterparties(self) -> pd.DataFrame:
        return self.table("counterparties")

    @property
    def trades(self) -> pd.DataFrame:
        return self.table("trades")

    def table(self, name: str) -> pd.DataFrame:
        """Any of the run's CSV files, by its name without the ending."""
        if name not in self._tables:
            if name not in self.manifest["tables"]:
                raise CvagraphError(f"The table {unknown(name, self.manifest['tables'])}")
            text = self._folder.read_bytes(f"{name}.csv").decode()
            self._tables[name] = frame_from_csv(text, self.manifest["tables"][name])
        return self._tables[name]

    @cached_property
    def profiles(self) -> "xarray.Dataset":
        """The columns of profiles.csv over (netting_set, time)."""
        import xarray

        table, names = self.table("profiles"), self.summary["netting_set"].to_numpy(dtype=object)
        first = table.iloc[: len(table) // len(names)]
        columns = table.drop(columns=["netting_set", "date", "time"])
        return xarray.Dataset(
            {
                name: (("netting_set", "time"), columns[name].to_numpy().reshape(len(names), -1))
                for name in columns
            },
            {
                "netting_set": names,
                "time": first["time"].to_numpy(),
                "date": ("time", first["date"].to_numpy(dtype="datetime64[D]")),
            },
            {"currency": self.manifest["currency"]},
        ).chunk()

    @cached_property
    def cube(self) -> "xarray.Dataset":
        """Values, collateral and scenarios on every path, read lazily."""
        return Cube(self._folder).open()

    @cached_property
    def job(self) -> Job:
        """The job as it was run, from the run's own copy."""
        return Job.from_files(
            {name: self._folder.read_bytes(f"{INPUTS}/{name}") for name in self.manifest["inputs"]}
        )

    def plot_cva(self, most: int = 10) -> "Chart":
        """The largest counterparties' CVA_I and CVA_W, with error bars."""
        return ranking_chart(self.counterparties, self.manifest["currency"], most)

    def plot_exposure(self, netting_set: str | None = None, *, counterparty: str | None = None) -> "Chart":
        """EE, ENE, PFE and exposure at default of a netting set, of a counterparty, or of the book."""
        if netting_set is not None and counterparty is not None:
            raise CvagraphError("Name a netting set or a counterparty, not both.")
        if netting_set is not None:
            profile = rows_of(self.table("profiles"), "netting_set", netting_set)
        elif counterparty is not None:
            profile = rows_of(self.table("counterparty_profiles"), "counterparty", counterparty)
        else:
            profile = book_profile(self.table("counterparty_profiles"))
        title = f"Exposure of {netting_set or counterparty or 'the whole book'}"
        return profile_chart(title, profile, self.manifest["currency"])

    def plot_paths(self, netting_set: str) -> "Chart":
        """A fan of the set's value before collateral: quantiles over all paths, and the first few paths."""
        rows_of(self.summary, "netting_set", netting_set)
        fan = read_fan(Cube(self._folder), [netting_set])
        return fan_chart(f"Value of {netting_set}", fan, self.manifest["currency"])

    def plot_trades(self, netting_set: str) -> "Chart":
        """The marginal CVA of the set's largest trades."""
        rows_of(self.summary, "netting_set", netting_set)
        return trades_chart(self.trades[self.trades["netting_set"] == netting_set], self.manifest["currency"])

    def _repr_html_(self) -> str:
        from cvagraph.report import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        cva = f"CVA_W {self.totals['cva_w']:,.2f} {self.manifest['currency']}"
        return f"<Run {self.path} as of {self.manifest['as_of']}: {cva}>"


def rows_of(table: pd.DataFrame, column: str, name: str) -> pd.DataFrame:
    """Raises CvagraphError, with a suggestion, if there are none."""
    rows = table[table[column] == name]
    if rows.empty:
        raise CvagraphError(f"The {column.replace('_', ' ')} {unknown(name, set(table[column]))}")
    return rows
