"""A folder of dated runs: which one tonight's is, which is the latest, and which may go."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cvagraph.book.book import Book
from cvagraph.engine.plan import make_plan
from cvagraph.runs import lifecycle
from cvagraph.runs.provenance import changes, describe
from cvagraph.runs.verification import damage
from cvagraph_storage.folder import RunFolder, StoreError
from cvagraph_storage.latest import latest_name, point_latest
from cvagraph_storage.lease import FolderInUseError, hold, is_lease
from cvagraph_storage.manifest import Manifest, read_manifest

_NAME = re.compile(r"(\d{4}-\d\d-\d\d)(?:\.(\d+))?")


def tonight(runs: RunFolder, book: Book) -> tuple[str, bool]:
    """The name for the book's run, and whether that run is finished already.

    It is the as-of date, so a retry after midnight resumes. Changed inputs get the next of .2, .3 and so on.
    """
    day = book.settings.as_of.isoformat()
    taken = [name for name in _dated(runs) if _order(name)[0] == day]
    if not taken:
        return day, False
    last, inputs = taken[-1], book.job.files()
    if all(map(is_lease, (runs / last).list())):
        return last, False
    earlier = _own_manifest(runs, last)
    if earlier and not changes(runs / last, earlier, describe(book, make_plan(book), inputs, None), inputs):
        if earlier["state"] == "running":
            return last, False
        if not damage(runs / last):
            return last, True
    return f"{day}.{_order(last)[1] + 1}", False


def advance_latest(runs: RunFolder, name: str) -> None:
    """Filling in an earlier date leaves the pointer where it is."""
    current = latest_name(runs) or ""
    if not (_NAME.fullmatch(current) and _own_manifest(runs, current) and _order(current) > _order(name)):
        point_latest(runs, name)


def retire(runs: RunFolder, keep: int, spared: str) -> Iterator[str]:
    """Delete and name the job's own complete runs, but for the newest `keep`, the latest and `spared`."""
    states = {name: _own_manifest(runs, name).get("state") for name in _dated(runs)}
    old = [name for name, state in states.items() if state == "complete"][:-keep]
    half_deleted = [name for name, state in states.items() if state == "deleting"]
    for name in sorted({*old, *half_deleted} - {spared, latest_name(runs)}):
        with suppress(FolderInUseError):  # it is being replaced
            with hold(runs / name):
                lifecycle.delete(runs / name)
            if runs.is_local:
                with suppress(OSError):  # it holds someone's own files
                    Path(runs.locate(name)).rmdir()
            yield name


def _dated(runs: RunFolder) -> list[str]:
    return sorted(filter(_NAME.fullmatch, runs.list()), key=_order)


def _order(name: str) -> tuple[str, int]:
    day, _, attempt = name.partition(".")
    return day, int(attempt or 1)


def _own_manifest(runs: RunFolder, name: str) -> Manifest:
    """Empty unless the nightly job made this very folder."""
    if not (runs.is_local and Path(runs.locate(name)).is_symlink()):
        with suppress(StoreError):
            manifest = read_manifest(runs / name)
            return manifest if manifest.get("nightly") == name else {}
    return {}
