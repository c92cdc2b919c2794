"""Counterparty credit risk on Dask. The names in `__all__` are the public API; the rest may change."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvagraph.explain.api import Comparison, compare
    from cvagraph.pipeline import capital, check, risk, run
    from cvagraph.pretrade.pricing import what_if
    from cvagraph.runs.stored_run import Run, open_run
    from cvagraph_core.problems import CvagraphError, InputError
    from cvagraph_storage.job import Job

__all__ = [
    "Comparison",
    "CvagraphError",
    "InputError",
    "Job",
    "Run",
    "capital",
    "check",
    "compare",
    "open_run",
    "risk",
    "run",
    "what_if",
]

# Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "Comparison": "cvagraph.explain.api",
    "CvagraphError": "cvagraph_core.problems",
    "InputError": "cvagraph_core.problems",
    "Job": "cvagraph_storage.job",
    "Run": "cvagraph.runs.stored_run",
    "capital": "cvagraph.pipeline",
    "check": "cvagraph.pipeline",
    "compare": "cvagraph.explain.api",
    "open_run": "cvagraph.runs.stored_run",
    "risk": "cvagraph.pipeline",
    "run": "cvagraph.pipeline",
    "what_if": "cvagraph.pretrade.pricing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cvagraph' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
