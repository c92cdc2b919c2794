"""One floating rate against another, in one currency."""

from collections.abc import Iterator, Sequence
from typing import Self

from cvagraph_core.market.index import Index, basis_schedule, shared_schedule
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Period, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import Rate
from cvagraph_core.trades.flows import AnyFlows
from cvagraph_core.trades.indexed import PeriodicTrade
from cvagraph_core.trades.legs.flows import leg_flows
from cvagraph_core.trades.legs.leg import Leg
from cvagraph_core.trades.swap import period_faults
from cvagraph_core.trades.trade import PRODUCTS, FlowTrade, PayOrReceive


class TwoIndexTerms(PeriodicTrade, FlowTrade):
    """The columns of two legs that may each float. Direction +1 receives the first."""

    side: PayOrReceive
    """What we do with the first leg. The columns of the second leg begin with other_."""
    index: str | None
    spread: Rate = 0.0
    """Added to the first leg's index."""
    float_period: Period | None = None
    """How often the first leg pays an overnight index. Default: as the other leg's term index, or 3M."""
    other_index: str | None
    other_spread: Rate = 0.0
    """Added to the second leg's index."""
    other_float_period: Period | None = None
    """As float_period, for the second leg."""

    @property
    def direction(self) -> int:
        return 1 if self.side == "receive" else -1

    def convention_faults(self, market: Market) -> Iterator[tuple[str, str]]:
        yield from super().convention_faults(market)
        yield from period_faults(market, self.index, "float_period", self.float_period)
        yield from period_faults(market, self.other_index, "other_float_period", self.other_float_period)

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[AnyFlows]:
        return leg_flows(trades, market)

    def _shared(self, market: Market, usual: Schedule, *more_calendars: str) -> Schedule:
        return shared_schedule(usual, self._both_indices(market), *more_calendars)

    def _usual_floating(self, market: Market, name: str) -> Schedule:
        return basis_schedule(market.indices[name], self._both_indices(market))

    def _both_indices(self, market: Market) -> list[Index]:
        return [market.indices[name] for name in (self.index, self.other_index) if name]


@PRODUCTS.register("basis-swap")
class BasisSwap(TwoIndexTerms):
    """One index against another in the same currency."""

    index: str
    """The index of the first leg."""
    other_index: str
    """The index of the second leg."""

    def indices(self) -> dict[str, tuple[str, str]]:
        return {"index": (self.index, self.currency), "other_index": (self.other_index, self.currency)}

    def legs(self, market: Market) -> tuple[Leg, ...]:
        def leg(name: str, period: Tenor | None, spread_column: str, sign: int) -> Leg:
            schedule = self._schedule(self._shared(market, self._usual_floating(market, name)), period=period)
            return self._floating_leg(market, name, schedule, spread_column, sign)

        return leg(self.index, self.float_period, "spread", 1), leg(
            self.other_index, self.other_float_period, "other_spread", -1
        )
