"""How a valuer's values depend on today's curves and spots: only through what some flows are worth today."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from cvagraph_core.arrays import Floats
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.flows import Flows, PrintForwards
from cvagraph_core.valuation.dates import Dates
from cvagraph_core.valuation.trade_values import ValueByValue


class Trace(Protocol):
    def by_flow(
        self, scenarios: Scenarios, dates: Dates, weights: Floats
    ) -> Iterator[tuple[Sequence[Flows | PrintForwards], Floats]]:
        """Some flows, and the derivative of sum(weights × values) by the log of each one's value today."""


@dataclass(frozen=True)
class LegTrace:
    """One leg of some calls or puts. A small move changes no holder's gain from the choice to exercise, so a
    leg's derivative is its own term of Black's formula."""

    flows: Flows
    terms: ValueByValue
    """Values those terms, with each flow as a trade."""

    def by_flow(
        self, scenarios: Scenarios, dates: Dates, weights: Floats
    ) -> Iterator[tuple[Sequence[Flows], Floats]]:
        yield [self.flows], self.terms.attribute(scenarios, dates, weights)
