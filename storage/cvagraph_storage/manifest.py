"""manifest.json: what a run is and how far it got."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypedDict, cast

from cvagraph_storage.folder import MissingFileError, RunFolder, StoreError

MANIFEST = "manifest.json"

FORMAT_VERSION = 4
"""Raised when a release stores something that earlier ones would misread. Older formats stay readable."""


class Manifest(TypedDict, total=False):
    """Keys may be absent from a run that is not complete, or that an earlier release made."""

    format_version: int
    state: str
    """`running`, `complete`, `replacing` or `deleting`."""
    started: str
    finished: str
    as_of: str
    currency: str
    seed: int
    draws: int
    """The version of the random numbers."""
    exact: bool
    """Whether its figures are those of continuous time and of every day."""
    settings: dict[str, Any]
    shape: dict[str, int]
    paths: int
    budgets: Mapping[str, int | Sequence[int]]
    """By netting set, where an estimator chose its own."""
    origin: str | None
    """The run whose blocks it took over."""
    nightly: str
    """Its name in a series of nights. A copy under another name does not belong to the series."""
    versions: dict[str, str]
    trades_left_out: list[dict[str, str]]
    warnings: list[str]
    totals: dict[str, float | None]
    tables: dict[str, list[str]]
    """Each with its columns of text."""
    timings: dict[str, float]
    tasks_resumed: int
    inputs: dict[str, str]
    """The hash of each file, like `files`."""
    files: dict[str, str]
    receipts: str
    """One hash for the whole cube."""
    checksum: str


def read_manifest(folder: RunFolder) -> Manifest:
    try:
        manifest = folder.read_json(MANIFEST)
    except MissingFileError:
        raise MissingFileError(
            f"{folder.url} holds no run: it has no {MANIFEST}. Give the folder that a run was written to."
        ) from None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if type(version) is not int or version < 1:
        raise StoreError(
            f"{folder.locate(MANIFEST)} is damaged, or not cvagraph's: it has no format_version."
        )
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{folder.url} is stored in format {version}, and this release reads formats up to "
            f"{FORMAT_VERSION}. Upgrade cvagraph."
        )
    return cast(Manifest, manifest)


def write_manifest(folder: RunFolder, manifest: Manifest) -> None:
    """Replace the manifest in one step, adding the format version and a checksum of its own."""
    content = json.loads(json.dumps({"format_version": FORMAT_VERSION, **manifest}))
    folder.write_json(MANIFEST, content | {"checksum": _checksum(content)})


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def read_vouched(folder: RunFolder, name: str, expected: str) -> bytes:
    """A file, if it is still the one whose hash a manifest records."""
    if sha256(data := folder.read_bytes(name)) != expected:
        raise StoreError(f"{folder.locate(name)} has been changed since it was written.")
    return data


@contextmanager
def same_run(folder: RunFolder, receipts: str) -> Iterator[None]:
    """Raises StoreError if, by the end of a read, these receipts are no longer the folder's."""
    try:
        yield
    finally:
        now: Manifest = {}
        with suppress(MissingFileError):
            now = read_manifest(folder)
        if now.get("state") != "complete" or now.get("receipts") != receipts:
            raise StoreError(
                f"The run in {folder.url} has been replaced or deleted since it was opened. Open it again."
            )


def is_intact(manifest: Manifest) -> bool:
    return manifest.get("checksum") == _checksum(manifest)


def _checksum(manifest: Manifest) -> str:
    content = {key: value for key, value in manifest.items() if key != "checksum"}
    return sha256(json.dumps(content, sort_keys=True).encode())
