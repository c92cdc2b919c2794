"""The part of the zarr v3 format that the cube uses: array metadata, and a chunk's bytes.

The zarr library costs half a second to import, reads a lost chunk as a fill value and leaves out chunks
that equal it. So the bytes are made here, and the tests read them back with the library.

A chunk is a zstd frame followed by its CRC-32C. At the level used, zstd copies simulated values through
at nearly the speed of memory and squeezes out only runs of zeros: matured trades, and sets without
collateral. Every chunk is written, so one that is absent is lost.
"""

import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import zstd
from numpy.typing import NDArray

_FASTEST_USEFUL_LEVEL = -1000
_CHECKSUM = struct.Struct("<I")


def array_metadata(
    dtype: np.dtype[Any],
    dimensions: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    attributes: Mapping[str, Any],
) -> dict[str, Any]:
    is_text = dtype.kind in "OUT"
    serialiser = (
        {"name": "vlen-utf8", "configuration": {}}
        if is_text
        else {"name": "bytes", "configuration": {"endian": "little"}}
    )
    return {
        "zarr_format": 3,
        "node_type": "array",
        "data_type": "string" if is_text else dtype.name,
        "dimension_names": list(dimensions),
        "shape": [int(size) for size in shape],
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [int(size) for size in chunks]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        # Other readers show a lost chunk as the fill value, which should not pass for an amount.
        "fill_value": "" if is_text else {"f": "NaN", "b": False}.get(dtype.kind, 0),
        "codecs": [
            serialiser,
            {"name": "zstd", "configuration": {"level": _FASTEST_USEFUL_LEVEL, "checksum": False}},
            {"name": "crc32c"},
        ],
        "attributes": dict(attributes),
    }


def encode_numbers(chunk: NDArray[Any]) -> bytes:
    """The frame of a contiguous, little-endian chunk."""
    octets = chunk.reshape(-1).view(np.uint8)
    if not octets[:256].any() and not octets.max():
        return _zeros(octets.size)
    return zstd.compress(octets, _FASTEST_USEFUL_LEVEL)


def decode_numbers(frame: memoryview, chunk: NDArray[Any]) -> None:
    """Fill `chunk` from its frame. Raises ValueError if the frame is of another size."""
    if _content_size(frame) != chunk.nbytes:
        raise ValueError("it has the wrong size")
    try:
        zstd.decompress(frame, chunk.reshape(-1).view(np.uint8))
    except RuntimeError as error:
        raise ValueError(str(error)) from error


def encode_texts(texts: NDArray[Any]) -> bytes:
    from numcodecs import VLenUTF8

    return zstd.compress(VLenUTF8().encode(texts.astype(object)), 1)


def decode_texts(frame: memoryview) -> NDArray[np.object_]:
    from numcodecs import VLenUTF8

    return VLenUTF8().decode(zstd.decompress(frame))


def seal(frame: bytes) -> tuple[int, bytes]:
    """A frame's checksum, and the bytes that follow the frame in its file."""
    checksum = google_crc32c.value(frame)
    return checksum, _CHECKSUM.pack(checksum)


def unseal(stored: bytes) -> tuple[int, memoryview]:
    """The checksum and frame of a chunk's file. Raises ValueError if they disagree."""
    frame = memoryview(stored)[: -_CHECKSUM.size]
    checksum = google_crc32c.value(np.frombuffer(frame, np.uint8))
    if not frame or _CHECKSUM.pack(checksum) != stored[-_CHECKSUM.size :]:
        raise ValueError("its checksum does not match")
    return checksum, frame


@lru_cache(maxsize=16)
def _zeros(size: int) -> bytes:
    return zstd.compress(np.zeros(size, np.uint8), 1)


def _content_size(frame: memoryview) -> int:
    """Frame_Content_Size in a zstd header without a dictionary (RFC 8878, section 3.1.1.1)."""
    descriptor = frame[4] if len(frame) > 4 else 0
    single_segment = descriptor >> 5 & 1
    width = (single_segment, 2, 4, 8)[descriptor >> 6]
    start = 6 - single_segment
    return int.from_bytes(frame[start : start + width], "little") + (256 if width == 2 else 0)
