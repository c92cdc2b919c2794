"""One floating rate against another, in one currency."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Period, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import Rate
from cvagraph_core.trades.flows import Flows
from cvagraph_core.trades.legs import Leg, PeriodicTrade, interest_flows
from cvagraph_core.trades.swap import period_faults
from cvagraph_core.trades.trade import PRODUCTS, LinearTrade, PayOrReceive

_QUARTERLY = Tenor(3, "M")


class TwoIndexTerms(PeriodicTrade, LinearTrade):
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

    def _shared(self, market: Market, usual: Schedule, *more_calendars: str) -> Schedule:
        """Both legs keep to one calendar and one payment lag, so that they pay on the same days."""
        indices = [market.indices[name] for name in (self.index, self.other_index) if name]
        names = {*more_calendars, *(part for index in indices for part in index.calendar.split("+"))}
        calendar = Calendar("+".join(sorted(names)))
        if not indices:
            return replace(usual, calendar=calendar)
        lag, first = max(index.payment_lag for index in indices), indices[0].floating_schedule
        return replace(
            usual, calendar=calendar, payment_lag=lag, roll=first.roll, end_of_month=first.end_of_month
        )

    def _usual_floating(self, market: Market, name: str) -> Schedule:
        indices = [market.indices[each] for each in (name, self.index, self.other_index) if each]
        period = next((index.tenor for index in indices if not index.overnight), _QUARTERLY)
        return replace(indices[0].floating_schedule, period=period)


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

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[Flows]:
        return interest_flows(trades, market)
