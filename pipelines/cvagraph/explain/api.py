"""`cvagraph.compare`."""

import tempfile
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from os import PathLike
from typing import Any

import pandas as pd
from distributed import Client

from cvagraph.analytics.rerun import as_simulated, rerun
from cvagraph.book.book import Book, load_book
from cvagraph.cluster.connection import connect
from cvagraph.cluster.workers import check_workers
from cvagraph.explain.version import Version
from cvagraph.explain.walk import Cva, End, walk
from cvagraph.runs.stored_run import BATCHES, Run, open_run
from cvagraph_core.problems import CvagraphError
from cvagraph_core.risk.losses import MEASURES
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.lease import hold

Location = str | PathLike[str]
_CHANGE_COLUMNS = [measure + part for measure in MEASURES for part in ("", "_se")]
_MOVER_COLUMNS = [
    measure + part for measure in MEASURES for part in ("_before", "_after", "_change", "_change_se")
]


@dataclass(frozen=True, eq=False)
class Comparison:
    """Why CVA moved between two runs. Get one from `compare`."""

    causes: pd.DataFrame
    """The book's change by cause, in the order of application. The rows add up to the whole change."""
    by_counterparty: pd.DataFrame
    """The same for each counterparty, with the causes that moved it."""
    movers: pd.DataFrame
    """Each counterparty's CVA before and after, with the largest change in CVA_W first."""
    warnings: list[str]


def compare(
    before: Run | Location,
    after: Run | Location,
    client: Client | None = None,
    *,
    scratch: Location | None = None,
) -> Comparison:
    """Split the change in CVA between two finished runs by cause.

    Each cause that differs costs a run of the counterparties that it reaches. Their cubes go to `scratch`
    for a while: a folder or URL that all workers can reach, by default a temporary folder of this machine.
    """
    return explain(before, after, lambda: connect(client), scratch, lambda cause: None)


def explain(
    before: Run | Location,
    after: Run | Location,
    connection: Callable[[], Any],
    scratch: Location | None,
    announce: Callable[[str], None],
) -> Comparison:
    runs = [run if isinstance(run, Run) else open_run(run) for run in (before, after)]
    if len({run.manifest["currency"] for run in runs}) > 1:
        currencies = " and ".join(run.manifest["currency"] for run in runs)
        raise CvagraphError(f"The runs are in {currencies}. Compare runs of one currency.")
    (first, last), warnings = map(_end, runs), list(_caveats(*runs))
    with ExitStack() as stack:
        workshop = cache(lambda: stack.enter_context(_workshop(connection, scratch)))  # many need no rerun

        def value(cause: str, book: Book, counterparties: Collection[str]) -> Mapping[str, Cva]:
            if not counterparties:
                return {}
            announce(cause)
            client, folder = workshop()
            sets = rerun(client, book, counterparties, folder).netting_sets
            return _by_counterparty(
                book, {name: Cva(*map(sets[name].estimates.__getitem__, MEASURES)) for name in sets}
            )

        changes = walk(first, last, value, warnings)
    return _tabulated(first.published, last.published, changes, warnings)


@contextmanager
def _workshop(connection: Callable[[], Any], scratch: Location | None) -> Iterator[tuple[Client, RunFolder]]:
    folder = RunFolder(tempfile.gettempdir() if scratch is None else scratch) / f"cvagraph-{uuid.uuid4().hex}"
    try:
        with connection() as client, hold(folder) as lease:
            check_workers(client, lease)
            yield client, folder / "rerun"
    finally:
        folder.remove()


def _end(run: Run) -> End:
    book, batches = load_book(run.job), RunFolder(run.path).read_arrays(BATCHES)
    summary = run.summary.set_index("netting_set")
    published = {
        name: Cva(*(Estimate(float(summary.at[name, measure]), batches[measure][k]) for measure in MEASURES))
        for k, name in enumerate(batches["netting_set"].tolist())
    }
    settings = as_simulated(book.settings, run.manifest["paths"])
    # How the files were read is no cause of anything.
    unread = {
        key: type(settings).model_fields[key].get_default(call_default_factory=True) for key in _READING
    }
    return End(Version.of(book, settings.model_copy(update=unread)), book, _by_counterparty(book, published))


_READING = ("inputs", "columns", "reading", "skip_bad_trades")


def _by_counterparty(book: Book, sets: Mapping[str, Cva]) -> dict[str, Cva]:
    totals: dict[str, Cva] = defaultdict(Cva)
    for name in sorted(sets):
        totals[book.netting_sets[name].counterparty] += sets[name]
    return dict(totals)


def _caveats(before: Run, after: Run) -> Iterable[str]:
    releases = [run.manifest["versions"]["cvagraph"] for run in (before, after)]
    if len(set(releases)) > 1:
        yield (
            f"The runs were made by cvagraph {' and '.join(releases)}. Whatever changed between releases is "
            "counted under the first and last causes: run the earlier job again to keep it apart."
        )
    for run in (before, after):
        if left_out := run.manifest["trades_left_out"]:
            sets = ", ".join(sorted({trade["netting_set"] for trade in left_out}))
            yield f"{run.path} left out {len(left_out):,} trades, in {sets}. They count as absent."


def _tabulated(
    before: Mapping[str, Cva],
    after: Mapping[str, Cva],
    changes: Mapping[str, Mapping[str, Cva]],
    warnings: list[str],
) -> Comparison:
    def cells(change: Cva) -> list[float]:
        return [figure for estimate in vars(change).values() for figure in (estimate.value, estimate.error)]

    def mover(name: str) -> list[Any]:
        old, new = before.get(name, Cva()), after.get(name, Cva())
        ends = zip(vars(old).values(), vars(new).values(), strict=True)
        figures = [figure for a, b in ends for figure in (a.value, b.value, (b - a).value, (b - a).error)]
        sizes = {cause: abs(found[name].cva_w.value) for cause, found in changes.items() if name in found}
        return [name, *figures, max(sizes, key=sizes.__getitem__, default="")]

    names = sorted({*before, *after})
    movers = pd.DataFrame(map(mover, names), columns=["counterparty", *_MOVER_COLUMNS, "main_cause"])
    movers = movers.sort_values("cva_w_change", key=abs, ascending=False, kind="stable", ignore_index=True)
    causes = [[cause, *cells(sum(found.values(), Cva()))] for cause, found in changes.items()]
    parts = [
        [name, cause, *cells(found[name])]
        for name in movers["counterparty"]
        for cause, found in changes.items()
        if name in found
    ]
    return Comparison(
        pd.DataFrame(causes, columns=["cause", *_CHANGE_COLUMNS]),
        pd.DataFrame(parts, columns=["counterparty", "cause", *_CHANGE_COLUMNS]).astype(
            dict.fromkeys(_CHANGE_COLUMNS, float)
        ),
        movers,
        warnings,
    )
