"""Time a whole process and its children, as a user would meet them."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

CVAGRAPH = (sys.executable, "-m", "cvagraph")
SAMPLING_INTERVAL = 0.1


@dataclass(frozen=True)
class Measurement:
    wall: float
    """Seconds from start to exit."""
    cpu: float
    """User and system seconds, of the process and of every descendant that was waited for."""
    peak_memory: int
    """Bytes: the largest sum of resident memory over the process tree, sampled."""
    peak_child_memory: int
    """Bytes: the most that any one descendant held, sampled; 0 if there was none."""
    output: str

    def __str__(self) -> str:
        return f"{self.wall:.2f} s wall, {self.cpu:.2f} s CPU, {self.peak_memory / 1e9:.2f} GB"


def measure(
    command: Sequence[str | Path | int], cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> Measurement:
    """Run `command` to its end, with `env` added to the environment. Raises if it fails."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdout=output,
            stderr=errors,
        )
        watch = _MemoryWatch(process.pid)
        watch.start()
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        watch.finished.set()
        watch.join()
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{process.args!r} exited with {process.returncode}:\n{errors.read()[-3000:]}")
        return Measurement(wall, usage.ru_utime + usage.ru_stime, watch.tree, watch.child, output.read())


class _MemoryWatch(threading.Thread):
    # Sampled, because the kernel's own high-water mark is per process and starts at the parent's.
    def __init__(self, pid: int) -> None:
        super().__init__(daemon=True)
        self.root = psutil.Process(pid)
        self.finished = threading.Event()
        self.tree = self.child = 0

    def run(self) -> None:
        while not self.finished.wait(SAMPLING_INTERVAL):
            with suppress(psutil.NoSuchProcess):
                children = [child.memory_info().rss for child in self.root.children(recursive=True)]
                self.tree = max(self.tree, self.root.memory_info().rss + sum(children))
                self.child = max([self.child, *children])
