"""`cvagraph dashboard`."""

import os
import time
from contextlib import suppress
from typing import Annotated

from cyclopts import Parameter, validators

from cvagraph.cli.commands import COMMANDS, Scheduler, Workers


@COMMANDS.register("dashboard")
def dashboard(
    path: str,
    /,
    *,
    port: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))] = 8790,
    listen: str = "127.0.0.1",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Explore a run, or a folder of runs, in a browser.

    Parameters
    ----------
    path
        A run's folder or s3:// URL, or one that holds runs.
    port
        0 takes any free port.
    listen
        The address to listen on. Any but loopback needs a token in CVAGRAPH_DASHBOARD_TOKEN.
    """
    from cvagraph.cli import terminal
    from cvagraph.cluster.connection import connect
    from cvagraph.dashboard.catalog import RunCatalog
    from cvagraph.dashboard.server import TOKEN_VARIABLE, check_access, serving

    token = os.environ.get(TOKEN_VARIABLE) or None
    check_access(listen, token)
    with (
        connect(scheduler=scheduler, workers=workers) as client,
        serving(RunCatalog(path, client), listen, port, token) as url,
        suppress(KeyboardInterrupt),
    ):
        print(url, flush=True)
        terminal.note(f"Open it in a browser{', adding ?token=... once' if token else ''}. Ctrl-C stops it.")
        while True:
            time.sleep(3600)
