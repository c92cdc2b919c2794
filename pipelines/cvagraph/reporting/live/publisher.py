"""The job's side of the live page."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urljoin

from distributed import Client

from cvagraph.book.book import Book
from cvagraph.cluster.executor import Progress, Watcher
from cvagraph.engine.plan import Plan
from cvagraph.reporting.live import ROUTE, TOPIC
from cvagraph.reporting.live.page import install

_PAUSE = 0.25
"""Seconds between two messages within a stage."""
_MOST_ESTIMATES = 128


def live_link(client: Client) -> str:
    return urljoin(client.dashboard_link, ROUTE)


@contextmanager
def live_page(client: Client, book: Book, plan: Plan) -> Iterator[Watcher]:
    """Adds the page to the client's scheduler, if that serves a dashboard. Gives the watcher to feed it."""
    is_shown = False
    with suppress(ImportError):  # a scheduler without cvagraph is reported by the run itself
        is_shown = client.run_on_scheduler(install)
    if not is_shown:
        yield lambda progress: None
        return
    publisher, state = _ProgressPublisher(client, book, plan), "stopped"
    try:
        publisher.send("running")
        yield publisher.note
        state = "complete"
    finally:
        if client.status == "running":
            with suppress(OSError):  # the loss of the scheduler must not hide the run's own outcome
                publisher.send(state)


class _ProgressPublisher:
    def __init__(self, client: Client, book: Book, plan: Plan) -> None:
        self._client, self._began, self._sent = client, time.monotonic(), 0.0
        self._stages: dict[str, dict[str, float]] = {}
        self._estimates: list[tuple[int, float, float]] = []
        self._job = {
            "id": uuid.uuid4().hex,
            "as_of": book.settings.as_of.isoformat(),
            "currency": book.settings.currency,
            "trades": len(book.trades),
            "trades_left_out": len(book.left_out),
            "netting_sets": len(book.netting_sets),
            "paths": plan.paths,
            "block_paths": plan.shape.block_paths,
        }

    def note(self, progress: Progress) -> None:
        now = time.monotonic() - self._began
        began = self._stages[progress.stage]["began"] if progress.done else now
        self._stages[progress.stage] = {
            "began": began,
            "seconds": now - began,
            "done": progress.done,
            "total": progress.total,
        }
        if progress.cva is not None and (not self._estimates or progress.paths != self._estimates[-1][0]):
            self._estimates.append((progress.paths, progress.cva.value, progress.cva.error))
        if progress.done in (0, progress.total) or now - self._sent >= _PAUSE:
            self.send("running")

    def send(self, state: str) -> None:
        self._sent = time.monotonic() - self._began
        step = len(self._estimates) // _MOST_ESTIMATES + 1
        account: dict[str, Any] = {
            "state": state,
            "seconds": self._sent,
            "stages": dict(self._stages),
            "estimates": self._estimates[::-step][::-1],
        }
        self._client.log_event(TOPIC, self._job | account)
