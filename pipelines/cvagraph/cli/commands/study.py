"""`cvagraph study`."""

import re

from cvagraph.cli.commands import COMMANDS, Json, Scheduler, Workers
from cvagraph_core.problems import InputError, Problem, unknown


@COMMANDS.register("study")
def study(
    name: str | None = None,
    /,
    *,
    out: str | None = None,
    paths: int | None = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Reproduce a published table beside the published figures.

    Parameters
    ----------
    name
        The study. Leave it out for a list.
    out
        A folder for the tables as CSV. Plots go there too, or else to the current folder.
    paths
        Overrides the study's number of paths.
    """
    from cvagraph.cli import terminal
    from cvagraph.cluster.connection import connect
    from cvagraph.studies import STUDIES
    from cvagraph_storage.folder import RunFolder
    from cvagraph_storage.spreadsheets import csv_text

    if name is None:
        for known, reproduce in STUDIES.items():
            print(f"{known:<{max(map(len, STUDIES))}}  {(reproduce.__doc__ or '').partition(chr(10))[0]}")
        return
    if name not in STUDIES:
        raise InputError([Problem("cvagraph study", None, "NAME", unknown(name, STUDIES))])
    if paths is not None and paths < 2:
        raise InputError([Problem("cvagraph study", None, "--paths", "must be at least 2.")])
    with connect(scheduler=scheduler, workers=workers) as client:
        done = STUDIES[name](client, paths)

    if json:
        terminal.show_json({"title": done.title, "tables": dict(done.tables), "notes": done.notes})
    else:
        print(done.title)
        for caption, table in done.tables.items():
            terminal.show_table(table, caption)
        print(*done.notes, sep="\n")
    folder = RunFolder(out or ".")
    for caption, table in done.tables.items() if out else ():
        folder.write_bytes(
            re.sub(r"[^a-z0-9.]+", "-", caption.lower())[:60].strip("-.") + ".csv", csv_text(table).encode()
        )
    for file, page in done.pages.items():
        folder.write_bytes(file, page.encode())
        terminal.note(f"Plots: {folder.locate(file)}")
