"""Each trade's part in its netting set's CVA, on one block of paths (Pykhtin and Rosen 2010)."""

from collections.abc import Sequence

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.block import BlockExposure, PreparedTrades
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.jit import kernel
from cvagraph_core.models.scenarios import Scenarios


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
    in proportion to its value at the margin call. Initial margin covers the same share of every contribution.
    """
    exposed = np.empty((len(csas), *deflator.shape), dtype=np.float32)
    for k, exposure in enumerate(found.sets):
        _where_exposed(exposure.net, weights[k], deflator, exposed[k])
        if exposure.initial_margin is not None:
            positive = exposure.positive
            exposed[k] *= positive / np.maximum(positive + exposure.initial_margin, np.finfo(np.float32).tiny)

    def rows_of(trades: PreparedTrades) -> Floats:
        if trades.netted:
            return exposed if np.array_equal(trades.sets, np.arange(len(csas))) else exposed[trades.sets]
        apart = trades.valuer.values(scenarios, trades.on_grid).astype(np.float32)
        for row, k in zip(apart, trades.sets, strict=True):
            _where_exposed(row, weights[k], deflator, row)
        return apart

    parts = [trades.valuer.attribute(scenarios, trades.on_grid, rows_of(trades)) for trades in prepared]
    for csa, exposure, row in zip(csas, found.sets, exposed, strict=True):
        if exposure.collateral is not None and exposure.margin_value is not None:
            independent = np.float32(csa.terms.independent_amount)
            held, at_call = exposure.collateral, exposure.margin_value
            if csa.terms.haircut or exposure.margin_move is not None:
                worth = csa.terms.posted_per_unit * (
                    1 if exposure.margin_move is None else 1 + exposure.margin_move
                )
                row *= worth
                at_call = at_call * worth
            _times_covered_share(row, held, independent, at_call)
    for part, trades in zip(parts, prepared, strict=True):
        if trades.on_calls is not None:
            part -= trades.valuer.attribute(scenarios, trades.on_calls, rows_of(trades))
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
