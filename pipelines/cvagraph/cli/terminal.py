"""What commands print: results to standard output, progress and warnings to standard error."""

import json
import math
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise, takewhile
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

    from cvagraph.cluster.executor import Progress, Watcher
    from cvagraph.runs.stored_run import Run
    from cvagraph_core.xva.adjustments import Measure

_MOST_WARNINGS = 20
_Column = tuple[str, bool, list[str]]
"""A heading, whether it holds numbers, and its cells."""
_MOST_SETS = 15


def note(message: str) -> None:
    print(message, file=sys.stderr)


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings[:_MOST_WARNINGS]:
        note(f"Warning: {warning}")
    if len(warnings) > _MOST_WARNINGS:
        note(f"... and {len(warnings) - _MOST_WARNINGS:,} more warnings, which --json and the manifest list.")


@contextmanager
def progress() -> Iterator["Watcher"]:
    """A bar per stage on a terminal, and a line per finished stage in a log."""
    if not sys.stderr.isatty():
        yield (
            lambda now: note(f"{now.stage}: {now.total:,} tasks done") if 0 < now.done == now.total else None
        )
        return
    import rich.progress

    with rich.progress.Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        stages: dict[str, rich.progress.TaskID] = {}

        def advance(now: "Progress") -> None:
            if now.stage not in stages:
                stages[now.stage] = bars.add_task(now.stage)
            bars.update(stages[now.stage], completed=now.done, total=now.total)

        yield advance


def show_json(content: Any) -> None:
    """DataFrames become lists of rows, and NaN becomes null."""

    def plain(item: Any) -> Any:
        if hasattr(item, "to_dict"):
            return plain(item.to_dict("records"))
        if isinstance(item, Mapping):
            return {key: plain(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [plain(value) for value in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    print(json.dumps(plain(content), indent=1, default=str))


def show_table(frame: "pd.DataFrame", title: str | None = None, last_is_total: bool = False) -> None:
    """Numbers get separators, and as many decimals as give a column's largest five figures."""
    columns = [
        (str(name), column.dtype.kind in "fiu", _texts(str(name), column)) for name, column in frame.items()
    ]
    # Wide enough never to cut a number short: the terminal wraps what still does not fit.
    console = Console(markup=False, highlight=False, emoji=False, width=400)
    for part in _fitted(
        columns, shutil.get_terminal_size().columns if sys.stdout.isatty() else console.width
    ):
        table = Table(title=title, title_justify="left", box=None, header_style="bold", pad_edge=False)
        for name, is_number, _ in part:
            table.add_column(name, justify="right" if is_number else "left", no_wrap=True)
        for number, row in enumerate(zip(*(texts for *_, texts in part), strict=True), start=1):
            table.add_row(*row, style="bold" if last_is_total and number == len(frame) else None)
        console.print(table)
        print()
        title = None


def _texts(name: str, column: "pd.Series") -> list[str]:
    if column.dtype.kind != "f":
        return [_printable(cell) for cell in column]
    largest = column[column.abs() < math.inf].abs().max()
    figures = 3 if name.startswith(("±", "grid bias")) else 5
    decimals = min(max(figures - 1 - math.floor(math.log10(largest)), 0), 10) if largest > 0 else 0
    return ["" if math.isnan(number) else f"{number:z,.{decimals}f}" for number in column]


def _fitted(columns: Sequence[_Column], width: int) -> list[list[_Column]]:
    """In parts of that width, which each start with the columns of text. An error stays by its figure."""
    labels = list(takewhile(lambda column: not column[1], columns))
    starts = [k for k in range(len(labels), len(columns)) if not columns[k][0].startswith("±")]
    parts = [list(columns[: min(starts, default=len(columns))])]
    for start, stop in pairwise([*starts, len(columns)]):
        wider = [*parts[-1], *columns[start:stop]]
        needed = sum(max(map(len, [name, *texts])) + 2 for name, _, texts in wider) - 2
        if needed > width and len(parts[-1]) > len(labels):
            parts.append(list(labels))
        parts[-1] += columns[start:stop]
    return parts


def headings_for(adjustments: Sequence["Measure"], pattern: str = "{}") -> dict[str, str]:
    """For the columns that `pattern` names, and those of their errors."""
    found: dict[str, str] = {}
    for each in adjustments:
        column = pattern.format(each.name)
        found |= {column: each.label, f"{column}_se": f"± {each.label.removeprefix('CVA_')}"}
    return found


def show_run(run: "Run", as_json: bool) -> None:
    import pandas as pd

    from cvagraph.reporting.charts.numbers import amount
    from cvagraph.reporting.pages.overview import shown
    from cvagraph.runs.stored_run import REPORT
    from cvagraph_core.xva.adjustments import CVAS

    report = f"{run.path}/{REPORT}"
    if as_json:
        headline = {
            "run": run.path,
            "report": report,
            "currency": run.manifest["currency"],
            "totals": run.totals,
        }
        show_json(headline | {"netting_sets": run.summary, "warnings": run.warnings})
        return
    headings = {"netting_set": "netting set", "npv": "value", "peak_pfe": "peak PFE"}
    headings |= {"cva_i": "CVA_I", "cva_i_se": "± I"}
    sums = {}
    if "grid_bias" in run.summary and run.summary["grid_bias"].any():
        headings["grid_bias"], sums["grid_bias"] = "grid bias", run.summary["grid_bias"].sum(skipna=False)
    headings |= {"cva_w": "CVA_W", "cva_w_se": "± W"}
    largest = run.summary.sort_values("cva_w", ascending=False, kind="stable").head(_MOST_SETS)
    flagged = largest["trades_left_out"] > 0
    largest = largest.assign(
        netting_set=largest["netting_set"].where(~flagged, largest["netting_set"] + " *")
    )
    total = pd.DataFrame([dict(run.totals) | sums], dtype=float).assign(
        netting_set=f"all {len(run.summary):,} sets"
    )
    title = (
        f"As of {run.manifest['as_of']}, in {run.manifest['currency']}, on {run.manifest['paths']:,} paths"
    )
    show_table(
        pd.concat([largest, total])[list(headings)].rename(columns=headings), title, last_is_total=True
    )
    if left_out := len(run.manifest["trades_left_out"]):
        print(f"* Incomplete: {left_out:,} trades were left out. trades.csv says why.")
    for each in (each for each in shown(run.totals, in_full=True) if each.name not in CVAS):
        value, error = run.totals[each.name], run.totals[f"{each.name}_se"]
        print(f"{each.label}: {amount(value)}" + ("" if error is None else f" ± {amount(error)}"))
    print(f"± is one standard error.\nReport: {report}")


def _printable(cell: object) -> str:
    """A name cannot move the cursor or change colours."""
    text = "" if cell is None or cell != cell else f"{cell:,}" if type(cell) is int else str(cell)
    return "".join(character if character.isprintable() else "?" for character in text)
