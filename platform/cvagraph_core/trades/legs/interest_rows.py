"""Fixed and floating legs, as rows of the legs table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

from pydantic import model_validator

from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.fixing_rule import FixingRule
from cvagraph_core.market.index import Lag
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import WHOLE_LIFE, Period, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import ColumnError, NonNegative, Positive, Rate
from cvagraph_core.trades.legs.coupon_terms import CouponTerms
from cvagraph_core.trades.legs.leg import RESET_LAG, Compounding, Exchange, Leg
from cvagraph_core.trades.legs.rows import LEGS, PricedLeg
from cvagraph_core.trades.steps import RateSteps, SizeSteps


class InterestLeg(PricedLeg):
    notional: NonNegative | None = None
    """Required, unless it follows a price. Then it is that of the first period, if that is agreed."""
    notionals: SizeSteps = ()
    """Later notionals, as date:amount steps. Each holds for the periods that start on or after its date."""
    quantity: Positive | None = None
    """With an `underlying`: each period's notional is this many units, at the price before the period."""
    quantities: SizeSteps = ()
    """Later quantities, as date:quantity steps."""
    exchange: Literal["none", "initial", "final", "both"] = "none"
    """Which notionals change hands. One that follows a price is also repaid and lent anew for each period."""
    amortising_exchange: bool = True
    """Whether a leg with a final exchange also exchanges each change in its notional."""
    exchange_lag: Lag = 0
    """Business days from the end of a period to the repayment of notional."""
    payment_period: Literal["maturity"] | Period | None = None
    """How often it pays, if less often than each period. `maturity` makes it a zero-coupon leg."""
    compounding: Compounding = "straight"
    """Of periods that are paid together. `straight` compounds the spread too, `flat` earns the bare index on
    past interest, `spread-exclusive` adds the spread afterwards, and `none` adds the periods up. `annual`
    makes a fixed rate grow as (1 + rate) ^ years."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.underlying is None) != (self.quantity is None):
            raise ColumnError("quantity", "goes with an underlying. Give both, or neither")
        if self.underlying is None and self.notional is None:
            raise ColumnError("notional", "is required, unless it follows a price")
        if self.underlying and self.compounds:
            raise ColumnError(
                "underlying", "cannot set the notional of a leg that compounds over several periods"
            )
        if self.period and self.pays_sooner_than(self.period):
            raise ColumnError(
                "payment_period", f"is shorter than the period, {self.period}. Shorten that instead"
            )
        idle = ["notionals"] if self.underlying else ["quantities", "price_lag", "price_calendar"]
        for column in filter(vars(self).get, idle):
            raise ColumnError(
                column, f"has no effect with{'' if self.underlying else 'out'} an underlying. Empty it"
            )
        return self

    def pays_sooner_than(self, period: Tenor) -> bool:
        return isinstance(self.payment_period, Tenor) and self.payment_period.rough_days < period.rough_days

    @property
    def compounds(self) -> bool:
        is_shared = self.payment_period or len(set(self.payment_dates)) < len(self.payment_dates)
        return bool(is_shared) and self.compounding != "none"

    def _leg(self, market: Market, schedule: Schedule, rate_column: str) -> Leg:
        return Leg(
            self.currency,
            schedule,
            rate_column,
            exchange=Exchange.of(self.exchange, self.amortising_exchange, self.exchange_lag),
            payment_period=WHOLE_LIFE if self.payment_period == "maturity" else self.payment_period,
            compounding=self.compounding,
            link=self.link(market, schedule, RESET_LAG),
        )

    def conventions(self) -> object:
        return super().conventions(), self.compounds


@LEGS.register("fixed")
class FixedLeg(InterestLeg):
    """A fixed rate."""

    day_count: DayCount
    """Required for a fixed leg. Default: the index's."""
    rate: Rate
    """The fixed rate."""
    rates: RateSteps = ()
    """Later rates, as date:rate steps."""

    def legs(self, market: Market) -> tuple[Leg, ...]:
        return (self._leg(market, self.schedule(market), "rate"),)


@LEGS.register("floating")
class FloatingLeg(CouponTerms, InterestLeg):
    """A term index, or an overnight index that is compounded or averaged."""

    index: str
    """A built-in index, or one from job.toml."""
    fixing_lag: Lag | None = None
    """Business days from fixing to accrual; for an overnight index, the observation shift.
    Default: the index's."""
    spread: Rate = 0.0
    """Added to the index."""
    option_only: bool = False
    """Whether the leg is its floor less its cap, without the coupons."""

    @model_validator(mode="after")
    def _coupons_can_be_valued(self) -> Self:
        if self.compounding == "annual":
            raise ColumnError(
                "compounding", "annual is for a fixed leg. Use straight, flat or spread-exclusive"
            )
        if self.option_only and not self.has_caplets:
            raise ColumnError("option_only", "needs a cap or a floor")
        if self.has_caplets and (self.compounds or self.underlying):
            reason = "compounds over several periods" if self.compounds else "follows a price"
            raise ColumnError(
                "cap" if self.cap or self.caps else "floor", f"cannot be valued on a leg that {reason}"
            )
        if self.in_arrears and (self.compounds or self.underlying):
            raise ColumnError(
                "in_arrears", "cannot be valued on a leg that compounds, or that follows a price"
            )
        if self.compounds and (self.gearing != 1 or self.gearings):
            raise ColumnError(
                "gearing", "cannot be valued on a leg that compounds. Scale the notional instead"
            )
        return self

    def indices(self) -> dict[str, tuple[str, str]]:
        return {"index": (self.index, self.currency)}

    def convention_faults(self, market: Market) -> Iterator[tuple[str, str]]:
        yield from super().convention_faults(market)
        if index := market.indices.get(self.index):
            yield from self.coupon_faults(self.index, index)
            if index.overnight and not (self.period or self.dates):
                yield "period", f"is required, since {self.index} is an overnight index."
            elif not (self.period or self.dates) and self.pays_sooner_than(index.tenor):
                yield (
                    "payment_period",
                    f"is shorter than the tenor of {self.index}. Give it as the period instead.",
                )

    def legs(self, market: Market) -> tuple[Leg, ...]:
        index = market.indices[self.index]
        schedule = self.schedule(market, index.floating_schedule)
        is_other = (schedule.period.months, schedule.period.days) != (index.tenor.months, index.tenor.days)
        rule = FixingRule(
            index.fixing_lag if self.fixing_lag is None else self.fixing_lag,
            other_tenor=is_other and not index.overnight and market.conventions.stubs == "interpolated",
        )
        leg = replace(self._leg(market, schedule, "spread"), index=self.index, fixing=rule)
        return (self.with_fixing(replace(leg, pays="options") if self.option_only else leg, index),)
