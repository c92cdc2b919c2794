"""The runs at a path: one, or the subfolders of a folder. What has been read of a few is kept."""

import re
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, TypeVar

from distributed import Client

from cvagraph.dashboard.recompute import load_kernels
from cvagraph.dashboard.terms import RunTerms
from cvagraph.reporting.pages.overview import Overview
from cvagraph.runs.stored_run import Run, cube_of, open_run
from cvagraph_core.problems import CvagraphError, unknown
from cvagraph_storage.folder import StoreError
from cvagraph_storage.latest import LATEST, run_folder
from cvagraph_storage.manifest import MANIFEST, Manifest, read_manifest

Result = TypeVar("Result")

_RUNS_KEPT, _RESULTS_KEPT = 4, 256


class OpenRun(Overview):
    run: Run

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.cube = cube_of(run)
        self.identity = (run.path, run.manifest["checksum"])
        """Tells it from a run that has replaced it."""

    @cached_property
    def terms(self) -> RunTerms:
        return RunTerms(self.run)


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.result: Any = None


class RunCatalog:
    def __init__(self, path: str, client: Client) -> None:
        self.folder, self._client = run_folder(path), client
        self.is_one_run = self.folder.exists(MANIFEST)
        self._opened = lru_cache(_RUNS_KEPT)(self._open)
        self._slot = lru_cache(_RESULTS_KEPT)(lambda key: _Slot())
        if next(self.manifests(), None) is None:
            raise StoreError(f"{self.folder.url} holds no run. Give a run's folder, or a folder of runs.")

    def manifests(self) -> Iterator[tuple[str, Manifest]]:
        """By name, from the last. A lone run's name is empty."""
        for name in self._names():
            try:
                if (self.folder / name).exists(MANIFEST):
                    yield name, read_manifest(self.folder / name)
            except StoreError as error:
                yield name, {"state": "unreadable", "warnings": [str(error)]}

    def manifest(self, name: str) -> Manifest:
        if name not in (names := self._names()):
            raise CvagraphError(f"The run {unknown(name, names, 'It may have been deleted.')}")
        return read_manifest(self.folder / name)

    def open(self, name: str, manifest: Manifest) -> OpenRun:
        return self._opened(name, manifest.get("checksum"))

    def compute(self, stage: str, function: Callable[..., Result], *arguments: Any) -> Result:
        key = f"{stage}-{uuid.uuid4().hex}"
        return self._client.submit(function, *arguments, key=key, pure=False).result()

    def remembered(self, key: tuple[Any, ...], work: Callable[[Client], Result]) -> Result:
        """A second request for work that is under way, as on a reload, waits for the first."""
        slot = self._slot(key)
        with slot.lock:
            if slot.result is None:
                slot.result = work(self._client)
        return slot.result

    def _names(self) -> list[str]:
        if self.is_one_run:
            return [""]
        names = (name for name in self.folder.list() if name != LATEST and not name.startswith("."))
        return sorted(names, key=_in_natural_order, reverse=True)

    def _open(self, name: str, checksum: str | None) -> OpenRun:
        opened = OpenRun(open_run(self.folder.locate(name)))
        threading.Thread(target=self._read_ahead, args=[opened], daemon=True).start()
        return opened

    def _read_ahead(self, opened: OpenRun) -> None:
        """What every netting set's page needs. Whatever fails here fails again, in view, when it is used."""
        with suppress(Exception):
            opened.run.table("profiles")
            opened.run.table("trades")
            self.compute("prepare", load_kernels, opened.terms.sampler)


def _in_natural_order(name: str) -> str:
    """So that 2025-01-15.10 follows 2025-01-15.9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)
