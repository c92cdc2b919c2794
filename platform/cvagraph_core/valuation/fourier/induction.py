"""Backward passes for options on one price.

Each leaves an `Expansion` per date: the value just before that date's exercise or barrier test, in units of
the bond to the last date.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.payoff import Payoff
from cvagraph_core.valuation.contracts import by_next_date
from cvagraph_core.valuation.fourier.cosine import Mesh
from cvagraph_core.valuation.fourier.expansion import CARRY_NODES, Expansion, terms_needed
from cvagraph_core.valuation.fourier.single_price import SinglePrice

CELLS = 8192
"""Enough for six digits of a price. A quarter will do under stochastic rates, which limit accuracy anyway."""


@dataclass(frozen=True)
class Continuation:
    price: SinglePrice
    times: Sequence[float]
    expansions: Sequence[Expansion]

    def __call__(self, scenarios: Scenarios, time: Time, plain: bool = False) -> Floats:
        """(path,): the value of all that follows `time`, in the trade's currency; 0 from the last date on."""
        prices, value = self.price.prices, np.zeros(len(scenarios.paths))
        time = np.minimum(time, self.price.maturity)
        state = prices.state(scenarios, time)
        price, carry = self.price.observe(scenarios, time)
        for date, now, paths in by_next_date(self.times, time):
            expansion = self.expansions[date]
            expected = expansion.plainly_expected if plain else expansion.expected
            value[paths] = expected(self.price.move(now, self.times[date]), price[paths], carry[paths])
        return value * prices.bond(time, self.price.maturity, state)


@dataclass(frozen=True)
class Induction:
    price: SinglePrice
    mesh: Mesh
    nodes: Floats

    @classmethod
    def of(cls, price: SinglePrice) -> "Induction":
        half_width = price.half_width()
        if price.has_carry_risk:
            return cls(price, Mesh(-half_width, half_width, CELLS // 4), CARRY_NODES)
        return cls(price, Mesh(-half_width, half_width, CELLS), np.zeros(1))

    def european(self, payoff: Payoff) -> Continuation:
        return self._roll_back([self.price.maturity], self._paid(payoff), lambda time, held: held)

    def bermudan(self, payoff: Payoff, rights: list[float]) -> Continuation:
        """Shen 2014, eqs. 2.1 to 2.4. Taking the maximum cell by cell allows any shape of exercise region."""

        def choose(time: float, held: Floats) -> Floats:
            proceeds = payoff.amount(self._levels(time)) / self.price.bond(time, self.nodes)[:, None]
            return held + np.maximum(proceeds - held, 0.0) * self._beyond(time, payoff.trigger, payoff.sign)

        return self._roll_back(rights, 0 * self._paid(payoff), choose)

    def knock_out(self, payoff: Payoff, barrier: float, sign: float, watched: list[float]) -> Continuation:
        """Dies above (`sign` +1) or below (−1) the barrier at any `watched` time."""

        def survive(time: float, held: Floats) -> Floats:
            return held * self._beyond(time, barrier, -sign) if time in watched else held

        return self._roll_back(sorted({*watched, self.price.maturity}), self._paid(payoff), survive)

    def _levels(self, time: float) -> Floats:
        return self.price.coordinates(time).forward * np.exp(self.mesh.points)

    def _beyond(self, time: float, level: float, sign: float) -> Floats:
        above = self.mesh.share_above(np.log(max(level, 1e-300) / self.price.coordinates(time).forward))
        return above if sign > 0 else 1 - above

    def _paid(self, payoff: Payoff) -> Floats:
        time = self.price.maturity
        paid = payoff.amount(self._levels(time)) * self._beyond(time, payoff.trigger, payoff.sign)
        return np.tile(paid, (len(self.nodes), 1))

    def _roll_back(
        self, times: list[float], held: Floats, event: Callable[[float, Floats], Floats]
    ) -> Continuation:
        found: list[Expansion] = []
        for date in reversed(range(len(times))):
            time = times[date]
            if found:
                held = found[-1].at_points(self.price.move(time, times[date + 1]), self.nodes)
            terms = terms_needed(self.price.move, time, self.mesh)
            found.append(Expansion.through(event(time, held), self.mesh, terms))
        return Continuation(self.price, times, found[::-1])
