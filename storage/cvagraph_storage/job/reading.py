"""A job's tables as records, with every problem that one table can show by itself."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from cvagraph_core.capital.classification import Classification
from cvagraph_core.capital.settings import CvaHedge
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.joint_defaults import PoolMember, Shock
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.holidays import Holiday
from cvagraph_core.market.index import with_built_in
from cvagraph_core.market.inflation_index import BUILT_IN_INFLATION_INDICES
from cvagraph_core.market.market import Market
from cvagraph_core.market.quotes import Fixing, Quote, stated_recoveries
from cvagraph_core.market.vol_quotes import VolQuote
from cvagraph_core.models.correlation import Correlation
from cvagraph_core.models.factor import Factor
from cvagraph_core.problems import Problem
from cvagraph_core.risk.shifts import Stress
from cvagraph_core.trades.legs.rows import LegRow
from cvagraph_core.trades.trade import Trade
from cvagraph_storage.job.catalogue import TABLES
from cvagraph_storage.job.job import Job, source_of
from cvagraph_storage.job.job_file import read_layouts, read_options, read_settings, text_section
from cvagraph_storage.job.left_out import LeftOut
from cvagraph_storage.job.legs import with_legs
from cvagraph_storage.settings import Settings
from cvagraph_storage.tables import Layout, Reading, ReadOptions, Source, Table
from cvagraph_storage.tables.encoding import guess_code_page, is_unicode

_ANY_SETTINGS = Settings.model_construct(as_of=date(2100, 1, 1), currency="EUR")
"""Stand in for a bad job.toml, so that the tables' own problems are found in the same round."""


@dataclass(frozen=True)
class JobTables:
    settings: Settings | None
    """None if job.toml is bad. The tables are read even so."""
    problems: list[Problem]
    """Those of job.toml and of every table."""
    warnings: list[str]
    curves: Table[Quote]
    vol_surfaces: Table[VolQuote]
    fixings: Table[Fixing]
    factors: Table[Factor]
    correlations: Table[Correlation]
    counterparties: Table[Counterparty]
    netting_sets: Table[NettingSet]
    trades: Table[Trade]
    legs: Table[LegRow]
    holidays: Table[Holiday]
    pools: Table[PoolMember]
    shocks: Table[Shock]
    classifications: Table[Classification]
    cva_hedges: Table[CvaHedge]
    stress: Table[Stress]
    left_out: Table[LeftOut]


def read_job(job: Job) -> JobTables:
    """Never raises for bad input. An optional table that is absent is empty."""
    settings, problems = read_settings(job._settings)
    options, warnings = _with_code_page(read_options(job._settings), job._sources.values())
    columns, layouts = text_section(job._settings, "columns"), read_layouts(job._settings)

    def read(name: str, market: Market | None = None) -> Table[Any]:
        if name not in job._sources:
            return _absent(name)
        return TABLES[name].read(
            job._sources[name],
            Reading(options, columns, layouts.get(name, Layout()), market, f"tables.{name}"),
        )

    holidays = read("holidays")
    market = bare_market(settings or _ANY_SETTINGS, holidays.records)
    tables = {name: holidays if name == "holidays" else read(name, market) for name in TABLES}
    tables["counterparties"] = _with_quoted_recoveries(tables["counterparties"], tables["curves"])
    tables["trades"] = with_legs(tables["trades"], tables["legs"])
    problems += [problem for table in tables.values() for problem in table.problems]
    warnings += [warning for table in tables.values() for warning in table.warnings]
    return JobTables(settings, problems, warnings, **tables)


def bare_market(settings: Settings, holidays: Iterable[Holiday], taken: Collection[str] = ()) -> Market:
    """All that is known before any curve is built. `taken` is as in `with_built_in`."""
    days: dict[str, set[date]] = defaultdict(set)
    for holiday in holidays:
        for name in holiday.calendar.split("+"):
            days[name].add(holiday.date)
    return Market(
        settings.as_of,
        settings.currency,
        {},
        with_built_in(settings.indices, taken),
        conventions=settings.market,
        inflation_indices=BUILT_IN_INFLATION_INDICES | settings.inflation_indices,
        holidays={name: frozenset(own) for name, own in days.items()},
    )


def _with_quoted_recoveries(table: Table[Counterparty], curves: Table[Quote]) -> Table[Counterparty]:
    quoted = stated_recoveries(curves.records)
    records = (
        row.model_copy(update={"recovery": quoted[row.counterparty]})
        if row.counterparty in quoted and "recovery" not in row.model_fields_set
        else row
        for row in table.records
    )
    return replace(table, records=tuple(records))


def _with_code_page(options: ReadOptions, sources: Iterable[Source]) -> tuple[ReadOptions, list[str]]:
    """One guess for all the files, so that a name is spelt alike in each even if the guess is wrong."""
    texts = {source.label: source.text for source in sources if source.text and not is_unicode(source.text)}
    if options.encoding or not texts:
        return options, []
    code_page, warning = guess_code_page(b"\n".join(texts.values()))
    return options.model_copy(update={"encoding": code_page}), [f"{', '.join(texts)}: {warning}"]


def _absent(name: str) -> Table[Any]:
    message = (
        f"is missing. Put {name}.csv, .xlsx or .parquet beside job.toml, "
        f'or say where it is under [inputs]: {name} = "path".'
    )
    file = f"{name}.csv"
    return Table(file, problems=[Problem(file, None, None, message)] if TABLES[name].required else [])


def read_further(name: str, table: Any, settings: Settings, market: Market) -> Table[Any]:
    """More rows for a job's table: a path, a DataFrame or a list of dicts, read as the job's own were."""
    reading = Reading(
        settings.reading, settings.columns, settings.tables.get(name, Layout()), market, f"tables.{name}"
    )
    return TABLES[name].read(source_of(name, table), reading)
