"""The scheduler's side of the live page. It draws SVG, which costs the event loop a millisecond or two."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import Scheduler
from tornado.web import RequestHandler

from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.cva import estimate_marks
from cvagraph.reporting.charts.marks import ERROR_BAR, Axis
from cvagraph.reporting.charts.numbers import MISSING, duration
from cvagraph.reporting.live import ROUTE, TOPIC
from cvagraph.reporting.pages.overview import Tile, money_tile
from cvagraph.reporting.pages.rendering import render

_MOST_JOBS = 4
_ALWAYS = ("prepare", "value", "reduce")


def install(dask_scheduler: Scheduler) -> bool:
    """Whether the page is there. A scheduler that was told to serve no dashboard does not get it."""
    server = dask_scheduler.http_application
    dashboard = next((app for app in server.applications if hasattr(app, "app_paths")), None)
    if dashboard is not None and TOPIC not in server.settings:
        server.settings[TOPIC] = True
        server.add_handlers(".*", [(f"{dashboard.prefix}/{ROUTE}", _Page, {"scheduler": dask_scheduler})])
        with suppress(AttributeError, LookupError):  # Dask has no public way into its menu
            dashboard.applications["/status"].application.handlers[0]._func.args[1]["pages"].insert(1, ROUTE)
    return dashboard is not None


class _Page(RequestHandler):
    def initialize(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def get(self) -> None:
        events: Any = self._scheduler.get_events(TOPIC)
        latest = {account["id"]: JobInProgress(account, time.time() - heard) for heard, account in events}
        jobs = list(latest.values())[::-1][:_MOST_JOBS]
        self.set_header("Cache-Control", "no-store")
        self.write(render("live.html", jobs=jobs))


@dataclass(frozen=True)
class JobInProgress:
    account: Mapping[str, Any]
    silence: float
    """Seconds since the account was given."""

    @property
    def stages(self) -> dict[str, Any]:
        """A stage that has not begun is None."""
        return dict.fromkeys(_ALWAYS) | dict(self.account["stages"])

    @property
    def tiles(self) -> list[Tile]:
        job, is_running = self.account, self.account["state"] == "running"
        paths, cva, error = job["estimates"][-1] if job["estimates"] else (0, None, None)
        done, blocks = (-(-count // job["block_paths"]) for count in (paths, max(paths, job["paths"])))
        figures = {"cva_i": cva} | ({"cva_i_se": error} if paths else {})
        tiles = [
            money_tile("cva_i", "CVA_I so far", figures, job["currency"]),
            Tile("blocks", "Blocks done", f"{done:,} of {blocks:,}", note=f"{paths:,} paths"),
            Tile("elapsed", "Time spent", duration(job["seconds"] + self.silence * is_running)),
        ]
        return [*tiles, self._time_left()] if is_running else tiles

    @property
    def chart(self) -> Chart | None:
        if not self.account["estimates"]:
            return None
        paths, values, errors = np.array(self.account["estimates"], dtype=float).T
        x = Axis("Paths valued", reach=self.account["paths"])
        y = Axis(f"CVA_I ({self.account['currency']})", from_zero=False)
        title = f"Running estimate, ± {ERROR_BAR} standard errors"
        return Chart(title, x, y, estimate_marks(paths, {"cva_i": (values, errors)}))

    def _time_left(self) -> Tile:
        """At the pace of the stage so far. Later stages have no pace yet."""
        for name, stage in self.account["stages"].items():
            if 0 < stage["done"] < stage["total"]:
                left = stage["seconds"] * (stage["total"] / stage["done"] - 1)
                return Tile("left", "Time left", f"about {duration(left)}", note=f"in the {name} stage")
        return Tile("left", "Time left", MISSING, note="not known yet")
