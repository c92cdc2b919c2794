"""CVA as a running spread (Meyer 2019, section 2.1.2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.price_swaps import EquitySwap
from cvagraph_core.trades.steps import steps_column
from cvagraph_core.trades.trade import FlowTrade, Trade

_TOLERANCE = 1e-5
"""Of the CVA. The last secant step, which is not evaluated, gains about three more digits."""
_MOST_STEPS = 30


def spread_column(trade: Trade) -> str | None:
    """The rate of the trade that can carry a spread: its fixed rate, or else its first leg's spread."""
    rates = [column for column in ("fixed_rate", "spread") if getattr(trade, column, None) is not None]
    return rates[0] if rates and isinstance(trade, FlowTrade) and not isinstance(trade, EquitySwap) else None


def with_spread(trade: Trade, spread: float) -> Trade:
    """The trade with that rate moved in our favour."""
    if (column := spread_column(trade)) is None:
        return trade
    terms, later = vars(trade), steps_column(column)
    move = -spread if terms["side"] == "pay" else spread
    steps = {later: tuple((day, rate + move) for day, rate in terms[later])} if terms.get(later) else {}
    return trade.model_copy(update={column: terms[column] + move} | steps)


@dataclass(frozen=True)
class FairSpread:
    spread: Estimate
    annuity: float
    """What one more unit of spread is worth, free of default."""
    net_annuity: float
    """The same, less the CVA that it adds."""

    def paying_for(self, cva: Estimate) -> Estimate:
        """The spread if `cva` is a better figure for the CVA at this one: one Newton step."""
        surplus = Estimate(self.spread.value * self.annuity) - cva
        return Estimate(self.spread.value) - surplus * (1 / self.net_annuity)


NO_SPREAD = FairSpread(Estimate(1.0) * math.nan, math.nan, math.nan)


def fair_spread(cva_at: Callable[[float], Estimate], unspread: Estimate, annuity: float) -> FairSpread:
    """Solves spread × annuity = cva_at(spread), where `unspread` is cva_at(0).

    The spread is itself exposed to default, so the plain ratio of CVA to annuity falls short.
    """
    spread, cva, net_annuity = 0.0, unspread, annuity
    for _ in range(_MOST_STEPS):
        if not net_annuity > 0:
            break
        better = FairSpread(Estimate(spread), annuity, net_annuity).paying_for(cva)
        if abs(spread * annuity - cva.value) <= _TOLERANCE * abs(cva.value):
            return FairSpread(better, annuity, net_annuity)
        following = cva_at(better.value)
        net_annuity = annuity - (following.value - cva.value) / (better.value - spread)
        spread, cva = better.value, following
    return NO_SPREAD
