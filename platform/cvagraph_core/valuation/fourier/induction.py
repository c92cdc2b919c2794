"""Backward passes for options on one price.

Each leaves an `Expansion` per date: the value just before that date's exercise or barrier test, in units of
the bond to the last date.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.payoff import Payoff
from cvagraph_core.valuation.contracts import by_next_date
from cvagraph_core.valuation.fourier.boundary import Boundaries, exercise_where_better
from cvagraph_core.valuation.fourier.cosine import Mesh
from cvagraph_core.valuation.fourier.expansion import (
    NO_CARRY,
    STRONG_CARRY,
    WEAK_CARRY,
    CarryNodes,
    Expansion,
)
from cvagraph_core.valuation.fourier.lattice import step_back
from cvagraph_core.valuation.fourier.move import Move
from cvagraph_core.valuation.fourier.single_price import SinglePrice
from cvagraph_core.valuation.fourier.tables import Table, look_up
from cvagraph_core.valuation.prices import Affine, OnDates

CELLS = 8192
"""Enough for six digits of a price. Fewer will do under stochastic rates, which limit accuracy anyway."""
_LATTICE_CELLS = 384
"""For a call or put without jumps, whose value has next to no kink."""
_FEWEST_STEPS, _MANY_STEPS = 60, 120
"""Of a lattice. One with many takes half as many nodes."""
_COARSE_NODES, _FINE_NODES = CarryNodes.of(31, 7), CarryNodes.of(61, 7)
_SHORT_LIFE = 2.5
"""Years, up to which a day's move spans two of an eighth of `CELLS`."""
_WEAK_CARRY = 0.15
"""Of what a unit of z adds to y over the second half of the life, against y's own deviation."""


@dataclass(frozen=True)
class Continuation:
    """The value of all that follows a time, in the trade's currency; 0 from the last date on."""

    price: SinglePrice
    times: Floats
    expansions: Sequence[Expansion]

    def __call__(self, scenarios: Scenarios, time: Time) -> Floats:
        prices, value = self.price.prices, np.zeros(len(scenarios.paths))
        time = np.minimum(time, self.price.maturity)
        state = prices.state(scenarios, time)
        price, carry = self.price.observe(scenarios, time)
        for date, now, paths in by_next_date(self.times, time):
            move = self.price.move(now, self.times[date])
            value[paths] = self.expansions[date].expected(move, price[paths], carry[paths])
        return value * prices.bond(time, self.price.maturity, state)

    def on(self, times: Floats) -> "TabulatedContinuation":
        price, times = self.price, np.minimum(times, self.price.maturity)
        following = np.searchsorted(self.times, times + INSTANT)
        moves = price.move(times, self.times[np.minimum(following, len(self.times) - 1)])
        pairs = zip(following[following < len(self.times)], moves.each(), strict=False)
        axes = price.coordinates(times)
        rows = Affine.stack(
            axes.price.scaled(moves.persistence, axes.carry.scaled(moves.loading, moves.drift)),
            axes.carry.scaled(moves.decay),
            price.prices.log_bond(times, price.maturity),
        )
        tables = [self.expansions[date].table(move) for date, move in pairs]
        return TabulatedContinuation(OnDates(price.prices, times, rows), tables)


@dataclass(frozen=True)
class TabulatedContinuation:
    """The same on some dates alone. It keeps none of the series."""

    observed: OnDates
    """The forward of y, the mean of z, and the logarithm of the bond."""
    tables: Sequence[Table]

    def __call__(self, scenarios: Scenarios, time: Time) -> Floats:
        forward, mean, log_bond = self.observed(scenarios)
        return look_up(self.tables, forward, mean) * np.exp(log_bond)


