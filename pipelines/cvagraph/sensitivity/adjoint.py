"""The adjoint route: one pass back over the paths, for every curve and spot."""

from collections.abc import Collection, Mapping
from itertools import product

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.blocks import Sweep, map_blocks
from cvagraph.engine.engine import Engine
from cvagraph.engine.stages.prepare import PrepareRequest
from cvagraph.sensitivity import tasks
from cvagraph.sensitivity.bumps import RiskLabel, Sides
from cvagraph.sensitivity.groups import groups_of, largest_block, requests_of
from cvagraph.sensitivity.table import SensitivityTable
from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.risk.dependencies import ROUNDING
from cvagraph_core.risk.error_batches import strands
from cvagraph_core.risk.gradient import MarketAxis, axes, coordinates
from cvagraph_core.risk.losses import Obligor, csas_of
from cvagraph_core.risk.today import todays_part


def traceable_trades(engine: Engine) -> Bools:
    """(trade,): whether the adjoint pass reaches it."""
    book, submit = engine.book, engine.executor.submit
    traceable = np.zeros(len(book.trades), dtype=bool)
    if not book.is_plain:
        parts = [part for part, _ in engine.parts if not part.margin_models]
        asked = (
            submit("trace", tasks.traceable, engine.simulator, PrepareRequest.of(book, part))
            for part in parts
        )
        for part, answer in zip(parts, engine.executor.results("trace", asked, len(parts)), strict=True):
            traceable[list(part.trades)] = answer
    return traceable


def direction(book: Book, sides: Sides) -> dict[MarketAxis, Floats]:
    """How one bump moves the coordinates of today's market: a column of the bootstrap's Jacobian."""
    moves = {
        axis: coordinates(axis, sides.up.model, book.grid) - coordinates(axis, sides.down.model, book.grid)
        for axis in axes(book.model)
    }
    return {axis: move * (np.abs(move) > ROUNDING) / sides.span for axis, move in moves.items()}


def adjoint_pass(
    engine: Engine,
    obligors: Collection[Obligor],
    traceable: Bools,
    directions: Mapping[RiskLabel, Mapping[MarketAxis, Floats]],
    table: SensitivityTable,
) -> None:
    # Those with a fitted hazard take more rounds, so they keep to themselves.
    book, groups = engine.book, groups_of(engine, (each for each in obligors if each.hazard))
    groups += groups_of(engine, (each for each in obligors if not each.hazard))
    if not groups or not directions:
        return
    jacobian = {axis: np.array([each[axis] for each in directions.values()]).T for axis in axes(book.model)}
    executor = engine.executor
    shared, needs, rows = executor.share("adjoint", jacobian), [], 1
    kinds = {kind: frozenset(np.flatnonzero(traceable == kind).tolist()) for kind in (True, False)}
    for group in groups:
        requests = [
            (each, kind) for kind, trades in kinds.items() for each in requests_of(book, group, trades)
        ]
        traced = [executor.submit("trace", tasks.trace, engine.simulator, *each) for each in requests]
        needs.append((executor.share("adjoint", group), shared, *traced))
        rows = max(rows, sum(len(request.part.sets) for request, _ in requests))
    runs = strands(book.simulator.sampler, engine.paths, largest_block(book, rows))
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
