"""The software that decides a run's digits. Blocks from two different releases are never mixed."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version

from cvagraph_core.source import source_digest


@cache
def release() -> dict[str, str]:
    """`source` tells apart checkouts that carry the same version number."""
    source = source_digest("cvagraph", "cvagraph_storage", "cvagraph_core")
    return versions_of("cvagraph", "numpy", "scipy", "numba", "QuantLib") | {"source": source}


def versions_of(*packages: str) -> dict[str, str]:
    return {name: version(name) for name in packages}


def release_changes(other: Mapping[str, str]) -> Iterator[str]:
    for name, here in release().items():
        if other.get(name) != here:
            label = "cvagraph's source code" if name == "source" else name
            yield f"{label}: {other.get(name)} there, {here} here"
