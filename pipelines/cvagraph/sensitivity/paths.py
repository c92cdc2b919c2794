"""The two routes that go back to the paths: the adjoint pass, and bumps on common random numbers."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice, product, starmap
from typing import Any

import numpy as np

from cvagraph.analytics.rerun import narrowed
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine, Task
from cvagraph.engine.plan import parts_of
from cvagraph.engine.stages.prepare import PrepareRequest
from cvagraph.sensitivity import tasks
from cvagraph.sensitivity.bumps import RiskLabel, Sides
from cvagraph.sensitivity.table import SensitivityTable
from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.risk.dependencies import ROUNDING
from cvagraph_core.risk.error_batches import strands
from cvagraph_core.risk.gradient import MarketAxis, axes, coordinates
from cvagraph_core.risk.losses import Obligor, sets_of

_TASK_CELLS = 14_000_000
"""Of the values that a task keeps for a block: rows × dates × paths."""
_MOST_BLOCKS_KEPT = 4
_MOST_BUMPS_IN_TASK = 6
_SIMILAR = 0.7
"""Bumps share a task, and its resting trades, if each moves this share of the trades that the first does."""


@dataclass(frozen=True)
class Bumped:
    """A bump that calls for valuing again: these trades, in these netting sets."""

    row: RiskLabel
    sides: Sides
    sets: set[str]
    trades: frozenset[int] | None
    """Positions in the book. None: all, and on the paths of the bumped model."""


def compiled_trades(engine: Engine) -> Bools:
    """(trade,): whether the adjoint pass reaches it."""
    held = zip(
        (part for group in engine.plan.groups for part in group.parts),
        (holding for group in engine.prepared for holding in group),
        strict=True,
    )
    linear = [(part, holding) for part, holding in held if part.method == "linear"]
    asked = ((part, engine.submit("trace", tasks.compiled_trades, holding)) for part, holding in linear)
    compiled = np.zeros(len(engine.book.trades), dtype=bool)
    for part, answer in engine.gather("trace", asked, len(linear)):
        compiled[list(part.trades)] = answer
    return compiled


def direction(book: Book, sides: Sides) -> dict[MarketAxis, Floats]:
    """How one bump moves the coordinates of today's market: a column of the bootstrap's Jacobian."""
    moves = {
        axis: coordinates(axis, sides.up.model, book.grid) - coordinates(axis, sides.down.model, book.grid)
        for axis in axes(book.model)
    }
    return {axis: move * (np.abs(move) > ROUNDING) / sides.span for axis, move in moves.items()}


def adjoint_pass(
    engine: Engine,
    obligors: Iterable[Obligor],
    compiled: Bools,
    directions: Mapping[RiskLabel, Mapping[MarketAxis, Floats]],
    table: SensitivityTable,
) -> None:
    book, groups = engine.book, _groups(engine, obligors)
    if not groups or not directions:
        return
    jacobian = {axis: np.array([each[axis] for each in directions.values()]).T for axis in axes(book.model)}
    shared, needs, rows = engine.share("adjoint", jacobian), [], 1
    kinds = {kind: frozenset(np.flatnonzero(compiled == kind).tolist()) for kind in (True, False)}
    for group in groups:
        orders = [(order, kind) for kind, trades in kinds.items() for order in _orders(book, group, trades)]
        traced = [engine.submit("trace", tasks.trace, engine.simulator, *order) for order in orders]
        needs.append((engine.share("adjoint", group), shared, *traced))
        rows = max(rows, _rows(order for order, _ in orders))
    runs = strands(book.simulator.sampler, engine.plan.paths, _block_paths(engine, rows))

    def submitted() -> Iterator[Task]:
        for task, paths in [
            (tasks.differentiate_today, range(1)),
            *((tasks.differentiate, run) for _, run in runs),
        ]:
            scenarios = engine.scenarios(paths)
            yield from (engine.submit("adjoint", task, scenarios, *each) for each in needs)

    results = _in_order(engine, "adjoint", submitted(), (1 + len(runs)) * len(groups))
    totals = [next(results)[..., None] * table.sizes for _ in groups]
    for ((fold, _), total), found in zip(product(runs, totals), results, strict=True):
        total[..., fold] += found
    for group, total in zip(groups, totals, strict=True):
        for (k, terms), (column, row) in product(enumerate(sets_of(group)), enumerate(directions)):
            table.add(row, terms.netting_set, total[:, k, column], "adjoint")


def bump_and_revalue(
    engine: Engine, obligors: Collection[Obligor], bumped: Iterable[Bumped], table: SensitivityTable
) -> None:
    book, paths = engine.book, engine.plan.paths
    work = [
        (batch, group)
        for batch in _batches(bumped)
        for group in _groups(engine, (obligor.only(batch[0].sets) for obligor in obligors))
    ]

    # A revaluation keeps about as many rows as a group of the plan at most, so all can share their blocks.
    step = _block_paths(
        engine, max(sum(len(part.sets) for part in group.parts) for group in engine.plan.groups)
    )
    blocks = [range(first, min(first + step, paths)) for first in range(0, paths, step)]
    scenarios = lru_cache(_MOST_BLOCKS_KEPT)(engine.scenarios)

    def submitted(batch: Sequence[Bumped], group: Sequence[Obligor]) -> Iterator[Task]:
        trades = batch[0].trades
        held = {k for terms in sets_of(group) for k in book.trades_of[terms.netting_set]}
        revaluation = tasks.Revaluation(
            group,
            [market_state.model for each in batch for market_state in (each.sides.up, each.sides.down)],
            moving=_orders(book, group, trades),
            resting=[] if trades is None else _orders(book, group, held - trades),
        )
        revaluer = engine.submit("prepare", tasks.Revaluation.prepare, revaluation, engine.simulator)
        for block in blocks:
            if trades is None:
                yield engine.submit("bump", tasks.Revaluer.on_own_paths, revaluer, block)
            else:
                yield engine.submit("bump", tasks.Revaluer.on_same_paths, revaluer, scenarios(block))

    results = _in_order(
        engine, "bump", chain.from_iterable(starmap(submitted, work)), len(work) * len(blocks)
    )
    for (batch, group), totals in zip(work, _sums(results, len(blocks)), strict=True):
        for each, up, down in zip(batch, totals[::2], totals[1::2], strict=True):
            for k, terms in enumerate(sets_of(group)):
                if terms.netting_set in each.sets:
                    table.add(each.row, terms.netting_set, (up - down)[:, k] / each.sides.span, "bump")


def _batches(bumped: Iterable[Bumped]) -> list[list[Bumped]]:
    """The first bump of a batch moves every trade that the others do."""
    batches: list[list[Bumped]] = []
    for each in bumped:
        first = batches[-1][0].trades if batches and len(batches[-1]) < _MOST_BUMPS_IN_TASK else None
        if first and each.trades and each.trades <= first and len(each.trades) >= _SIMILAR * len(first):
            batches[-1].append(each)
        else:
            batches.append([each])
    return batches


def _groups(engine: Engine, obligors: Iterable[Obligor]) -> list[list[Obligor]]:
    """Whole counterparties. Those with a fitted hazard take more rounds, so they keep to themselves."""
    groups: list[list[Obligor]] = []
    for obligor in sorted((each for each in obligors if each.sets), key=lambda each: each.hazard is None):
        alike = groups and (groups[-1][0].hazard is None) == (obligor.hazard is None)
        if alike and len(sets_of([*groups[-1], obligor])) <= engine.plan.shape.group_sets:
            groups[-1].append(obligor)
        else:
            groups.append([obligor])
    return groups


def _orders(book: Book, group: Sequence[Obligor], trades: Collection[int] | None) -> list[PrepareRequest]:
    sets = sets_of(group)
    some = narrowed(book, (terms.netting_set for terms in sets), trades)
    return [PrepareRequest.of(some, part) for part in parts_of(some, sets, len(sets))]


def _rows(orders: Iterable[PrepareRequest]) -> int:
    return sum(len(order.part.sets) for order in orders)


def _block_paths(engine: Engine, rows: int) -> int:
    book = engine.book
    affordable = _TASK_CELLS // (len(book.grid) * max(rows, 4 * book.model.state.size, 1))
    return book.settings.simulation.block_paths or min(max(affordable, 32), 16_384)


def _in_order(engine: Engine, stage: str, submitted: Iterable[Task], total: int) -> Iterator[Any]:
    """Results in the order of their tasks, so that sums do not depend on which worker was quicker."""
    early: dict[int, Any] = {}
    due = 0
    for number, result in engine.gather(stage, enumerate(submitted), total):
        early[number] = result
        while due in early:
            yield early.pop(due)
            due += 1


def _sums(results: Iterator[Floats], count: int) -> Iterator[Floats]:
    """Of each `count` in turn."""
    for first in results:
        yield sum(islice(results, count - 1), first)
