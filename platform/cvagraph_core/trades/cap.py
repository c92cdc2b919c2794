"""Caps and floors, on term and compounded overnight indices."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import Rate
from cvagraph_core.trades.flows import AnyFlows
from cvagraph_core.trades.legs.batch import LegBatch, leg_batches
from cvagraph_core.trades.legs.interest import CouponOptions, caplets, notionals
from cvagraph_core.trades.legs.leg import Leg
from cvagraph_core.trades.swap import FloatingTerms
from cvagraph_core.trades.trade import PRODUCTS, FlowTrade, LongOrShort


@PRODUCTS.register("cap")
@PRODUCTS.register("floor")
class Cap(FloatingTerms, FlowTrade):
    """An option on the rate of every period, the first included. An overnight index is compounded,
    by default over 3M, and the option is on the compounded rate."""

    interpolates_stubs: ClassVar[bool] = False

    type: Literal["cap", "floor"]
    """The product."""
    side: LongOrShort
    """Whether we bought it or sold it."""
    strike: Rate
    """The rate above which a cap pays, or below which a floor does."""

    @property
    def direction(self) -> int:
        return 1 if self.side == "long" else -1

    def legs(self, market: Market) -> tuple[Leg, ...]:
        index = market.indices[self.index]
        period = self.float_period or (Tenor(3, "M") if index.overnight else None)
        schedule = self._schedule(index.floating_schedule, period=period, day_count=self.float_day_count)
        return (self._floating_leg(market, self.index, schedule, "strike", 1),)

    @property
    def has_caplets(self) -> bool:
        return True

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[AnyFlows]:
        return [some for batch in leg_batches(trades, market) for some in caplets(batch, cls.options(batch))]

    @staticmethod
    def options(batch: LegBatch) -> CouponOptions:
        periods, is_cap = batch.unpaid_periods(), vars(batch.owners.records[0])["type"] == "cap"
        sign = np.full(len(periods.leg), 1.0 if is_cap else -1.0)
        return CouponOptions(periods, notionals(batch, periods), batch.stepped("strike", periods), sign)
