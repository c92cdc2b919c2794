"""Jarrow and Yildirim's inflation. The index is the exchange rate of a real currency with Hull-White rates.

The model's index at a time is the print that is published then. So a month that is past but not yet
published is still uncertain, and nothing moves a print once it is out.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.market.inflation_swaps import inflation_flaws
from cvagraph_core.market.market import Market
from cvagraph_core.models.factor import FACTORS, Factor
from cvagraph_core.models.gaussian import Driver, Loading, combine, decay_integral
from cvagraph_core.models.vol import Vol
from cvagraph_core.records import Currency

if TYPE_CHECKING:
    from cvagraph_core.models.model import Claim, Model
    from cvagraph_core.models.scenarios import Scenarios


@FACTORS.register("jarrow-yildirim")
class JarrowYildirim(Factor):
    """An inflation index, named after it: dI/I = (nominal rate − real rate) dt + σ dW. `vol` is σ. The real
    rate is its second driver, such as `EUHICPXT.2`."""

    rank: ClassVar[int] = 1
    largest_vol: ClassVar[float] = 0.2
    vol_columns: ClassVar[tuple[str, ...]] = ("vol", "real_vol")

    currency: Currency
    """That of the index."""
    real_vol: Vol
    """The normal vol of the real short rate, written like `vol`."""
    mean_reversion: Annotated[float, Field(ge=-0.1, le=2)]
    """Of the real short rate, per year."""

    def currencies(self) -> tuple[str, ...]:
        return (self.currency,)

    def flaws(self, market: Market) -> Iterable[tuple[str, str]]:
        yield from super().flaws(market)
        yield from inflation_flaws(market, self.factor, self.currency, "factor")

    def drivers(self, market: Market) -> tuple[Driver, ...]:
        real_rate = Driver(self.real_vol.in_model_time(market), self.mean_reversion, integrated=True)
        return Driver(self.vol.in_model_time(market)), real_rate

    def delivery(self, model: "Model", time: Time, maturity: Time) -> "Claim":
        """A real bond, which pays the index at `maturity`, as seen at `time`."""
        index, real = model.components[self.factor]
        duration = decay_integral(self.mean_reversion, maturity - time)
        own: Loading = {index: 1.0, model.state.integral[real]: -1.0, real: -duration}
        bond = model.bond(self.currency, time, maturity)
        loading = combine(model.deposit(self.currency).loading, own)
        return type(bond)(bond.today * self._forward(model.market, maturity), loading)

    def level(self, scenarios: "Scenarios", time: Time) -> Floats:
        return scenarios.forward(self.factor, time, time)

    def _forward(self, market: Market, time: Time) -> Floats:
        """Between the prints that are published before and after that time."""
        curve = market.inflation[self.factor]
        months = curve.months[-1] + np.arange(12 * np.ceil(np.max(time)) + 30, dtype=int)
        return np.asarray(np.interp(time, market.time(curve.index.published(months)), curve.levels(months)))
