"""What a pool has lost, and is expected to lose, at any time and in any state.

Amounts are shares of the pool's original notional. A state is a (name, path) array of who is alive.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, Time
from cvagraph_core.credit.common_shocks import Copula
from cvagraph_core.credit.joint_defaults import JointDefaults, PoolMember
from cvagraph_core.credit.recursion import ShockTree, expected_room, shock_tree

MOST_LATTICE_POINTS = 20_000
MOST_CROSSING_SHOCKS = 10
_ROUNDING = 1e-12

Moved = Callable[[str, Floats], Time]
"""From a name and (horizon, 1) times to its (horizon, path) chances of surviving so long, over its
curve's."""

LossPart = Literal["loss", "recovery"]
"""A default removes a name's weight from the pool in two parts."""


@dataclass(frozen=True, order=True)
class Layer:
    """A slice of the pool's cumulative loss or recovery. It pays as much of itself as has been filled."""

    part: LossPart
    lower: float
    upper: float

    @property
    def width(self) -> float:
        return self.upper - self.lower


@dataclass(frozen=True)
class PoolSum:
    """One part of the pool's defaults, as a sum over the names."""

    settled: float
    """From the names that had defaulted before today."""
    sizes: Floats
    """(name) what each of the others would add."""

    @property
    def most(self) -> float:
        return self.settled + float(self.sizes.sum())

    def so_far(self, alive: Bools) -> Floats:
        return self.settled + self.sizes @ ~alive

    def binds(self, cap: float) -> bool:
        """Whether the sum may end on either side of `cap`, so that its whole law is needed."""
        return self.settled + _ROUNDING < cap < self.most - _ROUNDING

    @cached_property
    def unit(self) -> float:
        """The largest amount of which every size is a multiple."""
        largest = self.sizes.max()
        ratios = [Fraction(size / largest).limit_denominator(10**7) for size in np.unique(self.sizes)]
        return float(largest / math.lcm(*(ratio.denominator for ratio in ratios)))


