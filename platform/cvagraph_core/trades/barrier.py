"""European options that a barrier, watched on given days, ends or brings to life."""

from typing import Literal

from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.records import Positive
from cvagraph_core.trades.observations import ObservingTrade
from cvagraph_core.trades.payoff import PayoffTerms
from cvagraph_core.trades.trade import PRODUCTS


@PRODUCTS.register("barrier")
class Barrier(ObservingTrade, PayoffTerms):
    """Pays at `maturity` like a European option, if the barrier allows. There is no rebate."""

    barrier: Positive
    """The level. It is hit when an observed level is at it or beyond it."""
    knock: Literal["up-and-out", "down-and-out", "up-and-in", "down-and-in"]
    """The side of the barrier that hits it, and whether that ends the option or starts it."""

    @property
    def barrier_sign(self) -> float:
        return 1.0 if self.knock.startswith("up") else -1.0

    def is_hit_by(self, level: Floats) -> Bools:
        return self.barrier_sign * (level - self.barrier) >= 0
