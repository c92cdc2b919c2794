"""When holders exercise, and what that earns them, on a block of paths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.valuation.bermudan import Exercisable
from cvagraph_core.valuation.method import Combined, TradeByTrade, Valuer
from cvagraph_core.valuation.swap_option import SwapOption, rights_taken
from cvagraph_core.valuation.swaption import Swaptions


@dataclass(frozen=True)
class Exercises:
    """Of one trade. Those of different blocks add up."""

    times: Floats
    counts: Ints
    """The number of paths that take each right."""
    proceeds: Floats
    """(batch,): total deflated proceeds, which make the path estimate. Zeros for a swaption."""

    def __add__(self, other: "Exercises") -> "Exercises":
        return Exercises(self.times, self.counts + other.counts, self.proceeds + other.proceeds)


def exercises(valuer: Valuer, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
    """By the trade's position in the valuer, for those that have rights left."""
    if isinstance(valuer, Combined):
        for part, positions in zip(valuer.valuers, valuer.trades, strict=True):
            yield from ((int(positions[trade]), found) for trade, found in exercises(part, scenarios))
    elif isinstance(valuer, Swaptions | TradeByTrade):
        swaptions = {
            k: pricer
            for k, pricer in enumerate(valuer.pricers)
            if isinstance(pricer, SwapOption) and pricer.rights
        }
        taken = rights_taken(list(swaptions.values()), scenarios)
        for (trade, option), numbers in zip(swaptions.items(), taken, strict=True):
            counts = np.bincount(numbers, minlength=len(option.rights) + 1)[:-1]
            yield trade, Exercises(option.swap.times, counts, np.zeros(1))
        for trade, pricer in enumerate(valuer.pricers):
            if isinstance(pricer, Exercisable):
                yield trade, _of_option(pricer, scenarios)


def _of_option(option: Exercisable, scenarios: Scenarios) -> Exercises:
    when, proceeds = option.exercise(scenarios)
    counts = []
    for right in option.rights:
        taken = when == right
        counts.append(np.count_nonzero(taken))
        proceeds[taken] *= option.units * scenarios.cash(option.currency, right)[taken]
    by_batch = batch_totals(proceeds, scenarios.sampler, int(scenarios.paths[0]))
    return Exercises(np.array(option.rights), np.array(counts), by_batch)
