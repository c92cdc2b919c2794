"""Joining the legs table to the trades. A trade is never valued with a leg missing."""

from collections import defaultdict
from dataclasses import replace

from cvagraph_core.problems import Fault, Problem, unknown
from cvagraph_core.trades.general_swap import GeneralSwapRow
from cvagraph_core.trades.legs.rows import LegRow
from cvagraph_core.trades.trade import Trade
from cvagraph_storage.tables import Table
from cvagraph_storage.tables.table import Parts


def with_legs(trades: Table[Trade], legs: Table[LegRow]) -> Table[Trade]:
    """The trades of type `legs` with theirs. One whose leg was refused is refused too, for that reason."""
    waiting = {
        trade.trade_id: k for k, trade in enumerate(trades.records) if isinstance(trade, GeneralSwapRow)
    }
    if not waiting:  # so no trade can be short of a leg
        has_effect = not legs.records or trades.problems
        unused = [] if has_effect else [f"{legs.file}: has no effect, since no trade's type is legs."]
        return replace(trades, warnings=[*trades.warnings, *unused])
    own: dict[str, list[int]] = defaultdict(list)
    for position, leg in enumerate(legs.records):
        own[leg.trade_id].append(position)
    spoilt = {cells.get("trade_id", "") for cells in legs.rejected.values()}
    problems = [] if trades.is_spoilt else _strays(trades, legs, own.keys() - waiting.keys())

    records, refused, rows = list(trades.records), set(), {}
    for position, trade in enumerate(trades.records):
        if not isinstance(trade, GeneralSwapRow):
            continue
        if (name := trade.trade_id) in own and name not in spoilt:
            records[position] = trade.with_legs([legs.records[k] for k in own[name]])
            rows[trades.rows[position]] = [legs.rows[k] for k in own[name]]
            continue
        refused.add(position)
        if name not in spoilt and not legs.is_spoilt:
            message = f'"{name}" has no legs. Give it rows in {legs.file}.'
            problems.append(trades.locate(Fault(position, "trade_id", message)))
    for row, cells in legs.rejected.items():
        if (name := cells.get("trade_id", "")) in waiting:
            rows.setdefault(trades.rows[waiting[name]], []).append(row)
    joined = replace(trades, records=tuple(records), problems=[*trades.problems, *problems])
    stated = {(legs.rows[k], column) for column, positions in legs.stated.items() for k in positions}
    return replace(joined.without(refused), parts=Parts(legs.file, rows, stated, legs.trusted))


def _strays(trades: Table[Trade], legs: Table[LegRow], names: set[str]) -> list[Problem]:
    types = {trade.trade_id: trade.type for trade in trades.records} if names else {}
    names = names - {cells.get("trade_id", "") for cells in trades.rejected.values()}
    problems: list[Problem] = []
    for position, leg in enumerate(legs.records):
        if (name := leg.trade_id) not in names:
            continue
        if name in types:
            message = (
                f'"{name}" is a {types[name]}, which has legs of its own. Set its type to legs, '
                "or remove this."
            )
        else:  # suggestions are slow, and a wrong file would ask for thousands
            message = unknown(name, types if len(problems) < 20 else (), f"Add it to {trades.file}.")
        problems.append(legs.locate(Fault(position, "trade_id", message)))
    return problems
