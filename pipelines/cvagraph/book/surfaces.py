"""A job's vol surfaces: checked, put into its market, and set against its trades."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cvagraph.book.findings import Findings
from cvagraph.book.omissions import listed
from cvagraph_core.market.vol_quotes import by_surface
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.checks import check_quotes
from cvagraph_core.smiles.coverage import coverage
from cvagraph_core.trades.trade import Trade
from cvagraph_storage.job import JobTables


def with_surfaces(model: Model, tables: JobTables, findings: Findings) -> Model:
    """Without any, if a quote is refused."""
    table = tables.vol_surfaces
    if not table.records or tables.curves.problems or tables.factors.problems:
        return model
    faults, doubts = check_quotes(table.records, model, is_whole=not table.problems)
    findings.refuse(table, faults)
    findings.warn(table, doubts)
    if faults or table.problems:
        return model
    market = replace(model.market, vol_quotes=by_surface(table.records))
    return Model(market, list(model.factors.values()), model.state.correlation, model.defaults)


def uncovered_trades(trades: Sequence[Trade], model: Model) -> Iterator[str]:
    for message, positions in coverage(trades, model).items():
        yield message.replace("{}", listed(trades[k].trade_id for k in positions))