@dataclass(frozen=True)
class Induction:
    price: SinglePrice
    mesh: Mesh
    nodes: CarryNodes
    terms: int
    is_lattice: bool = False

    @classmethod
    def of(cls, price: SinglePrice) -> Self:
        half_width = price.half_width()
        if not price.has_carry_risk:
            return cls(price, Mesh(-half_width, half_width, CELLS), NO_CARRY, CELLS // 2)
        late = price.move(price.maturity / 2, price.maturity)
        if (
            price.maturity <= _SHORT_LIFE
            and not price.jumps
            and late.loading**2 < _WEAK_CARRY**2 * late.variance
        ):
            return cls(price, Mesh(-half_width, half_width, CELLS // 8), WEAK_CARRY, CELLS // 8)
        return cls(price, Mesh(-half_width, half_width, CELLS // 4), STRONG_CARRY, CELLS // 8)

    @classmethod
    def for_exercise(cls, price: SinglePrice, payoff: Payoff, rights: Floats) -> Self:
        usual = cls.of(price)
        if not price.has_carry_risk:
            return usual
        is_smooth = payoff.amount(np.array(payoff.trigger)) == 0 and not price.jumps
        mesh = replace(usual.mesh, cells=_LATTICE_CELLS) if is_smooth else usual.mesh
        nodes = _COARSE_NODES if len(rights) > _MANY_STEPS else _FINE_NODES
        return cls(price, mesh, nodes, min(mesh.cells, usual.terms), is_lattice=True)

    def european(self, payoff: Payoff) -> Continuation:
        return self.roll_back(np.array([self.price.maturity]), self.paid(payoff), lambda date, held: held)

    def bermudan(self, payoff: Payoff, rights: Floats) -> tuple[Continuation, Boundaries]:
        """Shen 2014, eqs. 2.1 to 2.4. Taking the maximum cell by cell allows any shape of exercise region."""
        forwards, per_bond = (
            self.price.coordinates(rights).forward,
            1 / self.price.bond(rights, self.nodes.points),
        )
        triggers, crossings = _place(payoff.trigger, forwards), []

        def choose(date: int, held: Floats) -> Floats:
            paid = (float(payoff.slope * forwards[date]), float(payoff.constant), payoff.sign, triggers[date])
            crossings.append(
                exercise_where_better(held, self.mesh.points, self.mesh.exponentials, per_bond[date], paid)
            )
            return held

        continuation = self.roll_back(rights, 0 * self.paid(payoff), choose)
        return continuation, Boundaries.of(self.price, payoff, rights, crossings[::-1])

    def _beyond(self, place: float, sign: float) -> Floats:
        above = self.mesh.share_above(place)
        return above if sign > 0 else 1 - above

    def paid(self, payoff: Payoff) -> Floats:
        """(carry node, cell): at maturity."""
        forward = self.price.coordinates(self.price.maturity).forward
        paid = payoff.amount(forward * self.mesh.exponentials)
        return np.tile(
            paid * self._beyond(float(_place(payoff.trigger, forward)), payoff.sign),
            (len(self.nodes.points), 1),
        )

    def roll_back(
        self, times: Floats, values: Floats, event: Callable[[int, Floats], Floats]
    ) -> Continuation:
        """From `values` at the last time. `event` turns those just after each time into those just before."""
        found: list[Expansion] = []
        steps = self._steps(times)
        for date in reversed(range(len(times))):
            for move in reversed(steps[date]):
                if self.is_lattice:
                    values = step_back(values, self.mesh, self.nodes.points, move)
                else:
                    values = found[-1].at_points(move, self.nodes)
            values = event(date, values)
            found.append(Expansion.through(values, self.mesh, self.terms, self.nodes))
        return Continuation(self.price, times, found[::-1])

    def _steps(self, times: Floats) -> list[list[Move]]:
        """From each time to the next: one move, or as many short ones as a lattice needs."""
        spans = np.diff(times)
        counts = (
            np.ceil(spans * _FEWEST_STEPS * self.is_lattice / max(times[-1], INSTANT)).astype(int).clip(1)
        )
        ends = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), times)
        moves = iter(self.price.move(ends[:-1], ends[1:]).each() if len(spans) else ())
        return [list(islice(moves, count)) for count in [*counts.tolist(), 0]]


def _place(level: float, forwards: Floats) -> Floats:
    """A level's y."""
    return np.log(max(level, 1e-300) / forwards)
