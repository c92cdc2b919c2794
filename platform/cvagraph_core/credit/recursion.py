"""The exact law of a pool's loss under common shocks, on a lattice, by adding one name at a time.

Shocks that are nested or disjoint form a tree, and one walk round it gives the law: on leaving a shock's
group, mix what its names have added one by one with the outcome that the shock takes them all. Only
shocks that partly overlap others are conditioned on, and each of those doubles the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints
from cvagraph_core.jit import kernel

_ENTER, _NAME, _LEAVE = range(3)
_LANES = 64  # paths that go through the recursion side by side, so that it vectorises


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
    arrays: list[Any] = [np.ascontiguousarray(each) for each in (alive, survived, survival, room)]
    return _expected_room(tree.walk, tree.crossing, tree.crossing_members, units, *arrays)


@kernel
def _expected_room(
    walk: Ints,
    crossing: Ints,
    crossing_members: Bools,
    units: Ints,
    alive: Bools,
    survived: Floats,
    survival: Floats,
    room: Floats,
) -> Floats:
    (names, paths), (causes, horizons), caps = alive.shape, survival.shape, len(room)
    expected = np.zeros((horizons, caps, paths))
    for first in range(0, paths, _LANES):
        last = min(first + _LANES, paths)
        lanes, left = last - first, room[:, first:last].copy()
        points = min(int(np.ceil(max(left.max(), 1.0))), units.sum() + 1)
        laws = np.empty((causes - names + 1, points, lanes))
        at_risk, odds = alive[:, first:last].astype(np.float64), 1 / survived[:, first:last]
        chance, weight, mean = np.empty((causes, lanes)), np.empty(lanes), np.empty(lanes)
        struck = np.empty(names, np.bool_)
        for horizon in range(horizons):
            exposed = 0.0
            for cause in range(causes):
                reached = survival[cause, horizon]
                for lane in range(lanes):
                    chance[cause, lane] = max(1 - reached * odds[cause, lane], 0.0)
                    exposed += chance[cause, lane]
            if exposed == 0:  # the horizon has passed on every path
                expected[horizon, :, first:last] = np.maximum(left, 0)
                continue
            for arrived in range(1 << crossing.size):
                weight[:], struck[:] = 1.0, False
                for bit, cause in enumerate(crossing):
                    if arrived >> bit & 1:
                        weight *= chance[cause]
                        struck |= crossing_members[bit]
                    else:
                        weight *= 1 - chance[cause]
                _loss_law(laws, walk, units, at_risk, chance, struck)
                for cap in range(caps):
                    mean[:] = 0.0
                    for loss in range(min(int(np.ceil(left[cap].max())), points)):
                        for lane in range(lanes):
                            mean[lane] += max(left[cap, lane] - loss, 0.0) * laws[0, loss, lane]
                    for lane in range(lanes):
                        expected[horizon, cap, first + lane] += weight[lane] * mean[lane]
    return expected


@kernel
def _loss_law(laws: Floats, walk: Ints, units: Ints, at_risk: Floats, chance: Floats, struck: Bools) -> None:
    """Leave in `laws[0]` (loss, lane) the law of the further loss; deeper rows are the walk's stack."""
    levels, points, lanes = laws.shape
    law = laws[0]
    law[:], law[0] = 0.0, 1.0
    met = np.zeros((levels, lanes))  # the units at risk met so far, stacked alike
    falls = np.empty(lanes)
    depth = reach = 0
    for step in range(len(walk)):
        action, cause = walk[step, 0], walk[step, 1]
        if action == _NAME:
            size, at_least = units[cause], 1.0 * struck[cause]
            for lane in range(lanes):
                met[0, lane] += size * at_risk[cause, lane]
                falls[lane] = max(chance[cause, lane], at_least) * at_risk[cause, lane]
            reach = min(reach + size, points - 1)
            for loss in range(reach, size - 1, -1):
                for lane in range(lanes):
                    law[loss, lane] += falls[lane] * (law[loss - size, lane] - law[loss, lane])
            for loss in range(min(size, reach + 1)):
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
            for loss in range(reach + 1):
                for lane in range(lanes):
                    law[loss, lane] *= 1 - chance[cause, lane]
            for lane in range(lanes):
                size = int(met[0, lane] - met[depth, lane])
                for loss in range(size, reach + 1):
                    law[loss, lane] += chance[cause, lane] * laws[depth, loss - size, lane]
            depth -= 1
