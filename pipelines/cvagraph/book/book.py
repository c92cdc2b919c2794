"""The read stage: a job's tables, checked against each other, as one consistent book."""

import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any, Self

from cvagraph.book import checks
from cvagraph.book.capital import check_capital
from cvagraph.book.credit import counterparties_of, spread_caveats
from cvagraph.book.findings import Findings, in_reading_order
from cvagraph.book.grid import job_grid
from cvagraph.book.model import job_market, job_model
from cvagraph.book.omissions import omitted_risks, open_conventions
from cvagraph.book.sizes.trades import balance_slips
from cvagraph.book.surfaces import uncovered_trades, with_surfaces
from cvagraph_core.arrays import Floats
from cvagraph_core.capital.classification import Classifier
from cvagraph_core.capital.netting_set import SetCapital
from cvagraph_core.capital.positions import Position
from cvagraph_core.capital.products import positions_of
from cvagraph_core.capital.underlyings import Underlyings
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.dates import ExposureDates
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.market import Market
from cvagraph_core.market.quotes import Quote
from cvagraph_core.market.spread_curve import spread_curve
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.models.tiers import DRAWS_VERSION
from cvagraph_core.problems import InputError, unknown
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.trades.trade import Requirements, Trade
from cvagraph_core.valuation.dates import Timing
from cvagraph_core.valuation.method import choose_methods
from cvagraph_core.xva.credit_terms import CreditTerms, MetricSettings
from cvagraph_core.xva.reduction import Portfolio
from cvagraph_storage.job import Job, JobTables, read_job
from cvagraph_storage.job.left_out import LeftOut
from cvagraph_storage.settings import Settings

JobLike = Job | str | PathLike[str]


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
    requirements: Sequence[Requirements]
    labels: Mapping[str, Sequence[str]]
    """The user's own columns of the trades table."""
    left_out: Sequence[LeftOut]
    warnings: Sequence[str]
    seconds_to_read: float = 0.0
    draws: int = DRAWS_VERSION
    """Their version: an earlier one for the book of a run that an earlier release stored."""
    dates: Mapping[str, ExposureDates] = field(default_factory=dict)
    """For exact figures, by netting set, once the engine has chosen them."""

    @property
    def market(self) -> Market:
        return self.model.market

    @property
    def is_exact(self) -> bool:
        return self.settings.simulation.is_exact

    @property
    def is_plain(self) -> bool:
        """Whether trades are valued by their reference pricers."""
        return self.settings.simulation.valuation == "plain"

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

    @cached_property
    def csas(self) -> Mapping[str, Csa]:
        """By netting set, for any grid."""
        needs = {name: [self.requirements[k] for k in own] for name, own in self.trades_of.items()}
        return {name: self.csa(terms, needs[name]) for name, terms in self.netting_sets.items()}

    @property
    def rollups(self) -> Mapping[str, Mapping[str, Sequence[str]]]:
        """For each level that is reported: its rows, in the job's order, with the netting sets of each."""
        owners = (name for name in self.counterparties if name in self.sets_of)
        return {
            "netting_set": {name: [name] for name in self.netting_sets},
            "counterparty": {name: [terms.netting_set for terms in self.sets_of[name]] for name in owners},
            "book": {"": sorted(self.netting_sets)},
        }

    @property
    def timing(self) -> Timing:
        return timing_of(self.settings)

    @property
    def simulator(self) -> Simulator:
        simulation = self.settings.simulation
        return Simulator(
            self.model, self.grid, SAMPLERS[simulation.sampler](simulation.seed), simulation.seed, self.draws
        )

    @cached_property
    def metrics(self) -> MetricSettings:
        own = self.counterparties.get(self.settings.metrics.own_name or "")
        return metric_settings(self.settings, self.grid, own, own.survival(self.market) if own else None)

    @cached_property
    def underlyings(self) -> Underlyings:
        """As the capital rules see them."""
        classifier = Classifier.of(self.tables.classifications.records, self.counterparties.values())
        return Underlyings(self.model, classifier, self.settings.capital.rate_shifts)

    @cached_property
    def capital(self) -> Mapping[str, SetCapital]:
        """By netting set; none unless the job asks for capital."""
        if not self.settings.capital.enabled:
            return {}
        positions = positions_of(self.trades, self.requirements, self.underlyings)
        return {
            name: self.set_capital(self.csas[name], [positions[k] for k in own])
            for name, own in self.trades_of.items()
        }

    def set_capital(self, csa: Csa, positions: Sequence[Sequence[Position]]) -> SetCapital:
        party = self.counterparties[csa.terms.counterparty]
        return SetCapital.of(csa, positions, party, self.underlyings, self.settings.capital)

    def life(self, netting_set: str) -> float:
        """To its last maturity. A trade that settles early, as a FRA does, ends with its payment."""
        own = self.trades_of[netting_set]
        ends = (
            min(self.market.time(self.trades[k].final_day), self.requirements[k].last_payment) for k in own
        )
        return float(max(ends, default=0.0))

    def trades_in(self, netting_set: str) -> list[Trade]:
        return [self.trades[k] for k in self.trades_of.get(netting_set, ())]

    def trades_left_out(self, sets: Iterable[str]) -> int:
        return sum(self._left_out_of[name] for name in sets)

    def csa(self, terms: NettingSet, trades: Iterable[Requirements]) -> Csa:
        return Csa.prepare(terms, trades, self.market, self.timing)

    def credit(self, counterparty: str) -> CreditTerms:
        record = self.counterparties[counterparty]
        return CreditTerms(record, record.survival(self.market), self.metrics)

    def dated(self, netting_set: str) -> Csa:
        """With the set's own dates, if it has them."""
        return replace(self.csas[netting_set], dates=self.dates.get(netting_set))

    def portfolios(self, counterparty: str) -> list[Portfolio]:
        names = (terms.netting_set for terms in self.sets_of[counterparty])
        csas = [replace(self.dated(name), capital=self.capital.get(name)) for name in names]
        return Portfolio.split(self.credit(counterparty), csas)

    def narrowed(self, sets: Iterable[str], trades: Collection[int] | None = None) -> Self:
        """With only these netting sets and, if they are given, only the trades at these positions."""
        kept_sets = {name: self.netting_sets[name] for name in sets}
        kept = [k for name in kept_sets for k in self.trades_of[name] if trades is None or k in trades]
        by_trade: dict[str, Any] = {
            name: [getattr(self, name)[k] for k in kept] for name in ("trades", "methods", "requirements")
        }
        return replace(self, netting_sets=kept_sets, labels={}, **by_trade)

    def holding(self, sets: Iterable[NettingSet], trades: Sequence[Trade]) -> Self:
        """The same market and settings, with these netting sets and trades in place of its own."""
        methods = [name or "" for name in choose_methods(trades, self.model)]
        requirements = [trade.requirements(self.market) for trade in trades]
        named = {terms.netting_set: terms for terms in sets}
        return replace(
            self,
            netting_sets=named,
            trades=trades,
            methods=methods,
            requirements=requirements,
            labels={},
            dates={},
        )

    @cached_property
    def _left_out_of(self) -> Counter[str]:
        return Counter(trade.netting_set for trade in self.left_out)


