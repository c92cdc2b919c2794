"""The exact law of a pool's loss under common shocks, on a lattice, by adding one name at a time.

Shocks that are nested or disjoint form a tree, and one walk round it gives the law: on leaving a shock's
group, mix what its names have added one by one with the outcome that the shock takes them all. Only
shocks that partly overlap others are conditioned on, and each of those doubles the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints
from cvagraph_core.jit import kernel

_ENTER, _NAME, _LEAVE = range(3)
_LANES = 64  # paths that go through the recursion side by side, so that it vectorises
_NEGLIGIBLE = 1e-19  # the law is not carried to losses less likely than this


@dataclass(frozen=True)
class ShockTree:
    """The order in which the recursion meets names and shocks."""

    walk: Ints
    """(step, 2): what to do, and to which cause. Causes are the names, then the shocks."""
    crossing: Ints
    """The causes that did not fit in the tree."""
    crossing_members: Bools
    """(crossing shock, name)"""


def shock_tree(members: Bools) -> ShockTree:
    """Arrange (shock, name) memberships, largest group first."""
    names = members.shape[1]
    groups = [frozenset(np.flatnonzero(row).tolist()) for row in members]
    fitted: list[int] = []
    crossing: list[int] = []

    def crosses(first: int, second: int) -> bool:
        shared = groups[first] & groups[second]
        return bool(shared) and shared != groups[first] and shared != groups[second]

    # Those that cross the fewest go in first, so one wide shock cannot displace many sectors.
    shocks = [shock for shock, group in enumerate(groups) if group]
    for shock in sorted(shocks, key=lambda shock: sum(crosses(shock, other) for other in shocks)):
        (crossing if any(crosses(shock, other) for other in fitted) else fitted).append(shock)

    def walk(group: frozenset[int], inside: list[int]) -> Iterator[tuple[int, int]]:
        for name in sorted(group.difference(*(groups[shock] for shock in inside))):
            yield _NAME, name
        while inside:
            outer, *others = inside
            yield _ENTER, names + outer
            yield from walk(groups[outer], [shock for shock in others if groups[shock] <= groups[outer]])
            yield _LEAVE, names + outer
            inside = [shock for shock in others if not groups[shock] <= groups[outer]]

    steps = walk(frozenset(range(names)), sorted(fitted, key=lambda shock: -len(groups[shock])))
    left_out = np.array(crossing, dtype=np.int64)
    return ShockTree(np.array(list(steps), np.int64).reshape(-1, 2), names + left_out, members[left_out])


def expected_room(
    tree: ShockTree, units: Ints, alive: Bools, survived: Floats, survival: Floats, room: Floats
) -> Floats:
    """(horizon, cap, path) expectations of max(room − further loss, 0), in lattice units.

    `units` (name) is each name's loss and `alive` (name, path) the state. `survived` (cause, path) and
    `survival` (cause, horizon) are the chances, seen from time 0, that a cause has not arrived by the
    path's time and by the horizon; nothing further is lost by a horizon that has passed. `room`
    (cap, path) is what is left below each cap. Paths in order of time run fastest.
    """
    expected = np.zeros((survival.shape[1], *room.shape))
    odds, room = np.ascontiguousarray(1 / survived), np.ascontiguousarray(room)
    points = int(min(np.ceil(room.max(initial=1)), units.sum() + 1))
    stack = len(survival) - len(units) + 1, points
    ahead, at_risk = np.ascontiguousarray(survival.T), np.ascontiguousarray(alive, dtype=np.float64)
    for outcome in product([False, True], repeat=len(tree.crossing)):
        arrived = np.array(outcome, dtype=bool)
        struck = np.zeros(len(survival), dtype=bool)
        struck[: len(units)] = tree.crossing_members[arrived].any(axis=0)
        spared = np.minimum(ahead[:, tree.crossing, None] * odds[tree.crossing], 1.0)
        weight = np.where(arrived[:, None], 1 - spared, spared).prod(axis=1)
        given = _expected_room(tree.walk, stack, units, at_risk, odds, ahead * ~struck, room)
        expected += weight[:, None] * given
    return expected


@kernel
def _expected_room(
    walk: Ints,
    stack: tuple[int, int],
    units: Ints,
    at_risk: Floats,
    odds: Floats,
    ahead: Floats,
    room: Floats,
) -> Floats:
    """As `expected_room` without crossing shocks. A cause is spared with the chance `ahead` × `odds`."""
    (horizons, causes), (caps, paths), (levels, points) = ahead.shape, room.shape, stack
    expected = np.zeros((horizons, caps, paths))
    for first in range(0, paths, _LANES):
        lanes = min(_LANES, paths - first)
        laws, chance = np.empty((levels, points, lanes)), np.empty((causes, lanes))
        own = slice(first, first + lanes)
        for horizon in range(horizons):
            exposed = 0.0
            for cause in range(causes):
                spared, own_odds = ahead[horizon, cause], odds[cause, own]
                for lane in range(lanes):
                    chance[cause, lane] = max(1 - spared * own_odds[lane], 0.0)
                    exposed += chance[cause, lane]
            largest_loss = _loss_law(laws, walk if exposed else walk[:0], units, at_risk, first, chance)
            for cap in range(caps):
                left, mean = room[cap, own], expected[horizon, cap, own]
                for loss in range(largest_loss + 1):
                    for lane in range(lanes):
                        mean[lane] += max(left[lane] - loss, 0.0) * laws[0, loss, lane]
    return expected


@kernel
def _loss_law(laws: Floats, walk: Ints, units: Ints, at_risk: Floats, first: int, chance: Floats) -> int:
    """Leave the law of the further loss in `laws[0]` (loss, lane), and return the last loss that it holds.

    The deeper rows of `laws` are the walk's stack: the law as it was on entering each shock.
    """
    levels, points, lanes = laws.shape
    law, falls = laws[0], np.empty(lanes)
    met = np.zeros((levels, lanes))  # the units at risk so far, stacked alike
    law.fill(0.0)
    law[0].fill(1.0)
    depth = largest_loss = 0
    for step in range(len(walk)):
        action, cause = walk[step, 0], walk[step, 1]
        if action == _NAME:
            size, alive = units[cause], at_risk[cause, first : first + lanes]
            for lane in range(lanes):
                met[0, lane] += size * alive[lane]
                falls[lane] = chance[cause, lane] * alive[lane]
            tail = 0.0
            for loss in range(max(largest_loss + 1 - size, 0), largest_loss + 1):
                for lane in range(lanes):
                    tail += law[loss, lane]
            largest_loss = min(largest_loss + size * (tail > _NEGLIGIBLE), points - 1)
            for loss in range(largest_loss, size - 1, -1):
                here, below = law[loss], law[loss - size]
                for lane in range(lanes):
                    here[lane] += falls[lane] * (below[lane] - here[lane])
            for loss in range(min(size, largest_loss + 1)):
                for lane in range(lanes):
                    law[loss, lane] *= 1 - falls[lane]
        elif action == _ENTER:
            depth += 1
            for lane in range(lanes):
                met[depth, lane] = met[0, lane]
            for loss in range(points):
                for lane in range(lanes):
                    laws[depth, loss, lane] = law[loss, lane]
        else:
            for loss in range(largest_loss + 1):
                for lane in range(lanes):
                    law[loss, lane] *= 1 - chance[cause, lane]
            before = largest_loss
            for lane in range(lanes):
                size = int(met[0, lane] - met[depth, lane])
                last = min(before + size, points - 1)
                for loss in range(size, last + 1):
                    law[loss, lane] += chance[cause, lane] * laws[depth, loss - size, lane]
                largest_loss = max(largest_loss, last)
            depth -= 1
    return largest_loss
