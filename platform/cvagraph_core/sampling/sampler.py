"""What a sampler promises: draws addressed by path number, in batches that are independent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.registry import Registry


class Sampler(Protocol):
    """Every path on its own has the law of independent normals. Paths may depend on each other inside a
    batch, which is what lowers the variance, and never across batches, which is what measures it."""

    @property
    def batches(self) -> int:
        """How many independent batches there are, whatever the number of paths."""

    def normals(self, dimensions: int, paths: range) -> Floats:
        """(dimension, path) standard normals, the most important dimension first.

        A pure function of seed, dimension and path number, so a run can be cut into blocks or extended.
        """

    def batch(self, paths: Ints) -> Ints:
        """The batch of each path."""

    def point(self, paths: Ints) -> Ints:
        """Each path's position in its batch."""


SAMPLERS: Registry[Callable[[int], Sampler]] = Registry("cvagraph_core.sampling")
"""Makes a sampler from a seed."""


@dataclass(frozen=True)
class Interleaved:
    """Paths dealt to the batches in turn, so that a longer run makes every batch finer.

    Fewer, larger batches would estimate CVA better and its error worse; 16 give the error to about 18%.
    """

    seed: int
    batches: ClassVar[int] = 16

    def batch(self, paths: Ints) -> Ints:
        return paths % self.batches

    def point(self, paths: Ints) -> Ints:
        return paths // self.batches


def path_numbers(paths: range) -> Ints:
    return np.arange(paths.start, paths.stop, paths.step, dtype=np.int64)
