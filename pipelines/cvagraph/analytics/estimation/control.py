"""The control variate on a stored cube: fitted on its first paths, then evaluated on every block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.control import CrossedControl
from cvagraph_core.exposure.block import Exposures
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.errors import batch_sizes, batch_totals
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_storage.cube import Cube

_STAGE = "control"
_FITTED_PATHS = 2048


@dataclass(frozen=True)
class _Group:
    first: int
    sets: Sequence[NettingSet]
    loss_rates: Floats
    """(set, date)."""


def controlled_cva(engine: Engine, cube: Cube, results: Results) -> dict[str, Estimate]:
    """CVA_I by netting set."""
    book, plan = engine.book, engine.plan
    if not book.model.state.size:
        return {}

    def loss_rate(terms: NettingSet) -> Floats:
        return (1 - book.counterparties[terms.counterparty].recovery) * results.default_probability[
            terms.counterparty
        ]

    groups = [
        _Group(group.first, group.sets, np.array([*map(loss_rate, group.sets)])) for group in plan.groups
    ]
    pilot = engine.scenarios(range(min(plan.paths, _FITTED_PATHS)))
    fits = [engine.submit(_STAGE, _fit, cube, group, pilot) for group in groups]
    tasks = (
        ((k, block), engine.submit(_STAGE, _totals, group, fits[k], scenarios))
        for block, scenarios in enumerate(map(engine.scenarios, plan.blocks))
        for k, group in enumerate(groups)
    )
    found = dict(engine.gather(_STAGE, tasks, len(plan.blocks) * len(groups)))
    sizes, better = batch_sizes(book.simulator.sampler, plan.paths), {}
    for k, group in enumerate(groups):
        totals = np.sum([found[k, block] for block in range(len(plan.blocks))], axis=0)
        for terms, total in zip(group.sets, totals, strict=True):
            plain = results.netting_sets[terms.netting_set].estimates["cva_i"]
            controlled = plain - Estimate.of_batches(total, sizes)
            better[terms.netting_set] = controlled if controlled.value > 0 else plain
    return better


def _fit(cube: Cube, group: _Group, pilot: Scenarios) -> list[CrossedControl]:
    fits = []
    for place, terms in enumerate(group.sets, start=group.first):
        region = (slice(place, place + 1), slice(None), slice(0, len(pilot.paths)))
        found = Exposures(
            cube.read("value", *region),
            collateral=cube.read("collateral", *region) if terms.collateral else None,
            gross=None if terms.netting else cube.read("gross", *region),
        )
        fits.append(CrossedControl.fitted(pilot, found.net(0, terms), found.positive(0, terms)))
    return fits


def _totals(group: _Group, fits: Sequence[CrossedControl], scenarios: Scenarios) -> Floats:
    noise = [control.noise(scenarios, rates) for control, rates in zip(fits, group.loss_rates, strict=True)]
    return batch_totals(np.array(noise), scenarios.sampler, int(scenarios.paths[0]))
