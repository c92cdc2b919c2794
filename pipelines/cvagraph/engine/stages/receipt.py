"""What a task leaves behind once its chunks are written."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cvagraph.engine.stages.exercises import GroupExercises
from cvagraph_core.arrays import Floats
from cvagraph_storage.folder import RunFolder, StoreError, side_by_side

RECEIPTS = "receipts"
_EXERCISE = "exercise_"


def receipt_name(paths: range, group: int | None) -> str:
    """Of a value task, or with no group, of the task that stores the block's scenarios."""
    part = "scenarios" if group is None else f"group-{group:05}"
    return f"paths-{paths.start:08}-{paths.stop:08}-{part}.npz"


def digest(folder: RunFolder) -> str:
    """One fingerprint for all the receipts, and through their checksums, for the cube."""
    paths = [f"{RECEIPTS}/{name}" for name in folder.list(RECEIPTS)]
    hashes = side_by_side(
        lambda path: hashlib.sha256(path.encode() + folder.read_bytes(path)).digest(), paths
    )
    return hashlib.sha256(b"".join(hashes)).hexdigest()


@dataclass(frozen=True)
class Receipt:
    checksums: Mapping[str, int]
    """Of each chunk written, by its key in the cube."""
    contributions: Floats = field(default_factory=lambda: np.zeros(0))
    """(trade,), in the order of the group's parts: contribution to CVA_I, summed over the block's paths."""
    loss: Floats = field(default_factory=lambda: np.zeros(0))
    """(batch,): the group's CVA_I, summed over the block's paths. It gives the running estimate."""
    exercises: GroupExercises = field(default_factory=GroupExercises)

    def write(self, folder: RunFolder, name: str) -> Self:
        arrays = {
            "chunks": np.array(list(self.checksums), dtype=str),
            "checksums": np.array(list(self.checksums.values()), dtype=np.uint32),
            "contributions": self.contributions,
            "loss": self.loss,
        }
        if self.exercises.trades.size:
            arrays |= {_EXERCISE + part: array for part, array in vars(self.exercises).items()}
        folder.write_arrays(f"{RECEIPTS}/{name}", arrays)
        return self

    @classmethod
    def read(cls, folder: RunFolder, name: str) -> Self:
        arrays = folder.read_arrays(f"{RECEIPTS}/{name}")
        exercises = {
            part: arrays.pop(_EXERCISE + part)
            for part in vars(GroupExercises())
            if _EXERCISE + part in arrays
        }
        if arrays.keys() != {"chunks", "checksums", "contributions", "loss"}:
            raise StoreError(f"{folder.locate(f'{RECEIPTS}/{name}')} is damaged: it is not a receipt.")
        checksums = dict(zip(arrays["chunks"].tolist(), arrays["checksums"].tolist(), strict=True))
        return cls(checksums, arrays["contributions"], arrays["loss"], GroupExercises(**exercises))
