"""The common-shock copula, in its Marshall-Olkin form (Crépey and Rahal 2013, 3.2).

Every cause of default arrives once, independently of the others. A name has a cause of its own, and
falls at the first arrival of that or of any shock that it belongs to.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, Time
from cvagraph_core.market.curve import Curve
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.sampling.stratified import stratified_uniforms

_CERTAIN = 600.0  # a cumulative intensity that no draw survives, and whose exponential is still normal
_NEVER = 500.0  # years

Draws = Callable[[str], Floats]
"""One uniform for each path, from the stream with a given label."""


def independent_draws(seed: int, paths: Ints) -> Draws:
    return lambda label: draws.uniforms(draws.stream(seed, "default", label), 1, paths)[0]


def latin_draws(seed: int, sampler: Sampler, paths: Ints) -> Draws:
    """Every stream is stratified inside each batch of `sampler`: a Latin hypercube over the causes."""
    return lambda label: stratified_uniforms(draws.stream(seed, "default", label), 1, sampler, paths)[0]


@dataclass(frozen=True, eq=False)
class ShockGroup:
    """The names that a shock takes together, and the chance that it has not arrived by each time."""

    names: frozenset[str]
    survival: Curve


@dataclass(frozen=True, eq=False)
class Copula:
    """The joint law of some names' defaults. Its causes are the names' own, in order, then the shocks."""

    names: tuple[str, ...]
    shocks: tuple[str, ...]
    members: Bools
    """(shock, name)"""
    knots: Floats
    """The times, from 0, at which an intensity may change."""
    intensity: Floats
    """(cause, knot), until the next knot; the last holds for ever."""

    @cached_property
    def strikes(self) -> Bools:
        """(cause, name): whether the cause takes the name."""
        return np.vstack([np.eye(len(self.names), dtype=bool), self.members])

    @cached_property
    def hazard(self) -> Floats:
        """(name, knot) total hazard, shocks included."""
        return self.strikes.T @ self.intensity

    @cached_property
    def _spans(self) -> Floats:
        return np.diff(self.knots, append=np.inf)[:, None]

    def knot(self, time: Floats) -> Ints:
        """The knot whose intensities hold at each time."""
        return np.searchsorted(self.knots, time, side="right") - 1

    def survival(self, intensity: Floats, time: Time) -> Floats:
        """(row, time) chances of no arrival, for (row, knot) intensities."""
        spent = np.minimum(np.maximum(time - self.knots[:, None], 0), self._spans)
        return np.exp(-np.minimum(intensity @ spent, _CERTAIN))

    def arrival(self, intensity: Floats, uniform: Floats) -> Floats:
        """The time by which one (knot) intensity has arrived with each probability; infinite if never."""
        reached = np.append(0.0, np.cumsum(intensity[:-1] * np.diff(self.knots)))
        needed = -np.log1p(-uniform)
        knot = np.searchsorted(reached[1:], needed)
        with np.errstate(divide="ignore"):
            return self.knots[knot] + (needed - reached[knot]) / intensity[knot]

    def arrivals(self, draw: Draws) -> Floats:
        """(cause, path) arrival times. A cause keeps its draws whichever other names are in the copula."""
        causes = zip(self.intensity, self._labels, strict=True)
        return np.array([self.arrival(row, draw(label)) for row, label in causes])

    def moved_arrival(self, cause: int, draw: Draws, times: Floats, excess: Floats) -> Floats:
        """(path): of a cause whose cumulative intensity is above its own by a (time, path) `excess`.

        That is straight between the times and constant after them. Arrival is the first passage of the draw.
        """
        knots = np.unique(np.concatenate([self.knots, times, [_NEVER]]))
        date, along = np.divmod(np.interp(knots, times, np.arange(len(times)))[:, None], 1)
        rows = date[:, 0].astype(int)
        reached = (1 - along) * excess[rows] + along * excess[np.minimum(rows + 1, len(times) - 1)]
        reached -= np.log(self.survival(self.intensity[[cause]], knots)).T
        needed, paths = -np.log1p(-draw(self._labels[cause])), np.arange(excess.shape[1])
        after = np.argmax(reached > needed, axis=0)
        low, high = reached[after - 1, paths], reached[after, paths]
        share = np.divide(needed - low, high - low, out=np.zeros(len(paths)), where=after > 0)
        return np.where(after > 0, knots[after - 1] + share * (knots[after] - knots[after - 1]), np.inf)

    @cached_property
    def _labels(self) -> list[str]:
        return [f"name {name}" for name in self.names] + [f"shock {shock}" for shock in self.shocks]

    def default_times(self, arrivals: Floats) -> Floats:
        """(name, path), from (cause, path) arrivals."""
        times = arrivals[: len(self.names)].copy()
        for members, arrival in zip(self.members, arrivals[len(self.names) :], strict=True):
            times[members] = np.minimum(times[members], arrival)
        return times


def copula(marginals: Mapping[str, Curve], shocks: Mapping[str, ShockGroup]) -> Copula:
    """The copula in which each name survives as its curve says, its own cause making up the difference.

    Where the shocks alone exceed a name's hazard, its own intensity comes out negative.
    """
    names = tuple(marginals)
    groups = {label: group for label, group in sorted(shocks.items()) if not group.names.isdisjoint(names)}
    members = np.array([[name in group.names for name in names] for group in groups.values()], dtype=bool)
    members = members.reshape(len(groups), len(names))
    curves = [*marginals.values(), *(group.survival for group in groups.values())]
    knots = np.unique(np.concatenate([[0.0], *(curve.times[:-1] for curve in curves)]))
    intensity = np.array([_steps(curve, knots) for curve in curves]).reshape(len(curves), len(knots))
    own = intensity[: len(names)]
    own -= members.T @ intensity[len(names) :]
    own[(own <= 0) & (own > -1e-9)] = 0.0  # shocks that are all of a name's hazard, as rounded in a table
    return Copula(names, tuple(groups), members, knots, intensity)


def _steps(curve: Curve, knots: Floats) -> Floats:
    """The curve's hazard from each knot on."""
    hazards = np.diff(-curve.logs, prepend=0.0) / np.diff(curve.times, prepend=0.0)
    return np.abs(hazards[np.searchsorted(curve.times[:-1], knots, side="right")])  # no negative zero
