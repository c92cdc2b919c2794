"""What the checks of a job have found: problems, which refuse it, and warnings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from cvagraph_core.problems import Fault, Problem
from cvagraph_storage.job import JobTables
from cvagraph_storage.tables import Table

_MOST_ROWS_NAMED = 8


@dataclass
class Findings:
    problems: list[Problem]
    warnings: list[str]
    strict: bool = True
    """Whether a likely slip of units is refused."""

    @classmethod
    def of(cls, tables: JobTables) -> Self:
        """Starting from what the reading found."""
        return cls(
            list(tables.problems),
            list(tables.warnings),
            not tables.settings or tables.settings.reading.strict,
        )

    def refuse(self, table: Table[Any], faults: Iterable[Fault]) -> None:
        self.problems += map(table.locate, faults)

    def warn(self, table: Table[Any], faults: Iterable[Fault]) -> None:
        self.warnings += map(str, by_cause([table.locate(fault) for fault in faults]))

    def doubt(self, table: Table[Any], name: str, slips: Iterable[Fault]) -> set[int]:
        """Refuse likely slips of units, unless the job says otherwise. Returns the positions refused."""
        faults = [
            replace(
                fault,
                message=f"{fault.message} If it is right, "
                f"say under [tables.{name if fault.leg is None else 'legs'}] in job.toml: "
                f'trust = ["{fault.column}"].',
            )
            for fault in slips
            if fault.column not in (table.trusted if fault.leg is None else table.parts.trusted)
        ]
        (self.refuse if self.strict else self.warn)(table, faults)
        return {fault.position for fault in faults if self.strict}


def in_reading_order(problems: Sequence[Problem]) -> list[Problem]:
    files = list(dict.fromkeys(problem.file for problem in problems))
    return by_cause(
        sorted(dict.fromkeys(problems), key=lambda problem: (files.index(problem.file), problem.row or 0))
    )


def by_cause(problems: Sequence[Problem]) -> list[Problem]:
    """One for each cause, at its first row, and naming the others."""
    alike: dict[object, list[Problem]] = defaultdict(list)
    for problem in problems:
        alike[problem.file, problem.column, problem.row is None, problem.cause or problem.message].append(
            problem
        )
    return [
        replace(first, message=first.message + _also_in(first, others)) for first, *others in alike.values()
    ]


def _also_in(first: Problem, others: Sequence[Problem]) -> str:
    if not (rows := sorted({problem.row or 0 for problem in others if problem.row != first.row})):
        return ""
    named, more = ", ".join(map(str, rows[:_MOST_ROWS_NAMED])), len(rows) - _MOST_ROWS_NAMED
    stop = "" if first.message.endswith((".", "?")) else "."
    return f"{stop} Likewise in row{'s' if rows[1:] else ''} {named}" + (
        f" and {more:,} more." if more > 0 else "."
    )
