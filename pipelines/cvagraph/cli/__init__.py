"""The `cvagraph` command."""

import gc
import os
import signal
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from cvagraph.cli.commands import COMMANDS
from cvagraph.runs.exit_status import BAD_INPUT, FAILED
from cvagraph_core.problems import CvagraphError, InputError, UsageError


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 complete, 2 bad input, 3 finished with trades left out on request, 1 anything else."""
    app = App(
        name="cvagraph",
        help="Counterparty credit risk: exposure, PFE and CVA, with wrong-way risk and error bars.",
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for name, command in COMMANDS.items():
        app.command(command, name=name)
    if arguments is None:  # else the process is the caller's
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        gc.set_threshold(200_000, 20, 20)  # imports and records are long-lived: searching them frees nothing
    try:
        return int(app(arguments, exit_on_error=False) or 0)
    except CycloptsError:
        return BAD_INPUT
    except InputError as error:
        count = len(error.problems)
        print(f"{error}\n\n{count:,} problem{'s' * (count != 1)}; nothing was run.", file=sys.stderr)
        return BAD_INPUT
    except CvagraphError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT if isinstance(error, UsageError) else FAILED
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes a run from its finished blocks.", file=sys.stderr)
        return FAILED
    except MemoryError:
        print("Out of memory. `cvagraph check` estimates what a job needs.", file=sys.stderr)
        return FAILED
    except BrokenPipeError:  # as in `cvagraph run ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    finally:
        if arguments is None:
            gc.freeze()  # the process is ending: spare it a last collection of every library's objects
