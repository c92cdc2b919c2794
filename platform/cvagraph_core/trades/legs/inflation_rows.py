"""CPI and year-on-year legs, as rows of the legs table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cvagraph_core.market.fx_dates import payment_calendar
from cvagraph_core.market.inflation_index import Interpolation, ObservationLag
from cvagraph_core.market.inflation_swaps import inflation_flaws
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import WHOLE_LIFE, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import ColumnError, NonNegative, Rate, Record
from cvagraph_core.trades.legs.leg import InflationLink, Leg
from cvagraph_core.trades.legs.rows import LEGS, ScheduledLeg
from cvagraph_core.trades.steps import RateSteps, SizeSteps, Steps
from cvagraph_core.trades.trade import MarketNames

BaseCpi = Annotated[float, Field(ge=1)]


class InflationTerms(Record):
    """The columns that say how a date refers to the prints of an inflation index."""

    index: str
    """A built-in inflation index, or one from job.toml."""
    observation_lag: ObservationLag | None = None
    """From the month of a print to the date that refers to it. Default: the index's."""
    cpi_interpolation: Interpolation | None = None
    """`linear` moves to the next month's print by the day of the month. Default: the index's."""


class InflationLeg(InflationTerms, ScheduledLeg):
    notional: NonNegative
    """Before any indexation."""
    notionals: SizeSteps = ()
    """Later notionals, as date:amount steps. Each holds for the periods that start on or after its date."""

    def market_names(self) -> MarketNames:
        return MarketNames((self.currency,), inflation=(self.index,))

    def convention_faults(self, market: Market) -> Iterator[tuple[str, str]]:
        return inflation_flaws(market, self.index, self.currency, "index")

    def _leg(self, market: Market, period: Tenor, rate_column: str) -> Leg:
        index = market.inflation_indices[self.index]
        lag, interpolation = self.observation_lag, self.cpi_interpolation
        link = InflationLink(self.index, lag or index.observation_lag, interpolation or index.interpolation)
        usual = Schedule(period, "30/360", payment_calendar(market, self.currency))
        return Leg(self.currency, self.schedule(market, usual), rate_column, inflation=link)


@LEGS.register("cpi")
class CpiLeg(InflationLeg):
    """Real coupons and a notional, each times the index at its period's end over the base. By default it has
    one period, and counts days by 30/360."""

    final_payment: Literal["growth", "indexed", "none"]
    """What the last period also pays: the notional's `growth`, as in a zero-coupon swap, or the whole
    `indexed` notional, as an inflation-linked bond does."""
    rate: Rate = 0.0
    """The real coupon."""
    rates: RateSteps = ()
    """Later rates, as date:rate steps."""
    base_cpi: BaseCpi | None = None
    """The index from which it grows. Default: that of its start."""

    @model_validator(mode="after")
    def _pays_something(self) -> Self:
        if self.final_payment == "none" and not (self.rate or self.rates):
            raise ColumnError("rate", "is required without a final payment, or the leg pays nothing")
        if (self.rate or self.rates) and not (self.period or self.dates):
            raise ColumnError("period", "is required for a leg with coupons, unless it lists its dates")
        return self

    def legs(self, market: Market) -> tuple[Leg, ...]:
        return (replace(self._leg(market, WHOLE_LIFE, "rate"), pays="cpi"),)


@LEGS.register("year-on-year")
class YearOnYearLeg(InflationLeg):
    """The coupon's rate is gearing × inflation + spread, where inflation is over the twelve months to the
    period's end. By default its periods are years, and it counts days by 30/360."""

    spread: Rate = 0.0
    """Added to inflation."""
    spreads: RateSteps = ()
    """Later spreads, as date:rate steps."""
    gearing: Annotated[float, Field(ge=-20, le=20)] = 1.0
    """What inflation is multiplied by."""
    gearings: Steps = ()
    """Later gearings, as date:gearing steps."""

    def legs(self, market: Market) -> tuple[Leg, ...]:
        return (replace(self._leg(market, Tenor(1, "Y"), "spread"), pays="year-on-year"),)
