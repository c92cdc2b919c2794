"""Fixed against floating, on a term or a compounded overnight index."""

from collections.abc import Iterator, Sequence
from typing import Self

from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Period
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import Rate
from cvagraph_core.trades.flows import AnyFlows
from cvagraph_core.trades.indexed import PeriodicTrade
from cvagraph_core.trades.legs.coupon_terms import CouponTerms
from cvagraph_core.trades.legs.flows import leg_flows
from cvagraph_core.trades.legs.leg import Leg
from cvagraph_core.trades.steps import RateSteps
from cvagraph_core.trades.trade import PRODUCTS, FlowTrade, PayOrReceive


class FloatingTerms(PeriodicTrade):
    """The columns of one floating leg."""

    index: str
    """The floating rate: a built-in index, or one from job.toml."""
    float_period: Period | None = None
    """How often an overnight index is paid. A term index is paid at its own tenor."""
    float_day_count: DayCount | None = None
    """The day count of the floating leg. Default: the index's."""

    def indices(self) -> dict[str, tuple[str, str]]:
        return {"index": (self.index, self.currency)}

    def convention_faults(self, market: Market) -> Iterator[tuple[str, str]]:
        yield from super().convention_faults(market)
        yield from period_faults(market, self.index, "float_period", self.float_period)


class SwapTerms(FloatingTerms):
    """The columns of a swap but for `side`. Direction +1 pays the fixed rate."""

    fixed_rate: Rate
    """The rate of the fixed leg."""
    spread: Rate = 0.0
    """Added to the index, after any compounding."""
    fixed_period: Period | None = None
    """The period of the fixed leg, and by default of an overnight leg. Default: as for the index."""
    fixed_day_count: DayCount | None = None
    """The day count of the fixed leg. Default: as for the index."""

    def legs(self, market: Market) -> tuple[Leg, ...]:
        index = market.indices[self.index]
        fixed = self._schedule(index.fixed_schedule, period=self.fixed_period, day_count=self.fixed_day_count)
        period = self.float_period or (fixed.period if index.overnight else None)
        floating = self._schedule(index.floating_schedule, period=period, day_count=self.float_day_count)
        return Leg(self.currency, fixed, "fixed_rate", -1), self._floating_leg(
            market, self.index, floating, "spread", 1
        )


@PRODUCTS.register("swap")
class Swap(CouponTerms, SwapTerms, FlowTrade):
    """A fixed rate against a term index, or against an overnight index compounded in arrears."""

    side: PayOrReceive
    """What we do with the fixed leg."""
    fixed_rates: RateSteps = ()
    """Later fixed rates, as date:rate steps."""

    @property
    def direction(self) -> int:
        return 1 if self.side == "pay" else -1

    def legs(self, market: Market) -> tuple[Leg, ...]:
        fixed, floating = super().legs(market)
        return fixed, self.with_fixing(floating, market.indices[self.index])

    def convention_faults(self, market: Market) -> Iterator[tuple[str, str]]:
        yield from super().convention_faults(market)
        if self.index in market.indices:
            yield from self.coupon_faults(self.index, market.indices[self.index])

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[AnyFlows]:
        return leg_flows(trades, market)


def period_faults(
    market: Market, name: str | None, column: str, period: Tenor | None
) -> Iterator[tuple[str, str]]:
    """A term rate paid at another frequency may be compounded or not, which only the legs table can say."""
    index = market.indices.get(name or "")
    if (
        index
        and period
        and not index.overnight
        and (period.months, period.days) != (index.tenor.months, index.tenor.days)
    ):
        yield (
            column,
            f"{name} is paid every {index.tenor}, not {period}. Empty this cell, change the index, "
            "or book the trade as legs.",
        )
