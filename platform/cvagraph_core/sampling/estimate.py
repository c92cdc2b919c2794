"""A Monte Carlo figure that knows its error."""

from dataclasses import dataclass, field

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.sampling import draws

MOST_BATCHES = 64


@dataclass(frozen=True, eq=False)
class Estimate:
    """Estimates on the same paths add and subtract, and the result's error has their correlation in it."""

    value: float = 0.0
    deviations: Floats = field(default_factory=lambda: np.zeros(MOST_BATCHES))
    """By independent batch, scaled so that their norm is the standard error."""

    @classmethod
    def of_batches(cls, totals: Floats, sizes: Ints) -> "Estimate":
        """The mean over all paths, from each batch's total and size. One batch gives an error of NaN."""
        filled, paths = np.count_nonzero(sizes), sizes.sum()
        mean, deviations = totals.sum() / paths, np.zeros(MOST_BATCHES)
        scale = np.sqrt(filled / (filled - 1)) / paths if filled > 1 else np.nan
        deviations[: len(totals)] = (totals - sizes * mean) * scale
        return cls(float(mean), deviations)

    @classmethod
    def of_cases(cls, cases: Floats) -> "Estimate":
        """From what a smooth function makes of the `cases` of its arguments: its error to first order."""
        return cls(float(cases[0]), cases[1:] - cases[0])

    @property
    def cases(self) -> Floats:
        """The value, and then the value moved by each deviation."""
        return self.value + np.append(0.0, np.nan_to_num(self.deviations))

    @property
    def error(self) -> float:
        """The standard error."""
        return float(np.linalg.norm(self.deviations))

    def widened(self, share: float, source: int) -> "Estimate":
        """With one more error, as a share of the value. It cancels only against that of the same `source`."""
        direction = draws.normals(source, MOST_BATCHES, np.zeros(1, dtype=int))[:, 0]
        direction -= direction.mean()
        direction *= share * self.value / np.linalg.norm(direction)
        return Estimate(self.value, self.deviations + direction)

    def columns(self, name: str) -> dict[str, float]:
        """As every table shows it."""
        return {name: self.value, f"{name}_se": self.error}

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value + other.value, self.deviations + other.deviations)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1.0

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.deviations * factor)

    def over(self, other: "Estimate") -> "Estimate":
        """The ratio, with its error to first order."""
        ratio = self.value / other.value
        return Estimate(ratio, (self.deviations - ratio * other.deviations) / other.value)

    def times(self, other: "Estimate") -> "Estimate":
        """The product, with its error to first order."""
        return Estimate(
            self.value * other.value, self.deviations * other.value + other.deviations * self.value
        )
