"""The plan stage: how a book is cut into tasks and chunks. What decides a digit depends on the job alone."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cvagraph.book.book import Book
from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.exposure.netting import MarginModel, NettingSet
from cvagraph_core.exposure.own_dates import most_dates
from cvagraph_core.trades.trade import Requirements
from cvagraph_core.valuation.deltas import drivers_of
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.xva.wrong_way.model import wrong_way_model

_TASK_CELLS = 14_000_000
"""In each (set, date, path) array of a value task."""
_LONG_GRID = 400
"""Beyond this many dates tasks get twice the room, since each pays a fixed cost per date. Own dates get
four times, since each netting set pays that cost for itself."""
_WINDOW_CELLS = 1 << 21
"""In each (date, path) array of a reduce task."""
MOST_OWN_DAYS_MEMORY = 1 << 31
"""Bytes in one block. All its tasks on a worker share them."""
_MIDPOINTS_A_DAY = 4
_MOST_SETS_IN_GROUP = 64
"""Enough rows for the matrix product to outweigh building its basis."""
_MOST_SETS_IN_CHUNK = 8
"""Reading one set costs this many, and the store holds this many times fewer objects."""


@dataclass(frozen=True)
class Shape:
    """A chunk is chunk_sets × chunk_dates × block_paths; a value task owns group_sets × all dates of them."""

    block_paths: int
    group_sets: int
    chunk_sets: int
    chunk_dates: int


@dataclass(frozen=True)
class Part:
    """The trades of one prepare task: one method, one margin period, one group."""

    method: str
    mpor: float | None
    netted: bool
    trades: Sequence[int]
    """Positions in the book."""
    rows: Sequence[int]
    """The valuer's row of each trade."""
    sets: Sequence[int]
    """The place in the group of each row's netting set."""
    margin_models: Sequence[MarginModel] = ()
    """Those of initial margin. With any, the trades are all of one netting set."""


@dataclass(frozen=True)
class Group:
    """Netting sets that are neighbours in the cube, from position `first`."""

    first: int
    sets: Sequence[NettingSet]
    parts: Sequence[Part]


