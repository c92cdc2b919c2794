"""Swaptions in a currency with two rate drivers. Their tables cover a plane, which the plan must allow
for."""

from typing import ClassVar

from cvagraph_core.models.model import Model
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.swaption import SwaptionInduction


@METHODS.register("two-factor-swaption")
class TwoFactorSwaptions(SwaptionInduction):
    most_trades: ClassVar[int] = 100
    cost: ClassVar[float] = 60.0
    bytes_a_date: ClassVar[int] = 20_000
    priority: ClassVar[int] = 1

    def accepts(self, trade: Trade, model: Model) -> bool:
        return super().accepts(trade, model) and trade.currency in model.multi_factor_rates
