"""The control variate on a stored cube: fitted on its first paths, then evaluated on every block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph.engine import Engine
from cvagraph.results import Results
from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.control import Control
from cvagraph_core.estimators.estimate import Estimate
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.errors import batch_sizes, batch_totals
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
        return (1 - book.counterparties[terms.counterparty].recovery) * results.default_mass[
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


def _halves(scenarios: Scenarios) -> list[np.ndarray]:
    """Even and odd batches. Each is controlled by the fit to the other, which keeps CVA unbiased."""
    odd = scenarios.sampler.batch(scenarios.paths) % 2 == 1
    return [~odd, odd]


def _fit(cube: Cube, group: _Group, pilot: Scenarios) -> list[list[Control]]:
    """By set and half."""
    times, fits = pilot.grid[:, None], []
    state, deflator = pilot.state(times), pilot.deflator(times)
    covariance = pilot.model.state.covariance(0.0, pilot.grid)
    for place, terms in enumerate(group.sets, start=group.first):
        region = (slice(place, place + 1), slice(None), slice(0, len(pilot.paths)))
        net = cube.read("value", *region)[0] - (
            cube.read("collateral", *region)[0] if terms.collateral else 0
        )
        positive = np.maximum(net, 0) if terms.netting else cube.read("gross", *region)[0]
        net, positive = net * deflator, positive * deflator
        fits.append(
            [
                Control.fitted(state[..., half], covariance, net[:, half], positive[:, half])
                for half in _halves(pilot)
            ]
        )
    return fits


def _totals(group: _Group, fits: Sequence[Sequence[Control]], scenarios: Scenarios) -> Floats:
    state, losses = scenarios.state(scenarios.grid[:, None]), np.zeros((len(fits), len(scenarios.paths)))
    for side, half in enumerate(_halves(scenarios)):
        own = np.ascontiguousarray(state[..., half])
        for k, controls in enumerate(fits):
            losses[k, half] = group.loss_rates[k] @ controls[1 - side](own)
    return batch_totals(losses, scenarios.sampler, int(scenarios.paths[0]))
