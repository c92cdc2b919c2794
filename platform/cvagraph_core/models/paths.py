"""Paths of the Gaussian state: drawn on the grid, and filled in between by bridge.

An interval is bisected at whole days until the wanted time is reached, and each midpoint has its own
keyed draws. So the state at any time is fixed by the seed, the grid and the path number alone: it
does not matter which other times or components were asked for, by whom, or in what order.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Ints, Time
from cvagraph_core.models.midpoints import Midpoints
from cvagraph_core.models.stepper import Bisection, Stepper, bisection_point
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.sampler import Sampler

USUAL_MEMORY = 64 << 20
"""The bytes that a block may spend on midpoints that a later request could reuse, unless given more."""

_OWN_TIMES_KEPT = 8


def time_key(key: int, time: Time) -> Ints:
    """The stream of draws that belongs to one moment."""
    return key + np.rint(time * (DAYS_PER_YEAR * 2**16)).astype(np.int64)


class GaussianPaths:
    """One block of paths, at any time. The equities' tier is drawn only if, and where, it is asked for."""

    _midpoints: tuple[Midpoints, Midpoints]
    _own: dict[tuple[bytes, bool], Floats]
    _beside: dict[Hashable, Floats]

    def __init__(
        self, stepper: Stepper, sampler: Sampler, seed: int, paths: range, memory: int = USUAL_MEMORY
    ) -> None:
        self._stepper, self._tiers, self._sampler, self._memory = stepper, stepper.tiers, sampler, memory
        self._range, self._paths = paths, np.array(paths)
        self._keys = draws.stream(seed, "bridge"), draws.stream(seed, "bridge", "equities")
        self._grid_key = draws.stream(seed, "equities")
        self._anchors: list[Floats] = [stepper.draw_core(sampler, draws.stream(seed, "hidden"), paths)]
        """(anchor, row, path) for the core and, once they are drawn, for the equities."""
        self._kept = Midpoints(0)
        self._forget()

    def __getstate__(self) -> dict[str, Any]:
        """Another worker finds its own midpoints, sooner than they could be sent."""
        return {
            name: part
            for name, part in vars(self).items()
            if name not in ("_midpoints", "_own", "_beside", "_lock")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def keep(self, times: Floats) -> None:
        """Bridge the core to these times now, and hold on to them whatever else is forgotten."""
        descents = (self._stepper.descent(time) for time in times.tolist())
        middles = [descent.steps[-1].middle for descent in descents if descent.steps]
        kept = Midpoints(len(middles) * self._anchors[0][0].nbytes)
        for time in middles:
            kept.add(time, self._tier(0, time))
        self._kept = kept
        self._start_afresh()

    def beside(self, key: Hashable, draw: Callable[[], Floats]) -> Floats:
        """Other draws on these paths, made once whichever model then looks at them."""
        if key not in self._beside:
            self._beside[key] = draw()
        return self._beside[key]

    def at(self, times: Sequence[float], components: Sequence[int]) -> Floats:
        """(component, time, path)."""
        found, size = np.empty((len(components), len(times), len(self._paths))), self._tiers.core.size
        anchored, anchors, between = self._stepper.places(tuple(times))
        rows = np.array([self._tiers.rows[k] for k in components], dtype=int)
        for tier, own in enumerate((np.flatnonzero(rows < size), np.flatnonzero(rows >= size))):
            if not (wanted := list(zip(own.tolist(), (rows[own] - tier * size).tolist(), strict=True))):
                continue
            if anchors.size:
                states = self._anchored(tier, int(anchors.max()))
                for out, row in wanted:
                    found[out, anchored] = states[anchors, row]
            missing = between
            for known in (self._midpoints[1],) if tier else (self._kept, self._midpoints[0]):
                missing = known.copy_into(found, wanted, missing)
            for k, middle in missing.items():
                found[own, k] = self._tier(tier, middle)[rows[own] - tier * size]
            for out, row in wanted if tier else ():
                self._apply_vol(found[out], row, np.array(times)[:, None])
        return found

    def at_own_times(self, time: Floats, components: Sequence[int]) -> Floats:
        """(component, path), each path at its own time."""
        rows, size = [self._tiers.rows[k] for k in components], self._tiers.core.size
        key = time.tobytes(), any(row >= size for row in rows)
        if (states := self._own.get(key)) is None:
            states = self._bisected(time, with_equities=key[1])
            self._own = dict([*self._own.items(), (key, states)][-_OWN_TIMES_KEPT:])
        found = states[rows]
        for out, row in zip(found, rows, strict=True):
            if row >= size:
                self._apply_vol(out, row - size, time)
        return found

    def _forget(self) -> None:
        self._own, self._beside, self._lock = {}, {}, threading.RLock()
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._midpoints, self._bytes = (Midpoints(self._memory), Midpoints(self._memory)), 0

    def _apply_vol(self, brownian: Floats, equity: int, time: Floats) -> None:
        """Turns W into ∫σ dW, in place."""
        vol = self._tiers.equities[equity]
        brownian *= vol(time)
        for end, step in zip(vol.breaks, np.diff(vol.values), strict=True):
            if (time > end).any():
                brownian -= step * (time > end) * self._tier(1, end)[equity]

    def _tier(self, tier: int, time: float) -> Floats:
        """(row, path): the core's state, or the equities' Brownian motions."""
        anchor, steps = self._stepper.descent(time)
        if not steps:
            return self._anchored(tier, anchor)[anchor]
        if (state := self._known(tier, steps[-1].middle)) is not None:
            return state
        with self._lock:  # tasks on one block ask for the same days at the same time
            at_left, at_right = self._anchored(tier, anchor + 1)[anchor : anchor + 2]
            for step in steps:
                if (state := self._known(tier, step.middle)) is None:
                    state = (self._equities_between if tier else self._core_between)(step, at_left, at_right)
                    self._remember(tier, step.middle, state)
                at_left, at_right = (at_left, state) if time < step.middle else (state, at_right)
        assert state is not None
        return state

    def _known(self, tier: int, time: float) -> Floats | None:
        state = self._midpoints[tier].get(time)
        return self._kept.get(time) if state is None and not tier else state

    def _remember(self, tier: int, time: float, state: Floats) -> None:
        if self._bytes + state.nbytes > self._memory:
            self._start_afresh()
        self._bytes += state.nbytes
        self._midpoints[tier].add(time, state)

    def _core_between(self, step: Bisection, at_left: Floats, at_right: Floats) -> Floats:
        bridge = self._tiers.core.kept_bridge(*step)
        state = bridge.from_left @ at_left
        state += bridge.from_right @ at_right
        state += bridge.root @ self._draws(0, step.middle)
        return state

    def _equities_between(self, step: Bisection, at_left: Floats, at_right: Floats) -> Floats:
        """Each leaves the line between its ends as far as the core does, plus a scalar bridge of its own."""
        left, middle, right = (self._tier(0, time) for time in step)
        along = (step.middle - step.left) / (step.right - step.left)
        own = self._draws(1, step.middle)
        own *= math.sqrt(along * (step.right - step.middle))
        state = self._tiers.equity_moves(middle - (1 - along) * left - along * right, own)
        state += at_left
        state += along * (at_right - at_left)
        return state

    def _bisected(self, time: Floats, with_equities: bool) -> Floats:
        """(row, path). The same bisection as `_tier`'s, a level at a time."""
        times, size = self._stepper.anchors(float(time.max())), self._tiers.core.size
        anchors = [self._anchored(tier, len(times) - 1) for tier in range(1 + with_equities)]
        index, column = np.searchsorted(times, time + INSTANT) - 1, np.arange(len(time))
        found = np.hstack([states[index, :, column] for states in anchors], dtype=float)
        seeking = column[(time - times[index] > INSTANT) & (found.shape[1] > 0)]
        left, right = times[index[seeking]], times[index[seeking] + 1]
        at_left = found[seeking]
        at_right = np.hstack([states[index[seeking] + 1, :, seeking] for states in anchors], dtype=float)
        while seeking.size:
            wanted = time[seeking]
            middle = bisection_point(left, right, wanted)
            _, first, node = np.unique(middle, return_index=True, return_inverse=True)
            bridge = self._tiers.core.bridge(left[first], middle[first], right[first])
            ends = (at_left[:, :size], at_right[:, :size], self._draws(0, middle, seeking).T)
            parts = zip((bridge.from_left, bridge.from_right, bridge.root), ends, strict=True)
            state = np.sum([np.einsum("pij,pj->pi", matrix[node], y) for matrix, y in parts], axis=0)
            if with_equities:
                along = (middle - left) / (right - left)
                line = at_left + along[:, None] * (at_right - at_left)
                own = self._draws(1, middle, seeking) * np.sqrt(along * (right - middle))
                state = np.hstack(
                    [state, line[:, size:] + self._tiers.equity_moves((state - line[:, :size]).T, own).T]
                )
            found[seeking] = state
            earlier, going = wanted < middle, np.abs(middle - wanted) > INSTANT
            left, right = np.where(earlier, left, middle)[going], np.where(earlier, middle, right)[going]
            at_left = np.where(earlier[:, None], at_left, state)[going]
            at_right = np.where(earlier[:, None], state, at_right)[going]
            seeking = seeking[going]
        return found.T

    def _draws(self, tier: int, time: Time, columns: Ints | slice = slice(None)) -> Floats:
        key, paths = time_key(self._keys[tier], time), self._paths[columns]
        if tier:
            return draws.single_normals(key, len(self._tiers.equities), paths)
        return draws.normals(key, self._tiers.core.size, paths)

    def _anchored(self, tier: int, anchor: int) -> Floats:
        """(anchor, row, path), as far as this anchor at least."""
        if tier < len(self._anchors) and anchor < len(self._anchors[tier]):
            return self._anchors[tier]
        grid, core = self._stepper.grid, self._tiers.core
        with self._lock:
            if tier == len(self._anchors):
                self._anchors.append(
                    self._stepper.draw_equities(
                        self._sampler, self._grid_key, self._range, self._anchors[0][: len(grid)]
                    )
                )
            while (count := len(states := self._anchors[tier])) <= anchor:
                end = grid[-1] + (count - len(grid) + 1)
                if tier:
                    ends = self._anchored(0, count)
                    state = states[-1] + self._tiers.equity_moves(
                        ends[count] - ends[count - 1], self._draws(1, end)
                    )
                else:
                    noise = core.root(core.covariance(end - 1, end)) @ self._draws(0, end)
                    state = core.transition(1.0) @ states[-1] + noise
                self._anchors[tier] = np.concatenate([states, [state]])
            return states
