"""The exposure of some netting sets on one block of paths, and each trade's part in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.exposure.collateral import collateral_held
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.jit import kernel
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.dates import Dates
from cvagraph_core.valuation.method import Valuer

_ROWS_KEPT = 32


@dataclass(frozen=True)
class PreparedTrades:
    """A valuer, and the netting set of each of its rows. If `netted` is false, a row is one trade."""

    valuer: Valuer
    sets: Ints
    netted: bool
    on_grid: Dates
    on_calls: Dates | None
    """None without collateral."""
    by_trade: bool = False
    """Whether row k is trade k alone. Its values then need not be worked out again for marginal CVA."""


@dataclass(frozen=True)
class Exposures:
    """(set, date, path) each, in undiscounted money. An array that no set needs is None."""

    value: Floats
    margin_value: Floats | None = None
    """The value on which the collateral was called."""
    collateral: Floats | None = None
    gross: Floats | None = None
    """For sets without netting, the sum of the trades' positive values."""
    trade_values: Mapping[tuple[int, Dates], Floats] = field(default_factory=dict, kw_only=True)
    """(trade, date, path) by holding and dates, for as many `by_trade` holdings as there was room for."""

    @property
    def arrays(self) -> dict[str, Floats | None]:
        """By their names in the cube."""
        return {name: getattr(self, name) for name in ("value", "margin_value", "collateral", "gross")}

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


def exposures(
    sets: Sequence[NettingSet], prepared: Sequence[PreparedTrades], scenarios: Scenarios
) -> Exposures:
    shape = (len(sets), len(scenarios.grid), len(scenarios.paths))
    value, margin_value, gross = _Total(shape), _Total(shape), _Total(shape)
    kept: dict[tuple[int, Dates], Floats] = {}

    def rows_of(number: int, dates: Dates) -> Floats:
        rows = prepared[number].valuer.values(scenarios, dates)
        if prepared[number].by_trade and sum(map(len, [rows, *kept.values()])) <= max(len(sets), _ROWS_KEPT):
            kept[number, dates] = rows
        return rows

    for number, holding in enumerate(prepared):
        rows = rows_of(number, holding.on_grid)
        if not holding.netted:
            gross.add(holding.sets, np.maximum(rows, 0))
        if holding.on_calls == holding.on_grid:
            margin_value.add(holding.sets, rows)
        elif holding.on_calls is not None:
            margin_value.add(holding.sets, rows_of(number, holding.on_calls))
        value.add(holding.sets, rows)
    found = Exposures(value.array, gross=None if all(terms.netting for terms in sets) else gross.array)
    found = replace(found, trade_values=kept)
    if not any(terms.collateral for terms in sets):
        return found
    collateral = np.zeros(shape, dtype=np.float32)
    for k, terms in enumerate(sets):
        if (mpor := terms.mpor(scenarios.model.market)) is not None:
            collateral[k] = collateral_held(
                terms, scenarios.grid, mpor, found.value[k], margin_value.array[k]
            )
    return replace(found, margin_value=margin_value.array, collateral=collateral)


def loss_by_path(
    sets: Sequence[NettingSet], found: Exposures, deflator: Floats, loss_rates: Floats
) -> Floats:
    """(path,): the sets' total CVA_I on each path. `loss_rates` is (set, date): LGD × PD."""
    loss = np.zeros(deflator.shape[1])
    for k, terms in enumerate(sets):
        _add_loss(
            loss, found.net(k, terms) if terms.netting else found.positive(k, terms), loss_rates[k], deflator
        )
    return loss


