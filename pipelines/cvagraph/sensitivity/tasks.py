"""The workers' tasks for sensitivities. They write nothing, and return sums over paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cvagraph.stages.prepare import Order, prepare
from cvagraph.stages.reduce import Portfolio, StoredSlice
from cvagraph.stages.value import simulate
from cvagraph_core.arrays import Bools, Floats
from cvagraph_core.credit.links.link import link_of
from cvagraph_core.estimators.grid import Rules
from cvagraph_core.exposure.block import Holding, exposures
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.risk.adjoint import Traced, gradient
from cvagraph_core.risk.folds import FOLDS, fold_totals
from cvagraph_core.risk.gradient import Axis
from cvagraph_core.risk.losses import MEASURES, Obligor, losses, sets_of, valued
from cvagraph_core.risk.today import todays_part
from cvagraph_core.risk.wrong_way import Fit, fit
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.trades.trade import LinearTrade
from cvagraph_core.valuation.linear import Compiled, flows_of
from cvagraph_core.valuation.method import Combined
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
    moving: Sequence[Order]
    resting: Sequence[Order]
    models: Sequence[Model]
    keeps_paths: bool
    """If so, the deflator and the hazards' factors stay as they are: the adjoint pass accounts for them."""
    blocks: Sequence[range]


def revalue(simulator: Simulator, work: Revaluation) -> Floats:
    """(world, measure, set, fold): totals of the loss."""
    sets, market = sets_of(work.obligors), simulator.model.market
    lags = tuple(sorted(filter(None, {terms.lag(market) for terms in sets})))
    resting = [prepare(simulator, order) for order in work.resting]
    simulators = [replace(simulator, model=model) for model in work.models]
    moving = [[prepare(each, order) for order in work.moving] for each in simulators]
    totals = np.zeros((len(simulators), len(MEASURES), len(sets), FOLDS))
    for paths in work.blocks:
        today = simulate(simulator, paths, lags) if work.keeps_paths else None
        rest = [valued(holding, today) for holding in resting] if today else []
        for total, world, holdings in zip(totals, simulators, moving, strict=True):
            scenarios = replace(today, model=world.model) if today else simulate(world, paths, lags)
            found = exposures(sets, [*rest, *holdings], scenarios)
            total += fold_totals(
                losses(work.obligors, found, today or scenarios), simulator.sampler, paths.start
            )
    return totals
