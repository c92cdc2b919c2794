"""Forward rate agreements."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import WHOLE_LIFE
from cvagraph_core.problems import Fault
from cvagraph_core.records import Rate
from cvagraph_core.trades.flows import AnyFlows, Flows, only
from cvagraph_core.trades.indexed import IndexedTrade
from cvagraph_core.trades.legs.batch import LegBatch, leg_batches
from cvagraph_core.trades.legs.interest import notionals
from cvagraph_core.trades.legs.leg import Leg
from cvagraph_core.trades.trade import PRODUCTS, FlowTrade, PayOrReceive


@PRODUCTS.register("fra")
class Fra(IndexedTrade, FlowTrade):
    """One period of a term index against a fixed rate, discounted at the index and settled at the start."""

    interpolates_stubs: ClassVar[bool] = False

    side: PayOrReceive
    """What we do with the fixed rate. The buyer pays it."""
    index: str
    """A term index."""
    fixed_rate: Rate
    """The agreed rate, in the index's day count."""

    @property
    def direction(self) -> int:
        return 1 if self.side == "pay" else -1

    def indices(self) -> dict[str, tuple[str, str]]:
        return {"index": (self.index, self.currency)}

    def convention_faults(self, market: Market) -> Iterator[tuple[str, str]]:
        yield from super().convention_faults(market)
        if self.index in market.indices and market.indices[self.index].overnight:
            yield (
                "index",
                f"{self.index} is not known at the start. Use a term index, or a swap of one period.",
            )

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> list[Fault]:
        found = super().faults(trades, market)
        for position, trade in enumerate(trades):
            index, days = market.indices.get(trade.index), (trade.maturity - trade.start).days
            if index and not index.overnight and days > 2 * index.tenor.rough_days + 7:
                message = (
                    f"a FRA has one period of its index, {index.tenor}, and this one lasts {days:,} days. "
                    "Check the dates, or set the type to swap."
                )
                found.append(Fault(position, "maturity", message))
        return found

    def legs(self, market: Market) -> tuple[Leg, ...]:
        usual = market.indices[self.index].floating_schedule
        schedule = replace(self._schedule(usual, period=WHOLE_LIFE), payment_lag=0, in_advance=True)
        return (self._floating_leg(market, self.index, schedule, "fixed_rate", 1),)

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[AnyFlows]:
        return [flow for batch in leg_batches(trades, market) for flow in _settlements(batch)]


def _settlements(batch: LegBatch) -> Iterator[Flows]:
    """(L − K)τ / (1 + Lτ) = 1 − (1 + Kτ) / (1 + Lτ), and 1 / (1 + Lτ) is the growth from end to start."""
    periods, index = batch.unpaid_periods(), batch.leg.index or ""
    notional, interest = notionals(batch, periods), batch.interest(index, periods)
    owed = notional * (1 + batch.stepped("fixed_rate", periods) * periods.accrual)
    floating = interest.weight != 0
    if floating.any():
        backwards = replace(interest, start=periods.end, end=periods.start)
        yield only(batch.coupons(index, periods, backwards, -owed), floating)
    if notional.size:
        yield batch.payments(
            periods, notional - np.divide(owed, 1 + interest.known, np.zeros(len(owed)), where=~floating)
        )
