"""What is wrong with an input, said so that the user can mend it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches

MOST_PROBLEMS_SHOWN = 200
_NUMBER_AND_UNIT = (r"[1-9]\d*", r"\d([DWMY])\b")


class CvagraphError(Exception):
    """A failure that the message explains in full, so no traceback is shown."""


class UsageError(CvagraphError):
    """A command was asked for something that cannot be right, whatever the job."""


class SharedCauseError(ValueError):
    """Refuses one cell for a reason, the `cause`, that is likely to spoil the rest of its column."""

    def __init__(self, message: str, cause: str) -> None:
        super().__init__(message)
        self.cause = cause


@dataclass(frozen=True)
class Fault:
    """A flaw in the record at `position` of some sequence; the caller knows its file and row."""

    position: int
    column: str
    message: str
    cause: str = ""
    """As in `Problem`."""
    leg: int | None = field(default=None, kw_only=True)
    """If the flaw is in a trade's row of the legs table: which of its legs."""


@dataclass(frozen=True)
class Problem:
    """A flaw, located. `row` counts as a spreadsheet does: the first line of the file is 1."""

    file: str
    row: int | None
    column: str | None
    message: str
    cause: str = field(default="", compare=False, repr=False)
    """A column's problems with one cause have one remedy, though their messages differ."""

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
    matches = (folded[match] for match in get_close_matches(name.casefold(), folded, n=10, cutoff=cutoff))
    return next((match for match in matches if _may_be_misspelt(name, match)), None)


def _may_be_misspelt(name: str, known: str) -> bool:
    """Another number, tenor or code is another thing: EONIA is not SONIA, nor CNH CNY, nor 9M 6M."""
    numbers, units = ([re.findall(part, each.upper()) for each in (name, known)] for part in _NUMBER_AND_UNIT)
    if any(all(both) and both[0] != both[1] for both in (numbers, units)):
        return False
    if not (name.isupper() and known.isupper()):
        return True
    ours, theirs = (re.sub(r"[^A-Z]", "", each) for each in (known, name))
    return sorted(ours) == sorted(theirs) or (max(len(ours), len(theirs)) > 3 and ours[:1] == theirs[:1])


def unknown(name: str, known: Iterable[str], remedy: str = "") -> str:
    """The message for a name that is not among `known`, with a suggestion if one is close."""
    choices = sorted(known)
    if suggestion := closest(name, choices):
        advice = f'Did you mean "{suggestion}"?' + (f" If not: {remedy}" if remedy else "")
    else:
        advice = remedy or f"Use one of: {', '.join(choices[:30])}."
    return f'"{name}" is unknown. {advice}'
