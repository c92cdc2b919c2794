"""The exposure of some netting sets on one block of paths, and each trade's part in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.exposure.collateral import collateral_held
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.jit import kernel
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.dates import Dates
from cvagraph_core.valuation.method import Valuer


@dataclass(frozen=True)
class Holding:
    """A valuer, and the netting set of each of its rows. If `netted` is false, a row is one trade."""

    valuer: Valuer
    sets: Ints
    netted: bool
    on_grid: Dates
    on_calls: Dates | None
    """None without collateral."""


@dataclass(frozen=True)
class Exposures:
    """(set, date, path) each, in money of the day. An array that no set needs is None."""

    value: Floats
    margin_value: Floats | None = None
    """The value on which the collateral was called."""
    collateral: Floats | None = None
    gross: Floats | None = None
    """For sets without netting, the sum of the trades' positive values."""

    def net(self, k: int, terms: NettingSet) -> Floats:
        """(date, path): set k's value less its collateral."""
        return (
            self.value[k] - self.collateral[k]
            if terms.collateral and self.collateral is not None
            else self.value[k]
        )

    def positive(self, k: int, terms: NettingSet) -> Floats:
        """(date, path): what set k would lose, before recovery."""
        return (
            self.gross[k]
            if not terms.netting and self.gross is not None
            else np.maximum(self.net(k, terms), 0)
        )


def exposures(sets: Sequence[NettingSet], holdings: Sequence[Holding], scenarios: Scenarios) -> Exposures:
    def blank(needed: bool) -> Floats | None:
        return np.zeros_like(value) if needed else None

    value = np.zeros((len(sets), len(scenarios.grid), len(scenarios.paths)), dtype=np.float32)
    margined = any(terms.collateral for terms in sets)
    margin_value, collateral, gross = (
        blank(margined),
        blank(margined),
        blank(not all(s.netting for s in sets)),
    )
    for holding in holdings:
        rows = holding.valuer.values(scenarios, holding.on_grid)
        _add_rows(value, holding.sets, rows)
        if gross is not None and not holding.netted:
            _add_rows(gross, holding.sets, np.maximum(rows, 0))
        if margin_value is not None and holding.on_calls is not None:
            if holding.on_calls != holding.on_grid:
                rows = holding.valuer.values(scenarios, holding.on_calls)
            _add_rows(margin_value, holding.sets, rows)
    for k, terms in enumerate(sets):
        lag = terms.lag(scenarios.model.market)
        if lag is not None and collateral is not None and margin_value is not None:
            collateral[k] = collateral_held(terms, scenarios.grid, lag, value[k], margin_value[k])
    return Exposures(value, margin_value, collateral, gross)


def loss_by_path(
    sets: Sequence[NettingSet], found: Exposures, deflator: Floats, loss_rates: Floats
) -> Floats:
    """(path,): the sets' total CVA_I on each path. `loss_rates` is (set, date): LGD times default mass."""
    weights = loss_rates.astype(np.float32)
    losses = (weights[k] @ (found.positive(k, terms) * deflator) for k, terms in enumerate(sets))
    return sum(losses, np.zeros(deflator.shape[1]))


def contributions(
    holdings: Sequence[Holding], found: Exposures, scenarios: Scenarios, deflator: Floats, loss_rates: Floats
) -> list[Floats]:
    """By holding, each trade's contribution to CVA, summed over the paths.

    Where there is exposure, a trade contributes its own value, less a share of the collateral in
    proportion to its value at the margin call (Pykhtin and Rosen 2010).
    """
    parts = []
    for holding in holdings:
        valuer, sets, rates = holding.valuer, holding.sets, loss_rates[holding.sets]
        if not holding.netted:
            rows = valuer.values(scenarios, holding.on_grid).astype(np.float32, copy=False)
            weights = _where_exposed(rows, None, np.arange(len(sets)), rates, deflator)
        else:
            held = found.collateral if holding.on_calls is not None else None
            weights = _where_exposed(found.value, held, sets, rates, deflator)
        part = valuer.attribute(scenarios, holding.on_grid, weights)
        if holding.on_calls is not None and found.collateral is not None and found.margin_value is not None:
            _times_covered_share(weights, found.collateral, found.margin_value, sets)
            part = part - valuer.attribute(scenarios, holding.on_calls, weights)
        parts.append(part)
    return parts


def add_up(parts: Floats, total: float) -> Floats:
    """`parts`, with what they leave of `total` spread in proportion to their sizes.

    What is left is due to amounts that no trade causes: independent amount, balance, minimum transfer.
    """
    sizes = np.abs(parts) if parts.any() else np.ones_like(parts)
    return parts + (total - parts.sum()) * sizes / max(sizes.sum(), np.finfo(float).tiny)


def _add_rows(total: Floats, sets: Ints, rows: Floats) -> None:
    for k, row in zip(sets, rows, strict=True):
        total[k] += row


@kernel
def _where_exposed(
    value: Floats, collateral: Floats | None, sets: Ints, rates: Floats, deflator: Floats
) -> Floats:
    weights = np.empty((len(sets), *deflator.shape), dtype=np.float32)
    for row, k in enumerate(sets):
        for date in range(len(deflator)):
            rate = np.float32(rates[row, date])
            for p in range(deflator.shape[1]):
                floor = np.float32(0) if collateral is None else collateral[k, date, p]
                weights[row, date, p] = rate * deflator[date, p] * (value[k, date, p] > floor)
    return weights


@kernel
def _times_covered_share(weights: Floats, collateral: Floats, margin_value: Floats, sets: Ints) -> None:
    for row, k in enumerate(sets):
        for date in range(weights.shape[1]):
            for p in range(weights.shape[2]):
                called_on = margin_value[k, date, p]
                share = collateral[k, date, p] / called_on if called_on else np.float32(0)
                weights[row, date, p] *= min(max(share, np.float32(0)), np.float32(1))
