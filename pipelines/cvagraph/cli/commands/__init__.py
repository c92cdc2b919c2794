"""One file per command. Each imports its heavy libraries inside the function, so `--help` needs none."""

from collections.abc import Callable
from typing import Annotated

from cyclopts import Parameter, validators

from cvagraph_core.registry import Registry

COMMANDS: Registry[Callable[..., int | None]] = Registry("cvagraph.cli.commands")
"""A command returns its exit status, or None for 0."""


JobPath = Annotated[str, Parameter(help="A job.toml, or its folder.")]
RunPath = Annotated[str, Parameter(help="A run's folder or s3:// URL.")]
Out = Annotated[str, Parameter(help="The folder or s3:// URL for the results.")]
Workers = Annotated[
    int | None,
    Parameter(
        help="Local worker processes. By default, one thread per core.", validator=validators.Number(gte=1)
    ),
]
Scheduler = Annotated[str | None, Parameter(help="The address of a Dask scheduler to use instead.")]
PathsOption = Annotated[int | None, Parameter(help="Overrides the job's number of paths.")]
Seed = Annotated[int | None, Parameter(help="Overrides the job's seed.")]
Overwrite = Annotated[bool, Parameter(help="Replace a finished run in the output folder.")]
SkipBadTrades = Annotated[bool, Parameter(help="Leave out bad trades, flag their sets, and exit with 3.")]
Xlsx = Annotated[bool, Parameter(help="Also write the results as one workbook.")]
Json = Annotated[bool, Parameter(help="Print JSON, for programs.")]
