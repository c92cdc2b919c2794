"""The exposure of some netting sets on one block of paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.exposure.csa import Csa, Exposure, SetValues
from cvagraph_core.exposure.initial_margin.calls import MarginTrades, margins_on
from cvagraph_core.exposure.netting import MARGIN_SIDES, MarginModel
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.method import Valuer
from cvagraph_core.valuation.mixed import prepare_mixed


@dataclass(frozen=True)
class PreparedTrades:
    """A valuer, and the netting set of each of its rows. If `netted` is false, a row is one trade."""

    valuer: Valuer
    sets: Ints
    netted: bool
    on_grid: Dates
    on_calls: Dates | None
    """None without collateral."""
    margin: MarginTrades | None = None
    """For initial margin that follows the trades. They are then all of one netting set."""

    @classmethod
    def of(cls, valuer: Valuer, sets: Ints, netted: bool, context: Context) -> Self:
        return cls(valuer, sets, netted, context.on_grid, None if context.mpor is None else context.on_calls)

    @classmethod
    def under_margin(
        cls, models: Sequence[MarginModel], trades: Sequence[Trade], place: int, context: Context, plain: bool
    ) -> Self:
        """Some trades of the netting set at this place, whose initial margin has these models."""
        margin, rows = MarginTrades.prepare(models, trades, context, plain), np.zeros(len(trades), int)
        valuer = (
            margin.by_drivers.valuer if margin.by_drivers else prepare_mixed(trades, rows, context, plain)
        )
        return cls(valuer, np.array([place]), True, context.on_grid, context.on_calls, margin)

    @classmethod
    def of_set(cls, csa: Csa, trades: Sequence[Trade], context: Context, plain: bool) -> Self:
        """Some trades of one netting set, whatever their methods."""
        context, netted = replace(context, mpor=csa.mpor), csa.terms.netting
        if models := csa.terms.margin_models:
            return cls.under_margin(models, trades, 0, context, plain)
        rows = np.arange(len(trades)) * (not netted)
        return cls.of(
            prepare_mixed(trades, rows, context, plain), np.zeros(rows.max() + 1, int), netted, context
        )


@dataclass(frozen=True)
class BlockExposure:
    sets: Sequence[Exposure]
    totals: Mapping[str, Floats] = field(default_factory=dict)
    """The (set, date, path) arrays of which those of `sets` are rows, by field, where there are any."""

    @classmethod
    def of(cls, csas: Sequence[Csa], totals: Mapping[str, Floats], scenarios: Scenarios) -> Self:
        values = (SetValues(**{name: totals[name][k] for name in csa.needs}) for k, csa in enumerate(csas))
        sets = zip(csas, values, strict=True)
        return cls([csa.on_dates(scenarios.grid, own, scenarios.paths) for csa, own in sets], totals)

    def stacked(self, name: str) -> Floats:
        """(set, date, path): one field of all the sets, with 0 for those that lack it."""
        if name in self.totals and name not in MARGIN_SIDES:
            return self.totals[name]
        nothing = np.broadcast_to(np.float32(0), self.sets[0].value.shape)
        rows = [getattr(exposure, name) for exposure in self.sets]
        if all(row is None for row in rows):
            return np.broadcast_to(nothing, (len(rows), *nothing.shape))
        return np.stack([nothing if row is None else row for row in rows])


def exposures(csas: Sequence[Csa], prepared: Sequence[PreparedTrades], scenarios: Scenarios) -> BlockExposure:
    return BlockExposure.of(csas, set_values(csas, prepared, scenarios), scenarios)


def set_values(
    csas: Sequence[Csa], prepared: Sequence[PreparedTrades], scenarios: Scenarios, times: Floats | None = None
) -> dict[str, Floats]:
    """(set, date, path), for each field of `SetValues` that some set needs.

    All but initial margin and the margin's move add up over trades. The dates are those that the trades were
    prepared for. With no trades: the sets' own, or these `times`.
    """
    times = prepared[0].on_grid.times if prepared else times_of(csas, scenarios) if times is None else times
    shape = (len(csas), len(times), len(scenarios.paths))
    sums = {name: _Total(shape) for csa in csas for name in csa.needs}
    for trades in prepared:
        rows = trades.valuer.values(scenarios, trades.on_grid)
        if not trades.netted:
            sums["gross"].add(trades.sets, np.maximum(rows, 0))
        if trades.on_calls is not None:
            is_earlier = trades.on_calls != trades.on_grid
            at_calls = trades.valuer.values(scenarios, trades.on_calls) if is_earlier else rows
            sums["margin_value"].add(trades.sets, at_calls)
        sums["value"].add(trades.sets, rows)
    for k, csa in enumerate(csas):
        for name, move in csa.margin_moves(scenarios, times[:, None]).items():
            sums[name].array[k] = move
        if csa.terms.modelled_margins:
            own = [trades for trades in prepared if trades.margin and trades.sets[0] == k]
            for side, margin in initial_margins(csa, own, scenarios).items():
                sums[side].array[k] = margin
    return {name: total.array for name, total in sums.items()}


def initial_margins(csa: Csa, prepared: Sequence[PreparedTrades], scenarios: Scenarios) -> dict[str, Floats]:
    """(date, path), by side that follows the trades, from all of one set's. With none, one row serves."""
    calls = next((each.on_calls for each in prepared if each.on_calls), Dates(np.zeros(1), np.zeros(1)))
    return margins_on(csa.terms, [each.margin for each in prepared if each.margin], scenarios, calls)


def times_of(csas: Sequence[Csa], scenarios: Scenarios) -> Floats:
    """Of sets that are valued together."""
    return scenarios.grid if csas[0].dates is None else csas[0].dates.times


def seen_by(csas: Sequence[Csa], scenarios: Scenarios) -> Scenarios:
    """The block, for sets that are valued together. What only their own dates need is not kept in it."""
    return scenarios if csas[0].dates is None else scenarios.briefly()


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
