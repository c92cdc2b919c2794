"""What every trade has, and the registry of products."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, Self, TypeVar

from pydantic import model_validator

from cvagraph_core.market.market import Market
from cvagraph_core.problems import Fault
from cvagraph_core.records import ColumnError, Currency, Positive, Record
from cvagraph_core.registry import Registry
from cvagraph_core.trades.flows import Flows

LongOrShort = Literal["long", "short"]
PayOrReceive = Literal["pay", "receive"]


@dataclass(frozen=True)
class Requirements:
    """What a trade needs of the market, and until when."""

    last_payment: float
    """The model time of the last flow that the trade can have, on any path."""


class Trade(Record):
    """One row of the trades table. Each product adds `side` and its own columns."""

    trade_id: str
    """Unique in the job."""
    netting_set: str
    """A row of the netting sets table."""
    type: str
    """The product."""
    currency: Currency
    """The currency that the trade pays in."""
    notional: Positive
    """The size. The direction is in `side`."""
    start: date | None = None
    """The first day of accrual, before adjustment."""
    maturity: date
    """The last day, before adjustment."""

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.start is not None and self.start >= self.maturity:
            raise ColumnError("maturity", f"{self.maturity} must come after the start, {self.start}")
        return self

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> Iterable[Fault]:
        """What today's market lacks for these trades: an index, a curve, a past fixing."""
        return ()

    def currencies(self) -> tuple[str, ...]:
        """Every currency that the trade pays in."""
        return (self.currency,)

    def factors(self) -> tuple[str, ...]:
        """The shares, commodities and exchange rates that the trade names."""
        return ()

    def requirements(self, market: Market) -> Requirements:
        return Requirements(market.time(self.maturity))

    def jump_times(self, market: Market) -> Iterable[float]:
        """When the exposure may fall abruptly, as at an exercise. The default grid resolves them."""
        return ()


class LinearTrade(Trade):
    """A trade that is a sum of cash flows, which is all that the compiled valuer needs to know."""

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[Flows]:
        """The flows of many trades at once, from those paid today onwards."""
        raise NotImplementedError


PRODUCTS: Registry[type[Trade]] = Registry("cvagraph_core.trades")

Product = TypeVar("Product", bound=Trade)


def by_product(trades: Sequence[Product]) -> dict[type[Product], list[int]]:
    """The positions of each product's trades."""
    positions: dict[type[Product], list[int]] = defaultdict(list)
    for position, trade in enumerate(trades):
        positions[type(trade)].append(position)
    return positions
