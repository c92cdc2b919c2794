"""A job's tables as records, with every problem that one table can show by itself."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.joint_defaults import PoolMember, Shock
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.quotes import Fixing, Quote
from cvagraph_core.models.correlation import Correlation
from cvagraph_core.models.factor import Factor
from cvagraph_core.problems import Problem
from cvagraph_core.risk.shifts import Stress
from cvagraph_core.trades.trade import Trade
from cvagraph_storage.job.catalogue import TABLES
from cvagraph_storage.job.job import Job, source_of
from cvagraph_storage.job.job_file import read_options, read_settings, text_section
from cvagraph_storage.settings import Settings
from cvagraph_storage.tables import ReadOptions, Source, Table
from cvagraph_storage.tables.encoding import guess_code_page, is_unicode


@dataclass(frozen=True)
class JobTables:
    settings: Settings | None
    """None if job.toml is bad. The tables are read even so."""
    problems: list[Problem]
    """Those of job.toml and of every table."""
    warnings: list[str]
    curves: Table[Quote]
    fixings: Table[Fixing]
    factors: Table[Factor]
    correlations: Table[Correlation]
    counterparties: Table[Counterparty]
    netting_sets: Table[NettingSet]
    trades: Table[Trade]
    pools: Table[PoolMember]
    shocks: Table[Shock]
    stress: Table[Stress]


def read_job(job: Job) -> JobTables:
    """Never raises for bad input. An optional table that is absent is empty."""
    settings, problems = read_settings(job._settings)
    options, warnings = _with_code_page(read_options(job._settings), job._sources.values())
    columns = text_section(job._settings, "columns")
    tables = {
        name: kind.read(job._sources[name], options, columns) if name in job._sources else _absent(name)
        for name, kind in TABLES.items()
    }
    problems += [problem for table in tables.values() for problem in table.problems]
    warnings += [warning for table in tables.values() for warning in table.warnings]
    return JobTables(settings, problems, warnings, **tables)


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


def read_trades(trades: Any, settings: Settings) -> Table[Trade]:
    """Further trades for a job: a path, a DataFrame or a list of dicts, read as its own trades were."""
    return TABLES["trades"].read(source_of("trades", trades), settings.reading, settings.columns)
