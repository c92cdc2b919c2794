"""The simulate and value stages: one block of paths goes into the cube."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvagraph.engine.layout import OWN, REAL_WORLD, variable_of
from cvagraph.engine.plan import kept_bytes
from cvagraph.engine.stages.exercises import GroupExercises
from cvagraph.engine.stages.own_dates import OwnBlock, OwnTrades
from cvagraph.engine.stages.prepare import GroupTerms
from cvagraph.engine.stages.receipt import Receipt
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.allocation import contributions, loss_by_path
from cvagraph_core.exposure.block import BlockExposure, PreparedTrades, set_values
from cvagraph_core.exposure.csa import CUBE_ARRAYS
from cvagraph_core.models.paths import USUAL_MEMORY
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.problems import CvagraphError
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.valuation.method import keeping
from cvagraph_core.valuation.trade_values import Allowance
from cvagraph_storage.cube import Cube


def simulate(
    simulator: Simulator, paths: range, mpors: tuple[float, ...], memory: int = USUAL_MEMORY
) -> Scenarios:
    """The margin calls that every group will ask about are bridged here, once."""
    scenarios = simulator(paths, memory)
    scenarios.gaussian.keep(np.concatenate([[], *(np.maximum(simulator.grid - mpor, 0.0) for mpor in mpors)]))
    return scenarios


def store_scenarios(cube: Cube, name: str, scenarios: Scenarios) -> Receipt:
    times, first = scenarios.grid[:, None], int(scenarios.paths[0])
    checksums = cube.write("deflator", (0, first), scenarios.deflator(times))
    for prefix, measured in _measures(cube, scenarios).items():
        for k, factor in enumerate(scenarios.model.factors):
            checksums |= cube.write(prefix + "scenario", (k, 0, first), measured.level(factor, times)[None])
    return Receipt(checksums).write(cube.folder, name)


def value(
    cube: Cube,
    name: str,
    scenarios: Scenarios,
    group: GroupTerms,
    weights: Sequence[Floats],
    *trades: PreparedTrades | OwnTrades,
) -> Receipt:
    checksums: dict[str, int] = {}
    measures, first, (prepared, own) = _measures(cube, scenarios), int(scenarios.paths[0]), by_dates(trades)
    allowance = Allowance(kept_bytes(len(group.csas), len(scenarios.grid), len(scenarios.paths)))
    kept = [replace(each, valuer=keeping(each.valuer, allowance)) for each in prepared]
    for prefix, measured in reversed(measures.items()):  # the risk-neutral one last
        between = None if group.own_rows is None else OwnBlock(group, own, measured)
        totals = set_values(group.csas, prepared if prefix else kept, measured, scenarios.grid)
        _refuse_overflow(totals, group)
        found = (
            between.value(totals, None if prefix else weights)
            if between
            else BlockExposure.of(group.csas, totals, measured)
        )
        for field in CUBE_ARRAYS:
            if (variable := prefix + variable_of(field)) in cube.variables:
                checksums |= cube.write(variable, (group.first, 0, first), found.stacked(field))
        for variable in _on_own_dates(cube, prefix) if between and group.own_rows else ():
            assert between and group.own_rows
            checksums |= cube.write(
                OWN + prefix + variable, (group.own_rows.start, first), between.rows[variable]
            )
    written = Receipt(
        checksums, exercises=GroupExercises.of(prepared, measures.get(REAL_WORLD, scenarios), scenarios)
    )
    return with_losses(written, found, between, scenarios, group, weights, kept).write(cube.folder, name)


def by_dates(trades: Sequence[PreparedTrades | OwnTrades]) -> tuple[list[PreparedTrades], list[OwnTrades]]:
    """Those for the grid, and those for each set's own dates. Dask hands them to a task as one list."""
    on_grid = [each for each in trades if isinstance(each, PreparedTrades)]
    return on_grid, [each for each in trades if isinstance(each, OwnTrades)]


def with_losses(
    receipt: Receipt,
    found: BlockExposure,
    between: OwnBlock | None,
    scenarios: Scenarios,
    group: GroupTerms,
    weights: Sequence[Floats],
    prepared: Sequence[PreparedTrades],
) -> Receipt:
    deflator = scenarios.remembered(
        "deflator on the grid", lambda: scenarios.deflator(scenarios.grid[:, None]).astype(np.float32)
    )
    sets = zip(group.csas, weights, strict=True)
    on_grid = np.array([own if csa.dates is None else own[~csa.dates.is_own] for csa, own in sets])
    parts = np.concatenate([[], *contributions(group.csas, prepared, found, scenarios, deflator, on_grid)])
    loss = loss_by_path(found, deflator, on_grid)
    if between:
        parts, loss = parts + between.contributions, loss + between.loss
    by_batch = batch_totals(loss, scenarios.sampler, int(scenarios.paths[0]))
    return replace(receipt, contributions=parts, loss=by_batch)


def _on_own_dates(cube: Cube, prefix: str) -> list[str]:
    """The variables of one measure, without their prefixes."""
    names = [name.removeprefix(OWN) for name in cube.variables if name.startswith(OWN)]
    return [name.removeprefix(prefix) for name in names if name.startswith(REAL_WORLD) == bool(prefix)]


def _measures(cube: Cube, scenarios: Scenarios) -> dict[str, Scenarios]:
    real_world = {REAL_WORLD: scenarios.under_real_world()} if REAL_WORLD + "value" in cube.variables else {}
    return {"": scenarios, **real_world}


def _refuse_overflow(totals: Mapping[str, Floats], group: GroupTerms) -> None:
    for array in totals.values():
        for csa, values in zip(group.csas, array, strict=True):
            if not np.isfinite(values.max()) or not np.isfinite(values.min()):
                raise CvagraphError(
                    f'The value of netting set "{csa.name}" overflows on some paths. '
                    "Check the units of its notionals, and of its factors' vols and mean reversions."
                )
