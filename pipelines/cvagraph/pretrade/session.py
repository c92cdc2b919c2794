"""A finished run, held ready for deals: its netting sets on the stored dates, and on any more."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cvagraph.runs.session import RunSession
from cvagraph.runs.stored_run import Run
from cvagraph_core.arrays import INSTANT, Floats
from cvagraph_core.exposure.block import PreparedTrades, initial_margins, set_values
from cvagraph_core.exposure.csa import Csa, SetValues
from cvagraph_core.exposure.dates import is_among
from cvagraph_core.exposure.infill import exposure_dates
from cvagraph_core.exposure.proxy import Proxy, proxies
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.xva.position import HeldSet, Position

_KEPT_POSITIONS = 4


class PricingSession(RunSession):
    """It keeps the positions last asked for."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.held = {trade.trade_id: trade for trade in self.book.trades}
        self.measures = (False, True) if self.book.metrics.real_world else (False,)
        self.position = lru_cache(_KEPT_POSITIONS)(self._position)
        self.held_proxy = lru_cache(_KEPT_POSITIONS)(
            lambda csa: self.proxy(csa, self.book.trades_in(csa.name))
        )

    def stored_times(self, netting_set: str) -> Floats:
        return self.book.dates[netting_set].times if netting_set in self.book.dates else self.book.grid

    def grids(self, netting_set: str, times: Floats) -> list[Floats]:
        """These times, as the lists on which the set is valued: the grid, its own dates, and any more.

        Fixings are inferred from the dates of a list, so trades offset each other only on the same lists.
        """
        stored = self.stored_times(netting_set)
        others = (stored[~is_among(stored, self.book.grid)], times[~is_among(times, stored)])
        return [self.book.grid, *(np.append(0.0, some) for some in others if some.size)]

    def proxy(self, csa: Csa, trades: Sequence[Trade]) -> Proxy:
        book = self.book
        return proxies([csa], [trades], [trade.requirements(book.market) for trade in trades], book.model)[0]

    def dated(self, csa: Csa, proxy: Proxy, times: Floats) -> Csa:
        return replace(csa, dates=exposure_dates(proxy, times, self.book.grid, csa))

    def margins(
        self, csa: Csa, trades: Sequence[Trade], times: Floats, real_world: bool
    ) -> dict[str, Floats]:
        """(date, path) by side: the initial margin that follows these trades, which are valued again.

        With a margin currency, its move too.
        """
        found = {side: np.zeros((len(times), self.paths), np.float32) for side in csa.terms.modelled_margins}
        for grid in self.grids(csa.name, times) if found else ():
            context = Context.of(replace(self.book.simulator, grid=grid), self.book.timing)
            prepared = [PreparedTrades.of_set(csa, trades, context, self.book.is_plain)] if trades else []
            for paths in self.blocks:
                scenarios = self.scenarios(paths).briefly()
                measured = scenarios.under_real_world() if real_world else scenarios
                for side, margin in initial_margins(csa, prepared, measured).items():
                    found[side][is_among(times, grid), paths.start : paths.stop] = margin
        return found | self._margin_moves(csa, times, real_world)

    def _margin_moves(self, csa: Csa, times: Floats, real_world: bool) -> dict[str, Floats]:
        if "margin_move" not in csa.needs:
            return {}
        blocks = (self.scenarios(paths).briefly() for paths in self.blocks)
        moves = [
            csa.margin_moves(each.under_real_world() if real_world else each, times[:, None])
            for each in blocks
        ]
        return {"margin_move": np.hstack([each["margin_move"] for each in moves], dtype=np.float32)}

    def _position(self, csas: tuple[Csa, ...], on: tuple[float, ...]) -> Position:
        """The sets share a counterparty, and the times include those that are stored.

        Collateral is called again, so that a deal never shows as its own what a release has corrected.
        """
        times, sets = np.array(on), {}
        for csa in csas:
            csa = self.dated(csa, self.held_proxy(csa), times) if self.book.is_exact else csa
            exposures = {
                real: csa.on_dates(times, values, self.numbers)
                for real, values in self._values(csa, times).items()
            }
            sets[csa.name] = HeldSet(csa, exposures)
        credit = self.book.credit(csas[0].terms.counterparty).on(times)
        deflator, *levels = self._observed(csas[0].name, credit.wrong_way.factors, times)
        return Position(
            credit, self.sums, deflator, dict(zip(credit.wrong_way.factors, levels, strict=True)), sets
        )

    def _observed(self, netting_set: str, factors: Sequence[str], times: Floats) -> Floats:
        """(the deflator and then each factor, date, path). What the cube has for the set is not drawn
        again."""
        cube = self.cube.on(self.book.dated(netting_set)) if netting_set in self.book.dates else self.cube
        found = np.empty((1 + len(factors), len(times), self.paths), np.float32)
        is_stored = is_among(times, self.stored_times(netting_set))
        levels = (cube.level(name, cube.dates, number) for number, name in enumerate(factors))
        found[:, is_stored] = [cube.deflator(cube.dates), *levels]
        for paths in self.blocks if (others := times[~is_stored, None]).size else ():
            scenarios = self.scenarios(paths)
            drawn = [scenarios.deflator(others), *(scenarios.level(name, others) for name in factors)]
            found[:, ~is_stored, paths.start : paths.stop] = drawn
        return found

    def _values(self, csa: Csa, times: Floats) -> dict[bool, SetValues]:
        """By measure. What is not stored is valued, for as long as the set holds anything."""
        book, shape = self.book, (len(times), self.paths)
        found = {real: {name: np.zeros(shape, np.float32) for name in csa.needs} for real in self.measures}
        if trades := book.trades_in(csa.name):
            is_stored, stored = is_among(times, self.stored_times(csa.name)), book.dated(csa.name)
            for real, arrays in found.items():
                values = self.cube.on(stored).values(stored, real)
                for name, rows in arrays.items():
                    rows[is_stored] = getattr(values, name)
            if (times[~is_stored] < csa.horizon + INSTANT).any():
                context = Context.of(
                    replace(book.simulator, grid=np.append(0.0, times[~is_stored])), book.timing
                )
                prepared = PreparedTrades.of_set(csa, trades, context, book.is_plain)
                for paths in self.blocks:
                    scenarios = self.scenarios(paths).briefly()
                    for real, arrays in found.items():
                        measured = scenarios.under_real_world() if real else scenarios
                        for name, rows in set_values([csa], [prepared], measured).items():
                            arrays[name][~is_stored, paths.start : paths.stop] = rows[0, 1:]
        else:
            for real, arrays in found.items():
                arrays |= self.margins(csa, trades, times, real)
        return {real: SetValues(**arrays) for real, arrays in found.items()}