def timing_of(settings: Settings) -> Timing:
    metrics = settings.metrics
    return Timing(metrics.flows_on_date == "include", metrics.flows_in_margin_period == "returned")


def metric_settings(
    settings: Settings, grid: Floats, own: Counterparty | None, own_survival: Curve | None
) -> MetricSettings:
    metrics = settings.metrics
    return MetricSettings(
        grid,
        "trapezoid" if settings.simulation.is_exact else metrics.cva_rule,
        tuple(dict.fromkeys(metrics.pfe)),
        real_world=settings.simulation.measure == "real-world",
        own_survival=own_survival,
        own_recovery=own.recovery if own else 0.0,
        borrowing=spread_curve(metrics.funding_spread, settings.as_of),
        lending=spread_curve(metrics.lending, settings.as_of),
        counts_dva=metrics.counts_dva,
        cost_of_capital=settings.capital.cost_of_capital,
        initial_margin_spread=metrics.initial_margin_spread,
    )


def as_job(job: JobLike) -> Job:
    return job if isinstance(job, Job) else Job.load(job)


def load_book(job: JobLike) -> Book:
    """Raises InputError with every problem that can be found."""
    began, job = time.perf_counter(), as_job(job)
    book = book_of(job, read_job(job))
    vars(book)["seconds_to_read"] = (
        time.perf_counter() - began
    )  # a copy would lose what the checks worked out
    return book


