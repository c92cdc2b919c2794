"""The state in two tiers, so that a swap's dates never touch an equity.

The core has everything but the equities. It steps and bridges by dense matrices, as one Gaussian state.
An equity's Brownian motion is a constant mix of the core's and of independent ones of its own tier, each of
which steps and bridges as a scalar. So the core can be drawn without the equities, and the law stays exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.models.gaussian import Driver, GaussianState, square_root
from cvagraph_core.models.vol import PiecewiseVol

DRAWS_VERSION = 2
"""Raised when a release draws other paths from the same job and seed. Version 1 has no second tier."""

_BAND = 48
_MOST_EQUITIES_IN_CORE = 8
"""So few cost less there than in a tier of their own, and get the sampler's better dimensions."""


@dataclass(frozen=True)
class Tiers:
    core: GaussianState
    equities: Sequence[PiecewiseVol]
    mix: Floats
    """(equity, core component + equity): each Brownian motion's move, from those of both tiers."""
    rows: Sequence[int]
    """For each component of the whole state: its row in the core, or the core's size plus its equity."""

    @classmethod
    def of(cls, state: GaussianState, version: int = DRAWS_VERSION) -> Self:
        outer = [k for k, driver in enumerate(state.drivers) if driver.is_equity]
        if version < 2 or len(outer) <= _MOST_EQUITIES_IN_CORE:
            return cls(state, (), np.zeros((0, state.size)), range(state.size))
        inner = [k for k, driver in enumerate(state.drivers) if not driver.is_equity]
        core, brownian = _core(state, inner)
        among, across = state.correlation[np.ix_(inner, inner)], state.correlation[np.ix_(outer, inner)]
        betas = across @ np.linalg.pinv(among, rtol=1e-11, hermitian=True)
        own = square_root(state.correlation[np.ix_(outer, outer)] - betas @ across.T, np.ones(len(outer)))
        rows = {k: row for row, k in enumerate(inner)}
        rows |= {state.integral[k]: core.integral[rows[k]] for k in state.integral}
        rows |= {k: core.size + number for number, k in enumerate(outer)}
        vols, mix = (
            [state.drivers[k].vol for k in outer],
            np.hstack([betas @ brownian, own], dtype=np.float32),
        )
        return cls(core, vols, mix, [rows[k] for k in range(state.size)])

    @property
    def width(self) -> int:
        """The memory of one state in doubles: the equities' tier is kept in single precision."""
        return self.core.size + -(-len(self.equities) // 2)

    def equity_moves(self, core_moves: Floats, normals: Floats) -> Floats:
        """(..., equity, path) moves of their Brownian motions. `normals` have the variance of the span."""
        both, moves = (
            np.concatenate([core_moves, normals], axis=-2, dtype=np.float32),
            np.empty(normals.shape, np.float32),
        )
        for first in range(0, len(self.equities), _BAND):  # no equity depends on a later one
            rows, columns = slice(first, first + _BAND), slice(self.core.size + first + _BAND)
            np.matmul(self.mix[rows, columns], both[..., columns, :], out=moves[..., rows, :])
        return moves


def _core(state: GaussianState, inner: Sequence[int]) -> tuple[GaussianState, Floats]:
    """The core, and the (driver, component) weights that give its drivers' Brownian motions.

    With one vol σ, W = (Y + a∫Y) / σ. Where the state does not say that much, W joins it as a component.
    """
    drivers = [state.drivers[k] for k in inner]
    hidden = [
        row
        for row, each in enumerate(drivers)
        if each.vol.breaks or not each.vol.values[0] or (each.mean_reversion and not each.integrated)
    ]
    members = [*inner, *(inner[row] for row in hidden)]
    bare = [Driver(PiecewiseVol((1.0,)), is_hidden=True)] * len(hidden)
    core = GaussianState([*drivers, *bare], state.correlation[np.ix_(members, members)])
    brownian = np.zeros((len(drivers), core.size))
    for row, driver in enumerate(drivers):
        if row in hidden:
            brownian[row, len(drivers) + hidden.index(row)] = 1.0
        else:
            brownian[row, row] = 1 / driver.vol.values[0]
            brownian[row, core.integral.get(row, row)] += driver.mean_reversion / driver.vol.values[0]
    return core, brownian
