"""The workers' tasks for sensitivities. They write nothing, and return sums over paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvagraph.engine.cube_reader import CubeReader
from cvagraph.engine.stages.prepare import PrepareRequest, prepare
from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.exposure.block import BlockExposure, PreparedTrades, seen_by, set_values
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.risk.adjoint import Traced, gradient
from cvagraph_core.risk.error_batches import error_batch_totals
from cvagraph_core.risk.gradient import MarketAxis
from cvagraph_core.risk.losses import Obligor, csas_of, losses
from cvagraph_core.risk.other_vols import Rescaled
from cvagraph_core.risk.wrong_way import HazardFit, fit
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.valuation import mixed
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.xva.reduction import Portfolio
from cvagraph_storage.cube import Cube


def traceable(simulator: Simulator, request: PrepareRequest) -> Bools:
    return mixed.traceable(METHODS[request.part.method](), request.trades, simulator.model)


def fit_hazard(cube: Cube, portfolio: Portfolio, sampler: Sampler) -> HazardFit:
    return fit(portfolio, portfolio.within(CubeReader(cube)), sampler)


def trace(simulator: Simulator, request: PrepareRequest, is_traceable: bool) -> Traced:
    part, prepared = request.part, prepare(simulator, request)
    method, rows, context = (
        METHODS[part.method](),
        np.array(part.rows),
        request.context(simulator),
    )
    return Traced(
        prepared, rows, method.trace(request.trades, prepared.valuer, rows, context) if is_traceable else ()
    )


def differentiate(
    scenarios: Scenarios, obligors: Sequence[Obligor], jacobian: Mapping[MarketAxis, Floats], *traced: Traced
) -> Floats:
    """(measure, set, bump), from the (coordinate, bump) moves of each axis."""
    by_axis = gradient(obligors, traced, seen_by(csas_of(obligors), scenarios))
    return np.sum([derivatives @ jacobian[axis] for axis, derivatives in by_axis.items()], axis=0)


@dataclass(frozen=True)
class Revaluation:
    """Some netting sets in several market states. Only the `moving` trades are valued in each."""

    obligors: Sequence[Obligor]
    models: Sequence[Model]
    moving: Sequence[PrepareRequest]
    has_others: bool
    """Whether the sets hold other trades too. Those are worth what the cube has, less the moving ones."""
    moves_factors: bool
    """If not, the deflator and the hazards' factors stay as they are: the adjoint pass accounts for them."""

    def prepare(self, simulator: Simulator) -> "Revaluer":
        simulators = [replace(simulator, model=model) for model in self.models]
        moving = [[prepare(moved, request) for request in self.moving] for moved in simulators]
        unmoved = [prepare(simulator, request) for request in self.moving] if self.has_others else None
        return Revaluer(self.obligors, simulators, moving, unmoved, self.moves_factors)


@dataclass(frozen=True)
class Revaluer:
    obligors: Sequence[Obligor]
    simulators: Sequence[Simulator]
    """One for each market state, like `moving`."""
    moving: Sequence[Sequence[PreparedTrades]]
    unmoved: Sequence[PreparedTrades] | None
    """The same trades in today's market, if there are others."""
    moves_factors: bool

    def totals(self, values: Mapping[str, Floats], weighing: Scenarios) -> Floats:
        """(measure, set, error batch): of the loss on one block."""
        found = BlockExposure.of(csas_of(self.obligors), values, weighing)
        loss = losses(self.obligors, found.sets, weighing)
        return error_batch_totals(loss, weighing.sampler, int(weighing.paths[0]))


def on_same_draws(scenarios: Scenarios, cube: Cube, revaluer: Revaluer) -> Floats:
    """The totals in each market state, on the run's own paths."""
    csas, others, totals = csas_of(revaluer.obligors), {}, []
    if revaluer.unmoved is not None:
        stored = CubeReader(cube, range(int(scenarios.paths[0]), int(scenarios.paths[-1]) + 1)).on(csas[0])
        for name, unmoved in set_values(csas, revaluer.unmoved, seen_by(csas, scenarios)).items():
            others[name] = -unmoved
            for row, csa in zip(others[name], csas, strict=True):
                row += stored.amount(name, csa.name, stored.dates)
    for simulator, moving in zip(revaluer.simulators, revaluer.moving, strict=True):
        moved = Rescaled.of(scenarios, simulator.model)
        values = {name: own + others.get(name, 0) for name, own in set_values(csas, moving, moved).items()}
        totals.append(revaluer.totals(values, moved if revaluer.moves_factors else scenarios))
    return np.array(totals)


def on_own_paths(scenarios: Scenarios, revaluer: Revaluer) -> Floats:
    """The totals in its one market state, whose model drew the scenarios."""
    csas, (moving,) = csas_of(revaluer.obligors), revaluer.moving
    seen = seen_by(csas, scenarios)
    return revaluer.totals(set_values(csas, moving, seen), seen)
