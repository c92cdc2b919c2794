"""`latest` in a folder of runs: a symbolic link, or on a store without links, a file that holds a name."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from cvagraph_storage.folder import UNFINISHED, RunFolder, StoreError

LATEST = "latest"


def run_folder(location: str | os.PathLike[str]) -> RunFolder:
    """The folder at `location`; for a `latest`, the one that it now points at."""
    folder = RunFolder(location)
    parent, _, name = folder.url.rpartition("/")
    if name == LATEST and (target := latest_name(RunFolder(parent))):
        return RunFolder(parent) / target
    return folder


def latest_name(runs: RunFolder) -> str | None:
    if runs.is_local and (link := Path(runs.locate(LATEST))).is_symlink():
        return link.readlink().name
    with suppress(StoreError, UnicodeDecodeError):
        return runs.read_bytes(LATEST).decode().strip() or None
    return None


def point_latest(runs: RunFolder, name: str) -> None:
    """In one step, so that a reader finds the old run or the new one."""
    if runs.is_local:
        draft = Path(runs.locate(f".{uuid.uuid4().hex}{UNFINISHED}"))
        try:
            draft.symlink_to(name, target_is_directory=True)
            draft.replace(runs.locate(LATEST))
            return
        except OSError:  # this file system has no links
            draft.unlink(missing_ok=True)
    runs.write_bytes(LATEST, f"{name}\n".encode())
