"""The read stage: a job's tables, checked against each other, as one consistent book."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from os import PathLike

import numpy as np

from cvagraph import checks
from cvagraph_core.arrays import DAYS_PER_YEAR, Floats
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.joint_defaults import build_joint_defaults
from cvagraph_core.estimators.grid import Rules
from cvagraph_core.exposure.grid import default_grid, given_grid
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.bootstrap import build_market, doubtful_quotes
from cvagraph_core.market.market import Market
from cvagraph_core.models.correlation import correlation_matrix, inconsistency, nearest_correlation
from cvagraph_core.models.model import Model, factor_faults, simulation_order
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.problems import InputError, Problem, closest
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.trades.trade import LinearTrade, Trade
from cvagraph_core.valuation.dates import Timing
from cvagraph_core.valuation.linear import flows_of
from cvagraph_storage.job import Job, JobTables, read_job
from cvagraph_storage.settings import Settings

JobLike = Job | str | PathLike[str]
_SMALL_BOOK = 20


@dataclass(frozen=True)
class LeftOut:
    """A trade that was skipped on request. Its cells may be empty, or wrong."""

    trade_id: str
    netting_set: str
    reason: str


@dataclass(frozen=True)
class Book:
    job: Job
    tables: JobTables
    settings: Settings
    model: Model
    grid: Floats
    counterparties: Mapping[str, Counterparty]
    netting_sets: Mapping[str, NettingSet]
    trades: Sequence[Trade]
    methods: Sequence[str]
    """The name of the valuation method of each trade."""
    labels: Mapping[str, Sequence[str]]
    """The user's own columns of the trades table."""
    left_out: Sequence[LeftOut]
    warnings: Sequence[str]
    seconds_to_read: float = 0.0

    @property
    def market(self) -> Market:
        return self.model.market

    @cached_property
    def trades_of(self) -> Mapping[str, Sequence[int]]:
        """The positions of each netting set's trades, by identifier, so that row order changes nothing."""
        positions: dict[str, list[int]] = {name: [] for name in self.netting_sets}
        for position in sorted(range(len(self.trades)), key=lambda k: self.trades[k].trade_id):
            positions[self.trades[position].netting_set].append(position)
        return positions

    @cached_property
    def sets_of(self) -> Mapping[str, Sequence[NettingSet]]:
        """The netting sets of each counterparty that has any, by name."""
        sets: dict[str, list[NettingSet]] = {}
        for name in sorted(self.netting_sets):
            sets.setdefault(self.netting_sets[name].counterparty, []).append(self.netting_sets[name])
        return sets

    @property
    def timing(self) -> Timing:
        metrics = self.settings.metrics
        return Timing(metrics.flows_on_date == "include", metrics.flows_in_margin_period == "returned")

    @property
    def simulator(self) -> Simulator:
        simulation = self.settings.simulation
        return Simulator(
            self.model, self.grid, SAMPLERS[simulation.sampler](simulation.seed), simulation.seed
        )

    @property
    def rules(self) -> Rules:
        metrics = self.settings.metrics
        own = self.counterparties.get(metrics.own_name or "")
        return Rules(
            self.grid,
            metrics.cva_rule,
            tuple(dict.fromkeys(metrics.pfe)),
            real_world=self.settings.simulation.measure == "real-world",
            own_survival=own.survival(self.market) if own else None,
            own_recovery=own.recovery if own else 0.0,
            funding_spread=metrics.funding_spread,
            lending_spread=metrics.funding_spread
            if metrics.lending_spread is None
            else metrics.lending_spread,
        )


def as_job(job: JobLike) -> Job:
    return job if isinstance(job, Job) else Job.load(job)


def load_book(job: JobLike) -> Book:
    """Raises InputError with every problem that can be found."""
    began, job = time.perf_counter(), as_job(job)
    return replace(book_of(job, read_job(job)), seconds_to_read=time.perf_counter() - began)


def book_of(job: Job, tables: JobTables) -> Book:
    """The book of tables that have been read, and perhaps altered since."""
    findings = checks.Findings(list(tables.problems), list(tables.warnings))
    checks.identifiers(tables, findings)
    if (settings := tables.settings) is None:
        raise InputError(findings.problems)

    model = _model(tables, settings, findings)
    checks.counterparties(tables, settings, model, findings)
    methods = checks.trades(tables.trades, tables, model, findings)
    left_out = _leave_out(tables, findings) if settings.skip_bad_trades else {}
    kept = [k for k, row in enumerate(tables.trades.rows) if row not in left_out]
    trades = [tables.trades.records[k] for k in kept]
    grid = _grid(settings, model.market, trades, tables.netting_sets.records, findings)
    if findings.problems:
        raise InputError(checks.in_reading_order(findings.problems))
    return Book(
        job,
        tables,
        settings,
        model,
        grid,
        {record.counterparty: record for record in tables.counterparties.records},
        {record.netting_set: record for record in tables.netting_sets.records},
        trades,
        [methods[k] for k in kept],
        {name: [texts[k] for k in kept] for name, texts in tables.trades.labels.items()},
        list(left_out.values()),
        findings.warnings,
    )


def recoveries(tables: JobTables) -> dict[str, float]:
    """By credit name, as the bootstrap of CDS quotes uses them."""
    members = {member.name: member.recovery for member in tables.pools.records if not member.defaulted}
    return members | {record.counterparty: record.recovery for record in tables.counterparties.records}


