"""What is wrong with an input, said so that the user can mend it."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

MOST_PROBLEMS_SHOWN = 200


class CvagraphError(Exception):
    """A failure that the message explains in full, so no traceback is shown."""


class UsageError(CvagraphError):
    """A command was asked for something that cannot be right, whatever the job."""


@dataclass(frozen=True)
class Fault:
    """A flaw in the record at `position` of some sequence; the caller knows its file and row."""

    position: int
    column: str
    message: str


@dataclass(frozen=True)
class Problem:
    """A flaw, located. `row` counts as a spreadsheet does: the first line of the file is 1."""

    file: str
    row: int | None
    column: str | None
    message: str

    def __str__(self) -> str:
        place = self.file + (f" row {self.row}" if self.row is not None else "")
        return f"{place}, {self.column}: {self.message}" if self.column else f"{place}: {self.message}"


class InputError(CvagraphError):
    """The input was refused. `problems` lists every reason found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS_SHOWN]]
        hidden = len(self.problems) - len(lines)
        return "\n".join(lines + [f"... and {hidden:,} more"] * (hidden > 0))


def closest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    folded = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(name.casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def unknown(name: str, known: Iterable[str], remedy: str = "") -> str:
    """The message for a name that is not among `known`, with a suggestion if one is close."""
    choices = sorted(known)
    if suggestion := closest(name, choices):
        advice = f'Did you mean "{suggestion}"?' + (f" If not: {remedy}" if remedy else "")
    else:
        advice = remedy or f"Use one of: {', '.join(choices[:30])}."
    return f'"{name}" is unknown. {advice}'
