"""Arithmetic Asian options, by a recursion on cosine series.

The forward of the sum of the fixings still to come is a martingale. A fixing takes its share of that sum off
the strike, which leaves the same problem on the rest (Carverhill and Clewlow 1990). The shares are known in
advance unless rates are stochastic or the price reverts to a mean; there, today's are used for the option's
time value, while the forward itself stays exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.asian import Asian
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.contracts import Contract, ContractMethod, Valuation, by_next_date
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.fourier.cosine import Mesh
from cvagraph_core.valuation.fourier.expansion import Expansion, Move, terms_needed
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.prices import Affine, Prices, Remembering, covariance, remembered

CELLS = 4096


@METHODS.register("asian")
class AsianCosine(ContractMethod[Asian]):
    most_trades: ClassVar[int] = 20
    cost: ClassVar[float] = 500.0

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, Asian) and model.is_tradable(trade.underlying)

    def contract(self, trade: Asian, context: Context) -> Contract:
        model = context.model
        maturity, (seen, to_come) = model.market.time(trade.maturity), trade.seen_and_to_come(model.market)
        count = len(seen) + len(to_come)
        rest = RemainingSum(self.prices(trade, model), to_come, maturity)
        strike = count * trade.strike - seen.sum()
        return Averaged(trade.currency, trade.units / count, maturity, trade.payoff == "put", strike, rest)


class RemainingSum(Remembering):
    """The sum of the fixings from some date on, and calls on it, undiscounted."""

    def __init__(self, prices: Prices, fixings: Floats, payment: float) -> None:
        self.prices, self.fixings, self.payment = prices, fixings, payment
        self._jumps = tuple((1.0, jumps) for jumps in prices.processes if jumps)
        self._today = np.exp(self._log_forwards(0.0, 0).constant) if len(fixings) else fixings
        self._calls: dict[int, Expansion] = {}
        for date in reversed(range(len(fixings))):
            self._calls[date] = self._call_at(date)

    def forward(self, date: int, time: Time, state: Floats) -> Floats:
        """Of the sum from fixing `date` on, jumps apart."""
        return np.exp(self._log_forwards(time, date)(state)).sum(axis=0)

    def call(self, date: int, time: Time, forward: Floats, strike: Floats, plain: bool = False) -> Floats:
        expansion, at_stake = self._calls[date], np.maximum(strike, 1e-300)
        moneyness, edge = np.log(forward / at_stake), expansion.mesh.high / 2
        expected = expansion.plainly_expected if plain else expansion.expected
        inside = np.clip(moneyness, -edge, edge)
        value = at_stake * expected(self._move(time, date), inside, np.zeros_like(inside))
        return np.maximum(np.where(inside == moneyness, value, 0.0), np.maximum(forward - strike, 0.0))

    def _call_at(self, date: int) -> Expansion:
        """As a function of the log of the sum's forward over the strike, just before the fixing."""
        time, before = float(self.fixings[date]), float(self.fixings[date - 1]) if date else 0.0
        # No sum strays further than its wildest term. Only the middle half of the mesh is ever used.
        variance = self.prices.log_covariance(before, self.fixings[date:]).max()
        half_width = 1.5 * Move(self.fixings[-1] - before, variance, self._jumps).half_width()
        mesh = Mesh(-half_width, half_width, CELLS)
        total, share = np.exp(mesh.points), self._today[date] / self._today[date:].sum()
        if date + 1 in self._calls:
            values = self.call(date + 1, time, (1 - share) * total, 1 - share * total)
        else:
            values = np.maximum(total - 1, 0.0)
        terms = terms_needed(lambda start, _: self._move(start, date), time, mesh)
        return Expansion.through(values[None], mesh, terms)

    @remembered
    def _move(self, time: Time, date: int) -> Move:
        fixing = float(self.fixings[date])
        weights = self._weights(date)
        variance = covariance(weights, self.prices.noise(time, fixing), weights)[..., 0]
        return Move(fixing - time, variance, self._jumps)

    @remembered
    def _weights(self, date: int) -> Floats:
        """How the log of the sum's forward depends on the state at the fixing."""
        each = self.prices.forward_weights(float(self.fixings[date]), self.fixings[date:])
        return np.average(each, axis=0, weights=self._today[date:])

    @remembered
    def _log_forwards(self, time: Time, date: int) -> Affine:
        """A row for each fixing from `date` on."""
        fixings = self.fixings[date:]
        each = self.prices.log_forwards(np.expand_dims(time, -1), fixings, self.payment)
        return Affine(each.constant[..., 0], each.weights[..., 0, :])


@dataclass(frozen=True, eq=False)
class Averaged(Contract):
    """An option on the sum of all fixings; `strike` is net of those before today."""

    is_put: bool
    strike: float
    rest: RemainingSum

    def follow(self, scenarios: Scenarios, until: float, plain: bool) -> Valuation:
        prices, fixings = self.rest.prices, self.rest.fixings
        levels: Sequence[Floats] = [prices.levels(scenarios, float(t))[0] for t in fixings[fixings <= until]]
        sums, paths = (
            np.cumsum([np.zeros(len(scenarios.paths)), *levels], axis=0),
            np.arange(len(scenarios.paths)),
        )

        def value(time: Time, cutoff: Time) -> Floats:
            time = np.minimum(time, self.last)
            state, jumps = (
                prices.state(scenarios, time),
                np.exp(prices.log_jumps(scenarios, time)[0]) + 0 * paths,
            )
            strike = self.strike - sums[np.searchsorted(fixings, time + INSTANT), paths]
            forward, call = np.zeros(len(paths)), np.maximum(-strike, 0.0)
            for date, now, some in by_next_date(fixings, time):
                forward[some] = self.rest.forward(date, now, state[:, some]) * jumps[some]
                call[some] = self.rest.call(date, now, forward[some], strike[some], plain)
            owed = call - (forward - strike) if self.is_put else call
            return owed * prices.bond(time, self.last, state) * (self.last > cutoff)

        return value
