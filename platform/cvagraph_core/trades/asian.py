"""Options on the arithmetic average of a price."""

from typing import Literal

from cvagraph_core.trades.observations import ObservingTrade
from cvagraph_core.trades.payoff import StruckTrade
from cvagraph_core.trades.trade import PRODUCTS


@PRODUCTS.register("asian")
class Asian(ObservingTrade, StruckTrade):
    """At `maturity`, a call or put on the plain average of the observed levels."""

    payoff: Literal["call", "put"]
    """On the average, against the strike."""
