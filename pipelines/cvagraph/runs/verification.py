"""Checking every byte of a stored run against what was recorded when it was written."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from cvagraph.engine.stages.receipt import RECEIPTS, Receipt, digest
from cvagraph.reporting.run_tables import INPUTS
from cvagraph_storage.cube import CUBE, Cube
from cvagraph_storage.folder import RunFolder, StoreError, side_by_side
from cvagraph_storage.manifest import MANIFEST, is_intact, read_manifest, read_vouched


def damage(folder: RunFolder) -> list[str]:
    """All that is wrong with the run in `folder`; nothing for a complete and undamaged one."""
    try:
        return list(_findings(folder))
    except StoreError as error:
        return [str(error)]


def _findings(folder: RunFolder) -> Iterator[str]:
    manifest = read_manifest(folder)
    if not is_intact(manifest):
        yield f"{folder.locate(MANIFEST)} has been changed since it was written."
        return
    if manifest["state"] != "complete":
        yield f'The run in {folder.url} is not complete: its state is "{manifest["state"]}".'
        return
    files = manifest["files"] | {
        f"{INPUTS}/{name}": expected for name, expected in manifest["inputs"].items()
    }
    faults = _failures(partial(read_vouched, folder, name, expected) for name, expected in files.items())
    yield from faults
    if not any(folder.locate(f"{CUBE}/zarr.json") in fault for fault in faults):
        yield from _cube_findings(Cube(folder), manifest["receipts"])


def _cube_findings(cube: Cube, recorded: str) -> Iterator[str]:
    checksums: dict[str, int] = {}

    def note(name: str) -> None:
        checksums.update(Receipt.read(cube.folder, name).checksums)

    yield from _failures(partial(note, name) for name in cube.folder.list(RECEIPTS))
    if digest(cube.folder) != recorded:
        yield f"{cube.folder.locate(RECEIPTS)} has changed: a receipt is lost, damaged or another run's."
    keys = [key for name in cube.variables for key in cube.layout(name).chunk_keys()]
    yield from _failures(partial(cube.confirm, key, checksums.get(key)) for key in keys)


def _failures(checks: Iterable[Callable[[], object]]) -> list[str]:
    def failure(check: Callable[[], object]) -> str:
        try:
            check()
        except StoreError as error:
            return str(error)
        return ""

    return [message for message in side_by_side(failure, checks) if message]
