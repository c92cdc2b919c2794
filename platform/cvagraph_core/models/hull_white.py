"""Hull and White's short rate, dr = (θ(t) − a·r) dt + σ(t) dW, with θ fitted to today's curve."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field, model_validator

from cvagraph_core.arrays import DAYS_PER_YEAR, Floats, Time
from cvagraph_core.market.market import Market
from cvagraph_core.models.factor import FACTORS, Factor
from cvagraph_core.models.gaussian import Driver, Loading, decay_integral
from cvagraph_core.records import ColumnError, Currency, Rate

if TYPE_CHECKING:
    from cvagraph_core.models.model import Model
    from cvagraph_core.models.scenarios import Scenarios


@FACTORS.register("hull-white")
class HullWhite(Factor):
    """A currency's short rate, named after the currency. `vol` is a normal vol: 0.01 is 100bp a year."""

    rank: ClassVar[int] = 0
    largest_vol: ClassVar[float] = 0.1

    currency: Currency | None = None
    """If given, the same as the factor's name."""
    mean_reversion: Annotated[float, Field(ge=-0.1, le=2)]
    """a, per year."""
    drift: Rate = 0.0
    """What the real-world measure adds to θ, per year."""

    @model_validator(mode="after")
    def _is_named_after_its_currency(self) -> Self:
        if self.currency not in (None, self.factor):
            raise ColumnError("factor", f'a hull-white factor is named after its currency: "{self.currency}"')
        return self

    def currencies(self) -> tuple[str, ...]:
        return (self.factor,)

    def driver(self, market: Market) -> Driver:
        return Driver(self.vol.in_model_time(market), self.mean_reversion, integrated=True)

    def level(self, scenarios: "Scenarios", time: Time) -> Floats:
        curve, day = scenarios.model.market.discount[self.factor], 1 / DAYS_PER_YEAR
        return (curve.log(time) - curve.log(time + day)) / day + scenarios.rate_state(self.factor, time)

    def real_world_shift(self, model: "Model", time: Time, earlier: Loading) -> Loading:
        k, a = model.component[self.factor], self.mean_reversion
        response = decay_integral(a, time)
        integral = (time - response) / a if abs(a) > 1e-6 else time**2 / 2
        return {k: self.drift * response, model.state.integral[k]: self.drift * integral}
