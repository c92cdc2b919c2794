"""What the nightly job tells machines: a JSON log, and a text file for Prometheus's node exporter."""

import json
import sys
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from cvagraph.cluster.executor import Progress
from cvagraph.reporting.breaches import BREACHES
from cvagraph.runs.stored_run import Run
from cvagraph_core.xva.adjustments import MEASURES

MetricSample = tuple[Mapping[str, str], float | None]
"""Labels and a value. One without a value is left out."""


def log(event: str, level: str = "info", **details: Any) -> None:
    """One line on standard error."""
    line = {"time": datetime.now(UTC).isoformat(timespec="milliseconds"), "level": level, "event": event}
    print(json.dumps(line | details, default=str), file=sys.stderr, flush=True)


def log_progress(now: Progress) -> None:
    """At each tenth of a stage."""
    if now.done and 10 * now.done // now.total > 10 * (now.done - 1) // now.total:
        log("progress", stage=now.stage, done=now.done, total=now.total)


def breaches(run: Run) -> list[dict[str, Any]]:
    return run.table(BREACHES).to_dict("records") if BREACHES in run.manifest["tables"] else []


def prometheus_text(status: int, seconds: float, latest: Run | None) -> str:
    """This attempt's outcome, and the latest run's figures, which a failure leaves as they were."""
    gauges = [
        _gauge("exit_status", "Of the last attempt; 0 is success.", status),
        _gauge(
            "last_attempt_timestamp_seconds", "When the last attempt ended.", datetime.now(UTC).timestamp()
        ),
        _gauge("last_attempt_duration_seconds", "How long the last attempt took.", seconds),
    ]
    return "".join(gauges + (_run_gauges(latest) if latest else []))


def _run_gauges(run: Run) -> list[str]:
    manifest, breached = run.manifest, breaches(run)
    money = {"currency": manifest["currency"]}
    finished = datetime.fromisoformat(manifest["finished"])
    as_of = datetime.fromisoformat(manifest["as_of"]).replace(tzinfo=UTC)
    kinds = [(money | {"measure": each.name}, each.name) for each in MEASURES if each.name in run.totals]
    return [
        _gauge("last_success_timestamp_seconds", "When the latest run finished.", finished.timestamp()),
        _gauge("as_of_timestamp_seconds", "The latest run's valuation date.", as_of.timestamp()),
        _gauge("paths", "In the latest run.", manifest["paths"]),
        _gauge("trades", "Valued in the latest run.", run.summary["trades"].sum()),
        _gauge("trades_left_out", "Of the latest run.", len(manifest["trades_left_out"])),
        _gauge("warnings", "Of the latest run.", len(run.warnings)),
        _gauge(
            "adjustment", "For the whole book.", [(labels, run.totals.get(name)) for labels, name in kinds]
        ),
        _gauge(
            "adjustment_standard_error",
            "For the whole book.",
            [(labels, run.totals.get(f"{name}_se")) for labels, name in kinds],
        ),
        _gauge(
            "stage_duration_seconds",
            "In the latest run.",
            [({"stage": stage}, seconds) for stage, seconds in manifest["timings"].items()],
        ),
        _gauge("pfe_breaches", "Counterparties whose peak PFE is above their limit.", len(breached)),
        _gauge(
            "pfe_excess",
            "Peak PFE less the limit, for those above it.",
            [(money | {"counterparty": row["counterparty"]}, row["excess"]) for row in breached],
        ),
    ]


def _gauge(name: str, meaning: str, samples: float | Sequence[MetricSample]) -> str:
    lines = [f"# HELP cvagraph_{name} {meaning}", f"# TYPE cvagraph_{name} gauge"]
    for labels, value in samples if isinstance(samples, Sequence) else [({}, samples)]:
        pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
        if value is not None:
            lines.append(f"cvagraph_{name}{f'{{{pairs}}}' if pairs else ''} {float(value)!r}")
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
