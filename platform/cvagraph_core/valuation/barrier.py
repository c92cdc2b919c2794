"""Discretely watched barriers, by the COS method. A knock-in is the European option less the knock-out."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.barrier import Barrier
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.contracts import Contract, ContractMethod, Valuation
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.fourier.induction import Continuation, Induction
from cvagraph_core.valuation.fourier.single_price import SinglePrice
from cvagraph_core.valuation.method import METHODS


@METHODS.register("barrier")
class BarrierCosine(ContractMethod[Barrier]):
    most_trades: ClassVar[int] = 20
    cost: ClassVar[float] = 300.0
    needs_one_factor_rates: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, Barrier) and model.is_tradable(trade.underlying)

    def contract(self, trade: Barrier, context: Context) -> Contract:
        model, payoff = context.model, trade.linear_payoff()
        maturity, (seen, to_come) = model.market.time(trade.maturity), trade.seen_and_to_come(model.market)
        induction = Induction.of(SinglePrice(self.prices(trade, model), maturity))
        hit = bool(trade.is_hit_by(seen).any())
        watched = [] if hit else to_come.tolist()
        out = induction.knock_out(payoff, trade.barrier, trade.barrier_sign, watched)
        european = induction.european(payoff) if trade.knock.endswith("in") else None
        return Watched(trade.currency, trade.units, maturity, trade, hit, watched, out, european)


@dataclass(frozen=True, eq=False)
class Watched(Contract):
    trade: Barrier
    already_hit: bool
    watched: list[float]
    knock_out: Continuation
    european: Continuation | None
    """Only a knock-in needs it."""

    def follow(self, scenarios: Scenarios, until: float, plain: bool) -> Valuation:
        def level(time: float) -> Floats:
            return self.knock_out.price.prices.levels(scenarios, time)[0]

        hit = np.full(len(scenarios.paths), -1.0 if self.already_hit else np.inf)
        for time in reversed(self.watched):
            if time <= until:
                hit[self.trade.is_hit_by(level(time))] = time
        paid = self.trade.linear_payoff()(level(self.last)) if self.last <= until else 0.0

        def value(time: Time, cutoff: Time) -> Floats:
            def worth(continuation: Continuation) -> Floats:
                return np.where(self.last < time + INSTANT, paid, continuation(scenarios, time, plain))

            out = worth(self.knock_out) * (hit > time + INSTANT)
            return (worth(self.european) - out if self.european else out) * (self.last > cutoff)

        return value
