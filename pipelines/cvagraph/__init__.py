"""Counterparty credit risk on Dask. The names in `__all__` are the public API; the rest may change."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvagraph.comparison.api import Comparison, compare
    from cvagraph.deals.pricing import what_if
    from cvagraph.pipeline import run
    from cvagraph.preflight import check
    from cvagraph.sensitivity.api import risk
    from cvagraph.stored_run import Run, open_run
    from cvagraph_core.problems import CvagraphError, InputError
    from cvagraph_storage.job import Job

__all__ = [
    "Comparison",
    "CvagraphError",
    "InputError",
    "Job",
    "Run",
    "check",
    "compare",
    "open_run",
    "risk",
    "run",
    "what_if",
]

# Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "Comparison": "cvagraph.comparison.api",
    "CvagraphError": "cvagraph_core.problems",
    "InputError": "cvagraph_core.problems",
    "Job": "cvagraph_storage.job",
    "Run": "cvagraph.stored_run",
    "check": "cvagraph.preflight",
    "compare": "cvagraph.comparison.api",
    "open_run": "cvagraph.stored_run",
    "risk": "cvagraph.sensitivity.api",
    "run": "cvagraph.pipeline",
    "what_if": "cvagraph.deals.pricing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cvagraph' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
