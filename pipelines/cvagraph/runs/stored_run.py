"""A finished run, read from its folder."""

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

from cvagraph.reporting.charts.exposure import fan_chart
from cvagraph.reporting.report import notebook_html
from cvagraph.reporting.run_tables import RunTables, rows_of
from cvagraph.reporting.stored_paths import read_fan
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import StoreError
from cvagraph_storage.job import Job
from cvagraph_storage.latest import run_folder
from cvagraph_storage.manifest import read_manifest

if TYPE_CHECKING:
    import xarray

    from cvagraph.reporting.charts.chart import Chart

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


class Run(RunTables):
    """The results of a job. Get one from `run` or `open_run`."""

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

    def plot_paths(self, netting_set: str) -> "Chart":
        """A fan of the set's value before collateral: quantiles over all paths, and the first few paths."""
        rows_of(self.summary, "netting_set", netting_set)
        fan = read_fan(Cube(self._folder), [netting_set])
        return fan_chart(f"Value of {netting_set}", fan, self.manifest["currency"])

    def _repr_html_(self) -> str:
        return notebook_html(self)

    def __repr__(self) -> str:
        cva = f"CVA_W {self.totals['cva_w']:,.2f} {self.manifest['currency']}"
        return f"<Run {self.path} as of {self.manifest['as_of']}: {cva}>"
