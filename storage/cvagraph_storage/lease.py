"""One writer per folder, on any store, with nothing to clean up by hand after a crash.

The holder keeps rewriting a file `.lease-N`. A newcomer that sees it change is refused. If the holder's
process is known to be gone, or the file stands still, the newcomer creates `.lease-N+1`, which only one
can do. No two machines' clocks are compared.
"""

import json
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from cvagraph_storage.folder import MissingFileError, RunFolder, StoreError

HEARTBEAT_SECONDS = 2.0
EXPIRY_SECONDS = 30.0

_NAME = re.compile(r"\.lease-(\d+)")


class FolderInUseError(StoreError):
    """Another process is writing to the folder."""


@dataclass(frozen=True)
class Lease:
    """Travels to the workers, which can then tell whether they see the holder's folder."""

    folder: RunFolder
    number: int
    token: str

    @property
    def name(self) -> str:
        return f".lease-{self.number}"

    def is_held(self) -> bool:
        return (
            _newest(self.folder) == self.number and _holder(self.folder, self.name).get("token") == self.token
        )

    def confirm(self) -> None:
        if not self.is_held():
            raise FolderInUseError(
                f"{self.folder.url} was taken over or deleted while this run was writing it."
            )


def is_lease(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


@contextmanager
def hold(folder: RunFolder) -> Iterator[Lease]:
    """Be the folder's only writer. Raises FolderInUseError if it has a live one."""
    holder = {
        "token": uuid.uuid4().hex,
        "host": socket.gethostname(),
        "machine": _machine(),
        "pid": os.getpid(),
        "started": _start_of(os.getpid()),
    }
    lease = _acquire(folder, holder)
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(lease, holder, released), daemon=True)
    heart.start()
    try:
        yield lease
    finally:
        released.set()
        heart.join()
        with suppress(StoreError):  # a lease that stays behind expires
            if _holder(folder, lease.name).get("token") == lease.token:
                folder.remove(lease.name)


def _acquire(folder: RunFolder, holder: dict[str, Any]) -> Lease:
    while True:
        last = _newest(folder)
        if last and not _is_abandoned(folder, f".lease-{last}"):
            continue
        lease = Lease(folder, last + 1, holder["token"])
        if folder.create(lease.name, json.dumps(holder).encode()):
            for name in filter(is_lease, folder.list()):
                if int(name.removeprefix(".lease-")) < lease.number:
                    folder.remove(name)
            return lease


def _is_abandoned(folder: RunFolder, name: str) -> bool:
    """True if its holder is dead, False if it was given up meanwhile; raises if its holder lives."""
    holder = _holder(folder, name)
    if holder.get("machine") == _machine() and isinstance(holder.get("pid"), int):
        started = _start_of(holder["pid"])
        if started is None or abs(started - holder.get("started", 0)) > 2:
            return True
        raise _in_use(folder, holder)
    deadline = time.monotonic() + EXPIRY_SECONDS
    while folder.exists(name):
        if (now := _holder(folder, name)) and now != holder:
            raise _in_use(folder, now)
        if time.monotonic() > deadline:
            return True
        time.sleep(HEARTBEAT_SECONDS / 2)
    return False


def _beat(lease: Lease, holder: dict[str, Any], released: threading.Event) -> None:
    beats = 0
    while not released.wait(HEARTBEAT_SECONDS):
        beats += 1
        with suppress(StoreError):  # if the store has failed, the run's own writes will say so
            if lease.is_held():
                lease.folder.write_json(lease.name, holder | {"beats": beats})


def _in_use(folder: RunFolder, holder: dict[str, Any]) -> FolderInUseError:
    return FolderInUseError(
        f"Another run is writing to {folder.url}: process {holder.get('pid')} on {holder.get('host')}. "
        "Wait for it to end, or choose another folder."
    )


def _newest(folder: RunFolder) -> int:
    return max((int(match[1]) for name in folder.list() if (match := _NAME.fullmatch(name))), default=0)


def _holder(folder: RunFolder, name: str) -> dict[str, Any]:
    """Empty if the file is gone, or was cut short by a crash."""
    try:
        holder = json.loads(folder.read_bytes(name))
    except (MissingFileError, ValueError):
        return {}
    return holder if isinstance(holder, dict) else {}


def _machine() -> str:
    """The same wherever a process id means the same: containers can share a host name and not their ids."""
    identity = [socket.gethostname()]
    with suppress(OSError):
        identity += [
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            Path("/proc/self/ns/pid").readlink().name,
        ]
    return " ".join(part.strip() for part in identity)


def _start_of(pid: int) -> float | None:
    """Seconds from boot, which tell a process from a later one with the same id. None if it has ended."""
    with suppress(psutil.NoSuchProcess, ValueError):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return process.create_time() - psutil.boot_time()
    return None
