"""`cvagraph match-links`."""

from cvagraph.cli.commands import COMMANDS, Json, RunPath
from cvagraph_core.problems import InputError, Problem


@COMMANDS.register("match-links")
def match_links(run: RunPath, /, *, json: Json = False) -> None:
    """For each `share` wrong-way model in a run, find the b of a `value` model with the same CVA_W."""
    from cvagraph.calibration.wrong_way_matching import matching_links
    from cvagraph.cli import terminal
    from cvagraph.runs.stored_run import open_run

    matches = matching_links(open_run(run))
    if matches.empty:
        message = 'has no counterparty with wrong_way "share", so there is nothing to match.'
        raise InputError([Problem(run, None, None, message)])
    unmatched = matches["counterparty"][matches["b"].isna()]
    terminal.warn([f"No value link gives the CVA of {name}, or it has none." for name in unmatched])
    if json:
        terminal.show_json(matches)
    else:
        scientific = {
            column: matches[column].map("{:.3g}".format).replace("nan", "") for column in ("b", "b_se")
        }
        terminal.show_table(matches.assign(**scientific), "b is per unit of the job's currency")
