"""The control variate on a stored cube: fitted on its first paths, then evaluated on every block."""

from collections.abc import Sequence

import numpy as np

from cvagraph.analytics.estimation.estimators import with_cva
from cvagraph.engine.cube_reader import CubeReader
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.arrays import Floats
from cvagraph_core.estimators.control import CrossedControl
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.xva.adjustments import CVA_I
from cvagraph_storage.cube import Cube

_STAGE = "control"
_FITTED_PATHS = 2048


def control_variate(engine: Engine, results: Results) -> Results:
    """For the sets whose CVA is the cube's. An estimator fits its own."""
    book = engine.book
    on_cube = book.netting_sets.keys() - results.estimators.keys()
    if not (book.settings.simulation.control_variate and book.model.state.size and on_cube):
        return results
    members = (
        [book.csas[s.netting_set] for s in group.sets if s.netting_set in on_cube]
        for group in engine.plan.groups
    )
    groups, pilot, calls = (
        list(filter(None, members)),
        engine.scenarios(range(min(engine.paths, _FITTED_PATHS))),
        [],
    )
    for csas in groups:
        weights = np.array([CVA_I.weights(results.credit[csa.terms.counterparty]) for csa in csas])
        calls.append((_noise, engine.executor.submit(_STAGE, _fit, engine.cube, csas, pilot), weights))
    better = {}
    for csas, totals in zip(groups, engine.sum(_STAGE, calls), strict=True):
        for csa, noise in zip(csas, totals, strict=True):
            plain = results.netting_sets[csa.name]
            if (cva := plain.xva["cva_i"] - engine.mean(noise)).value > 0:
                better[csa.name] = with_cva(
                    plain, results.credit[csa.terms.counterparty], cva, "control variate"
                )
    return results.adding(better)


def _fit(cube: Cube, csas: Sequence[Csa], pilot: Scenarios) -> list[CrossedControl]:
    stored = CubeReader(cube, range(len(pilot.paths)))
    exposures = (stored.exposure(csa, stored.dates) for csa in csas)
    return [CrossedControl.fitted(pilot, exposure.net, exposure.positive) for exposure in exposures]


def _noise(scenarios: Scenarios, fits: Sequence[CrossedControl], weights: Floats) -> Floats:
    noise = [control.noise(scenarios, by_date) for control, by_date in zip(fits, weights, strict=True)]
    return batch_totals(np.array(noise), scenarios.sampler, int(scenarios.paths[0]))
