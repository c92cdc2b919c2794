"""What the prepare and value stages do on the netting sets' own dates, one set at a time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.layout import variable_of
from cvagraph.engine.plan import Group, kept_bytes
from cvagraph.engine.stages.prepare import GroupTerms
from cvagraph_core.arrays import Bools, Floats, Ints
from cvagraph_core.exposure.allocation import contributions, loss_by_path
from cvagraph_core.exposure.block import BlockExposure, PreparedTrades, set_values
from cvagraph_core.exposure.csa import Csa, Exposure, SetValues
from cvagraph_core.exposure.dates import ExposureDates
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import keeping
from cvagraph_core.valuation.trade_values import Allowance


@dataclass(frozen=True)
class OwnRequest:
    csa: Csa
    trades: Sequence[Trade]
    places: Ints
    """Of the trades, in the order of their group's parts."""
    plain: bool

    @classmethod
    def each_in(cls, book: Book, group: Group) -> list[Self]:
        place = {k: number for number, k in enumerate(k for part in group.parts for k in part.trades)}
        names = [terms.netting_set for terms in group.sets]
        return [
            cls(
                book.dated(name),
                book.trades_in(name),
                np.array([place[k] for k in book.trades_of[name]], int),
                book.is_plain,
            )
            for name in names
        ]


@dataclass(frozen=True)
class OwnTrades:
    """A set's trades, prepared for its own dates."""

    prepared: PreparedTrades | None
    """None if it has no trades, or no dates of its own."""
    places: Ints


def prepare_own(simulator: Simulator, request: OwnRequest) -> OwnTrades:
    csa, times = request.csa, _dates(request.csa).own_grid
    if len(times) == 1 or not request.trades:
        return OwnTrades(None, request.places)
    context = replace(Context.of(simulator, csa.timing), grid=times)
    return OwnTrades(PreparedTrades.of_set(csa, request.trades, context, request.plain), request.places)


class OwnBlock:
    """A group's sets on one block of paths: their own dates' rows, and those dates' part of the losses."""

    def __init__(self, group: GroupTerms, trades: Sequence[OwnTrades], scenarios: Scenarios) -> None:
        assert group.own_rows is not None
        self._group, self._trades, self._scenarios = group, trades, scenarios
        shape = (len(group.own_rows), len(scenarios.paths))
        self.rows: dict[str, Floats] = defaultdict(lambda: np.zeros(shape, dtype=np.float32))
        """(own date, path), by variable."""
        self.contributions = np.zeros(sum(len(each.places) for each in trades))
        self.loss = np.zeros(len(scenarios.paths))

    def value(self, on_grid: Mapping[str, Floats], weights: Sequence[Floats] | None) -> BlockExposure:
        """From the sets' values on the grid to their exposures there, which daily calls tie to the rest.

        With no `weights`, there are no losses.
        """
        sets, first = [], 0
        for k, (csa, credit) in enumerate(zip(self._group.csas, self._group.credit, strict=True)):
            dates, scenarios, prepared = _dates(csa), self._scenarios.briefly(), self._trades[k].prepared
            times, own = dates.own_grid[1:, None], {}
            if prepared:
                allowance = Allowance(kept_bytes(1, len(times), len(scenarios.paths)))
                prepared = replace(prepared, valuer=keeping(prepared.valuer, allowance))
                own = {name: rows[0, 1:] for name, rows in set_values([csa], [prepared], scenarios).items()}
            else:
                own = csa.margin_moves(scenarios, times)
            values = SetValues(
                **{name: dates.merged(on_grid[name][k], own.get(name, 0.0)) for name in csa.needs}
            )
            exposure = csa.on_dates(dates.times, values, scenarios.paths)
            sets.append(exposure.on(~dates.is_own))
            if not len(times):
                continue
            rows = slice(first, first := first + len(times))
            for name in csa.stores:
                self.rows[variable_of(name)][rows] = getattr(exposure, name)[dates.is_own]
            if weights is not None:
                self.rows["deflator"][rows] = self._add_losses(k, prepared, exposure, scenarios, weights[k])[
                    1:
                ]
                for number, factor in enumerate(credit.wrong_way.factors):
                    self.rows[f"level_{number}"][rows] = scenarios.level(factor, times)
        return BlockExposure(sets, on_grid)

    def add_losses(self, exposures: Sequence[Exposure], weights: Sequence[Floats]) -> None:
        """Of exposures that were stored, each on all its set's dates."""
        for k, exposure in enumerate(exposures):
            self._add_losses(k, self._trades[k].prepared, exposure, self._scenarios.briefly(), weights[k])

    def _add_losses(
        self,
        place: int,
        prepared: PreparedTrades | None,
        exposure: Exposure,
        scenarios: Scenarios,
        weights: Floats,
    ) -> Floats:
        """Returns the deflator, today and on the set's own dates."""
        csa, dates = self._group.csas[place], _dates(self._group.csas[place])
        found, own = (
            BlockExposure([exposure.on(_with_today(dates))]),
            np.append(0.0, weights[dates.is_own])[None],
        )
        deflator = scenarios.deflator(dates.own_grid[:, None]).astype(np.float32)
        self.loss += loss_by_path(found, deflator, own)
        if prepared:
            (self.contributions[self._trades[place].places],) = contributions(
                [csa], [prepared], found, scenarios, deflator, own
            )
        return deflator


def _dates(csa: Csa) -> ExposureDates:
    assert csa.dates is not None
    return csa.dates


def _with_today(dates: ExposureDates) -> Bools:
    return dates.is_own | (dates.times == 0)
