"""An exchange of currencies, and its reversal."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Self

from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import Pair
from cvagraph_core.records import Positive
from cvagraph_core.trades.flows import Flows
from cvagraph_core.trades.forward import ForwardTerms, Purchase, delivered
from cvagraph_core.trades.trade import PRODUCTS, LongOrShort


@PRODUCTS.register("fx-swap")
class FxSwap(ForwardTerms):
    """Sells `notional` units of a pair's first currency on `start`, and buys them back on `maturity`."""

    side: LongOrShort
    """`long` sells on the near date, and buys on the far one."""
    underlying: Pair
    """A currency pair such as `USDEUR` (dollars, priced in euros)."""
    start: date
    """The near date, which rolls as `maturity` does."""
    near_strike: Positive
    """The rate on the near date."""
    strike: Positive
    """The rate on the far date: the outright, not the points."""
    far_notional: Positive | None = None
    """Default: the notional."""

    def _purchases(self, position: int, market: Market) -> Iterator[Purchase]:
        far = self.units / self.notional * (self.far_notional or self.notional)
        yield Purchase(position, self.settlement_time(market, self.start), -self.units, self.near_strike)
        yield Purchase(position, self.settlement_time(market), far, self.strike)

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[Flows]:
        both = (each for position, trade in enumerate(trades) for each in trade._purchases(position, market))
        return delivered(trades, both, market)
