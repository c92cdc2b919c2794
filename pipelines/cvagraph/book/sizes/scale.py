"""The usual size of things, and when another size is a slip."""

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.models.model import Model
from cvagraph_core.trades.trade import Trade

_SLIP = 30.0
"""Two sizes that differ by this factor are nearer to a slip of 100 than to any move of the market."""
_LARGEST_SLIP = 3000.0
"""A strike or a notional that is smaller still is a token, and is meant."""
RATE_GAP = 0.02
"""Near zero, rates differ by large factors. So they must also differ by this much."""


def level_today(name: str, model: Model) -> float | None:
    """Today's rate of an index, or today's price. None if the job cannot say."""
    market = model.market
    if index := market.indices.get(name):
        if index.currency not in market.discount or name in market.broken:
            return None
        time = index.tenor.rough_days / DAYS_PER_YEAR
        return float(market.projection(name).zero_rate(time))
    if name[:3] in model.routes and name[3:] in model.routes:
        return model.routes[name[:3]].spot / model.routes[name[3:]].spot
    return vars(model.factors[name]).get("spot") if name in model.factors else None


def notional_value(trade: Trade, model: Model) -> float:
    """In the job's currency. A number of units counts at the spot."""
    levels = [level_today(name, model) or 1.0 for name in trade.market_names().factors if trade.counts_units]
    return trade.notional * model.routes[trade.currency].spot * (sum(levels) / len(levels) if levels else 1.0)


def is_slip(first: float, second: float, gap: float) -> bool:
    small, large = sorted((abs(first), abs(second)))
    return large > _SLIP * small and large - small > gap and small > 0


def is_far(size: float, usual: float) -> bool:
    return size > _SLIP * usual or usual / _LARGEST_SLIP < size < usual / _SLIP