@dataclass(frozen=True, eq=False)
class Pool:
    """The names of a pool that are alive today, and what their defaults would do to it."""

    copula: Copula
    tallies: dict[LossPart, PoolSum]

    @cached_property
    def tree(self) -> ShockTree:
        return shock_tree(self.copula.members)

    @cached_property
    def keys(self) -> Ints:
        """(name) random 64-bit labels. Their wrapping sum over the defaulted names identifies a state."""
        return np.random.default_rng(0).integers(2**64, size=len(self.copula.names), dtype=np.uint64)

    def state(self, alive: Bools) -> Ints:
        """(path) labels. Among a million states, two share one with a chance of 3e-8."""
        return np.sum(np.broadcast_to(self.keys[:, None], alive.shape), axis=0, where=~alive)

    def distinct(self, alive: Bools) -> tuple[Bools, Ints]:
        """States to price, and which of them each path is in."""
        if len(alive) == 1:  # a book may hold thousands of single names, and they need no sorting
            return np.array([[False, True]]), alive[0].astype(np.intp)
        _, first, state = np.unique(self.state(alive), return_index=True, return_inverse=True)
        return alive[:, first], state

    def filled(self, layers: Sequence[Layer], alive: Bools) -> Floats:
        """(layer, path) how much of each layer the defaults so far have filled."""
        sums = {part: tally.so_far(alive) for part, tally in self.tallies.items()}
        return np.array([np.clip(sums[layer.part] - layer.lower, 0, layer.width) for layer in layers])

    def unsupported_reasons(self, layers: Sequence[Layer]) -> Iterator[str]:
        """Why the recursion would take too long over these layers, with the remedy."""
        lattices = [
            self.tallies[part].most / self.tallies[part].unit
            for part in self.tallies
            if self._binding_caps(part, layers)
        ]
        if max(lattices, default=0) > MOST_LATTICE_POINTS:
            yield (
                f"the recoveries of its live names need a lattice of {max(lattices):,.0f} losses, and the "
                f"limit is {MOST_LATTICE_POINTS:,}. Round them, for example to whole percentages."
            )
        if lattices and len(self.tree.crossing) > MOST_CROSSING_SHOCKS:
            yield (
                f"{len(self.tree.crossing)} of its shocks partly overlap others. Each doubles the work, and "
                f"the limit is {MOST_CROSSING_SHOCKS}. Make more of the groups nested or disjoint."
            )

    def _binding_caps(self, part: LossPart, layers: Sequence[Layer]) -> list[float]:
        ends = {end for layer in layers if layer.part == part for end in (layer.lower, layer.upper)}
        return sorted(filter(self.tallies[part].binds, ends))

    def forecast_whole(
        self, layers: Sequence[Layer], horizons: Floats, time: Time, alive: Bools, moved: Moved
    ) -> Floats:
        """As `forecast`, under spreads that move, for layers that each span the whole pool."""
        hazard, survival = self.copula.hazard, self.copula.survival
        at_horizons, now = survival(hazard, horizons), survival(hazard, np.atleast_1d(time))
        is_later, expected = horizons[:, None] > time, np.empty((len(horizons), len(layers), alive.shape[1]))
        expected[:] = np.array([[self.tallies[layer.part].most] for layer in layers])
        for k, name in enumerate(self.copula.names):
            onward = at_horizons[k, :, None] / now[k] * moved(name, horizons[:, None])
            spared = alive[k] * np.where(is_later, onward, 1.0)
            for row, layer in enumerate(layers):
                expected[:, row] -= self.tallies[layer.part].sizes[k] * spared
        return expected

    def forecast(self, layers: Sequence[Layer], horizons: Floats, time: Time, alive: Bools) -> Floats:
        """(horizon, layer, path) expected fills; for a horizon that has passed, the fill so far."""
        order = np.argsort(np.broadcast_to(time, alive.shape[1]))  # lets the recursion skip past horizons
        times, alive = np.asarray(time)[order] if np.ndim(time) else np.array([time]), alive[:, order]
        expected = np.empty((len(horizons), len(layers), len(order)))
        for part, tally in self.tallies.items():
            mean = self._mean(tally, horizons, times, alive)
            caps = self._binding_caps(part, layers)
            capped = dict(zip(caps, self._capped(tally, caps, horizons, times, alive), strict=True))
            for row, layer in enumerate(layers):
                if layer.part == part:
                    below, above = (
                        capped[end] if end in capped else np.minimum(mean, end)
                        for end in (layer.lower, layer.upper)
                    )
                    expected[:, row] = above - below
        return expected[..., np.argsort(order)]

    def _mean(self, tally: PoolSum, horizons: Floats, times: Floats, alive: Bools) -> Floats:
        """(horizon, path) expected sum, which needs only each name's own curve."""
        hazard, survival = self.copula.hazard, self.copula.survival
        spared = (tally.sizes * survival(hazard, horizons).T) @ (alive / survival(hazard, times))
        return np.where(horizons[:, None] > times, tally.most - spared, tally.so_far(alive))

    def _capped(
        self, tally: PoolSum, caps: Sequence[float], horizons: Floats, times: Floats, alive: Bools
    ) -> Sequence[Floats]:
        """For each cap, the (horizon, path) expectation of the lesser of it and the sum."""
        if not caps:
            return []
        intensity, survival = self.copula.intensity, self.copula.survival
        survived = np.broadcast_to(survival(intensity, times), (len(intensity), alive.shape[1]))
        units = np.rint(tally.sizes / tally.unit).astype(np.int64)
        room = (np.array(caps)[:, None] - tally.so_far(alive)) / tally.unit
        left = expected_room(self.tree, units, alive, survived, survival(intensity, horizons), room)
        return [cap - tally.unit * left[:, row] for row, cap in enumerate(caps)]


def pool_of(defaults: JointDefaults, members: Sequence[PoolMember]) -> Pool:
    recovery = np.array([member.recovery for member in members])
    gone = np.array([member.defaulted for member in members])

    def tally(shares: Floats) -> PoolSum:
        return PoolSum(float(shares[gone].sum()) / len(members), shares[~gone] / len(members))

    law = defaults.among(member.name for member in members if not member.defaulted)
    return Pool(law, {"loss": tally(1 - recovery), "recovery": tally(recovery)})
