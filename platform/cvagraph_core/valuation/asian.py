"""Arithmetic Asian options, by a recursion on cosine series.

The forward of the sum of the fixings still to come is a martingale. A fixing takes its share of that sum off
the strike, which leaves the same problem on the rest (Carverhill and Clewlow 1990). The shares are known in
advance unless rates are stochastic or the price reverts to a mean; there, today's are used for the option's
time value, while the forward itself stays exact.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Protocol, Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints, Time
from cvagraph_core.jit import kernel
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.special import exp
from cvagraph_core.trades.asian import Asian
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.contracts import Contract, ContractMethod, Valuation, by_next_date
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.fourier.cosine import Mesh
from cvagraph_core.valuation.fourier.expansion import Expansion
from cvagraph_core.valuation.fourier.move import Move
from cvagraph_core.valuation.fourier.tables import Table, look_up
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.prices import Affine, OnDates, Prices, covariance

CELLS = 4096


@METHODS.register("asian")
class AsianCosine(ContractMethod[Asian]):
    most_trades: ClassVar[int] = 80
    cost: ClassVar[float] = 30.0
    bytes_a_date: ClassVar[int] = 1500
    prepares_in_python: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, Asian) and model.is_tradable(trade.underlying)

    def contract(self, trade: Asian, context: Context) -> Contract:
        model = context.model
        maturity, (seen, to_come) = model.market.time(trade.maturity), trade.seen_and_to_come(model.market)
        count = len(seen) + len(to_come)
        prices, strike = self.prices(trade, model), count * trade.strike - seen.sum()
        rest, levels = RemainingSum(prices, to_come, maturity), prices.log_levels_on(to_come)
        return Averaged(
            trade.currency, trade.units / count, maturity, trade.payoff == "put", strike, levels, rest
        )


class Rest(Protocol):
    """The sum of the fixings after a time."""

    def __call__(self, scenarios: Scenarios, time: Time, strike: Floats) -> tuple[Floats, Floats, Floats]:
        """Its forward and a call on it, both undiscounted, and the bond to the payment."""


class RemainingSum:
    """The plain `Rest`: a call's `Expansion` just before each fixing, in the log of forward over strike."""

    def __init__(self, prices: Prices, fixings: Floats, payment: float) -> None:
        self.prices, self.fixings, self.payment = prices, fixings, payment
        self._jumps = tuple((1.0, jumps) for jumps in prices.processes if jumps)
        self._calls: list[Expansion] = []
        self._edges, self._weights = np.zeros(len(fixings)), np.zeros((len(fixings), len(prices.components)))
        """By fixing: how far from the money its call is trusted, and how the log of the sum's forward depends
        on the state then."""
        if len(fixings):
            self._roll_back()

    def __call__(self, scenarios: Scenarios, time: Time, strike: Floats) -> tuple[Floats, Floats, Floats]:
        time, forward, call = np.minimum(time, self.payment), np.zeros_like(strike), np.maximum(-strike, 0.0)
        state, jumps = self.prices.state(scenarios, time), self.prices.log_jumps(scenarios, time)[0] + forward
        for date, now, some in by_next_date(self.fixings, time):
            forward[some] = np.exp(self._log_forwards(now, date)(state[:, some]) + jumps[some]).sum(axis=0)
            expected = partial(self._calls[date].expected, self._move(now, date))
            call[some] = _call(expected, self._edges[date], forward[some], strike[some])
        return forward, call, self.prices.bond(time, self.payment, state)

    def on(self, times: Floats) -> "TabulatedSum":
        times = np.minimum(times, self.payment)
        following = np.searchsorted(self.fixings, times + INSTANT)
        following = following[following < len(self.fixings)]
        before = times[: len(following)]
        moves = zip(following, self._move(before, following).each(), strict=True)
        nothing = Affine(np.zeros((len(times), 1)), np.zeros((len(times), 1, len(self.prices.components))))
        return TabulatedSum(
            OnDates(self.prices, times, Affine.stack(nothing, self.prices.log_bond(times, self.payment))),
            self._log_forwards(before, 0),
            following,
            self._edges[following],
            [self._calls[date].table(move) for date, move in moves],
        )

    def _roll_back(self) -> None:
        fixings, prices = self.fixings, self.prices
        today, before = np.exp(self._log_forwards(0.0, 0).constant), np.append(0.0, fixings[:-1])
        for date, time in enumerate(fixings.tolist()):
            later = fixings[date:]
            self._weights[date] = np.average(
                prices.forward_weights(time, later), axis=0, weights=today[date:]
            )[0]
            # No sum strays further than its wildest term. Only the middle half of the mesh is ever used.
            variance = prices.log_covariance(before[date], later).max()
            self._edges[date] = 0.75 * Move(fixings[-1] - before[date], variance, self._jumps).half_width()
        steps = self._move(before, np.arange(len(fixings))).each()
        for date in reversed(range(len(fixings))):
            mesh = Mesh(-2 * self._edges[date], 2 * self._edges[date], CELLS)
            total, share = mesh.exponentials[None], today[date] / today[date:].sum()
            values = np.maximum(total - 1, 0.0)
            if self._calls:
                expected = partial(look_up, [self._calls[-1].table(steps[date + 1])])
                values = _call(expected, self._edges[date + 1], (1 - share) * total, 1 - share * total)
            self._calls.append(Expansion.through(values, mesh, CELLS // 2))
        self._calls.reverse()

    def _move(self, time: Time, date: int | Ints) -> Move:
        """To the fixing with that number."""
        fixing, weights = self.fixings[date], self._weights[date][..., None, :]
        return Move(
            fixing - time, covariance(weights, self.prices.noise(time, fixing), weights)[..., 0], self._jumps
        )

    def _log_forwards(self, time: Time, date: int) -> Affine:
        """A row for each fixing from `date` on, jumps apart. Those before `time` mean nothing."""
        now = np.expand_dims(time, -1)
        each = self.prices.log_forwards(now, np.maximum(self.fixings[date:], now), self.payment)
        return Affine(each.constant[..., 0], each.weights[..., 0, :])


@dataclass(frozen=True)
class TabulatedSum:
    """The `Rest` on some dates. All but `observed` are for those that have a fixing after them."""

    observed: OnDates
    """The logarithms of the jumps, and of the bond."""
    log_forwards: Affine
    following: Ints
    edges: Floats
    tables: Sequence[Table]

    def __call__(self, scenarios: Scenarios, time: Time, strike: Floats) -> tuple[Floats, Floats, Floats]:
        (jumps, bond), before = np.exp(self.observed(scenarios)), slice(len(self.tables))
        forward, call = np.zeros_like(strike), np.maximum(-strike, 0.0)
        state = self.observed.prices.state(scenarios, self.observed.times[before, None])
        constant, weights = map(np.ascontiguousarray, (self.log_forwards.constant, self.log_forwards.weights))
        forward[before] = jumps[before] * _sum_of_forwards(constant, weights, self.following, state)
        call[before] = _call(
            partial(look_up, self.tables), self.edges[:, None], forward[before], strike[before]
        )
        return forward, call, bond


def _call(
    expected: Callable[[Floats, Floats], Floats], edge: Time, forward: Floats, strike: Floats
) -> Floats:
    """From the expectation of a call that is struck at 1."""
    at_stake = np.maximum(strike, 1e-300)
    moneyness = np.log(forward / at_stake)
    inside = np.clip(moneyness, -edge, edge)
    value = at_stake * expected(inside, np.zeros_like(inside))
    return np.maximum(np.where(inside == moneyness, value, 0.0), np.maximum(forward - strike, 0.0))


@kernel
def _sum_of_forwards(constant: Floats, weights: Floats, following: Ints, state: Floats) -> Floats:
    total, logarithm = np.zeros(state.shape[1:]), np.empty(state.shape[2])
    for date in range(len(total)):
        for fixing in range(following[date], constant.shape[1]):
            logarithm[:] = constant[date, fixing]
            for k in range(len(state)):
                weight, values = weights[date, fixing, k], state[k, date]
                for p in range(len(logarithm)):
                    logarithm[p] += weight * values[p]
            row = total[date]
            for p in range(len(logarithm)):
                row[p] += exp(logarithm[p])
    return total


@dataclass(frozen=True, eq=False)
class Averaged(Contract):
    """An option on the sum of all fixings; `strike` is net of those before today."""

    is_put: bool
    strike: float
    log_levels: OnDates
    """At the fixings to come."""
    rest: Rest

    def on(self, times: Floats) -> Self:
        assert isinstance(self.rest, RemainingSum)
        return replace(self, rest=self.rest.on(times))

    def follow(self, scenarios: Scenarios, until: float) -> Valuation:
        fixings, paths = self.log_levels.times, np.arange(len(scenarios.paths))
        fixed = slice(np.searchsorted(fixings, until, side="right"))
        levels = np.exp(self.log_levels(scenarios.past, fixed)[0])
        sums = np.cumsum([np.zeros(len(paths)), *levels], axis=0)

        def value(time: Time, cutoff: Time) -> Floats:
            strike = (
                self.strike - sums[np.searchsorted(fixings, np.minimum(time, self.last) + INSTANT), paths]
            )
            forward, call, bond = self.rest(scenarios, time, strike)
            return (call - (forward - strike) if self.is_put else call) * bond * (self.last > cutoff)

        return value