def contributions(
    prepared: Sequence[PreparedTrades],
    found: Exposures,
    scenarios: Scenarios,
    deflator: Floats,
    loss_rates: Floats,
) -> list[Floats]:
    """By holding, each trade's contribution to CVA, summed over the paths.

    Where there is exposure, a trade contributes its own value, less a share of the collateral in
    proportion to its value at the margin call (Pykhtin and Rosen 2010).
    """
    parts = []

    def rows_of(number: int, dates: Dates) -> Floats:
        kept = found.trade_values.get((number, dates))
        return prepared[number].valuer.values(scenarios, dates) if kept is None else kept

    def attribute(number: int, dates: Dates, weights: Floats) -> Floats:
        if prepared[number].by_trade:
            return np.einsum("tdp,tdp->t", rows_of(number, dates), weights, dtype=float)
        return prepared[number].valuer.attribute(scenarios, dates, weights)

    for number, holding in enumerate(prepared):
        sets, rates = holding.sets, loss_rates[holding.sets]
        if not holding.netted:
            rows = rows_of(number, holding.on_grid).astype(np.float32, copy=False)
            weights = _where_exposed(rows, None, np.arange(len(sets)), rates, deflator)
        else:
            held = found.collateral if holding.on_calls is not None else None
            weights = _where_exposed(found.value, held, sets, rates, deflator)
        part = attribute(number, holding.on_grid, weights)
        if holding.on_calls is not None and found.collateral is not None and found.margin_value is not None:
            _times_covered_share(weights, found.collateral, found.margin_value, sets)
            part = part - attribute(number, holding.on_calls, weights)
        parts.append(part)
    return parts


def add_up(parts: Floats, total: float) -> Floats:
    """`parts`, with what they leave of `total` spread in proportion to their sizes.

    What is left is due to amounts that no trade causes: independent amount, balance, minimum transfer.
    """
    sizes = np.abs(parts) if parts.any() else np.ones_like(parts)
    return parts + (total - parts.sum()) * sizes / max(sizes.sum(), np.finfo(float).tiny)


class _Total:
    """A (set, date, path) sum. Rows that are already the whole of it are borrowed instead of copied."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._shape = shape
        self._sum: Floats | None = None
        self._borrowed = False

    @property
    def array(self) -> Floats:
        if self._sum is None:
            self._sum = np.zeros(self._shape, dtype=np.float32)
        return self._sum

    def add(self, sets: Ints, rows: Floats) -> None:
        if self._sum is None and np.array_equal(sets, np.arange(self._shape[0])):
            self._sum, self._borrowed = np.ascontiguousarray(rows, dtype=np.float32), True
            return
        if self._borrowed:
            self._sum, self._borrowed = self.array.copy(), False
        for k, row in zip(sets, rows, strict=True):
            self.array[k] += row


@kernel
def _add_loss(loss: Floats, exposure: Floats, rates: Floats, deflator: Floats) -> None:
    for date in range(len(rates)):
        for p in range(len(loss)):
            loss[p] += rates[date] * (deflator[date, p] * max(exposure[date, p], np.float32(0)))


@kernel
def _where_exposed(
    value: Floats, collateral: Floats | None, sets: Ints, rates: Floats, deflator: Floats
) -> Floats:
    weights = np.empty((len(sets), *deflator.shape), dtype=np.float32)
    for row, k in enumerate(sets):
        for date in range(len(deflator)):
            rate, nothing = np.float32(rates[row, date]), np.float32(0)
            values, deflators, out = value[k, date], deflator[date], weights[row, date]
            for p in range(len(out)):
                floor = nothing if collateral is None else collateral[k, date, p]
                weight = rate * deflators[p]
                out[p] = weight if values[p] > floor else nothing
    return weights


@kernel
def _times_covered_share(weights: Floats, collateral: Floats, margin_value: Floats, sets: Ints) -> None:
    for row, k in enumerate(sets):
        for date in range(weights.shape[1]):
            for p in range(weights.shape[2]):
                value_at_call = margin_value[k, date, p]
                share = collateral[k, date, p] / value_at_call if value_at_call else np.float32(0)
                weights[row, date, p] *= min(max(share, np.float32(0)), np.float32(1))
