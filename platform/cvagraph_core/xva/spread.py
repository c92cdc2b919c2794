"""CVA as a running spread (Meyer 2019, section 2.1.2)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from cvagraph_core.records import Record
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.general_swap import GeneralSwap
from cvagraph_core.trades.steps import steps_column
from cvagraph_core.trades.trade import FlowTrade, Trade

Row = TypeVar("Row", bound=Record)

_TOLERANCE = 1e-5
"""Of the CVA. The last secant step, which is not evaluated, gains about three more digits."""
_MOST_STEPS = 30


def carries_spread(trade: Trade) -> bool:
    return with_spread(trade, 1.0) != trade


def with_spread(trade: Trade, spread: float) -> Trade:
    """With a rate moved in our favour: its first fixed rate, or else a spread that no option is struck on."""
    if not isinstance(trade, GeneralSwap):
        return _moved(trade, ("fixed_rate", "spread"), spread) if isinstance(trade, FlowTrade) else trade
    for column in ("rate", "spread"):
        for number, leg in enumerate(trade.legs):
            if column in vars(leg) and not getattr(leg, "has_caplets", False):
                legs = (*trade.legs[:number], _moved(leg, (column,), spread), *trade.legs[number + 1 :])
                return trade.model_copy(update={"legs": legs})
    return trade


def _moved(row: Row, columns: Sequence[str], spread: float) -> Row:
    """The first of the columns that it fills, and its steps. The long side of an equity swap pays funding."""
    cells = vars(row)
    if (column := next((name for name in columns if cells.get(name) is not None), None)) is None:
        return row
    move, later = -spread if cells["side"] in ("pay", "long") else spread, steps_column(column)
    steps = {later: tuple((day, rate + move) for day, rate in cells[later])} if cells.get(later) else {}
    return row.model_copy(update={column: cells[column] + move} | steps)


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


def fair_spread(
    cva_at: Callable[[float], Estimate], unspread: Estimate, annuity: float, scale: float = 0.0
) -> FairSpread:
    """Solves spread × annuity = cva_at(spread), where `unspread` is cva_at(0).

    The spread is itself exposed to default, so the plain ratio of CVA to annuity falls short. For a sum
    whose parts may cancel, `scale` is their size.
    """
    spread, cva, net_annuity = 0.0, unspread, annuity
    for _ in range(_MOST_STEPS):
        if not net_annuity > 0:
            break
        better = FairSpread(Estimate(spread), annuity, net_annuity).paying_for(cva)
        if abs(spread * annuity - cva.value) <= _TOLERANCE * max(abs(cva.value), scale):
            return FairSpread(better, annuity, net_annuity)
        following = cva_at(better.value)
        net_annuity = annuity - (following.value - cva.value) / (better.value - spread)
        spread, cva = better.value, following
    return NO_SPREAD
