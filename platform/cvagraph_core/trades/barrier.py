"""European options that a barrier ends or brings to life, and touch options, which are a rebate alone."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from cvagraph_core.arrays import Bools, Days, Floats
from cvagraph_core.market.market import Market
from cvagraph_core.problems import Fault
from cvagraph_core.records import ColumnError, NonNegative, Positive
from cvagraph_core.trades.observations import Count, DateList, ObservingTrade
from cvagraph_core.trades.payoff import Payoff, PayoffKind, PayoffTerms
from cvagraph_core.trades.trade import PRODUCTS, Trade
from cvagraph_core.trades.underlying import currency_pair


class Corridor(NamedTuple):
    """The levels between which no barrier is hit. A side without a barrier is at 0 or infinity."""

    lower: float
    upper: float

    @property
    def logs(self) -> tuple[float, float]:
        return math.log(self.lower) if self.lower else -math.inf, math.log(self.upper)

    def is_left_by(self, level: Floats) -> Bools:
        return (level <= self.lower) | (level >= self.upper)


@PRODUCTS.register("barrier")
class Barrier(ObservingTrade, PayoffTerms):
    """Pays at `maturity` like a European option if the barrier allows, and otherwise its rebate."""

    observations: Literal["continuous"] | Count | DateList  # type: ignore[assignment]
    """When the barrier is watched: on days given as for `asian`, or `continuous`, which is at every moment
    from `start` (or else the as-of date) to `maturity`."""
    payoff: Literal[PayoffKind, "none"]  # type: ignore[assignment]
    """As for `option`, or `none` for a trade that pays only its rebate. A one-touch is then a knock-out,
    and a no-touch a knock-in."""
    strike: NonNegative = 0.0
    """As for `option`. Required, unless the payoff is `none`."""
    barrier: Positive
    """The level, or the lower of two. It is hit when an observed level is at it or beyond it."""
    upper_barrier: Positive | None = None
    """The higher level of a double barrier."""
    knock: Literal["up-and-out", "down-and-out", "double-out", "up-and-in", "down-and-in", "double-in"]
    """The side of the barrier that hits it, and whether that ends the option or starts it."""
    rebate: NonNegative = 0.0
    """In `currency`, for each unit of `notional`. The holder gets it if a knock-out is hit, or if a
    knock-in never is."""
    rebate_paid: Literal["at-hit", "at-maturity"] | None = None
    """Default: `at-hit` for a knock-out. A knock-in's is always `at-maturity`."""
    barrier_hit: bool | None = None
    """Whether a continuous barrier was hit before the as-of date. Required once `start` is past, unless a
    fixing shows a hit."""

    @model_validator(mode="after")
    def _a_double_barrier_has_two_levels(self) -> Self:
        if self.knock.startswith("double") != (self.upper_barrier is not None):
            raise ColumnError(
                "upper_barrier", "a double-out or double-in needs one, and no other knock takes one"
            )
        if self.upper_barrier is not None and self.upper_barrier <= self.barrier:
            message = (
                f"{self.upper_barrier:g} must be above the barrier, {self.barrier:g}, which is the lower"
            )
            raise ColumnError("upper_barrier", message)
        return self

    @model_validator(mode="after")
    def _payments_are_stated(self) -> Self:
        if self.payoff != "none" and "strike" not in self.model_fields_set:
            raise ColumnError("strike", f"a {self.payoff} needs a strike. Fill it in")
        if self.payoff == "none" and self.strike:
            raise ColumnError("strike", "the payoff none takes no strike. Empty this cell")
        if self.payoff == "none" and not self.rebate:
            raise ColumnError("rebate", "with the payoff none, it is all that the trade pays. Fill it in")
        if self.rebate_paid == "at-hit" and self.knocks_in:
            message = "a knock-in pays its rebate if it is never hit. Write at-maturity, or book a knock-out"
            raise ColumnError("rebate_paid", message)
        return self

    @model_validator(mode="after")
    def _given_days_go_by_their_fixings(self) -> Self:
        if self.barrier_hit is not None and not self.is_continuous:
            message = "this is for continuous barriers. On given days the fixings decide, so empty the cell"
            raise ColumnError("barrier_hit", message)
        return self

    def with_events_of(self, later: Trade | None) -> Self:
        if not (self.is_continuous and isinstance(later, Barrier)):
            return self
        return self.model_copy(update={"barrier_hit": later.barrier_hit})

    @property
    def is_continuous(self) -> bool:
        return self.observations == "continuous"

    @property
    def knocks_in(self) -> bool:
        return self.knock.endswith("in")

    @property
    def corridor(self) -> Corridor:
        if self.knock.startswith("up"):
            return Corridor(0.0, self.barrier)
        return Corridor(self.barrier, self.upper_barrier or math.inf)

    @property
    def rebate_at_hit(self) -> float:
        return 0.0 if self.knocks_in or self.rebate_paid == "at-maturity" else self.rebate

    @property
    def rebate_at_maturity(self) -> float:
        return self.rebate - self.rebate_at_hit

    def option_payoff(self) -> Payoff:
        """What is paid at maturity if the barrier allows."""
        return Payoff(1.0, 0.0, 0.0, 0.0) if self.payoff == "none" else super().linear_payoff()

    def linear_payoff(self) -> Payoff:
        """Of the European option that is most like it: for a touch option, a digital at the barrier."""
        if self.payoff != "none":
            return self.option_payoff()
        pays_above = self.knock.startswith("up") != self.knocks_in
        return Payoff(1.0 if pays_above else -1.0, self.barrier, 0.0, self.rebate)

    def observation_count(self, market: Market) -> int:
        return len(self.observed_days(market)) if self.is_continuous else super().observation_count(market)

    def observed_days(self, market: Market) -> Days:
        if not self.is_continuous:
            return super().observed_days(market)
        first = max(self.start or market.as_of, market.as_of)
        return np.arange(np.datetime64(first, "D"), np.datetime64(self.maturity, "D") + 1)

    def known_hit(self, market: Market) -> float:
        """The time of the first hit that is on record, which is negative before today. Infinite if none."""
        days = self._fixings_beyond(market)
        return -math.inf if self.barrier_hit else float(market.time(days).min(initial=math.inf))

    def _fixings_beyond(self, market: Market) -> Days:
        """The watched days whose fixing hit the barrier."""
        if not self.is_continuous:
            days = self.observed_days(market)
            return days[self.corridor.is_left_by(market.fixed_rates(self.underlying, days))]
        days = np.arange(np.datetime64(self.start or market.as_of, "D"), market.today + 1)
        beyond = self.corridor.is_left_by(market.fixed_rates(self.underlying, days))
        if pair := currency_pair(self.underlying, market):
            beyond |= self.corridor.is_left_by(1 / market.fixed_rates(pair[1] + pair[0], days))
        return days[beyond]

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> Iterator[Fault]:
        for position, trade in enumerate(trades):
            if not trade.is_continuous:
                yield from trade.observation_faults(position, market)
            elif trade.maturity >= market.as_of and (flaw := trade._history_flaw(market)):
                yield Fault(position, "barrier_hit", flaw)

    def _history_flaw(self, market: Market) -> str | None:
        """Fixings can show a hit, but never that there was none between them."""
        start, beyond = self.start or market.as_of, self._fixings_beyond(market)
        before_today = beyond[beyond < market.today]
        if self.barrier_hit and start > market.as_of:
            return f"the barrier is not watched until {start}. Empty this cell, or correct the start."
        if self.barrier_hit is False and before_today.size:
            return (
                f"the fixing of {self.underlying} on {before_today[0]} hit the barrier. "
                "Write yes, or correct the fixing."
            )
        if self.barrier_hit is None and start < market.as_of and not before_today.size:
            return f"the barrier has been watched since {start}. Write yes if it has been hit, or else no."
        return None
