"""Plain Monte Carlo, and its mirrored pairs (Meyer 2019, section 3.4)."""

from dataclasses import dataclass
from typing import ClassVar

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.sampler import SAMPLERS, path_numbers


@SAMPLERS.register("pseudo")
@dataclass(frozen=True)
class Pseudo:
    """Independent pseudo-random paths."""

    seed: int
    batches: ClassVar[int] = 64

    def normals(self, dimensions: int, paths: range) -> Floats:
        return draws.normals(draws.stream(self.seed, "pseudo"), dimensions, path_numbers(paths))

    def batch(self, paths: Ints) -> Ints:
        return paths % self.batches

    def point(self, paths: Ints) -> Ints:
        return paths // self.batches


@SAMPLERS.register("antithetic")
@dataclass(frozen=True)
class Antithetic:
    """Each odd path is the mirror image of the even path before it."""

    seed: int
    batches: ClassVar[int] = 64

    def normals(self, dimensions: int, paths: range) -> Floats:
        numbers = path_numbers(paths)
        normals = draws.normals(draws.stream(self.seed, "antithetic"), dimensions, numbers // 2)
        normals *= 1 - 2 * (numbers % 2)
        return normals

    def batch(self, paths: Ints) -> Ints:
        return paths // 2 % self.batches

    def point(self, paths: Ints) -> Ints:
        return paths // (2 * self.batches) * 2 + paths % 2
