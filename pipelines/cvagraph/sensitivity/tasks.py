"""The workers' tasks for sensitivities. They write nothing, and return sums over paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cvagraph.engine.cube_reader import CubeReader
from cvagraph.engine.stages.prepare import PrepareRequest, prepare
from cvagraph.engine.stages.value import simulate
from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.exposure.block import PreparedTrades, exposures
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.risk.adjoint import Traced, gradient
from cvagraph_core.risk.error_batches import error_batch_totals
from cvagraph_core.risk.gradient import MarketAxis
from cvagraph_core.risk.losses import Obligor, csas_of, losses, valued
from cvagraph_core.risk.wrong_way import HazardFit, fit
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.trades.trade import LinearTrade
from cvagraph_core.valuation.linear import Compiled, flows_of
from cvagraph_core.valuation.method import Combined
from cvagraph_core.xva.reduction import Portfolio
from cvagraph_storage.cube import Cube


def compiled_trades(prepared: PreparedTrades) -> Bools:
    """(trade,): which of some linear trades are on the compiled path."""
    valuer = prepared.valuer
    compiled = np.full(len(valuer.npv), isinstance(valuer, Compiled))
    if isinstance(valuer, Combined):
        for part, trades in zip(valuer.valuers, valuer.trades, strict=True):
            compiled[trades] = isinstance(part, Compiled)
    return compiled


def fit_hazard(cube: Cube, portfolio: Portfolio, sampler: Sampler) -> HazardFit:
    return fit(portfolio, CubeReader(cube), sampler)


def trace(simulator: Simulator, request: PrepareRequest, is_compiled: bool) -> Traced:
    model = simulator.model
    flows = flows_of(cast(Sequence[LinearTrade], request.trades), model.market) if is_compiled else []
    return Traced.of(prepare(simulator, request), flows, model)


def differentiate(
    scenarios: Scenarios, obligors: Sequence[Obligor], jacobian: Mapping[MarketAxis, Floats], *traced: Traced
) -> Floats:
    """(measure, set, bump), from the (coordinate, bump) moves of each axis."""
    by_axis = gradient(obligors, traced, scenarios)
    return np.sum([derivatives @ jacobian[axis] for axis, derivatives in by_axis.items()], axis=0)


@dataclass(frozen=True)
class Revaluation:
    """Some netting sets in several market states. Only the `moving` trades are valued in each."""

    obligors: Sequence[Obligor]
    models: Sequence[Model]
    moving: Sequence[PrepareRequest]
    resting: Sequence[PrepareRequest]

    def prepare(self, simulator: Simulator) -> "Revaluer":
        simulators = [replace(simulator, model=model) for model in self.models]
        moving = [[prepare(moved, request) for request in self.moving] for moved in simulators]
        return Revaluer(
            self.obligors, simulators, moving, [prepare(simulator, each) for each in self.resting]
        )


@dataclass(frozen=True)
class Revaluer:
    obligors: Sequence[Obligor]
    simulators: Sequence[Simulator]
    """One for each market state, like `moving`."""
    moving: Sequence[Sequence[PreparedTrades]]
    resting: Sequence[PreparedTrades]

    def totals(self, prepared: Sequence[PreparedTrades], valuing: Scenarios, weighing: Scenarios) -> Floats:
        """(measure, set, error batch): of the loss on one block."""
        loss = losses(self.obligors, exposures(csas_of(self.obligors), prepared, valuing).sets, weighing)
        return error_batch_totals(loss, weighing.sampler, int(weighing.paths[0]))


def on_same_paths(scenarios: Scenarios, revaluer: Revaluer) -> Floats:
    """The totals in each market state. The deflator and the hazards' factors stay as they are: the adjoint
    pass accounts for them."""
    rest = [valued(trades, scenarios) for trades in revaluer.resting]
    states = zip(
        (replace(scenarios, model=each.model) for each in revaluer.simulators), revaluer.moving, strict=True
    )
    return np.array([revaluer.totals([*rest, *moving], moved, scenarios) for moved, moving in states])


def on_own_paths(paths: range, revaluer: Revaluer) -> Floats:
    """The totals in each market state, on its own model's paths."""
    mpors = tuple(sorted({csa.mpor for csa in csas_of(revaluer.obligors) if csa.mpor}))
    states = zip((simulate(each, paths, mpors) for each in revaluer.simulators), revaluer.moving, strict=True)
    return np.array([revaluer.totals(moving, moved, moved) for moved, moving in states])
