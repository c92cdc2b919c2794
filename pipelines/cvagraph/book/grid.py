"""The dates of a job: those that it gives, or those that its trades call for."""

from collections.abc import Sequence

import numpy as np

from cvagraph.book import checks
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.grid import default_grid, given_grid
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.market import Market
from cvagraph_core.problems import Problem
from cvagraph_core.trades.trade import LinearTrade, Requirements, Trade
from cvagraph_core.valuation.linear import flows_of
from cvagraph_storage.settings import Settings

_NEGLIGIBLE_TAIL = 0.02
"""Years of a trade's life after the grid's end that are worth no warning: about a week."""
_SMALL_BOOK = 20
_COUPONS_IN_A_MATURITY = 100
"""The commonest jumps are resolved first, and a trade's end matters more than any of its coupons."""


def job_grid(
    settings: Settings,
    market: Market,
    trades: Sequence[Trade],
    requirements: Sequence[Requirements],
    sets: Sequence[NettingSet],
    findings: checks.Findings,
) -> Floats:
    last_payments = [each.last_payment for each in requirements]
    last = max([0.0, *last_payments])
    if settings.simulation.grid is None:
        jumps = _jumps(trades, requirements, market)
        # Collateral follows each jump, and comes back after the last payment, a margin period later.
        mpors = {terms.mpor(market) or 0.0 for terms in sets} | {0.0}
        jumps = [time + mpor for time in jumps for mpor in mpors]
        end = last + max(mpors)
        return default_grid(settings.as_of, end, jumps, settings.metrics.flows_on_date == "include")
    try:
        grid = given_grid(settings.simulation.grid, settings.as_of)
    except (ValueError, OverflowError) as error:
        findings.problems.append(Problem("job.toml", None, "simulation.grid", str(error)))
        return np.zeros(1)
    if longer := sum(outlives(time, grid) for time in last_payments):
        findings.warnings.append(
            f"The grid ends after {grid[-1]:.3g} years, before {longer:,} of the trades mature "
            f"(the last on {max(trade.maturity for trade in trades)}). CVA leaves out defaults after that."
        )
    return grid


def outlives(last_payment: float, grid: Floats) -> bool:
    return bool(last_payment > grid[-1] + _NEGLIGIBLE_TAIL)


def _jumps(trades: Sequence[Trade], requirements: Sequence[Requirements], market: Market) -> list[float]:
    """When exposure jumps. In a large book each payment is a small step, and their errors cancel."""
    times = [time for each in requirements for time in each.own_dates]
    if len(trades) <= _SMALL_BOOK:
        times += [market.time(trade.maturity) for trade in trades] * _COUPONS_IN_A_MATURITY
        linear = [trade for trade in trades if isinstance(trade, LinearTrade)]
        times += [time for flows in flows_of(linear, market) for time in flows.pay.tolist()]
    return [time for time in times if time > 0]
