"""The bump route: central differences on common random numbers, valuing again only the trades that move."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from cvagraph.book.book import Book
from cvagraph.cluster.tasks import Task
from cvagraph.engine.blocks import Sweep, map_blocks
from cvagraph.engine.engine import Engine
from cvagraph.engine.plan import split, valuer_bytes
from cvagraph.sensitivity import tasks
from cvagraph.sensitivity.bumps import RiskLabel, Sides
from cvagraph.sensitivity.groups import groups_of, largest_block, requests_of
from cvagraph.sensitivity.table import SensitivityTable
from cvagraph_core.arrays import Floats
from cvagraph_core.models.model import Model
from cvagraph_core.risk.losses import Obligor, csas_of

_MOST_BUMPS_IN_TASK = 6
_SIMILAR = 0.7
"""Bumps share a task if each moves this share of the trades that the first does."""
_SMALLEST_SWEEP = 1 << 29
"""Bytes. A sweep holds as much of valuers as the run itself does, or this much if that is more."""


@dataclass(frozen=True)
class Bumped:
    """A bump that calls for valuing again: these trades, in these netting sets."""

    row: RiskLabel
    sides: Sides
    sets: set[str]
    trades: frozenset[int] | None
    """Positions in the book. None: all, and on paths that the bumped model draws."""
    moves_factors: bool

    def can_join(self, first: "Bumped") -> bool:
        if not (first.trades and self.trades and self.moves_factors == first.moves_factors):
            return False
        return (
            self.sets <= first.sets
            and self.trades <= first.trades
            and len(self.trades) >= _SIMILAR * len(first.trades)
        )


class Work(NamedTuple):
    """Bumps that share a task, for some counterparties."""

    batch: Sequence[Bumped]
    group: Sequence[Obligor]


Found = Iterable[tuple[Work, Sequence[Floats] | Floats]]
"""Each with the totals of its bumps' sides: up, down, up and so on."""


def bump_and_revalue(
    engine: Engine, obligors: Collection[Obligor], bumped: Sequence[Bumped], table: SensitivityTable
) -> None:
    book, shape = engine.book, engine.plan.shape
    place = {terms.counterparty: k for k, terms in enumerate(engine.plan.sets)}
    obligors = sorted(obligors, key=lambda each: place[each.name])  # neighbours share the cube's chunks
    # Whole chunks of the cube, and as many of them as a task has room for.
    size = shape.block_paths * max(largest_block(book, 2 * shape.group_sets) // shape.block_paths, 1)
    blocks = split(range(engine.paths), size)

    def work_of(batch: Sequence[Bumped]) -> list[Work]:
        return [
            Work(batch, group) for group in groups_of(engine, (each.only(batch[0].sets) for each in obligors))
        ]

    same = [
        work
        for batch in _batches(each for each in bumped if each.trades is not None)
        for work in work_of(batch)
    ]
    redrawn = [work for each in bumped if each.trades is None and (work := work_of([each]))]
    for (batch, group), totals in chain(
        _on_same_draws(engine, same, blocks), _on_own_paths(engine, redrawn, blocks)
    ):
        for each, up, down in zip(batch, totals[::2], totals[1::2], strict=True):
            for k, csa in enumerate(csas_of(group)):
                if csa.name in each.sets:
                    table.add(each.row, csa.name, (up - down)[:, k] / each.sides.span, "bump")


def _on_same_draws(engine: Engine, work: Sequence[Work], blocks: Sequence[range]) -> Found:
    def sweep(some: Sequence[Work]) -> Sweep:
        revaluers = (_revaluer(engine, each, _models(each.batch), engine.simulator) for each in some)
        return Sweep(
            [(tasks.on_same_draws, engine.cube, each) for each in revaluers], blocks, engine.scenarios
        )

    sweeps = map(sweep, _together(engine.book, work))
    return zip(work, map_blocks(engine.executor, "bump", sweeps, len(work) * len(blocks)), strict=True)


def _on_own_paths(engine: Engine, by_bump: Sequence[Sequence[Work]], blocks: Sequence[range]) -> Found:
    """Each side of a bump draws a block once, for all the netting sets that the bump reaches."""

    def sweep(work: Sequence[Work], model: Model) -> Sweep:
        runner = engine.under(model)
        calls = [(tasks.on_own_paths, _revaluer(engine, each, [model], runner.simulator)) for each in work]
        return Sweep(calls, blocks, runner.scenarios)

    sweeps = (sweep(work, model) for work in by_bump for model in _models(work[0].batch))
    found = iter(map_blocks(engine.executor, "bump", sweeps, 2 * sum(map(len, by_bump)) * len(blocks)))
    for work in by_bump:
        up, down = ([next(found) for _ in work] for _ in range(2))
        yield from zip(work, zip(up, down, strict=True), strict=True)


def _batches(bumped: Iterable[Bumped]) -> list[list[Bumped]]:
    """The first bump of a batch moves every trade that the others do."""
    batches: list[list[Bumped]] = []
    for each in bumped:
        if batches and len(batches[-1]) < _MOST_BUMPS_IN_TASK and each.can_join(batches[-1][0]):
            batches[-1].append(each)
        else:
            batches.append([each])
    return batches


def _held(book: Book, group: Sequence[Obligor]) -> set[int]:
    return {k for csa in csas_of(group) for k in book.trades_of[csa.name]}


def _models(batch: Sequence[Bumped]) -> list[Model]:
    return [side.model for each in batch for side in (each.sides.up, each.sides.down)]


def _revaluer(engine: Engine, work: Work, models: Sequence[Model], simulator: Task) -> Task:
    book, (batch, group), trades = engine.book, work, work.batch[0].trades
    revaluation = tasks.Revaluation(
        group,
        models,
        requests_of(book, group, trades),
        has_others=trades is not None and not _held(book, group) <= trades,
        moves_factors=batch[0].moves_factors,
    )
    return engine.executor.submit("prepare", tasks.Revaluation.prepare, revaluation, simulator)


def _together(book: Book, work: Iterable[Work]) -> Iterator[list[Work]]:
    """In order, the work that shares one simulation of each block."""
    sizes = valuer_bytes(book)
    room, some, spent = max(sum(sizes), _SMALLEST_SWEEP), list[Work](), 0
    for each in work:
        moved = _held(book, each.group).intersection(each.batch[0].trades or ())
        size = (2 * len(each.batch) + 1) * sum(sizes[k] for k in moved)
        if some and spent + size > room:
            yield some
            some, spent = [], 0
        some.append(each)
        spent += size
    if some:
        yield some
