"""The workers' tasks for sensitivities. They write nothing, and return sums over paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cvagraph.engine.stages.prepare import PrepareRequest, prepare
from cvagraph.engine.stages.reduce import Portfolio, StoredSlice
from cvagraph.engine.stages.value import simulate
from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.exposure.block import PreparedTrades, exposures
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.risk.adjoint import Traced, gradient
from cvagraph_core.risk.error_batches import error_batch_totals
from cvagraph_core.risk.gradient import MarketAxis
from cvagraph_core.risk.losses import Obligor, losses, sets_of, valued
from cvagraph_core.risk.today import todays_part
from cvagraph_core.risk.wrong_way import HazardFit, fit
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.trades.trade import LinearTrade
from cvagraph_core.valuation.linear import Compiled, flows_of
from cvagraph_core.valuation.method import Combined
from cvagraph_core.xva.reduction import MetricSettings
from cvagraph_core.xva.wrong_way.model import wrong_way_model
from cvagraph_storage.cube import Cube


def compiled_trades(holding: PreparedTrades) -> Bools:
    """(trade,): which of a holding's linear trades are on the compiled path."""
    valuer = holding.valuer
    compiled = np.full(len(valuer.npv), isinstance(valuer, Compiled))
    if isinstance(valuer, Combined):
        for part, trades in zip(valuer.valuers, valuer.trades, strict=True):
            compiled[trades] = isinstance(part, Compiled)
    return compiled


def fit_hazard(cube: Cube, portfolio: Portfolio, metrics: MetricSettings, sampler: Sampler) -> HazardFit:
    assert portfolio.survival
    dates, step = len(metrics.grid), cube.layout("value").chunks[1]
    windows = [range(first, min(first + step, dates)) for first in range(0, dates, step)]
    link = wrong_way_model(portfolio.counterparty)
    return fit(link, portfolio.survival, portfolio.sets, StoredSlice(cube), windows, metrics, sampler)


def trace(simulator: Simulator, order: PrepareRequest, is_compiled: bool) -> Traced:
    model = simulator.model
    flows = flows_of(cast(Sequence[LinearTrade], order.trades), model.market) if is_compiled else []
    return Traced.of(prepare(simulator, order), flows, model)


def differentiate(
    scenarios: Scenarios, obligors: Sequence[Obligor], jacobian: Mapping[MarketAxis, Floats], *traced: Traced
) -> Floats:
    """(measure, set, bump), from the (coordinate, bump) moves of each axis."""
    by_axis = gradient(obligors, traced, scenarios)
    return np.sum([derivatives @ jacobian[axis] for axis, derivatives in by_axis.items()], axis=0)


def differentiate_today(
    scenarios: Scenarios, obligors: Sequence[Obligor], jacobian: Mapping[MarketAxis, Floats], *traced: Traced
) -> Floats:
    return todays_part(obligors, traced, scenarios, jacobian)


@dataclass(frozen=True)
class Revaluation:
    """Some netting sets in several market states. Only the `moving` trades are valued in each."""

    obligors: Sequence[Obligor]
    models: Sequence[Model]
    moving: Sequence[PrepareRequest]
    resting: Sequence[PrepareRequest]

    def prepare(self, simulator: Simulator) -> "Revaluer":
        market_states = [replace(simulator, model=model) for model in self.models]
        moving = [[prepare(market_state, order) for order in self.moving] for market_state in market_states]
        return Revaluer(
            self.obligors, market_states, moving, [prepare(simulator, order) for order in self.resting]
        )


@dataclass(frozen=True)
class Revaluer:
    """Its methods give the (market state, measure, set, fold) totals of the loss on one block."""

    obligors: Sequence[Obligor]
    market_states: Sequence[Simulator]
    moving: Sequence[Sequence[PreparedTrades]]
    resting: Sequence[PreparedTrades]

    def on_same_paths(self, scenarios: Scenarios) -> Floats:
        """The deflator and the hazards' factors stay as they are: the adjoint pass accounts for them."""
        rest = [valued(holding, scenarios) for holding in self.resting]
        market_states = zip(self.market_states, self.moving, strict=True)
        return np.array(
            [
                self._totals([*rest, *held], replace(scenarios, model=market_state.model), scenarios)
                for market_state, held in market_states
            ]
        )

    def on_own_paths(self, paths: range) -> Floats:
        market = self.market_states[0].model.market
        mpors = tuple(sorted(filter(None, {terms.mpor(market) for terms in sets_of(self.obligors)})))
        blocks = zip(
            (simulate(market_state, paths, mpors) for market_state in self.market_states),
            self.moving,
            strict=True,
        )
        return np.array([self._totals(held, scenarios, scenarios) for scenarios, held in blocks])

    def _totals(self, prepared: Sequence[PreparedTrades], valuing: Scenarios, weighing: Scenarios) -> Floats:
        loss = losses(self.obligors, exposures(sets_of(self.obligors), prepared, valuing), weighing)
        return error_batch_totals(loss, weighing.sampler, int(weighing.paths[0]))
