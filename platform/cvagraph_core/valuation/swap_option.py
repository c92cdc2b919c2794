"""One swaption with its exercise policy, and the plain way to value it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Bools, Floats, Ints, Time
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.smiles.optionlets import is_quoted_swaption
from cvagraph_core.trades.swaption import SwapRights, Swaption
from cvagraph_core.valuation.contracts import by_next_date
from cvagraph_core.valuation.exercise import Exercises
from cvagraph_core.valuation.fourier.short_rate import ShortRate
from cvagraph_core.valuation.fourier.two_drivers import TwoDrivers, rate_of
from cvagraph_core.valuation.quoted_swaptions import SwaptionOnSurface
from cvagraph_core.valuation.reference import FlowByFlow


class ExerciseRight(Protocol):
    """One exercise date. States and steps are those of the rate that rolled it back."""

    def is_taken(self, state: Floats, /) -> Bools: ...

    def proceeds(self, state: Floats, /) -> Floats: ...

    def plain_value(self, step: Any, state: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class SwapOption:
    """Called, it is the reference pricer."""

    long_short: int
    physical: bool
    rate: ShortRate | TwoDrivers
    swap: SwapRights
    rights: Sequence[ExerciseRight]
    offsets: Floats
    """By right: as `ShortRate.offset`."""
    quoted: SwaptionOnSurface | None
    """Its value until it expires, if that is on a surface. Exercise is the same either way."""

    @classmethod
    def of(cls, trade: Swaption, model: Model) -> Self:
        swap, rate = trade.rights(model.market), rate_of(model, trade.currency)
        physical = trade.settlement == "physical"
        quoted = SwaptionOnSurface.of(trade, swap, model) if is_quoted_swaption(trade, model.market) else None
        return cls(
            trade.long_short, physical, rate, swap, rate.roll_back(swap), rate.offset(swap.times), quoted
        )

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        currency, times = self.rate.currency, self.swap.times
        rate, value = self.rate.state(scenarios, time), np.zeros(len(scenarios.paths))
        for number, now, paths in by_next_date(times, time):
            value[paths] = self.rights[number].plain_value(
                self.rate.step(now, times[number]), rate[..., paths]
            )
        to_base = scenarios.exchange_rate(currency, time)
        value *= to_base
        if self.quoted and np.any(is_open := time + INSTANT <= self.quoted.expiry):
            value[:] = self.quoted(scenarios, time) * is_open
        waiting = np.ones(len(value), dtype=bool)
        for number, day in enumerate(times[times < np.max(np.maximum(time, cutoff)) + INSTANT].tolist()):
            taken = waiting & self.rights[number].is_taken(self.rate.state(scenarios.past, day))
            waiting &= ~taken
            by_now = taken & (day < time + INSTANT)
            if not self.physical:
                value = np.where(by_now, self.rights[number].proceeds(rate) * to_base, value)
                value[taken & (day <= cutoff)] = 0.0
            elif by_now.any():
                swap = FlowByFlow(self.swap.between(number, len(times)))
                value = np.where(by_now, swap(scenarios, time, cutoff), value)
        return self.long_short * value

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        if self.rights:
            yield 0, self.counted(rights_taken([self], scenarios)[0])

    def counted(self, taken: Ints) -> Exercises:
        """From a row of `rights_taken`."""
        return Exercises(
            self.swap.times, np.bincount(taken, minlength=len(self.rights) + 1)[:-1], np.zeros(1)
        )


def rights_taken(options: Sequence[SwapOption], scenarios: Scenarios) -> Ints:
    """(trade, path): the number of the right taken, or else the count of rights. The trades share a rate."""
    times = np.unique(np.concatenate([option.swap.times for option in options]))
    states = options[0].rate.component(scenarios, times[:, None])
    taken = np.empty((len(options), len(scenarios.paths)), dtype=np.int16)
    for row, option in zip(taken, options, strict=True):
        row[:], days = len(option.rights), np.searchsorted(times, option.swap.times)
        for number in reversed(range(len(option.rights))):
            row[option.rights[number].is_taken(states[days[number]] - option.offsets[number])] = number
    return taken
