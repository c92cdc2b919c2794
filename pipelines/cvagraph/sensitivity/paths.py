"""The two routes that go back to the paths: the adjoint pass, and bumps on common random numbers."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product, starmap

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.blocks import Sweep, map_blocks
from cvagraph.engine.engine import Engine
from cvagraph.engine.plan import affordable_paths, parts_of, split
from cvagraph.engine.stages.prepare import PrepareRequest
from cvagraph.sensitivity import tasks
from cvagraph.sensitivity.bumps import RiskLabel, Sides
from cvagraph.sensitivity.table import SensitivityTable
from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.risk.dependencies import ROUNDING
from cvagraph_core.risk.error_batches import strands
from cvagraph_core.risk.gradient import MarketAxis, axes, coordinates
from cvagraph_core.risk.losses import Obligor, csas_of
from cvagraph_core.risk.today import todays_part
from cvagraph_core.valuation.method import METHODS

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
    linear = [(part, prepared) for part, prepared in engine.parts if METHODS[part.method].is_compiled]
    asked = (engine.executor.submit("trace", tasks.compiled_trades, prepared) for _, prepared in linear)
    compiled = np.zeros(len(engine.book.trades), dtype=bool)
    for (part, _), answer in zip(linear, engine.executor.results("trace", asked, len(linear)), strict=True):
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
    executor = engine.executor
    shared, needs, rows = executor.share("adjoint", jacobian), [], 1
    kinds = {kind: frozenset(np.flatnonzero(compiled == kind).tolist()) for kind in (True, False)}
    for group in groups:
        requests = [(each, kind) for kind, trades in kinds.items() for each in _requests(book, group, trades)]
        traced = [executor.submit("trace", tasks.trace, engine.simulator, *each) for each in requests]
        needs.append((executor.share("adjoint", group), shared, *traced))
        rows = max(rows, sum(len(request.part.sets) for request, _ in requests))
    runs = strands(book.simulator.sampler, engine.paths, _block_paths(book, rows))
    batches = sorted({batch for batch, _ in runs})
    calls = [(tasks.differentiate, *each) for each in needs]
    sweeps = [Sweep([(todays_part, *each) for each in needs], [range(1)], engine.scenarios)]
    sweeps += [
        Sweep(calls, [run for own, run in runs if own == batch], engine.scenarios) for batch in batches
    ]
    found = map_blocks(executor, "adjoint", sweeps)
    for number, group in enumerate(groups):
        today, *later = found[number :: len(groups)]
        total = today[..., None] * table.sizes
        total[..., batches] += np.stack(later, axis=-1)
        for (k, csa), (column, row) in product(enumerate(csas_of(group)), enumerate(directions)):
            table.add(row, csa.name, total[:, k, column], "adjoint")


def bump_and_revalue(
    engine: Engine, obligors: Collection[Obligor], bumped: Iterable[Bumped], table: SensitivityTable
) -> None:
    book = engine.book
    work = [
        (batch, group)
        for batch in _batches(bumped)
        for group in _groups(engine, (obligor.only(batch[0].sets) for obligor in obligors))
    ]

    # A revaluation keeps about as many rows as a group of the plan at most, so all can share their blocks.
    rows = max(sum(len(part.sets) for part in group.parts) for group in engine.plan.groups)
    blocks = split(range(engine.paths), _block_paths(book, rows))
    scenarios = lru_cache(_MOST_BLOCKS_KEPT)(engine.scenarios)

    def sweep(batch: Sequence[Bumped], group: Sequence[Obligor]) -> Sweep:
        trades = batch[0].trades
        held = {k for csa in csas_of(group) for k in book.trades_of[csa.name]}
        revaluation = tasks.Revaluation(
            group,
            [side.model for each in batch for side in (each.sides.up, each.sides.down)],
            moving=_requests(book, group, trades),
            resting=[] if trades is None else _requests(book, group, held - trades),
        )
        revaluer = engine.executor.submit("prepare", tasks.Revaluation.prepare, revaluation, engine.simulator)
        if trades is None:
            return Sweep([(tasks.on_own_paths, revaluer)], blocks)
        return Sweep([(tasks.on_same_paths, revaluer)], blocks, scenarios)

    found = map_blocks(engine.executor, "bump", starmap(sweep, work), len(work) * len(blocks))
    for (batch, group), totals in zip(work, found, strict=True):
        for each, up, down in zip(batch, totals[::2], totals[1::2], strict=True):
            for k, csa in enumerate(csas_of(group)):
                if csa.name in each.sets:
                    table.add(each.row, csa.name, (up - down)[:, k] / each.sides.span, "bump")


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
    for obligor in sorted((each for each in obligors if each.csas), key=lambda each: each.hazard is None):
        alike = groups and (groups[-1][0].hazard is None) == (obligor.hazard is None)
        if alike and len(csas_of([*groups[-1], obligor])) <= engine.plan.shape.group_sets:
            groups[-1].append(obligor)
        else:
            groups.append([obligor])
    return groups


def _requests(book: Book, group: Sequence[Obligor], trades: Collection[int] | None) -> list[PrepareRequest]:
    some = book.narrowed((csa.name for csa in csas_of(group)), trades)
    sets = list(some.netting_sets.values())
    return [PrepareRequest.of(some, part) for part in parts_of(some, sets, len(sets))]


def _block_paths(book: Book, rows: int) -> int:
    return book.settings.simulation.block_paths or affordable_paths(book, len(book.grid), rows)
