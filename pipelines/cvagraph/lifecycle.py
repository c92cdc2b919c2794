"""A run's folder from start to finish. The manifest says "complete" last of all."""

import hashlib
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np

from cvagraph.book import Book
from cvagraph.engine import Engine
from cvagraph.plan import Plan
from cvagraph.report import report_html
from cvagraph.results import Results, result_tables
from cvagraph.stages.layout import create_cube
from cvagraph.stored_run import BATCHES, INPUTS, REPORT, Run
from cvagraph_core.problems import CvagraphError
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.manifest import MANIFEST, read_manifest, write_manifest
from cvagraph_storage.spreadsheets import csv_text, workbook_bytes

_PACKAGES = ("cvagraph", "numpy", "scipy", "numba", "QuantLib", "dask", "distributed", "zarr")


def start(folder: RunFolder, book: Book, plan: Plan, overwrite: bool) -> dict[str, Any]:
    """Claim the folder, copy the inputs and declare the cube. Returns the manifest."""
    if folder.list():
        if not folder.exists(MANIFEST):
            raise CvagraphError(f"{folder.url} holds files that are not a run. Choose a new or empty folder.")
        if read_manifest(folder).get("state") == "complete" and not overwrite:
            raise CvagraphError(
                f"{folder.url} holds a finished run. Choose another folder, or add --overwrite."
            )
        folder.remove()
    files = book.job.files()
    manifest = {
        "state": "running",
        "started": _now(),
        "as_of": book.settings.as_of.isoformat(),
        "currency": book.settings.currency,
        "seed": book.settings.simulation.seed,
        "settings": book.settings.model_dump(mode="json"),
        "shape": asdict(plan.shape),
        "inputs": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        "trades_left_out": [vars(trade) for trade in book.left_out],
        "warnings": list(book.warnings),
    }
    write_manifest(folder, manifest)
    for name, data in files.items():
        folder.write_bytes(f"{INPUTS}/{name}", data)
    create_cube(Cube(folder), book, plan)
    return manifest


def publish(folder: RunFolder, manifest: dict[str, Any], engine: Engine, results: Results, xlsx: bool) -> Run:
    with engine.timed("publish"):
        tables = result_tables(engine.book, results)
        for name, table in tables.items():
            folder.write_bytes(f"{name}.csv", csv_text(table).encode())
        if xlsx:
            folder.write_bytes("results.xlsx", workbook_bytes(tables, engine.book.settings.currency))
        _write_batches(folder, results)
        manifest = manifest | {
            "state": "complete",
            "paths": engine.plan.paths,
            "totals": results.totals(),
            "tables": {
                name: [c for c in table if table[c].dtype.kind not in "fiub"]
                for name, table in tables.items()
            },
            "warnings": [*manifest["warnings"], *results.warnings],
            "timings": engine.timings,
        }
        folder.write_bytes(REPORT, report_html(Run(folder, manifest, tables)).encode())
    write_manifest(folder, manifest | {"finished": _now()})
    return Run(folder, read_manifest(folder), tables)


def _write_batches(folder: RunFolder, results: Results) -> None:
    """Each estimate's deviations, from which sums and differences of sets get their errors."""
    sets = results.netting_sets
    arrays = {
        name: np.array([each.estimates[name].deviations for each in sets.values()])
        for name in ("cva_i", "cva_w")
    }
    folder.write_arrays(BATCHES, {"netting_set": np.array(list(sets), dtype=str), **arrays})


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