def load_market(job: JobLike) -> tuple[Market, Sequence[Quote], list[str]]:
    """The job's curves, their quotes and their warnings. Its trades and netting sets are not read."""
    job = as_job(job).with_tables(
        trades=[], netting_sets=[], correlations=None, stress=None, vol_surfaces=None
    )
    tables = read_job(job if "counterparties" in job._sources else job.with_tables(counterparties=[]))
    findings = Findings.of(tables)
    market = job_market(tables, tables.settings, findings) if tables.settings else None
    if market is None or findings.problems:
        raise InputError(in_reading_order(findings.problems))
    quotes = tables.curves.records
    return market, quotes, [*findings.warnings, *open_conventions((), quotes, market)]


def book_of(job: Job, tables: JobTables) -> Book:
    """The book of tables that have been read, and perhaps altered since."""
    findings = Findings.of(tables)
    checks.identifiers(tables, findings)
    findings.warn(tables.netting_sets, checks.idle_collateral_terms(tables.netting_sets))
    if (settings := tables.settings) is None:
        raise InputError(in_reading_order(findings.problems))

    known = checks.names_in(tables.netting_sets, "netting_set")
    for name in sorted(settings.simulation.budgets.keys() - known):
        findings.warnings.append(f"job.toml, simulation.budgets: the netting set {unknown(name, known)}")
    model = with_surfaces(job_model(tables, settings, findings), tables, findings)
    checks.counterparties(tables, settings, model, findings)
    findings.refuse(tables.netting_sets, checks.collateral_faults(tables.netting_sets.records, model))
    methods = checks.trades(tables.trades, tables, model, findings)
    checks.fixings(tables, model, findings)
    left_out = _leave_out(tables, findings) if settings.skip_bad_trades else {}
    kept = [k for k, row in enumerate(tables.trades.rows) if row not in left_out]
    sets = {record.netting_set: record for record in tables.netting_sets.records}
    trades = under_collateral([tables.trades.records[k] for k in kept], sets, model.market)
    sound = [] if findings.problems else trades
    requirements = [trade.requirements(model.market) for trade in sound]
    grid = job_grid(settings, model.market, sound, requirements, tables.netting_sets.records, findings)
    slips, doubts = balance_slips(tables.netting_sets.records, sound, requirements, model)
    findings.doubt(tables.netting_sets, "netting_sets", slips)
    findings.warn(tables.netting_sets, () if "balance" in tables.netting_sets.trusted else doubts)
    if findings.problems:
        raise InputError(in_reading_order(findings.problems))
    findings.warnings += omitted_risks(trades, requirements, sets.values(), model)
    findings.warnings += uncovered_trades(trades, model)
    findings.warnings += open_conventions(trades, tables.curves.records, model.market)
    counterparties = counterparties_of(tables, settings)
    in_use = {name: counterparties[name] for name in (terms.counterparty for terms in sets.values())}
    findings.warnings += spread_caveats(trades, in_use, model)
    book = Book(
        job,
        tables,
        settings,
        model,
        grid,
        counterparties,
        sets,
        trades,
        [methods[k] for k in kept],
        requirements,
        {name: [texts[k] for k in kept] for name, texts in tables.trades.labels.items()},
        [*left_out.values(), *tables.left_out.records],
        findings.warnings,
    )
    if settings.capital.enabled:
        check_capital(book.capital, book.underlyings, trades, tables, findings)
        if findings.problems:
            raise InputError(in_reading_order(findings.problems))
    return book


def under_collateral(trades: Iterable[Trade], sets: Mapping[str, NettingSet], market: Market) -> list[Trade]:
    """Each with its own collateral currency, or else its set's; and with none if that is the job's."""

    def stamped(trade: Trade) -> Trade:
        terms = sets.get(trade.netting_set)
        currency = trade.collateral_currency or (terms.collateral_currency if terms else None)
        currency = currency if currency in market.apart else None
        return (
            trade
            if currency == trade.collateral_currency
            else trade.model_copy(update={"collateral_currency": currency})
        )

    return list(map(stamped, trades))


def _leave_out(tables: JobTables, findings: Findings) -> dict[int, LeftOut]:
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
    owners = {(table.file, row): row for row in cells}
    owners |= {(table.parts.file, part): row for row, parts in table.parts.rows.items() for part in parts}
    for problem in findings.problems:
        if (row := owners.get((problem.file, problem.row or 0))) is not None:
            reasons.setdefault(row, []).append(str(problem))
        else:
            fatal.append(problem)
    findings.problems = fatal
    findings.warnings += [f"left out: {reason}" for row in sorted(reasons) for reason in reasons[row]]
    return {
        row: LeftOut(trade_id=cells[row][0], netting_set=cells[row][1], reason=" ".join(reasons[row]))
        for row in sorted(reasons)
    }
