"""`cvagraph advise`."""

from json import dumps

from cvagraph.cli.commands import COMMANDS, JobPath, Json
from cvagraph_core.problems import InputError, Problem


@COMMANDS.register("advise")
def advise(job: JobPath, /, *, precision: float | None = None, json: Json = False) -> None:
    """Compare samplers, grids and estimators on a few netting sets, and print the settings to use.

    Parameters
    ----------
    precision
        The error to aim at, as a fraction of CVA and with the grid's bias included. By default the job's
        own, or 0.005.
    """
    from cvagraph.analytics.estimation import advice
    from cvagraph.book.book import load_book
    from cvagraph.cli import terminal

    if precision is not None and not 0 < precision < 1:
        message = "must lie between 0 and 1. Write 0.005 for half a percent."
        raise InputError([Problem("cvagraph advise", None, "--precision", message)])
    book = load_book(job)
    terminal.warn(book.warnings)
    target = precision or book.settings.simulation.precision or 0.005
    found = advice.advise(book, target)
    if json:
        terminal.show_json(
            {"netting_sets": found.netting_sets, "choices": found.table, "settings": found.settings}
        )
        return
    shown = found.table.assign(
        standard_error=100 * found.table["standard_error"], bias=100 * found.table["bias"]
    )
    headings = ["choice", "± %", "grid bias %", "pilot CPU s", f"CPU s to {100 * target:g}%"]
    terminal.show_table(
        shown.round(2).set_axis(headings, axis="columns"), f"Pilot on {', '.join(found.netting_sets)}"
    )
    print("Each row changes one thing from Sobol on the job's grid. No time is shown where the bias alone")
    print("misses the target. To use the first row, put this in job.toml:\n\n[simulation]")
    for key, value in found.settings.items():
        print(f"{key} = {dumps(value)}")
