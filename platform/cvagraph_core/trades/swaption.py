"""European and Bermudan options to enter a swap."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from operator import attrgetter
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Periods
from cvagraph_core.problems import Fault
from cvagraph_core.trades.fixing_gaps import FixingGaps
from cvagraph_core.trades.flows import Flows, only
from cvagraph_core.trades.legs.batch import LegBatch, leg_batches
from cvagraph_core.trades.legs.interest import plain_flows
from cvagraph_core.trades.observations import DateList, check_dates
from cvagraph_core.trades.swap import SwapTerms
from cvagraph_core.trades.trade import PRODUCTS, LongOrShort, Requirements


@dataclass(frozen=True)
class SwapRights:
    """The rights that remain, and the swap's flows as the holder would receive them."""

    times: Floats
    flows: Sequence[Flows]
    last_right: Sequence[Ints]
    """For each flow, the latest right that still leads to it."""

    def between(self, first: int, stop: int) -> list[Flows]:
        """The flows that right `first` leads to and right `stop` does not."""
        both = zip(self.flows, self.last_right, strict=True)
        return [only(flows, (first <= last) & (last < stop)) for flows, last in both]


@PRODUCTS.register("swaption")
class Swaption(SwapTerms):
    """The right to enter the swap's periods that start on or after the day of exercise."""

    side: LongOrShort
    """`long` holds the option."""
    payoff: Literal["payer", "receiver"]
    """What the holder would do with the fixed leg."""
    exercises: DateList | None = None
    """The days on which the holder may exercise. Default: the start. Past exercise dates have lapsed, so an
    exercised swaption must be booked as its swap."""
    settlement: Literal["physical", "cash"] = "physical"
    """`physical`: the holder enters the swap. `cash`: its value is paid on the day of exercise."""

    @model_validator(mode="after")
    def _is_exercised_within_its_life(self) -> Self:
        check_dates("exercises", self.exercises, self)
        return self

    @property
    def direction(self) -> int:
        return 1 if self.payoff == "payer" else -1

    @property
    def long_short(self) -> int:
        """+1 if we hold the option, −1 if we sold it."""
        return 1 if self.side == "long" else -1

    def open_days(self, market: Market) -> list[date]:
        return sorted(day for day in self.exercises or (self.start,) if day >= market.as_of)

    def product_requirements(self, market: Market) -> Requirements:
        swap, days = super().product_requirements(market), self.open_days(market)
        if days and self.settlement == "physical":
            return swap._replace(days_watched=len(days))
        last = market.time(max(self.exercises or (self.start,)))
        horizon = max(swap.curve_horizon, last) if days else last
        return Requirements(swap.names, last, horizon, tuple(map(market.time, days)), len(days))

    def rights(self, market: Market) -> SwapRights:
        flows, last_right = [], []
        for batch in leg_batches([self], market):
            periods, last = self._periods(batch)
            for some in plain_flows(batch, periods):
                flows.append(some)
                last_right.append(last[np.searchsorted(market.time(periods.pay), some.pay)])
        return SwapRights(market.time(as_days(self.open_days(market))), flows, last_right)

    def _periods(self, batch: LegBatch) -> tuple[Periods, Ints]:
        """The periods that some right leads to, and the last such right of each."""
        periods = batch.unpaid_periods()
        # Rolled as the schedule is, so that an unadjusted period start selects its own period.
        days = batch.rolled(as_days(self.open_days(batch.market)))
        last = np.searchsorted(days, periods.start, side="right") - 1
        return periods[last >= 0], last[last >= 0]

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> list[Fault]:
        found = []
        for position, trade in enumerate(trades):
            flaws: list[tuple[str, ...]] = list(trade.convention_faults(market))
            if not flaws and trade.open_days(market):
                flaws = trade._exercise_flaws(market)
            found += [Fault(position, *flaw) for flaw in flaws]
        return sorted(found, key=attrgetter("position"))

    def _exercise_flaws(self, market: Market) -> list[tuple[str, ...]]:
        batches, days = list(leg_batches([self], market)), self.open_days(market)
        (_, fixed), (periods, floating) = map(self._periods, batches)
        if min(fixed.max(initial=-1), floating.max(initial=-1)) < len(days) - 1:
            return [
                ("exercises", f"one leg has no period left to start on or after {days[-1]}. Remove the date.")
            ]
        gaps = FixingGaps(market)
        for index, chosen, _ in batches[1].by_index(periods):
            gaps.add(index, "index", *batches[1].leg.fixing.missing(market, index, periods[chosen]))
        return [(fault.column, fault.message, fault.cause) for fault in gaps.faults()]
