"""The dates on which a netting set is valued, and how they stand for the days between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Bools, Floats, Ints, Time

Amount = Literal["positive", "negative", "pfe"]
AMOUNTS: tuple[Amount, ...] = ("positive", "negative", "pfe")
_SPIKY = AMOUNTS[:2]
FUNDED = ("borrowed", "lent")
"""The positive and the negative exposure before initial margin."""

PROXY_ERROR = 0.2
"""The standard error of what the proxy says of a day, as a share of its distance from a straight line."""

_RESOLVED = 2e-3
"""An error so small means that no jump of any size lies between the dates."""


def _none(*shape: int) -> Floats:
    return np.zeros((*shape, 0))


@dataclass(frozen=True, eq=False)
class ExposureDates:
    """The job's grid and, for exact figures, dates of the set's own. A plain grid has only `times`."""

    times: Floats
    is_own: Bools
    shapes: Floats = field(default_factory=lambda: _none(3))
    """(amount, day): a profile on each day, over the straight line between its values on the dates around."""
    multipliers: Floats = field(default_factory=lambda: _none(2))
    """(positive or negative, date): from the trapezoid rule's weights to those of continuous time."""
    errors: Floats = field(default_factory=_none)
    """(positive or negative,): the relative standard error that these dates leave in an integral."""
    variances: Floats = field(default_factory=_none)
    """(date,): roughly, of the move in the value at the margin call since the date before."""
    at_call: Floats = field(default_factory=_none)
    """(day,), under a minimum transfer: roughly, the mean of that value, which steps at each payment."""
    funded_multipliers: Floats = field(default_factory=lambda: _none(2))
    funded_errors: Floats = field(default_factory=_none)
    """Under initial margin: `multipliers` and `errors` of the exposure before it."""

    @classmethod
    def on_grid(cls, grid: Floats) -> Self:
        return cls(grid, np.zeros(len(grid), dtype=bool))

    @property
    def is_exact(self) -> bool:
        return bool(self.shapes.size)

    @cached_property
    def own_grid(self) -> Floats:
        """Today, which every valuer starts from, and the set's own dates."""
        return np.append(0.0, self.times[self.is_own])

    @property
    def days(self) -> Floats:
        """The times on which figures are judged: for exact ones, each day until exposure has ended."""
        return np.arange(self.shapes.shape[1]) / DAYS_PER_YEAR if self.is_exact else self.times

    def multiplier(self, amount: str) -> Floats:
        """(date,). Only exposure has spikes between the dates."""
        if amount in FUNDED and self.funded_errors.size:
            return self.funded_multipliers[FUNDED.index(amount)]
        return self.multipliers[AMOUNTS.index(amount)] if amount in _SPIKY else np.ones(len(self.times))

    def stepwise(self, flows_included: bool) -> Floats:
        """(date,): the multiplier of an amount that steps at payments, whose day lies wholly on one side."""
        lengths = np.diff(self.times)
        to_end = np.where(np.isclose(lengths * DAYS_PER_YEAR, 1), flows_included, 0.5) * lengths
        return (np.append(lengths - to_end, 0) + np.append(0, to_end)) / np.convolve(lengths, [0.5, 0.5])

    def error(self, amount: str) -> float:
        if amount in FUNDED and self.funded_errors.size:
            return float(self.funded_errors[FUNDED.index(amount)])
        return float(self.errors[AMOUNTS.index(amount)]) if self.is_exact and amount in _SPIKY else 0.0

    def fill(self, profile: Floats, amount: Amount, times: Floats | None = None) -> Floats:
        """A (date,) profile on its `days`, or on these times. Each is a whole day or one of the dates."""
        times = self.days if times is None else times
        line = np.interp(times, self.times, profile)
        if not self.is_exact:
            return line
        shape, day = self.shapes[AMOUNTS.index(amount)], np.rint(times * DAYS_PER_YEAR).astype(int)
        is_between = (day < len(shape)) & ~is_among(times, self.times)
        return line * np.where(is_between, shape[np.minimum(day, len(shape) - 1)], 1.0)

    def under_other_terms(self) -> Self:
        """For collateral terms that the shapes were not made for. Multipliers stay only if they say
        little."""
        flat = replace(self, shapes=np.ones_like(self.shapes))
        if not self.is_exact or self.errors.max() <= _RESOLVED:
            return flat
        return replace(
            flat,
            multipliers=np.ones_like(self.multipliers),
            errors=self.errors / PROXY_ERROR,
            funded_multipliers=np.ones_like(self.funded_multipliers),
            funded_errors=self.funded_errors / PROXY_ERROR,
        )

    def merged(self, common: Floats, own: Time, dates: range | None = None) -> Floats:
        """(date, path), from the rows of the grid's dates and of the set's own."""
        is_own = self.is_own if dates is None else self.is_own[dates.start : dates.stop]
        rows = np.empty((len(is_own), common.shape[1]), dtype=np.float32)
        rows[~is_own], rows[is_own] = common, own
        return rows


def is_among(times: Floats, known: Floats) -> Bools:
    """Whether each time is one of the `known`, which are in order."""
    nearest = np.minimum(np.searchsorted(known, times - INSTANT), len(known) - 1)
    return np.abs(known[nearest] - times) <= INSTANT


def joined(first: Floats, *others: Floats) -> Floats:
    """The distinct times, in order. Of two that are the same time, the earlier argument's is kept."""
    for times in others:
        first = np.sort(np.append(first, np.unique(times[~is_among(times, first)])))
    return first


def shared_times(dates: Sequence[ExposureDates]) -> Floats:
    """Those on which all are valued."""
    times = dates[0].times
    for each in dates[1:]:
        times = times[is_among(times, each.times)]
    return times


def as_arrays(dates: Sequence[ExposureDates]) -> dict[str, Floats | Ints]:
    """Side by side, to be stored."""
    arrays: dict[str, Floats | Ints] = {}
    for name in (each.name for each in fields(ExposureDates)):
        parts = [getattr(each, name) for each in dates]
        arrays[name] = np.concatenate(parts, axis=-1)
        arrays[f"{name}_ends"] = np.cumsum([part.shape[-1] for part in parts])
    return arrays


def from_arrays(arrays: Mapping[str, Floats]) -> list[ExposureDates]:
    """An earlier release stored fewer of the fields."""
    names = [each.name for each in fields(ExposureDates) if each.name in arrays]
    columns = (np.split(arrays[name], arrays[f"{name}_ends"][:-1].astype(int), axis=-1) for name in names)
    return [ExposureDates(*parts) for parts in zip(*columns, strict=True)]
