"""Equity and commodity legs, as rows of the legs table."""

from typing import Literal, Self, TypeVar

from pydantic import model_validator

from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import PriceName
from cvagraph_core.records import ColumnError, NonNegative, Positive, Record
from cvagraph_core.trades.legs.leg import Leg
from cvagraph_core.trades.legs.rows import LEGS, PricedLeg
from cvagraph_core.trades.steps import SizeSteps, Steps

Pricing = Literal["average", "first", "last"]
ReturnType = Literal["total", "price"]


@LEGS.register("equity")
class EquityLeg(PricedLeg):
    """The gain or loss on some shares over each period."""

    underlying: PriceName
    """An equity, a commodity or a currency pair, which must be quoted in the leg's currency."""
    quantity: Positive | None = None
    """The number of shares, if that stays the same."""
    quantities: SizeSteps = ()
    """Later quantities, as date:quantity steps."""
    notional: Positive | None = None
    """In place of a quantity: what the shares are worth at the start of each period."""
    notionals: SizeSteps = ()
    """Later notionals, as date:amount steps."""
    initial_price: Positive | None = None
    """The price at the start of the first period. Default: that day's fixing."""
    return_type: ReturnType = "total"
    """Whether dividends are paid too, at the end of their period."""
    dividends_paid: NonNegative | None = None
    """On a share, since the start of the first period not yet paid. A total return that has begun needs
    it."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.quantity is None) == (self.notional is None):
            raise ColumnError("quantity", "give either this or a notional")
        if self.notionals if self.quantity else self.quantities:
            raise ColumnError("notionals" if self.quantity else "quantities", "needs its first value too")
        if self.dividends_paid and self.return_type == "price":
            raise ColumnError("dividends_paid", "has no effect on a price return. Empty this cell")
        return self

    def legs(self, market: Market) -> tuple[Leg, ...]:
        schedule = self.schedule(market)
        return (Leg(self.currency, schedule, "", link=self.link(market, schedule), pays="return"),)


@LEGS.register("commodity")
class CommodityLeg(PricedLeg):
    """A quantity in each period, at a fixed price or at the market's."""

    quantity: Positive
    """For each period."""
    quantities: SizeSteps = ()
    """Later quantities, as date:quantity steps."""
    fixed_price: float | None = None
    """If it is empty, the leg floats."""
    fixed_prices: Steps = ()
    """Later prices, as date:price steps."""
    pricing: Pricing = "average"
    """Over the business days after a period's start, up to its end; the leg's own start counts too. Or the
    price on the first or the last of them."""
    gearing: float = 1.0
    """What the market's price is multiplied by."""
    price_spread: float = 0.0
    """Added to the market's price."""

    @model_validator(mode="after")
    def _is_fixed_or_floats(self) -> Self:
        if self.fixed_price is None and (self.underlying is None or self.fixed_prices):
            raise ColumnError("fixed_price", "is required, unless the leg floats on an underlying")
        if self.fixed_price is not None and (self.gearing != 1 or self.price_spread):
            raise ColumnError(
                "price_spread" if self.price_spread else "gearing", "has no effect on a fixed price"
            )
        return self

    def conventions(self) -> object:
        return super().conventions(), self.fixed_price is None

    def legs(self, market: Market) -> tuple[Leg, ...]:
        schedule = self.schedule(market)
        if self.fixed_price is not None:
            return (Leg(self.currency, schedule, "fixed_price", pays="price"),)
        return (Leg(self.currency, schedule, "price_spread", link=self.link(market, schedule), pays="price"),)


Paying = TypeVar("Paying", bound=Record)


def with_dividends_of(record: Paying, later: Record | None) -> Paying:
    """A total return with the dividends so far of its later self, if it has one."""
    if vars(record).get("return_type") != "total":
        return record
    paid = (vars(later) if later else {}).get("dividends_paid", vars(record)["dividends_paid"])
    return record.model_copy(update={"dividends_paid": paid or 0.0})
