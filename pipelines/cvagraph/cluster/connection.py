"""The Dask cluster that a command runs on: the caller's, one at an address, or a local one made for it."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, Worker
from distributed.comm import inproc
from threadpoolctl import threadpool_limits

from cvagraph_core.problems import CvagraphError, UsageError

LOOPBACK = "127.0.0.1"

_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's default hands every freed buffer back to the kernel, to be faulted in again by each block.
    "distributed.nanny.pre-spawn-environ": {
        "OMP_NUM_THREADS": 1,
        "MKL_NUM_THREADS": 1,
        "OPENBLAS_NUM_THREADS": 1,
    },
}


@contextmanager
def connect(
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    dashboard: bool = False,
) -> Iterator[Client]:
    """A client for the length of a command. One that is passed in is left open.

    The local cluster has `workers` single-threaded processes, or by default one worker in this process
    with a thread per core. It listens on loopback only. TLS to a `scheduler` follows Dask's configuration.
    """
    if sum(choice is not None for choice in (client, scheduler, workers)) > 1:
        raise UsageError("Give only one of a client, a scheduler's address and a number of local workers.")
    if workers is not None and workers < 1:
        raise CvagraphError(f"A cluster needs at least one worker, not {workers}.")
    if client is not None:
        with _PROCESS.borrowed():  # its workers may be threads of this process
            yield client
    elif scheduler is not None:
        with _PROCESS.borrowed(), _dial(scheduler) as remote:
            yield remote
    else:
        with (
            _PROCESS.borrowed(),
            _local_cluster(workers, dashboard) as cluster,
            Client(cluster, set_as_default=False) as local,
        ):
            yield local


def _dial(address: str) -> Client:
    # Made in two steps to be able to close it: left to the garbage collector, it holds up the exit a minute.
    client = Client.__new__(Client)
    try:
        Client.__init__(client, address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        client.close()
        reason = str(error.__cause__ or error).rstrip(".")
        raise CvagraphError(
            f"Cannot connect to the scheduler at {address}: {reason}. Check that it is running. "
            "For tls://, Dask's distributed.comm.tls settings must name the CA, a certificate and its key."
        ) from error
    return client


def _local_cluster(workers: int | None, dashboard: bool) -> LocalCluster:
    shape: dict[str, Any]
    if workers is None:
        # An in-process address has a host only as a label, for which Dask would look up the outward route.
        inproc.global_manager._ip = inproc.global_manager._ip or LOOPBACK
        shape = {"processes": False, "protocol": "inproc://", "n_workers": 1, "threads_per_worker": CPU_COUNT}
    else:
        shape = {"protocol": "tcp://", "host": LOOPBACK, "n_workers": workers, "threads_per_worker": 1}
        shape["preload"] = [__name__]
    with _PROCESS.starting:
        routes = dask.config.get("distributed.scheduler.http.routes") if dashboard else []
        with dask.config.set(_LOCAL_SETTINGS | {"distributed.scheduler.http.routes": routes}):
            return LocalCluster(
                **shape,
                security=Security(require_encryption=False),
                memory_limit=0,  # the plan bounds memory, and tasks leave nothing to spill
                silence_logs=logging.CRITICAL if workers else False,
                # Both always open an HTTP port, on every interface unless given an address.
                dashboard_address=f"{LOOPBACK}:{8787 if dashboard else 0}",
                scheduler_kwargs={"dashboard": dashboard},
                worker_class=None if workers else _LoopbackWorker,
            )


def dask_setup(worker: Worker) -> None:
    """Dask calls this in each local worker process. Ctrl-C is for the client, which then closes them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class _LoopbackWorker(Worker):
    def __init__(self, *args: Any, **options: Any) -> None:
        options["dashboard_address"] = f"{LOOPBACK}:0"
        super().__init__(*args, **options)


class _ProcessSettings:
    """What a cluster changes for the whole process, restored when the last of several at once has closed."""

    def __init__(self) -> None:
        self.starting = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        with self.starting:
            if not self._users:
                self._undo.enter_context(threadpool_limits(1, "blas"))
                # A task's error reaches the caller as an exception; Dask would also log it, with a traceback.
                logger = logging.getLogger("distributed")
                self._undo.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
            self._users += 1
        try:
            yield
        finally:
            with self.starting:
                self._users -= 1
                if not self._users:
                    self._undo.close()


_PROCESS = _ProcessSettings()
