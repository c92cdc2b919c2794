"""The columns that make a floating coupon more than its index and spread."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from cvagraph_core.market.index import Index, Lag
from cvagraph_core.records import ColumnError, Rate
from cvagraph_core.trades.legs.leg import HasLegs, Leg
from cvagraph_core.trades.steps import RateSteps, Steps, value_on

_OPTION_COLUMNS = frozenset({"cap", "caps", "floor", "floors"})


class CouponTerms(HasLegs):
    """The coupon's rate is gearing × index + spread, held between the floor and the cap."""

    spreads: RateSteps = ()
    """Later spreads, as date:rate steps."""
    gearing: Annotated[float, Field(ge=-20, le=20)] = 1.0
    """What the index's rate is multiplied by."""
    gearings: Steps = ()
    """Later gearings, as date:gearing steps."""
    cap: Rate | None = None
    """The highest rate that the floating leg pays, spread included."""
    caps: RateSteps = ()
    """Later caps, as date:rate steps."""
    floor: Rate | None = None
    """The lowest rate that the floating leg pays, spread included."""
    floors: RateSteps = ()
    """Later floors, as date:rate steps."""
    in_arrears: bool = False
    """Whether a term index is fixed before the end of each period, instead of before its start."""
    averaging: bool = False
    """Whether an overnight index is averaged, instead of compounded."""
    lookback: Lag = 0
    """Business days by which each night's rate is older than the night. The nights' weights do not shift."""
    lockout: Lag = 0
    """How many business days at the end of a period repeat the overnight rate of the day before them."""
    stub_rate: Rate | None = None
    """The agreed rate of the index for the first period, or for the last if the stub is there."""

    @model_validator(mode="after")
    def _options_can_be_struck(self) -> Self:
        if not self.has_caplets:
            return self
        for day in (date.min, *(day for day, _ in (*self.caps, *self.floors))):
            cap, floor = value_on(day, self.cap, self.caps), value_on(day, self.floor, self.floors)
            if cap is not None and floor is not None and cap < floor:
                raise ColumnError("cap", f"{cap:g} is below the floor, {floor:g}. Check which is which")
        if not all([self.gearing, *(gearing for _, gearing in self.gearings)]):
            raise ColumnError("gearing", "0 leaves no rate to cap or to floor. Make the leg a fixed one")
        return self

    @property
    def has_caplets(self) -> bool:
        return any(vars(self)[name] not in (None, ()) for name in _OPTION_COLUMNS & self.model_fields_set)

    def conventions(self) -> object:
        return super().conventions(), self.has_caplets, self.gearing == 1 and not self.gearings

    def coupon_faults(self, name: str, index: Index) -> Iterator[tuple[str, str]]:
        for column in () if index.overnight else ("averaging", "lookback", "lockout"):
            if vars(self)[column]:
                yield column, f"is for an overnight index, and {name} is a term rate. Empty this cell."

    def with_fixing(self, leg: Leg, index: Index) -> Leg:
        """An overnight rate is set in arrears in any case."""
        rule = replace(
            leg.fixing,
            in_arrears=self.in_arrears and not index.overnight,
            averaging=self.averaging,
            lookback=self.lookback,
            lockout=self.lockout,
        )
        return replace(leg, fixing=rule)
