"""Forwards and European options on a price that reverts to a mean. Each forward is still lognormal."""

from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.models.commodity import MeanReverting
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, date_by_date
from cvagraph_core.trades.forward import Forward
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.payoff import Payoff
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.contracts import Contract, ContractMethod, Valuation
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.prices import Prices
from cvagraph_core.valuation.reference import exercise_odds


@METHODS.register("commodity")
class CommodityBlack(ContractMethod[Forward | Option]):
    def accepts(self, trade: Trade, model: Model) -> bool:
        plain = isinstance(trade, Forward) and not trade.is_cash_settled
        plain |= isinstance(trade, Option) and trade.is_plain_european
        return plain and isinstance(model.factors.get(trade.market_names().factors[0]), MeanReverting)

    def contract(self, trade: Forward | Option, context: Context) -> Contract:
        payoff = trade.linear_payoff() if isinstance(trade, Option) else Payoff(1.0, 0.0, 1.0, -trade.strike)
        prices = self.prices(trade, context.model)
        return OnForward(
            trade.currency, trade.units, trade.requirements(context.model.market).last_payment, prices, payoff
        )


@dataclass(frozen=True, eq=False)
class OnForward(Contract):
    prices: Prices
    payoff: Payoff

    def follow(self, scenarios: Scenarios, until: float) -> Valuation:
        prices, (sign, trigger, slope, constant) = self.prices, self.payoff

        def worth(time: Time) -> Floats:
            time = np.minimum(time, self.last)
            state = prices.state(scenarios, time)
            forward = np.exp(prices.log_forwards(time, self.last, self.last)(state)[0])
            variance = np.maximum(prices.log_covariance(time, self.last)[..., 0, 0], 0.0)
            asset, cash = exercise_odds(forward, trigger, np.sqrt(variance), sign)
            return prices.bond(time, self.last, state) * (slope * forward * asset + constant * cash)

        return lambda time, cutoff: date_by_date(worth, time) * (self.last > cutoff)
