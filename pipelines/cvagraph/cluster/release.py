"""The software that decides a run's digits. Blocks from two different releases are never mixed."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path


@cache
def release() -> dict[str, str]:
    """`source` tells apart checkouts that carry the same version number."""
    source = hashlib.sha256()
    for package in ("cvagraph", "cvagraph_storage", "cvagraph_core"):
        for file in sorted(Path(str(files(package))).rglob("*.py")):
            source.update(file.read_bytes())
    return versions_of("cvagraph", "numpy", "scipy", "numba", "QuantLib") | {
        "source": source.hexdigest()[:12]
    }


def versions_of(*packages: str) -> dict[str, str]:
    return {name: version(name) for name in packages}


def release_changes(other: Mapping[str, str]) -> Iterator[str]:
    for name, here in release().items():
        if other.get(name) != here:
            label = "cvagraph's source code" if name == "source" else name
            yield f"{label}: {other.get(name)} there, {here} here"
