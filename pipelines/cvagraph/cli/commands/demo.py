"""`cvagraph demo`."""

from itertools import count
from pathlib import Path

from cvagraph.cli.commands import COMMANDS, Json, Overwrite, PathsOption, Workers, Xlsx
from cvagraph.cli.commands.run import run

SAMPLE_BOOK = Path(__file__).parents[2] / "samples" / "sample"


@COMMANDS.register("demo")
def demo(
    *,
    out: str | None = None,
    workers: Workers = None,
    paths: PathsOption = None,
    overwrite: Overwrite = False,
    xlsx: Xlsx = False,
    json: Json = False,
) -> int:
    """Run the built-in synthetic sample book, and say where its report is.

    Parameters
    ----------
    out
        The folder for the results. By default cvagraph-demo, with a number if that is taken.
    """
    names = (f"cvagraph-demo-{number}".removesuffix("-1") for number in count(1))
    out = out or next(name for name in names if overwrite or not Path(name).exists())
    return run(
        str(SAMPLE_BOOK), out=out, workers=workers, paths=paths, overwrite=overwrite, xlsx=xlsx, json=json
    )
