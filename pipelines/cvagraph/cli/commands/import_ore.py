"""`cvagraph import-ore`."""

from pathlib import Path

from cvagraph.cli.commands import COMMANDS, Json
from cvagraph.runs.exit_status import TRADES_LEFT_OUT
from cvagraph_core.problems import InputError, Problem


@COMMANDS.register("import-ore")
def import_ore(ore_xml: Path, /, *, out: str, skip_unsupported: bool = False, json: Json = False) -> int:
    """Write a job folder from the input files of the Open Source Risk Engine (ORE).

    Parameters
    ----------
    ore_xml
        ORE's main file, which names the others.
    out
        A new or empty folder for the job.
    skip_unsupported
        Leave out the trades and analytics that are not supported, flag those trades' sets, and exit with 3.
    """
    from cvagraph.cli import terminal
    from cvagraph.importing import ore
    from cvagraph_storage.folder import RunFolder
    from cvagraph_storage.job.job_file import JOB_FILE

    folder = RunFolder(out)
    if folder.list():
        raise InputError([Problem(out, None, "--out", "is not empty. Name a new folder.")])
    imported = ore.import_ore(ore_xml, skip_unsupported)
    for name in sorted(imported.files, key=JOB_FILE.__eq__):  # a folder that was cut short is then no job
        folder.write_bytes(name, imported.files[name])

    book = imported.book
    counts = {
        "trades": len(book.trades),
        "netting_sets": len(book.netting_sets),
        "trades_left_out": len(book.left_out),
    }
    terminal.warn([*(f"left out: {each}" for each in imported.skipped), *imported.warnings])
    if json:
        terminal.show_json(
            {"job": folder.url, **counts, "skipped": imported.skipped, "warnings": imported.warnings}
        )
    else:
        print("Imported {trades:,} trades in {netting_sets:,} netting sets.".format(**counts))
        if book.left_out:
            print(f"Incomplete: {len(book.left_out):,} trades were left out. left_out.csv says why.")
        print(f"The job is in {folder.url}, and every warning in its {ore.NOTES}.")
    return TRADES_LEFT_OUT if imported.skipped else 0
