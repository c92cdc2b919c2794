"""Forwards on shares, commodities and exchange rates."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import numpy as np

from cvagraph_core.market.market import Market
from cvagraph_core.trades.flows import Deliveries, Flows, Payments
from cvagraph_core.trades.trade import PRODUCTS, LinearTrade, LongOrShort, MarketNames, Requirements, Trade
from cvagraph_core.trades.underlying import currency_pair


@PRODUCTS.register("forward")
class Forward(LinearTrade):
    """At `maturity`, the long side pays the strike for each of `notional` units of the underlying."""

    side: LongOrShort
    """`long` buys the underlying."""
    underlying: str
    """An equity, a commodity, or a currency pair such as `USDEUR` (dollars, priced in euros)."""
    strike: float
    """The agreed price, in `currency`, which is the one that the underlying is quoted in."""

    def market_names(self) -> MarketNames:
        return MarketNames((self.currency,), factors=(self.underlying,))

    def requirements(self, market: Market) -> Requirements:
        return Trade.requirements(self, market)  # all its flows are at maturity

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[Flows]:
        alike: dict[tuple[str, str], list[int]] = defaultdict(list)
        for position, trade in enumerate(trades):
            if trade.maturity >= market.as_of:
                alike[trade.underlying, trade.currency].append(position)
        flows: list[Flows] = []
        for (underlying, currency), positions in alike.items():
            chosen, owner = [trades[k] for k in positions], np.array(positions)
            pay = np.array([market.time(trade.maturity) for trade in chosen])
            units = np.array([trade.notional * (1 if trade.side == "long" else -1) for trade in chosen])
            pair = currency_pair(underlying, market)
            flows.append(
                Payments(pair[0], owner, pay, units) if pair else Deliveries(underlying, owner, pay, units)
            )
            flows.append(Payments(currency, owner, pay, -units * [trade.strike for trade in chosen]))
        return flows