@dataclass(frozen=True)
class Plan:
    shape: Shape
    paths: int
    sets: Sequence[NettingSet]
    """In the cube's order, with each counterparty's together."""
    groups: Sequence[Group]
    memory_per_task: int
    """Bytes, estimated, like the next two."""
    memory_for_valuers: int
    disk: int

    def counterparty_groups(self, threads: int) -> list[list[str]]:
        """For the reduce tasks: enough for the threads, but of whole chunks. No digit depends on it.

        Each counterparty goes with the task that holds its first netting set.
        """
        chunks = -(-len(self.sets) // self.shape.chunk_sets)
        step = min(self.shape.chunk_sets * max(chunks // (2 * threads), 1), self.shape.group_sets)
        home: dict[str, int] = {}
        for position, terms in enumerate(self.sets):
            home.setdefault(terms.counterparty, position // step)
        groups: dict[int, list[str]] = defaultdict(list)
        for name, group in home.items():
            groups[group].append(name)
        return list(groups.values())


def split(paths: range, step: int) -> list[range]:
    return [paths[first : first + step] for first in range(0, len(paths), step)]


def affordable_paths(book: Book, dates: int, rows: int = 1, cells: int = _TASK_CELLS) -> int:
    """The most paths in a block whose task keeps `rows` values, and the factors' state, on each date."""
    return min(max(cells // (dates * max(rows, _state_rows(book), 1)), 32), 16_384)


def _state_rows(book: Book) -> int:
    """As how many rows of values the factors' state counts, with the draws that make it."""
    tiers = book.model.tiers(book.draws)
    return 4 * tiers.core.size + len(tiers.equities) // 8


def own_days_memory(book: Book) -> int:
    """Bytes a path, for the states on trades' and sets' own days, and on those that lead up to them."""
    tiers, model = book.model.tiers(book.draws), book.model
    apart = {name for name in model.factors if tiers.rows[model.component[name]] >= tiers.core.size}
    watching = [each for each in book.requirements if each.days_watched or book.is_exact]
    on_equities = [each for each in watching if not apart.isdisjoint(each.names.factors)]

    def days(trades: Sequence[Requirements]) -> int:
        last = max((each.last_payment for each in trades), default=0.0)
        watched = sum(each.days_watched for each in trades) + 2 * sum(own_dates_bound(book))
        return min(_MIDPOINTS_A_DAY * watched, int(max(last, 0) * DAYS_PER_YEAR))

    return 8 * tiers.core.size * days(watching) + 4 * len(tiers.equities) * days(on_equities)


def own_dates_bound(book: Book) -> list[int]:
    """By netting set: about the most dates of its own that it will get."""
    if not book.is_exact:
        return [0]
    bounds = []
    for name, sets in book.sets_of.items():
        days = [book.csas[terms.netting_set].horizon * DAYS_PER_YEAR for terms in sets]
        most = (most_dates(len(book.trades_of[terms.netting_set])) for terms in sets)
        own = [int(min(count, life / 4)) for count, life in zip(most, days, strict=True)]
        is_shared = wrong_way_model(book.counterparties[name]).uses_value
        bounds += [min(sum(own), int(max(days)))] * len(own) if is_shared else own
    return bounds


def dates_a_set(book: Book) -> int:
    """On how many a netting set is valued, on average."""
    own = own_dates_bound(book)
    return len(book.grid) + sum(own) // len(own)


def watchable_paths(book: Book) -> int:
    """The most paths in a block that has room for the state on all the days that trades watch."""
    return max(MOST_OWN_DAYS_MEMORY // max(own_days_memory(book), 1), 1)


def valuer_bytes(book: Book) -> list[int]:
    """By trade, roughly."""
    dates = dates_a_set(book)
    sizes = {name: method.bytes_a_date * dates for name, method in METHODS.items()}
    return [sizes[name] for name in book.methods]


def kept_bytes(sets: int, dates: int, paths: int) -> int:
    """What a value task may spend on keeping its trades' own values for marginal CVA."""
    return 64 * max(sets, 8) * dates * paths


def make_plan(book: Book, shape: Shape | None = None) -> Plan:
    """`shape` is given to carry on with a cube that exists."""
    shape, simulation = shape or choose_shape(book), book.settings.simulation
    sets = _cube_order(book, shape.group_sets)
    members = (
        (first, sets[first : first + shape.group_sets]) for first in range(0, len(sets), shape.group_sets)
    )
    groups = [Group(first, some, list(parts_of(book, some, shape.group_sets))) for first, some in members]

    dates = dates_a_set(book)
    stored = [name for csa in book.csas.values() for name in csa.stores]
    arrays = 2 + 2 * len(set(stored))
    valuing = dates * shape.block_paths * (4 * arrays * shape.group_sets + 4 * 4 * _state_rows(book))
    valuing += min(own_days_memory(book) * shape.block_paths, MOST_OWN_DAYS_MEMORY)
    valuing += kept_bytes(shape.group_sets, dates, shape.block_paths)
    valuing += 16 * _most_deltas(book) * dates * shape.block_paths
    reducing = (
        shape.chunk_dates * dates // len(book.grid) * simulation.paths * 4 * (3 * shape.chunk_sets + 12)
    )
    valuers = sum(valuer_bytes(book))
    rows = (len(book.model.factors) + 1) * len(book.grid) + len(stored) * dates + sum(own_dates_bound(book))
    disk = 4 * rows * (1 + book.metrics.real_world) * simulation.paths
    return Plan(shape, simulation.paths, sets, groups, max(valuing, reducing), valuers, disk)


def _most_deltas(book: Book) -> int:
    """How many drivers any one set's dynamic margin follows. A task holds two arrays of one set's deltas."""
    dynamic = (name for name, terms in book.netting_sets.items() if "dynamic" in terms.margin_models)
    names = ({book.requirements[k].names for k in book.trades_of[name]} for name in dynamic)
    return max((len({k for each in own for k in drivers_of(each, book.model)}) for own in names), default=0)


def choose_shape(book: Book) -> Shape:
    simulation, dates, sets = book.settings.simulation, dates_a_set(book), len(book.netting_sets)
    chunk_sets = min(sets, _MOST_SETS_IN_CHUNK)
    affordable = min(_TASK_CELLS // (dates * (simulation.block_paths or 256)), _MOST_SETS_IN_GROUP)
    group_sets = chunk_sets * max(min(affordable // chunk_sets, -(-sets // chunk_sets)), 1)
    # At least four blocks, so that even one netting set keeps several cores busy.
    cells = _TASK_CELLS * (4 if book.is_exact else 2 if dates > _LONG_GRID else 1)
    block = min(affordable_paths(book, dates, group_sets, cells), simulation.paths // 4)
    block = min(block, watchable_paths(book))
    block_paths = simulation.block_paths or 1 << max(block, 256).bit_length() - 1
    chunk_dates, dates = max(_WINDOW_CELLS * len(book.grid) // (dates * simulation.paths), 1), len(book.grid)
    windows = -(-dates // chunk_dates)
    return Shape(min(block_paths, simulation.paths), group_sets, chunk_sets, -(-dates // windows))


def parts_of(book: Book, sets: Sequence[NettingSet], most_rows: int) -> Iterator[Part]:
    alike: dict[tuple[str, float | None, bool, int | None], list[tuple[int, int]]] = defaultdict(list)
    for place, terms in enumerate(sets):
        mpor, alone = terms.mpor(book.market), place if terms.margin_models else None
        for trade in book.trades_of[terms.netting_set]:
            alike[book.methods[trade], mpor, terms.netting, alone].append((trade, place))
    for (method, mpor, netted, alone), members in alike.items():
        models = () if alone is None else sets[alone].margin_models
        most = METHODS[method].most_trades if netted else min(METHODS[method].most_trades, max(most_rows, 16))
        size = -(-len(members) // -(-len(members) // most))
        for first in range(0, len(members), size):
            trades, places = zip(*members[first : first + size], strict=True)
            if netted:
                row_of = {place: row for row, place in enumerate(dict.fromkeys(places))}
                yield Part(
                    method, mpor, netted, trades, [row_of[place] for place in places], list(row_of), models
                )
            else:
                yield Part(method, mpor, netted, trades, range(len(trades)), places)


def _cube_order(book: Book, group_sets: int) -> list[NettingSet]:
    """Counterparties with the same margin periods go together: a group builds a basis for each.

    So do those with initial margin, whose arrays the other groups then need not fill.
    """
    alike = defaultdict(list)
    for name, sets in book.sets_of.items():
        mpors = {book.csas[terms.netting_set].mpor for terms in sets}
        has_margin = any(terms.initial_margins for terms in sets)
        alike[has_margin, tuple(sorted(-1.0 if mpor is None else mpor for mpor in mpors))].append(name)
    return [terms for key in sorted(alike) for terms in _balanced(book, alike[key], group_sets)]


def _balanced(book: Book, counterparties: Sequence[str], group_sets: int) -> list[NettingSet]:
    """Deal the counterparties, costliest first, each to the cheapest group that still has room."""
    method_cost = {name: method.cost for name, method in METHODS.items()}
    cost = {
        name: sum(
            method_cost[book.methods[k]]
            for terms in book.sets_of[name]
            for k in book.trades_of[terms.netting_set]
        )
        for name in counterparties
    }
    count = -(-sum(len(book.sets_of[name]) for name in counterparties) // group_sets)
    groups: list[list[NettingSet]] = [[] for _ in range(count)]
    with_room = [(0.0, number) for number in range(count)]
    for name in sorted(cost, key=lambda name: (-cost[name], name)):
        load, number = heapq.heappop(with_room)
        groups[number] += book.sets_of[name]
        if len(groups[number]) < group_sets:
            heapq.heappush(with_room, (load + cost[name], number))
    return [terms for group in groups for terms in group]
