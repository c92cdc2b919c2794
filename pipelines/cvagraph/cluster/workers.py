"""Making sure that a cluster's workers run this release and share the client's store."""

import uuid
from collections.abc import Callable, Mapping
from typing import Any

from distributed import Client

from cvagraph.cluster.release import release, release_changes
from cvagraph_core.problems import CvagraphError
from cvagraph_storage.folder import UNFINISHED
from cvagraph_storage.lease import Lease

PATIENCE_SECONDS = 600.0
"""How long a run waits while the cluster has no worker."""

_MOST_WORKERS_NAMED = 10


def check_workers(client: Client, lease: Lease) -> None:
    """Raises CvagraphError, naming each worker that is unfit."""
    if not client.nthreads():
        try:
            client.submit(int, pure=False).result(
                PATIENCE_SECONDS
            )  # an adaptive cluster grows only for a task
        except TimeoutError:
            raise no_workers() from None
    answers = client.run(_examine, release(), lease, on_error="return")
    # A connection's error means that the worker has just left, which a run survives.
    unfit = [
        f"  {address}: {_reason(answer)}\n"
        for address, answer in sorted(answers.items())
        if isinstance(answer, Exception) and not isinstance(answer, OSError)
    ]
    if unfit:
        raise CvagraphError(
            f"{len(unfit):,} of {len(answers):,} workers cannot take part, so nothing was run:\n"
            + "".join(unfit[:_MOST_WORKERS_NAMED]).rstrip()
        )


def no_workers() -> CvagraphError:
    return CvagraphError(
        f"The cluster has had no worker for {PATIENCE_SECONDS:g} seconds. "
        "Start some, then run the same command again."
    )


def on_same_release(clients: Mapping[str, str], function: Callable[..., Any], *arguments: Any) -> Any:
    """Every task goes through here, because a worker may join after the others were checked."""
    if changed := list(release_changes(clients)):
        raise CvagraphError(
            f"A worker (here) has another release than the client (there): {'; '.join(changed)}. "
            "Install the same one everywhere."
        )
    return function(*arguments)


def _examine(clients: Mapping[str, str], lease: Lease) -> None:
    on_same_release(clients, _try_store, lease)


def _try_store(lease: Lease) -> None:
    if not lease.is_held():
        raise CvagraphError(
            f"It does not see the client's {lease.folder.url}. "
            "Use a folder that every machine mounts under the same path, or an s3:// URL."
        )
    probe = f".{uuid.uuid4().hex}{UNFINISHED}"
    lease.folder.write_bytes(probe, b"probe")
    lease.folder.remove(probe)


def _reason(error: Exception) -> str:
    if isinstance(error, CvagraphError):
        return str(error)
    return f"It cannot load cvagraph {release()['cvagraph']} ({error}). Install the same release everywhere."
