"""The time-grid bias of each netting set's CVA_I."""

from collections.abc import Callable, Mapping, Sequence

from cvagraph.analytics.estimation.driver import DrawSettings, EstimatorDriver, Runner, Subject
from cvagraph.book.book import Book
from cvagraph.engine.plan import Plan
from cvagraph.engine.results import Results
from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.bias import PROBE_PATHS, Probe, extrapolation_weights, implied_survival
from cvagraph_core.estimators.designs import OnGrid
from cvagraph_core.estimators.estimator import EstimatorResult, Sample
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.curve import Curve
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.valuation.method import METHODS

_QUICKLY_PREPARED = 10.0
_AFFORDABLE = 1000.0
"""In `Method.cost`: a probe prepares every trade again, which for the costly ones means a second fit."""
_MOST_DATES_PROBED = 500
_GROUPS_AT_ONCE = 8

OnDates = tuple[Sequence[NettingSet], Floats]
"""Netting sets, and the grid whose bias is wanted."""


def grid_bias(
    runner: Runner, book: Book, plan: Plan, results: Results, outcomes: Mapping[str, EstimatorResult]
) -> dict[str, Estimate]:
    """By netting set. `outcomes` are of the sets whose CVA is not the cube's."""
    rule, sampler = book.metrics.cva_rule, book.simulator.sampler

    def survival(terms: NettingSet) -> Curve:
        curve = book.counterparties[terms.counterparty].survival(book.market)
        return curve or implied_survival(book.grid, results.default_probability[terms.counterparty], rule)

    found = {name: outcome.bias for name, outcome in outcomes.items() if outcome.bias is not None}
    probed: list[OnDates] = [
        ([book.netting_sets[name]], outcome.grid)
        for name, outcome in outcomes.items()
        if outcome.bias is None and outcome.grid is not None
    ]
    sizes = batch_sizes(sampler, plan.paths)
    for group in plan.groups:
        on_cube = [terms for terms in group.sets if terms.netting_set not in outcomes]
        if chosen := [terms for terms in on_cube if _is_probed(book, terms)]:
            probed.append((chosen, book.grid))
        for terms in (terms for terms in on_cube if terms not in chosen):
            weights = _loss(book, terms) * extrapolation_weights(book.grid, survival(terms), rule)
            totals = weights @ results.netting_sets[terms.netting_set].discounted_by_batch
            found[terms.netting_set] = Estimate.of_batches(totals, sizes)

    for first in range(0, len(probed), _GROUPS_AT_ONCE):
        found |= probed_bias(runner, book, probed[first : first + _GROUPS_AT_ONCE], survival)
    return found


def probed_bias(
    runner: Runner, book: Book, groups: Sequence[OnDates], survival: Callable[[NettingSet], Curve]
) -> dict[str, Estimate]:
    seed, rule = book.settings.simulation.seed, book.metrics.cva_rule
    requests = [
        (Subject(book, sets), Sample(OnGrid(Probe(grid, seed).dates, None), range(PROBE_PATHS), "bias"))
        for sets, grid in groups
    ]
    # Bias belongs to the grid, so it is measured on the quietest draws, whatever the job's sampler.
    found = EstimatorDriver(runner, book, DrawSettings("sobol", seed), "bias").totals(requests)
    sizes = batch_sizes(SAMPLERS["sobol"](0), PROBE_PATHS)
    return {
        terms.netting_set: Probe(grid, seed).bias(total, sizes, survival(terms), rule) * _loss(book, terms)
        for (sets, grid), totals in zip(groups, found, strict=True)
        for terms, total in zip(sets, totals, strict=True)
    }


def _loss(book: Book, terms: NettingSet) -> float:
    return 1 - book.counterparties[terms.counterparty].recovery


def _is_probed(book: Book, terms: NettingSet) -> bool:
    simulation = book.settings.simulation
    if simulation.grid_bias != "auto":
        return simulation.grid_bias == "probe"
    costs = (METHODS[book.methods[k]].cost for k in book.trades_of[terms.netting_set])
    costly = sum(cost for cost in costs if cost > _QUICKLY_PREPARED)
    return costly < _AFFORDABLE and len(book.grid) <= _MOST_DATES_PROBED
