"""The job's chosen estimator, netting set by netting set."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvagraph.analytics.estimation.driver import EstimatorDriver, Subject
from cvagraph.book.book import Book
from cvagraph_core.arrays import INSTANT
from cvagraph_core.estimators.budget import ESTIMATORS, is_trade_by_trade
from cvagraph_core.estimators.estimator import EstimatorInputs, EstimatorResult, EstimatorSteps, to_precision
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.xva.reduction import XvaResult
from cvagraph_core.xva.wrong_way.model import wrong_way_model
from cvagraph_storage.settings import MOST_VALUATIONS, Simulation

_LATE_PAYMENTS = 0.125
"""Years after its last maturity for which a netting set is kept open, for adjusted and lagged payments."""
_TRADE_BY_TRADE_SAVING = 16
_SETS_AT_ONCE = 64
"""Their valuers stay in the workers' memory until all have finished."""


def unsupported_reason(book: Book, terms: NettingSet, simulation: Simulation) -> str | None:
    """Why the estimator cannot serve this netting set, if it cannot."""
    if book.counterparties[terms.counterparty].survival(book.market) is None:
        return "without a credit curve, the law of the default time is known only from whole paths"
    if terms.minimum_transfer and not simulation.is_on_one_grid:
        return "a minimum transfer makes collateral depend on every earlier call, and so on the grid"
    return None


def estimator_inputs(book: Book, sets: Sequence[NettingSet], sampler_name: str) -> EstimatorInputs | None:
    """For sets of one counterparty. None if no default can cost anything."""
    counterparty = book.counterparties[sets[0].counterparty]
    survival = counterparty.survival(book.market)
    ends = [
        book.market.time(book.trades[k].maturity) + (terms.mpor(book.market) or 0.0) + _LATE_PAYMENTS
        for terms in sets
        for k in book.trades_of[terms.netting_set]
    ]
    horizon = min(max(ends, default=0.0), float(book.grid[-1]))
    if survival is None or horizon <= 0 or survival(horizon) == 1:
        return None
    grid = book.grid[: np.searchsorted(book.grid, horizon - INSTANT) + 1]
    return EstimatorInputs(
        survival, 1 - counterparty.recovery, horizon, grid, book.metrics.cva_rule, SAMPLERS[sampler_name](0)
    )


def estimator_steps(case: EstimatorInputs, simulation: Simulation) -> EstimatorSteps:
    estimator, dates = ESTIMATORS[simulation.estimator, simulation.stepping], len(case.grid) - 1
    saving = _TRADE_BY_TRADE_SAVING if is_trade_by_trade(simulation.estimator, simulation.stepping) else 1
    budget = simulation.budget or max(simulation.paths * dates // saving, 1024)
    if simulation.target is None:
        return estimator(case, budget)
    most = min(simulation.most_paths * dates // saving, MOST_VALUATIONS)
    return to_precision(estimator, case, budget, simulation.target, most)


def estimate_sets(
    driver: EstimatorDriver, book: Book, sets: Sequence[NettingSet], simulation: Simulation
) -> dict[str, EstimatorResult]:
    """By netting set, for those that can lose anything."""
    cases = [(terms, case) for terms in sets if (case := estimator_inputs(book, [terms], simulation.sampler))]
    outcomes: dict[str, EstimatorResult] = {}
    for first in range(0, len(cases), _SETS_AT_ONCE):
        some = cases[first : first + _SETS_AT_ONCE]
        found = driver.pursue(
            {Subject(book, [terms]): estimator_steps(case, simulation) for terms, case in some}
        )
        outcomes |= {subject.sets[0].netting_set: outcome for subject, outcome in found.items()}
    return outcomes


def with_cva(book: Book, name: str, figures: XvaResult, cva: Estimate) -> XvaResult:
    """With a better CVA_I. CVA_W keeps its ratio to it, which takes whole paths and so is the cube's."""
    independent, dependent = figures.estimates["cva_i"], figures.estimates["cva_w"]
    link = wrong_way_model(book.counterparties[book.netting_sets[name].counterparty])
    ratio = dependent.over(independent) if link.by_path and independent.value else Estimate(link.multiplier)
    estimates: Mapping[str, Estimate] = {**figures.estimates, "cva_i": cva, "cva_w": cva.times(ratio)}
    return replace(figures, estimates=estimates)
