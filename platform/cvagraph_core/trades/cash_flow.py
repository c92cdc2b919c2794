"""Bare payments."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from cvagraph_core.market.market import Market
from cvagraph_core.trades.flows import Payments
from cvagraph_core.trades.trade import PRODUCTS, Fee, FlowTrade, PayOrReceive, Trade


@PRODUCTS.register("cash-flow")
class CashFlow(FlowTrade):
    """The notional, paid on `maturity` as it is written."""

    side: PayOrReceive
    """What we do."""

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[Payments]:
        return payments_of(
            (
                k,
                Fee(
                    each.currency,
                    market.time(each.maturity),
                    each.notional * (-1 if each.side == "pay" else 1),
                ),
            )
            for k, each in enumerate(trades)
        )


class FeesAlone(FlowTrade):
    """What is left of a trade without its product."""

    side: str = "long"

    @classmethod
    def of(cls, trade: Trade) -> "FeesAlone":
        return cls.model_construct(
            **{name: cell for name, cell in vars(trade).items() if name in cls.model_fields}
        )

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[Payments]:
        return []


def fee_flows(trades: Sequence[Trade], market: Market) -> list[Payments]:
    return payments_of(
        (k, fee)
        for k, trade in enumerate(trades)
        if trade.has_fees_or_breaks
        for fee in trade.unpaid_fees(market)
    )


def payments_of(dues: Iterable[tuple[int, Fee]]) -> list[Payments]:
    """From amounts with the positions of their trades. Those that are past are left out."""
    by_currency = defaultdict(list)
    for position, (currency, pay, amount) in dues:
        if pay >= 0:
            by_currency[currency].append((position, pay, amount))
    return [
        Payments(currency, *map(np.array, zip(*rows, strict=True))) for currency, rows in by_currency.items()
    ]
