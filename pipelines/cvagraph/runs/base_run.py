"""A finished run whose blocks a new one takes over: to add paths, or to measure them differently."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from cvagraph.analytics.rerun import same_effort
from cvagraph.book.book import Book, load_book
from cvagraph.book.model import recoveries
from cvagraph.cluster.release import release_changes
from cvagraph.engine.layout import hazard_factors
from cvagraph.engine.plan import Shape
from cvagraph.engine.stages.inherit import BaseRun
from cvagraph.engine.stages.receipt import RECEIPTS
from cvagraph.runs.stored_run import Run, budgets_of, cube_of, dates_of
from cvagraph_core.estimators.estimator import Budget
from cvagraph_core.problems import CvagraphError, InputError, Problem
from cvagraph_core.records import Record
from cvagraph_core.trades.trade import Trade
from cvagraph_core.xva.adjustments import CVA_I
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.job import TABLES, Job
from cvagraph_storage.job.job_file import JOB_FILE, read_settings
from cvagraph_storage.settings import MOST_VALUATIONS

_ABOUT_READING = ("inputs", "columns", "reading", "tables")
_FREE_SETTINGS = (
    *_ABOUT_READING,
    "risk",
    "capital",
    "reconciliation",
    "market.assume",
    "simulation.paths",
    "simulation.precision",
    "simulation.precision_floor",
    "simulation.max_paths",
    "simulation.estimator",
    "simulation.stepping",
    "simulation.budget",
    "simulation.budgets",
    "simulation.control_variate",
    "simulation.grid_bias",
    "metrics.pfe",
    "metrics.cva_rule",
    "metrics.own_name",
    "metrics.funding_spread",
    "metrics.lending_spread",
    "metrics.initial_margin_spread",
    "metrics.counted_benefit",
)
"""Those that leave every stored path as it is. A key that is not listed is taken to change them."""
_REMEDY = "That changes the simulated values, so the stored ones cannot serve. Use `cvagraph run`."


def base_run_of(run: Run, book: Book) -> BaseRun:
    """Raises InputError unless `book` gives the same values as `run` on the same paths."""
    if changed := list(release_changes(run.manifest["versions"])):
        raise CvagraphError(
            f"{run.path} was made by another release ({'; '.join(changed)}), so it cannot be built on. "
            f"Use that release, or run its job again: it is in {run.path}/inputs."
        )
    before, folder = load_book(run.job), RunFolder(run.path)
    if problems := list(_value_changes(before, book)):
        raise InputError(problems)
    shape, receipts = Shape(**run.manifest["shape"]), frozenset(folder.list(RECEIPTS))
    dates = dates_of(run) if not book.is_exact or _hazard_needs(before) == _hazard_needs(book) else None
    return BaseRun(cube_of(run), shape, receipts, _same_losses(before, book), dates)


def with_effort_of(run: Run, job: Job, paths: int) -> Job:
    """`job` on `paths` paths, with what the run reached and what its command line overrode.

    The budgets that its estimator reached stay, unless the job asks for another estimator. They grow with
    the paths, as a budget that is not given does.
    """
    settings, changed = (read_settings(each._settings)[0] for each in (run.job, job))
    assert settings is not None
    is_same = changed is not None and changed.simulation.estimator_keys == settings.simulation.estimator_keys
    growth = 1.0 if settings.simulation.budget else paths / run.manifest["paths"]
    budgets = {name: _grown(budget, growth) for name, budget in budgets_of(run).items()} if is_same else {}
    if changed is not None and changed.simulation.budgets != settings.simulation.budgets:
        budgets |= changed.simulation.budgets
    simulation = same_effort(paths, budgets) | {
        "budgets": budgets or None,
        "seed": settings.simulation.seed,
    }
    return job.with_settings({"simulation": simulation, "skip_bad_trades": settings.skip_bad_trades})


def _grown(budget: Budget, growth: float) -> Budget:
    if isinstance(budget, tuple):
        return tuple(round(paths * growth) for paths in budget)
    return min(round(budget * growth), MOST_VALUATIONS)


def setting_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    for key, old, new in _differing(before, after):
        if key.split(".")[0] != "inputs":  # where the tables lie; their contents are compared
            yield f"{key}: was {old}, now {new}"


def _differing(before: Any, after: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        for name in dict.fromkeys([*before, *after]):
            yield from _differing(before.get(name), after.get(name), f"{key}.{name}" if key else name)
    elif before != after:
        yield key, before, after


def _value_changes(before: Book, after: Book) -> Iterator[Problem]:
    settings = (book.settings.model_dump(mode="json") for book in (before, after))
    for key, old, new in _differing(next(settings), next(settings)):
        if not any(f"{key}.".startswith(f"{free}.") for free in _FREE_SETTINGS):
            yield Problem(JOB_FILE, None, key, f"was {old} in the stored run, and is now {new}. {_REMEDY}")
    for name in sorted(
        TABLES.keys() - {"counterparties", "curves", "stress", "classifications", "cva_hedges"}
    ):
        table = getattr(after.tables, name)
        if _terms(table.records) != _terms(getattr(before.tables, name).records):
            yield Problem(table.file, None, None, f"differs from the stored run's. {_REMEDY}")

    referenced = _reference_names(after)
    old_terms, new_terms = (_curves_behind_values(book, referenced) for book in (before, after))
    for name in sorted({*old_terms, *new_terms}):
        if old_terms.get(name) != new_terms.get(name):
            what = (
                "is a reference name of the book, and its quotes or recovery"
                if name in referenced
                else "has quotes that"
            )
            message = f'"{name}" {what} differ from the stored run\'s. {_REMEDY}'
            yield Problem(after.tables.curves.file, None, "curve", message)


def _terms(records: Iterable[Record]) -> list[Record]:
    return [record.without_booking() if isinstance(record, Trade) else record for record in records]


def _reference_names(book: Book) -> set[str]:
    """The credit names whose defaults are simulated, for the trades that depend on them."""
    underlyings = {name for each in book.requirements for name in each.names.credit}
    members = {member.name for member in book.tables.pools.records}
    shocked = {name for shock in book.tables.shocks.records for name in shock.names}
    return {name for name in book.market.survival if name in underlyings | members | shocked}


def _curves_behind_values(book: Book, referenced: set[str]) -> dict[str, set[object]]:
    recovery = recoveries(book.tables)
    terms: dict[str, set[object]] = {name: {recovery.get(name)} for name in referenced}
    for quote in book.tables.curves.records:
        if not quote.is_credit or quote.curve in referenced:
            terms.setdefault(quote.curve, set()).add(quote)
    return terms


def _hazard_needs(book: Book) -> list[object]:
    """What wrong-way models ask of the sets' own dates: factors' levels there, or the same dates for all."""
    shared = [len(sets) > 1 and book.credit(name).wrong_way.uses_value for name, sets in book.sets_of.items()]
    return [hazard_factors(book), shared]


def _same_losses(before: Book, after: Book) -> bool:
    def loss_terms(credit: CreditTerms) -> object:
        return (
            CVA_I.weights(credit).tolist() if credit.curve else (credit.counterparty, credit.metrics.cva_rule)
        )

    return all(loss_terms(before.credit(name)) == loss_terms(after.credit(name)) for name in after.sets_of)
