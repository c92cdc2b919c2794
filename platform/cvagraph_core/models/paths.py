"""Paths of the Gaussian state: drawn on the grid, and filled in between by bridge.

An interval is bisected at whole days until the wanted time is reached, and each midpoint has its own
keyed draws. So the state at any time is fixed by the seed, the grid and the path number alone: it
does not matter which other times were asked for, by whom, or in what order.
"""

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Ints, Time
from cvagraph_core.models.gaussian import GaussianState, square_root
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.brownian import bridge_increments
from cvagraph_core.sampling.sampler import Sampler

_REMEMBERED_BYTES = 64 << 20
"""How much a block may spend on midpoints that a later request could reuse."""


def bisection_point(left: Time, right: Time, wanted: Time) -> Floats:
    """The whole day nearest the middle of (left, right), or `wanted` if no whole day is inside."""
    day = np.floor((left + right) / 2 * DAYS_PER_YEAR + 0.500001) / DAYS_PER_YEAR
    return np.where((day > left + INSTANT) & (day < right - INSTANT), day, wanted)


def time_key(key: int, time: Time) -> Ints:
    """The stream of draws that belongs to one moment."""
    return key + np.rint(time * (DAYS_PER_YEAR * 2**16)).astype(np.int64)


class Stepper:
    """The transitions of a state on a grid: all that can be worked out before any path is drawn."""

    def __init__(self, state: GaussianState, grid: Floats) -> None:
        self.state, self.grid = state, grid
        self._transitions = state.transition(np.diff(grid))
        self._roots = square_root(state.covariance(grid[:-1], grid[1:]))

    def draw(self, sampler: Sampler, paths: range) -> Floats:
        """(date, component, path). The drivers get the sampler's best dimensions, the integrals the rest."""
        steps, size, drivers = len(self.grid) - 1, self.state.size, len(self.state.drivers)
        states = np.zeros((steps + 1, size, len(paths)))
        if size:
            groups = np.split(sampler.normals(steps * size, paths), [steps * drivers])
            ranked = np.concatenate([g.reshape(steps, len(g) // steps, len(paths)) for g in groups], axis=1)
            for step, shocks in enumerate(bridge_increments(self.grid, ranked)):
                states[step + 1] = self._transitions[step] @ states[step] + self._roots[step] @ shocks
        return states


class GaussianPaths:
    """One block of paths, at any time."""

    def __init__(self, stepper: Stepper, on_grid: Floats, seed: int, paths: Ints) -> None:
        self._stepper, self._paths = stepper, paths
        self._key = draws.stream(seed, "bridge")
        self._anchors = (stepper.grid, on_grid)
        self._midpoints: dict[float, Floats] = {}
        self._kept: dict[float, Floats] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_midpoints": {}}

    def keep(self, times: Floats) -> None:
        """Bridge these times now, and hold on to them and nothing else."""
        self._kept = {float(time): self.at(float(time)) for time in times}
        self._midpoints = {}

    def at(self, time: float) -> Floats:
        """(component, path)."""
        if time in self._kept:
            return self._kept[time]
        times, states = self._anchors_until(time)
        index = int(np.searchsorted(times, time + INSTANT)) - 1
        if time - times[index] <= INSTANT or not self._stepper.state.size:
            return states[index]
        left, right = float(times[index]), float(times[index + 1])
        at_left, at_right = states[index], states[index + 1]
        while True:
            middle = float(bisection_point(left, right, time))
            state = self._midpoints.get(middle)
            if state is None:
                bridge = self._stepper.state.kept_bridge(left, middle, right)
                noise = bridge.root @ self._draws(middle, self._paths)
                state = bridge.from_left @ at_left + bridge.from_right @ at_right + noise
                if len(self._midpoints) * state.nbytes > _REMEMBERED_BYTES:
                    self._midpoints = {}
                self._midpoints[middle] = state
            if abs(middle - time) <= INSTANT:
                return state
            if time < middle:
                right, at_right = middle, state
            else:
                left, at_left = middle, state

    def at_own_times(self, time: Floats) -> Floats:
        """(component, path), each path at its own time. The same bisection as `at`, a level at a time."""
        times, states = self._anchors_until(float(time.max()))
        index, column = np.searchsorted(times, time + INSTANT) - 1, np.arange(len(time))
        found = states[index, :, column]
        seeking = column[(time - times[index] > INSTANT) & (self._stepper.state.size > 0)]
        left, right = times[index[seeking]], times[index[seeking] + 1]
        at_left, at_right = found[seeking], states[index[seeking] + 1, :, seeking]
        while seeking.size:
            wanted = time[seeking]
            middle = bisection_point(left, right, wanted)
            _, first, node = np.unique(middle, return_index=True, return_inverse=True)
            bridge = self._stepper.state.bridge(left[first], middle[first], right[first])
            shocks = self._draws(middle, self._paths[seeking]).T
            parts = ((bridge.from_left, at_left), (bridge.from_right, at_right), (bridge.root, shocks))
            found[seeking] = state = sum(np.einsum("pij,pj->pi", matrix[node], y) for matrix, y in parts)
            earlier, going = wanted < middle, np.abs(middle - wanted) > INSTANT
            left, right = np.where(earlier, left, middle)[going], np.where(earlier, middle, right)[going]
            at_left = np.where(earlier[:, None], at_left, state)[going]
            at_right = np.where(earlier[:, None], state, at_right)[going]
            seeking = seeking[going]
        return found.T

    def _draws(self, time: Time, paths: Ints) -> Floats:
        return draws.normals(time_key(self._key, time), self._stepper.state.size, paths)

    def _anchors_until(self, time: float) -> tuple[Floats, Floats]:
        """The grid and its states, carried on in yearly steps if `time` lies beyond it."""
        times, states = self._anchors
        law = self._stepper.state
        while time > times[-1] + INSTANT:
            end = times[-1] + 1.0
            noise = square_root(law.covariance(times[-1], end)) @ self._draws(end, self._paths)
            states = np.concatenate([states, [law.transition(1.0) @ states[-1] + noise]])
            times = np.append(times, end)
            self._anchors = (times, states)
        return times, states
