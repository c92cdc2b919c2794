"""Functions of one state as cosine series (Fang and Oosterlee 2008).

A series is f(y) = Re Σ wₖ exp(iuₖ(y − low)). Multiplying wₖ by the characteristic function of a move at uₖ
gives the series of E[f(y + move)]. Terms run along the last axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.jit import inline, kernel
from cvagraph_core.models.jumps import Complexes


@dataclass(frozen=True)
class Mesh:
    """Equal cells from `low` to `high`; a function is known by its values at their centres."""

    low: float
    high: float
    cells: int

    @property
    def width(self) -> float:
        return self.high - self.low

    @cached_property
    def points(self) -> Floats:
        return self.low + (np.arange(self.cells) + 0.5) * (self.width / self.cells)

    def frequencies(self, terms: int) -> Floats:
        return np.arange(terms) * (np.pi / self.width)

    def share_above(self, level: float) -> Floats:
        """The part of each cell above `level`, which keeps a jump in a payoff second-order accurate."""
        return np.clip((self.points - level) * (self.cells / self.width) + 0.5, 0.0, 1.0)

    def expand(self, values: Floats, terms: int) -> Floats:
        """The weights of the series through `values`.

        The last terms are faded out, so that a kink or a jump disturbs the series only next to it.
        """
        order = np.arange(terms)
        mirrored = np.fft.rfft(np.concatenate([values, values[..., ::-1]], axis=-1))[..., :terms]
        weights = (mirrored * np.exp(-0.5j * np.pi / self.cells * order)).real / self.cells
        weights[..., 0] /= 2
        return weights * np.exp(-36 * (order / terms) ** 16)

    def at_points(self, weights: Complexes, shift: Floats) -> Floats:
        """The series at each cell's centre plus `shift`, which is one number for each row of weights."""
        phase = np.multiply.outer(shift + self.width / self.cells / 2, self.frequencies(weights.shape[-1]))
        return self.tabulate(weights * np.exp(1j * phase), self.cells)[..., :-1]

    def tabulate(self, weights: Complexes | Floats, intervals: int) -> Floats:
        """The series at `intervals` + 1 even points from `low` to `high`, by one inverse FFT."""
        table = np.fft.irfft(weights, 2 * intervals)[..., : intervals + 1]
        return table * intervals + weights[..., :1].real / 2

    def look_up(self, table: Floats, state: Floats) -> Floats:
        """(row, point) values between the entries of a (row, entry) table; flat beyond its ends."""
        return _look_up(np.ascontiguousarray(table), (state - self.low) / self.width)

    def add_up(self, weights: Complexes | Floats, state: Floats) -> Floats:
        """The series term by term, with a row of weights for each point: the oracle of `look_up`."""
        offset = np.clip(state, self.low, self.high) - self.low
        waves = np.exp(1j * np.multiply.outer(offset, self.frequencies(weights.shape[-1])))
        return np.einsum("...k,...k->...", weights, waves).real


@inline
def _cubic(table: Floats, position: float) -> float:
    """The cubic through the four entries around `position`, which runs from 0 to 1 along the table."""
    place = min(max(position, 0.0), 1.0) * (table.size - 1)
    i = min(max(int(place), 1), table.size - 3)
    s = place - i
    outer = (s + 1) * table[i + 2] - (s - 2) * table[i - 1]
    inner = (s - 1) * table[i] - s * table[i + 1]
    return s * (s - 1) * outer / 6 + (s + 1) * (s - 2) * inner / 2


@kernel
def _look_up(table: Floats, position: Floats) -> Floats:
    out = np.empty((len(table), position.size))
    for row in range(len(table)):
        entries = table[row]
        for p in range(position.size):
            out[row, p] = _cubic(entries, position[p])
    return out
