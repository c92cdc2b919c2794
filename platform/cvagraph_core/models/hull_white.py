"""Hull and White's short rate, dr = (θ(t) − a·r) dt + σ(t) dW, with θ fitted to today's curve."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from cvagraph_core.arrays import Time
from cvagraph_core.market.market import Market
from cvagraph_core.models.factor import FACTORS
from cvagraph_core.models.gaussian import Driver, Loading, decay_integral
from cvagraph_core.models.rate_model import RateModel
from cvagraph_core.records import Rate

if TYPE_CHECKING:
    from cvagraph_core.models.model import Model


@FACTORS.register("hull-white")
class HullWhite(RateModel):
    """A currency's short rate, named after the currency. `vol` is a normal vol: 0.01 is 100bp a year."""

    mean_reversion: Annotated[float, Field(ge=-0.1, le=2)]
    """a, per year."""
    drift: Rate = 0.0
    """What the real-world measure adds to θ, per year."""

    def drivers(self, market: Market) -> tuple[Driver, ...]:
        return (Driver(self.vol.in_model_time(market), self.mean_reversion, integrated=True),)

    def real_world_shift(self, model: "Model", time: Time, earlier: Loading) -> Loading:
        k, a = model.component[self.factor], self.mean_reversion
        response = decay_integral(a, time)
        integral = (time - response) / a if abs(a) > 1e-6 else time**2 / 2
        return {k: self.drift * response, model.state.integral[k]: self.drift * integral}
