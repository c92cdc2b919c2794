"""The workers' tasks for sensitivities. They write nothing, and return sums over paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cvagraph.engine.stages.prepare import Order, prepare
from cvagraph.engine.stages.reduce import Portfolio, StoredSlice
from cvagraph.engine.stages.value import simulate
from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.exposure.block import Holding, exposures
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.risk.adjoint import Traced, gradient
from cvagraph_core.risk.error_batches import fold_totals
from cvagraph_core.risk.gradient import Axis
from cvagraph_core.risk.losses import Obligor, losses, sets_of, valued
from cvagraph_core.risk.today import todays_part
from cvagraph_core.risk.wrong_way import Fit, fit
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.trades.trade import LinearTrade
from cvagraph_core.valuation.linear import Compiled, flows_of
from cvagraph_core.valuation.method import Combined
from cvagraph_core.xva.reduction import Rules
from cvagraph_core.xva.wrong_way.model import link_of
from cvagraph_storage.cube import Cube


def compiled_trades(holding: Holding) -> Bools:
    """(trade,): which of a holding's linear trades are on the compiled path."""
    valuer = holding.valuer
    compiled = np.full(len(valuer.npv), isinstance(valuer, Compiled))
    if isinstance(valuer, Combined):
        for part, trades in zip(valuer.valuers, valuer.trades, strict=True):
            compiled[trades] = isinstance(part, Compiled)
    return compiled


def fit_hazard(cube: Cube, portfolio: Portfolio, rules: Rules, sampler: Sampler) -> Fit:
    assert portfolio.survival
    dates, step = len(rules.grid), cube.layout("value").chunks[1]
    windows = [range(first, min(first + step, dates)) for first in range(0, dates, step)]
    link = link_of(portfolio.counterparty)
    return fit(link, portfolio.survival, portfolio.sets, StoredSlice(cube), windows, rules, sampler)


def trace(simulator: Simulator, order: Order, is_compiled: bool) -> Traced:
    model = simulator.model
    flows = flows_of(cast(Sequence[LinearTrade], order.trades), model.market) if is_compiled else []
    return Traced.of(prepare(simulator, order), flows, model)


def differentiate(
    scenarios: Scenarios, obligors: Sequence[Obligor], jacobian: Mapping[Axis, Floats], *traced: Traced
) -> Floats:
    """(measure, set, bump), from the (coordinate, bump) moves of each axis."""
    by_axis = gradient(obligors, traced, scenarios)
    return np.sum([derivatives @ jacobian[axis] for axis, derivatives in by_axis.items()], axis=0)


def differentiate_today(
    scenarios: Scenarios, obligors: Sequence[Obligor], jacobian: Mapping[Axis, Floats], *traced: Traced
) -> Floats:
    return todays_part(obligors, traced, scenarios, jacobian)


@dataclass(frozen=True)
class Revaluation:
    """Some netting sets in several worlds. Only the `moving` trades are valued in each."""

    obligors: Sequence[Obligor]
    models: Sequence[Model]
    moving: Sequence[Order]
    resting: Sequence[Order]

    def prepare(self, simulator: Simulator) -> "Revaluer":
        worlds = [replace(simulator, model=model) for model in self.models]
        moving = [[prepare(world, order) for order in self.moving] for world in worlds]
        return Revaluer(self.obligors, worlds, moving, [prepare(simulator, order) for order in self.resting])


@dataclass(frozen=True)
class Revaluer:
    """Its methods give the (world, measure, set, fold) totals of the loss on one block."""

    obligors: Sequence[Obligor]
    worlds: Sequence[Simulator]
    moving: Sequence[Sequence[Holding]]
    resting: Sequence[Holding]

    def on_same_paths(self, scenarios: Scenarios) -> Floats:
        """The deflator and the hazards' factors stay as they are: the adjoint pass accounts for them."""
        rest = [valued(holding, scenarios) for holding in self.resting]
        worlds = zip(self.worlds, self.moving, strict=True)
        return np.array(
            [
                self._totals([*rest, *held], replace(scenarios, model=world.model), scenarios)
                for world, held in worlds
            ]
        )

    def on_own_paths(self, paths: range) -> Floats:
        market = self.worlds[0].model.market
        lags = tuple(sorted(filter(None, {terms.lag(market) for terms in sets_of(self.obligors)})))
        blocks = zip((simulate(world, paths, lags) for world in self.worlds), self.moving, strict=True)
        return np.array([self._totals(held, scenarios, scenarios) for scenarios, held in blocks])

    def _totals(self, holdings: Sequence[Holding], valuing: Scenarios, weighing: Scenarios) -> Floats:
        loss = losses(self.obligors, exposures(sets_of(self.obligors), holdings, valuing), weighing)
        return fold_totals(loss, weighing.sampler, int(weighing.paths[0]))
