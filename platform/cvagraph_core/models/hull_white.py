"""Hull and White's short rate, dr = (θ(t) − a·r) dt + σ(t) dW, with θ fitted to today's curve, and
its two-factor form."""

from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from cvagraph_core.arrays import Time
from cvagraph_core.market.market import Market
from cvagraph_core.models.factor import FACTORS
from cvagraph_core.models.gaussian import Driver, Loading, decay_integral
from cvagraph_core.models.rate_model import RateModel
from cvagraph_core.models.vol import Vol
from cvagraph_core.records import Rate

if TYPE_CHECKING:
    from cvagraph_core.models.model import Model

REVERSIONS = (-0.1, 2.0)
"""The lowest and the highest mean reversion."""
Reversion = Annotated[float, Field(ge=REVERSIONS[0], le=REVERSIONS[1])]


@FACTORS.register("hull-white")
class HullWhite(RateModel):
    """A currency's short rate, named after the currency. `vol` is a normal vol: 0.01 is 100bp a year."""

    mean_reversion: Reversion
    """a, per year."""
    drift: Rate = 0.0
    """What the real-world measure adds to θ, per year."""

    def drivers(self, market: Market) -> tuple[Driver, ...]:
        return (Driver(self.vol.in_model_time(market), self.mean_reversion, integrated=True),)

    def real_world_shift(self, model: "Model", time: Time, earlier: Loading) -> Loading:
        return _drifted(model, model.component[self.factor], self.drift, time)


@FACTORS.register("hull-white-2f")
class TwoFactorHullWhite(HullWhite):
    """A short rate that is the sum of two such drivers (G2++), so that the curve twists. Correlations call
    them `EUR` and `EUR.2`, and give their correlation with each other too."""

    vol_columns: ClassVar[tuple[str, ...]] = ("vol", "second_vol")

    second_vol: Vol
    """The second driver's normal vol, written as `vol` is."""
    second_reversion: Reversion
    """The second driver's mean reversion, per year."""
    second_drift: Rate = 0.0
    """What the real-world measure adds to the second driver's drift, per year."""

    def drivers(self, market: Market) -> tuple[Driver, ...]:
        second = Driver(self.second_vol.in_model_time(market), self.second_reversion, integrated=True)
        return (*super().drivers(market), second)

    def real_world_shift(self, model: "Model", time: Time, earlier: Loading) -> Loading:
        second = _drifted(model, model.components[self.factor][1], self.second_drift, time)
        return {**super().real_world_shift(model, time, earlier), **second}


def _drifted(model: "Model", driver: int, drift: float, time: Time) -> Loading:
    """The mean of a driver and of its integral, under a constant drift."""
    a = model.state.drivers[driver].mean_reversion
    response = decay_integral(a, time)
    integral = (time - response) / a if abs(a) > 1e-6 else time**2 / 2
    return {driver: drift * response, model.state.integral[driver]: drift * integral}
