"""`cvagraph verify`."""

from cvagraph.cli.commands import COMMANDS, Json, RunPath

_MOST_SHOWN = 50


@COMMANDS.register("verify")
def verify(run: RunPath, /, *, json: Json = False) -> int:
    """Check every file of a stored run. Exits with 0 only if it is complete and undamaged."""
    from cvagraph.cli import terminal
    from cvagraph.runs.verification import damage
    from cvagraph_storage.latest import run_folder

    folder = run_folder(run)
    faults = damage(folder)
    if json:
        terminal.show_json({"run": folder.url, "sound": not faults, "faults": faults})
    elif faults:
        print(*faults[:_MOST_SHOWN], sep="\n")
        print(f"\n{len(faults):,} fault{'s' * (len(faults) != 1)}. Restore the run, or run its job again.")
    else:
        print(f"The run in {folder.url} is complete and undamaged.")
    return 1 if faults else 0
