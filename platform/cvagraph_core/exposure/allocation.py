"""Each trade's part in its netting set's CVA, on one block of paths (Pykhtin and Rosen 2010)."""

from collections.abc import Sequence

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.block import BlockExposure, PreparedTrades
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.jit import kernel
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.dates import Dates


def loss_by_path(found: BlockExposure, deflator: Floats, weights: Floats) -> Floats:
    """(path,): the sets' total CVA on each path, from the (set, date) weights of their exposures."""
    loss = np.zeros(deflator.shape[1])
    for exposure, by_date in zip(found.sets, weights, strict=True):
        _add_loss(loss, exposure.net if exposure.gross is None else exposure.gross, by_date, deflator)
    return loss


def contributions(
    csas: Sequence[Csa],
    prepared: Sequence[PreparedTrades],
    found: BlockExposure,
    scenarios: Scenarios,
    deflator: Floats,
    weights: Floats,
) -> list[Floats]:
    """By valuer, each trade's contribution to CVA, summed over the paths.

    Where there is exposure, a trade contributes its own value, less a share of the variation margin
    in proportion to its value at the margin call.
    """

    def rows_of(number: int, dates: Dates) -> Floats:
        kept = found.trade_values.get((number, dates))
        return prepared[number].valuer.values(scenarios, dates) if kept is None else kept

    def attribute(number: int, dates: Dates, by_path: Floats) -> Floats:
        if prepared[number].by_trade:
            return np.einsum("tdp,tdp->t", rows_of(number, dates), by_path, dtype=float)
        return prepared[number].valuer.attribute(scenarios, dates, by_path)

    parts = []
    for number, trades in enumerate(prepared):
        by_path = np.empty((len(trades.sets), *deflator.shape), dtype=np.float32)
        apart = None if trades.netted else rows_of(number, trades.on_grid).astype(np.float32, copy=False)
        for row, k in enumerate(trades.sets):
            _where_exposed(
                found.sets[k].net if apart is None else apart[row], weights[k], deflator, by_path[row]
            )
        part = attribute(number, trades.on_grid, by_path)
        if trades.on_calls is not None:
            for row, k in enumerate(trades.sets):
                collateral, value_at_call = found.sets[k].collateral, found.sets[k].margin_value
                assert collateral is not None and value_at_call is not None
                _times_covered_share(
                    by_path[row], collateral, np.float32(csas[k].terms.independent_amount), value_at_call
                )
            part = part - attribute(number, trades.on_calls, by_path)
        parts.append(part)
    return parts


def add_up(parts: Floats, total: float) -> Floats:
    """`parts`, with what they leave of `total` spread in proportion to their sizes.

    What is left is due to amounts that no trade causes: independent amount, balance, minimum transfer.
    """
    sizes = np.abs(parts) if parts.any() else np.ones_like(parts)
    return parts + (total - parts.sum()) * sizes / max(sizes.sum(), np.finfo(float).tiny)


@kernel
def _add_loss(loss: Floats, net: Floats, weights: Floats, deflator: Floats) -> None:
    for date in range(len(weights)):
        amounts, deflators = net[date], deflator[date]
        for p in range(len(loss)):
            loss[p] += weights[date] * (deflators[p] * max(amounts[p], np.float32(0)))


@kernel
def _where_exposed(net: Floats, weights: Floats, deflator: Floats, out: Floats) -> None:
    for date in range(len(deflator)):
        weight, amounts, deflators, row = np.float32(weights[date]), net[date], deflator[date], out[date]
        for p in range(len(row)):
            row[p] = weight * deflators[p] * np.float32(amounts[p] > 0)


@kernel
def _times_covered_share(
    weights: Floats, collateral: Floats, independent: np.float32, value_at_call: Floats
) -> None:
    for date in range(len(weights)):
        row, held, values = weights[date], collateral[date], value_at_call[date]
        for p in range(len(row)):
            share = (held[p] - independent) / values[p]
            row[p] *= min(max(share, np.float32(0)), np.float32(1)) if values[p] else np.float32(0)