def _model(tables: JobTables, settings: Settings, findings: checks.Findings) -> Model:
    """As much of the model as the good rows allow, so that trades can be checked against it too."""
    quotes, fixings = tables.curves.records, tables.fixings.records
    named = checks.names_in(tables.factors, "factor")
    market, in_quotes, in_fixings = build_market(
        settings.as_of, settings.currency, quotes, settings.indices, fixings, recoveries(tables), named
    )
    refused = {cells.get("curve", "") for cells in tables.curves.rejected.values()}
    credit = replace(market, broken=market.broken | refused)
    defaults, in_pools, in_shocks = build_joint_defaults(credit, tables.pools.records, tables.shocks.records)
    findings.refuse(tables.curves, in_quotes)
    findings.warn(tables.curves, doubtful_quotes(quotes))
    findings.refuse(tables.fixings, in_fixings)
    findings.refuse(tables.pools, in_pools)
    findings.refuse(tables.shocks, in_shocks)
    checks.job_currency(tables, market, findings)

    in_factors = list(factor_faults(tables.factors.records, market))
    findings.refuse(tables.factors, in_factors)
    unsound = {fault.position for fault in in_factors}
    sound = {factor.factor: factor for k, factor in enumerate(tables.factors.records) if k not in unsound}
    factors = simulation_order(sound.values(), settings.currency)
    correlation = _correlation(tables, settings, [factor.factor for factor in factors], findings)
    model = Model(market, factors, correlation, defaults)
    for name in sorted(market.discount.keys() - model.routes.keys()):
        if index := closest(name, market.indices, cutoff=0.8):
            message = f'"{name}" is read as a currency that nothing uses. Did you mean the index "{index}"?'
            findings.warnings.append(f"{tables.curves.file}: {message}")
    return model


def _correlation(
    tables: JobTables, settings: Settings, names: list[str], findings: checks.Findings
) -> Floats:
    table = tables.correlations
    everyone = [*names, *sorted(checks.names_in(tables.factors, "factor") - set(names))]
    matrix, faults = correlation_matrix(everyone, table.records)
    if not checks.is_spoilt(tables.factors):
        findings.refuse(table, faults)
    matrix = matrix[: len(names), : len(names)]
    if (reason := inconsistency(names, matrix)) is None:
        return matrix
    if not settings.simulation.repair_correlations:
        remedy = "Mend them, or set repair_correlations = true under [simulation]."
        findings.problems.append(Problem(table.file, None, "correlation", f"{reason}. {remedy}"))
        return np.eye(len(names))
    repaired = nearest_correlation(matrix)
    moved = [(i, j) for i, j in np.argwhere(np.abs(repaired - matrix) > 5e-5) if i < j]
    changes = ", ".join(f"{names[i]}/{names[j]} {matrix[i, j]:g} to {repaired[i, j]:.4f}" for i, j in moved)
    findings.warnings.append(
        f"{table.file}: {reason}, and were repaired: {changes or 'each by under 0.00005'}"
    )
    return repaired


def _leave_out(tables: JobTables, findings: checks.Findings) -> dict[int, LeftOut]:
    """Turn the problems that spoil only one trade into warnings. By row."""
    table = tables.trades
    cells = {
        row: (given.get("trade_id", ""), given.get("netting_set", ""))
        for row, given in table.rejected.items()
    }
    cells |= {
        row: (trade.trade_id, trade.netting_set) for row, trade in zip(table.rows, table.records, strict=True)
    }
    reasons: dict[int, list[str]] = {}
    fatal = []
    for problem in findings.problems:
        if problem.file == table.file and problem.row is not None and problem.row in cells:
            reasons.setdefault(problem.row, []).append(str(problem))
        else:
            fatal.append(problem)
    findings.problems = fatal
    findings.warnings += [f"left out: {reason}" for row in sorted(reasons) for reason in reasons[row]]
    return {row: LeftOut(*cells[row], " ".join(reasons[row])) for row in sorted(reasons)}


def _grid(
    settings: Settings,
    market: Market,
    trades: Sequence[Trade],
    sets: Sequence[NettingSet],
    findings: checks.Findings,
) -> Floats:
    last = max((trade.maturity for trade in trades), default=settings.as_of)
    if settings.simulation.grid is None:
        jumps = [] if findings.problems else _jumps(trades, market)
        # Collateral follows each jump, and comes back after the last payment, a margin period later.
        lags = {terms.lag(market) or 0.0 for terms in sets} | {0.0}
        jumps = [time + lag for time in jumps for lag in lags]
        end = last + timedelta(round(max(lags) * DAYS_PER_YEAR))
        return default_grid(settings.as_of, end, jumps, settings.metrics.flows_on_date == "include")
    try:
        grid = given_grid(settings.simulation.grid, settings.as_of)
    except (ValueError, OverflowError) as error:
        findings.problems.append(Problem("job.toml", None, "simulation.grid", str(error)))
        return np.zeros(1)
    if longer := sum(market.time(trade.maturity) > grid[-1] + 0.02 for trade in trades):
        findings.warnings.append(
            f"The grid ends after {grid[-1]:.3g} years, before {longer:,} of the trades mature "
            f"(the last on {last}). CVA leaves out defaults after that."
        )
    return grid


def _jumps(trades: Sequence[Trade], market: Market) -> list[float]:
    """When exposure jumps. In a large book each payment is a small step, and their errors cancel."""
    times = [time for trade in trades for time in trade.jump_times(market)]
    if len(trades) <= _SMALL_BOOK:
        times += [market.time(trade.maturity) for trade in trades]
        linear = [trade for trade in trades if isinstance(trade, LinearTrade)]
        times += [time for flows in flows_of(linear, market) for time in flows.pay.tolist()]
    return [time for time in times if time > 0]
