"""manifest.json: what a run is and how far it got."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from cvagraph_storage.folder import MissingFileError, RunFolder, StoreError

MANIFEST = "manifest.json"

FORMAT_VERSION = 1
"""Raised when a release stores something that earlier ones would misread. Older formats stay readable."""


def read_manifest(folder: RunFolder) -> dict[str, Any]:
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
    return manifest


def write_manifest(folder: RunFolder, manifest: Mapping[str, Any]) -> None:
    """Replace the manifest in one step, adding the format version and a checksum of its own."""
    content = json.loads(json.dumps({"format_version": FORMAT_VERSION, **manifest}))
    folder.write_json(MANIFEST, content | {"checksum": _checksum(content)})


def is_intact(manifest: Mapping[str, Any]) -> bool:
    return manifest.get("checksum") == _checksum(manifest)


def _checksum(manifest: Mapping[str, Any]) -> str:
    content = {key: value for key, value in manifest.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
