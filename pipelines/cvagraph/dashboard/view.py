"""What every page of the dashboard has: its arguments, its run, and the addresses of the others."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar
from urllib.parse import urlencode

import pandas as pd

from cvagraph.dashboard.catalog import OpenRun, RunCatalog
from cvagraph.dashboard.listing import Listing
from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.interactive import bokeh_item
from cvagraph.reporting.pages.tables import Column
from cvagraph_core.registry import Registry
from cvagraph_storage.manifest import Manifest

VIEWS: Registry[type["View"]] = Registry("cvagraph.dashboard.views")
"""By the path of their address."""


class View:
    """Made for one request. Its template asks only for what it shows, so nothing else is computed."""

    template: ClassVar[str]
    title: ClassVar[str]
    parts: ClassVar[tuple[str, ...]] = ()
    """The template's macros that the page may ask for by themselves."""
    listings: ClassVar[tuple[str, ...]] = ()
    needs_a_complete_run: ClassVar[bool] = True

    def __init__(self, catalog: RunCatalog, path: str, arguments: Mapping[str, str]) -> None:
        self.catalog, self.path, self.arguments = catalog, path, arguments
        self.passed_over: list[str] = []
        """Later runs than the one shown by default, which are not complete."""
        self.run_name, self.manifest = self._chosen_run()

    @cached_property
    def book(self) -> OpenRun:
        return self.catalog.open(self.run_name, self.manifest)

    @property
    def heading(self) -> str:
        return self.title

    @property
    def menu(self) -> dict[str, str]:
        """Titles by path."""
        paths = ["book", "what-if"]
        paths += ["sensitivities"] * ("sensitivities" in self.manifest.get("tables", ()))
        paths += ["history"] * (not self.catalog.is_one_run)
        return {path: VIEWS[path].title for path in paths}

    def address(self, path: str, /, **arguments: object) -> str:
        given = {key: value for key, value in ({"run": self.run_name} | arguments).items() if value != ""}
        return f"{path}?{urlencode(given)}".removesuffix("?")

    def here(self, **changes: object) -> str:
        return self.address(self.path, **{**self.arguments, **changes})

    def page_of(self, column: str, name: str) -> str | None:
        if column == "run":
            return self.address("book", run=name)
        path = {"counterparty": "counterparty", "netting_set": "netting-set"}.get(column)
        return self.address(path, name=name) if path else None

    def listing(self, name: str, frame: pd.DataFrame, columns: Sequence[Column]) -> Listing:
        return Listing(self, name, frame, columns, self.manifest.get("currency", ""))

    @staticmethod
    def for_bokeh(chart: Chart) -> str:
        return json.dumps(bokeh_item(chart), separators=(",", ":"))

    def _chosen_run(self) -> tuple[str, Manifest]:
        """The one asked for, else the last that is complete, else the last."""
        if name := self.arguments.get("run"):
            return name, self.catalog.manifest(name)
        for name, manifest in self.catalog.manifests():
            if manifest.get("state") == "complete":
                return name, manifest
            self.passed_over.append(name)
        name = next(iter(self.passed_over), "")
        return name, self.catalog.manifest(name)
