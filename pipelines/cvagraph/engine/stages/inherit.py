"""Blocks that need no valuing: those of an earlier attempt, and those of a run that is built on."""

from dataclasses import dataclass

from cvagraph.engine.cube_reader import CubeReader
from cvagraph.engine.plan import Shape
from cvagraph.engine.stages.prepare import GroupTerms
from cvagraph.engine.stages.receipt import Receipt
from cvagraph.engine.stages.value import with_losses
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.block import BlockExposure, PreparedTrades
from cvagraph_core.exposure.csa import Exposure
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_storage.cube import Cube
from cvagraph_storage.folder import StoreError


@dataclass(frozen=True)
class BaseRun:
    """A finished run whose blocks a new one takes over."""

    cube: Cube
    shape: Shape
    receipts: frozenset[str]
    same_losses: bool
    """If not, each trade's part in CVA must be worked out again."""


def is_sound(cube: Cube, name: str) -> bool:
    """Whether the task of this receipt left every chunk as it says. A crash can lose any of them."""
    try:
        for key, checksum in Receipt.read(cube.folder, name).checksums.items():
            cube.confirm(key, checksum)
    except StoreError:
        return False
    return True


def adopt(source: Cube, cube: Cube, name: str) -> Receipt:
    return _copy_chunks(source, cube, name).write(cube.folder, name)


def adopt_for_new_losses(
    source: Cube,
    cube: Cube,
    name: str,
    scenarios: Scenarios,
    group: GroupTerms,
    weights: Floats,
    *prepared: PreparedTrades,
) -> Receipt:
    """As `value`, with the exposures read instead of computed."""
    copied = _copy_chunks(source, cube, name)
    stored = CubeReader(cube, range(int(scenarios.paths[0]), int(scenarios.paths[-1]) + 1))
    arrays = (
        {name: stored.amount(name, csa.name, stored.dates) for name in csa.stores} for csa in group.csas
    )
    found = BlockExposure([Exposure(**each) for each in arrays])
    return with_losses(copied, found, scenarios, group, weights, prepared).write(cube.folder, name)


def _copy_chunks(source: Cube, cube: Cube, name: str) -> Receipt:
    with source.unreplaced():
        receipt = Receipt.read(source.folder, name)
        for key, checksum in receipt.checksums.items():
            source.confirm(key, checksum)
            cube.copy_from(source, key)
    return receipt
