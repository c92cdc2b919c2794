"""A run's folder, on a file system or an object store. A file in it is either whole or absent."""

import errno
import glob
import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cvagraph_core.parsing import PARSER
from cvagraph_core.problems import CvagraphError

UNFINISHED = ".unfinished"
"""The suffix of a file that is still being written, or whose writer was killed."""

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_REQUESTS_AT_ONCE = 8
_REMEDIES = {
    errno.ENOSPC: "The disk is full: free some space, then run the same command again.",
    errno.EDQUOT: "The disk quota is used up: free some space, then run the same command again.",
    errno.EROFS: "Choose a folder that can be written.",
    errno.EACCES: "Check the permissions and credentials, or choose another folder.",
    errno.ENOTDIR: "A file stands where a folder is needed.",
    errno.EEXIST: "A file stands where a folder is needed.",
}


class StoreError(CvagraphError):
    """A run's store could not be read or written, or does not hold what it should."""


class MissingFileError(StoreError):
    """The store answered, and the file is not there."""


class RunFolder:
    """A local path or an fsspec URL. Names within it are relative and use `/`.

    It holds nothing but its location, so it travels in tasks. Each process finds its own credentials.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location).removeprefix("file://")
        self.is_local = "://" not in text
        at_home = os.path.expanduser(text)  # noqa: PTH111 (pathlib's raises for a name such as ~results)
        self.url = str(Path(at_home).resolve()) if self.is_local else text.rstrip("/")

    def __repr__(self) -> str:
        return f"RunFolder({self.url!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RunFolder) and other.url == self.url

    def __hash__(self) -> int:
        return hash(self.url)

    def __truediv__(self, name: str) -> "RunFolder":
        return RunFolder(self.locate(name))

    def locate(self, name: str) -> str:
        """The path or URL of `name`. Names also come from stored files, so none may lead outside."""
        if name.startswith("/") or ".." in name.replace("\\", "/").split("/"):
            raise StoreError(f'"{name}" is not a name within {self.url}.')
        return f"{self.url}/{name}" if name else self.url

    def exists(self, name: str) -> bool:
        with self._explained("look for", name) as path:
            return Path(path).exists() if self.is_local else bool(self._remote().exists(path))

    def read_bytes(self, name: str) -> bytes:
        with self._explained("read", name) as path:
            return Path(path).read_bytes() if self.is_local else self._remote().cat_file(path)

    def write_bytes(self, name: str, data: bytes, *more: bytes) -> None:
        """Replace `name` in one step by `data`, followed by `more`."""
        with self._explained("write", name) as path:
            if self.is_local:
                _replace(Path(path), (data, *more))
            else:
                self._remote().pipe_file(path, b"".join((data, *more)))

    def create(self, name: str, data: bytes) -> bool:
        """Write `name` unless it exists. Of several processes that try at once, one succeeds."""
        with self._explained("write", name) as path:
            if self.is_local:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                if self.is_local:
                    _create(Path(path), data)
                else:
                    self._remote().pipe_file(path, data, mode="create")
                return True
        return False

    def copy_from(self, source: "RunFolder", name: str) -> None:
        """Take over a file of another folder. Files are replaced and never edited, so a hard link will do."""
        if self.is_local and source.is_local:
            with suppress(OSError):
                Path(self.locate(name)).parent.mkdir(parents=True, exist_ok=True)
                os.link(source.locate(name), self.locate(name))
                return
        elif self.url.split("://")[0] == source.url.split("://")[0]:
            with self._explained("write", name) as path:
                self._remote().cp_file(source.locate(name), path)
                return
        self.write_bytes(name, source.read_bytes(name))

    def read_json(self, name: str) -> Any:
        try:
            return json.loads(self.read_bytes(name))
        except (ValueError, RecursionError) as error:
            raise StoreError(f"{self.locate(name)} is damaged: it is not JSON ({error}).") from error

    def write_json(self, name: str, obj: Any) -> None:
        self.write_bytes(name, json.dumps(obj, indent=1, ensure_ascii=False).encode(), b"\n")

    def read_arrays(self, name: str) -> dict[str, NDArray[Any]]:
        return arrays_from(self.read_bytes(name), self.locate(name))

    def write_arrays(self, name: str, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Store as npz. Equal arrays give equal bytes, so a task that runs twice writes the same file."""
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            for key, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        self.write_bytes(name, data.getvalue())

    def remove(self, name: str = "") -> None:
        """Delete a file, or a subfolder with all in it. It need not exist."""
        with self._explained("delete", name) as path, suppress(FileNotFoundError):
            if not self.is_local:
                self._remote().rm(glob.escape(path), recursive=True)  # it takes patterns
            elif Path(path).is_dir() and not Path(path).is_symlink():
                shutil.rmtree(path)
            else:
                Path(path).unlink()

    def sweep(self) -> None:
        """Delete the part-written files that killed processes left. An object store keeps none."""
        if self.is_local:
            for name in self.walk():
                if name.endswith(UNFINISHED):
                    self.remove(name)

    def walk(self) -> Sequence[str]:
        """The names of all files, at any depth."""
        with self._explained("list", "") as root:
            if self.is_local:
                found = [f"{folder}/{file}" for folder, _, files in os.walk(root) for file in files]
                return [name[len(root) + 1 :].replace(os.sep, "/") for name in found]
            prefix = self._remote()._strip_protocol(root)
            return [name[len(prefix) + 1 :] for name in self._remote().find(root)]

    def list(self, subfolder: str = "") -> list[str]:
        """The sorted bare names of the files and folders directly in `subfolder`; none if it is absent."""
        paths: Sequence[str | Path] = []
        with self._explained("list", subfolder) as path, suppress(FileNotFoundError):
            paths = [*Path(path).iterdir()] if self.is_local else self._remote().ls(path, detail=False)
        return sorted(Path(found).name for found in paths if not str(found).endswith(UNFINISHED))

    def _remote(self) -> Any:
        import fsspec

        # Other processes write here too, so a remembered listing would soon be wrong.
        return fsspec.filesystem(self.url.split("://")[0], use_listings_cache=False)

    @contextmanager
    def _explained(self, action: str, name: str) -> Iterator[str]:
        path = self.locate(name)
        try:
            yield path
        except ImportError as error:
            raise StoreError(f"Cannot {action} {path}: {error}. For S3, install cvagraph[s3].") from error
        except OSError as error:
            if isinstance(error, FileNotFoundError) and action == "read":
                raise MissingFileError(f"{path} is missing.") from error
            remedy = _REMEDIES.get(error.errno or 0, "")
            raise StoreError(
                f"Cannot {action} {path}: {error.strerror or error}. {remedy}".strip()
            ) from error
        except Exception as error:  # an object store's client has its own errors, with no common base
            raise StoreError(f"Cannot {action} {path}: {error}") from error


def arrays_from(data: bytes, place: str) -> dict[str, NDArray[Any]]:
    try:
        with PARSER, np.lib.npyio.NpzFile(io.BytesIO(data), allow_pickle=False) as arrays:
            return dict(arrays)
    except (ValueError, EOFError, OSError, NotImplementedError, zipfile.BadZipFile) as error:
        raise StoreError(f"{place} is damaged: {error}") from error


def side_by_side(action: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Act on many files. An object store is slow to answer, and answers many at once."""
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        return list(pool.map(action, items))
    finally:
        pool.shutdown(cancel_futures=True)


def _create(path: Path, data: bytes) -> None:
    file = path.open("xb")
    try:
        with file:
            file.write(data)
    except BaseException:
        path.unlink()
        raise


def _replace(path: Path, parts: tuple[bytes, ...]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}{UNFINISHED}")
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
        draft.replace(path)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
