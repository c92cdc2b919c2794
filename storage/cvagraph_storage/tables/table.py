"""A whole table: its records, and all that is wrong with it."""

import gc
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Generic, Self

from cvagraph_core.problems import Fault, Problem
from cvagraph_core.records import Record
from cvagraph_storage.tables.batch import R, batches_of
from cvagraph_storage.tables.body import Body, body_of, data_above
from cvagraph_storage.tables.grid import Grid, UnreadableError, quoted, text_of
from cvagraph_storage.tables.header import ColumnNames, Header
from cvagraph_storage.tables.layout import NUMBER_COLUMNS, laid_out
from cvagraph_storage.tables.notation import Notation
from cvagraph_storage.tables.options import Layout, ReadOptions
from cvagraph_storage.tables.source import Source


@dataclass(frozen=True)
class Parts:
    """The rows of another table that belong to a table's records, as legs do to trades."""

    file: str = ""
    rows: Mapping[int, Sequence[int]] = field(default_factory=dict)
    """By the row of their record."""
    stated: Collection[tuple[int, str]] = ()
    """The row and the column of each number that came with its unit."""
    trusted: Collection[str] = ()


@dataclass(frozen=True)
class Table(Generic[R]):
    """What was read. A problem without a row, or in the header's row, spoils the whole table."""

    file: str
    records: tuple[R, ...] = ()
    """The good rows."""
    rows: tuple[int, ...] = ()
    """Their row numbers, as a spreadsheet shows them."""
    problems: list[Problem] = field(default_factory=list)
    rejected: dict[int, dict[str, str]] = field(default_factory=dict)
    """By row number, the text of each bad row under our column names."""
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The columns that are not ours, aligned with `records`."""
    warnings: list[str] = field(default_factory=list)
    stated: dict[str, frozenset[int]] = field(default_factory=dict)
    """By column: the positions of the records whose numbers came with a unit, such as 125%."""
    units: dict[str, str] = field(default_factory=dict)
    """Those that a header or a setting gives to whole columns."""
    trusted: frozenset[str] = frozenset()
    """The columns whose sizes are not to be doubted."""
    parts: Parts = Parts()

    @property
    def is_spoilt(self) -> bool:
        """Whether so little could be read that the table's names are not known."""
        return any(
            problem.file == self.file and problem.row not in self.rejected for problem in self.problems
        )

    def locate(self, fault: Fault) -> Problem:
        file, row = self.file, self.rows[fault.position]
        if fault.leg is not None and row in self.parts.rows:
            file, row = self.parts.file, self.parts.rows[row][fault.leg]
        return Problem(file, row, fault.column, fault.message, fault.cause)

    def without(self, positions: Collection[int]) -> Self:
        """With those records among the rejected."""
        if not positions:
            return self
        kept = [k for k in range(len(self.records)) if k not in positions]
        texts = {
            self.rows[k]: {
                name: cell for name, cell in vars(self.records[k]).items() if isinstance(cell, str)
            }
            for k in positions
        }
        return replace(
            self,
            records=tuple(self.records[k] for k in kept),
            rows=tuple(self.rows[k] for k in kept),
            rejected=self.rejected | texts,
            labels={name: [own[k] for k in kept] for name, own in self.labels.items()},
            stated={
                name: frozenset(n for n, k in enumerate(kept) if k in own)
                for name, own in self.stated.items()
            },
        )

    def is_stated(self, position: int, column: str, leg: int | None = None) -> bool:
        if leg is not None:
            rows = self.parts.rows.get(self.rows[position])
            return rows is None or column in self.parts.trusted or (rows[leg], column) in self.parts.stated
        return position in self.stated.get(column, ())


@dataclass(frozen=True)
class Reading:
    """How a job's tables are to be read."""

    options: ReadOptions = field(default_factory=ReadOptions)
    columns: Mapping[str, str] = field(default_factory=dict)
    """The file's headers, each with ours."""
    layout: Layout = field(default_factory=Layout)
    context: object = None
    """For the records' validators."""
    section: str = ""
    """The one of job.toml that gives the `layout`, if any can."""


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes millions of objects and no cycles; looking for some would take as long as the reading."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@_collector_paused()
def read_table(
    source: Source, record: type[R] | Mapping[str, type[R]], reading: Reading, variant: str | None = None
) -> Table[R]:
    """Reads each row as a `record`, or as the one of several that its `variant` column names.

    Bad input is returned as problems, never raised.
    """
    classes = dict(record) if isinstance(record, Mapping) else {"": record}
    known = [name for kind in classes.values() for name in kind.model_fields] + [variant] * bool(variant)
    terms = {term for kind in classes.values() for term in kind.unread_terms}
    names = ColumnNames(dict.fromkeys(filter(None, known)), reading.columns, terms, _everyday(classes))
    try:
        return read_grid(
            source.label, source.grid(reading.options, names.is_column), names, classes, variant, reading
        )
    except UnreadableError as error:
        return Table(source.label, problems=[Problem(source.label, error.row, None, str(error))])


def read_grid(
    file: str,
    grid: Grid,
    names: ColumnNames,
    classes: Mapping[str, type[R]],
    variant: str | None,
    reading: Reading,
) -> Table[R]:
    if not any(text_of(cell) for row in grid.rows for cell in row):
        if grid.delimiter is None and len(grid.rows) == 1:  # an empty list or DataFrame
            return Table(file)
        raise UnreadableError("is empty. Give it a header row, or remove it.")
    header = names.header(grid.rows)
    body = body_of(grid, header)
    if stray := data_above(grid, header, body):
        message = (
            f"has data in row {stray}, above the header in row {header.row}. Move the header to the top."
        )
        raise UnreadableError(message)
    fields = {name: field for kind in classes.values() for name, field in kind.model_fields.items()}
    laid = laid_out(header, body, reading.layout, names, fields)
    table = _read_rows(file, grid, laid.header, laid.body, classes, variant, reading)
    table = _with_labels(table, grid, laid.header, laid.body, names, reading.options.strict)
    return _in_file_rows(table, laid.places, reading.layout.wide) if reading.layout.wide else table


def _read_rows(
    file: str,
    grid: Grid,
    header: Header,
    body: Body,
    classes: Mapping[str, type[R]],
    variant: str | None,
    reading: Reading,
) -> Table[R]:
    in_rows: list[Problem] = []
    batches = batches_of(file, body, header, classes, variant, in_rows)
    missing = _missing_columns(classes, [batch.record for batch in batches], variant, header)
    problems = [Problem(file, header.row, column, message) for column, message in header.flaws]
    remedy = 'is missing. Add the column, or map yours under [columns] in job.toml: "Their name" = "{}".'
    if reading.section:
        remedy += f" If all rows have one value, give it under constants in [{reading.section}]."
    problems += [Problem(file, header.row, name, remedy.format(name)) for name in missing]
    problems += [Problem(file, row, None, flaw) for row, flaw in body.flaws.items()] + in_rows

    notation = Notation(reading.options, grid.delimiter)
    values = [batch.read(notation, header.is_lgd) for batch in batches]
    if notation.settle():
        values = [batch.read(notation, header.is_lgd) for batch in batches]
    records: dict[int, R] = {}
    stated: dict[str, set[int]] = {}
    for batch, read in zip(batches, values, strict=True):
        records.update(batch.validate(read, file, reading.context, problems))
        for name, numbers in batch.stated(read):
            stated.setdefault(name, set()).update(numbers)
    # A column that the header lacks is one problem, not one in every row.
    problems = [
        _with_skip_advice(p, reading.section)
        for p in problems
        if p.row == header.row or p.column not in missing
    ]
    good = tuple(sorted(records))
    return Table(
        file,
        tuple(records[number] for number in good),
        good,
        sorted(problems, key=lambda problem: problem.row or 0),
        {
            number: {name: text_of(row[at]) for name, at in header.columns.items()}
            for number, row in zip(body.numbers, body.rows, strict=True)
            if number not in records
        },
        stated={
            name: frozenset(k for k, number in enumerate(good) if number in own)
            for name, own in stated.items()
        },
        warnings=[
            f'{file}, {column}: has no effect on {variant} "{batch.variant[variant or ""]}".'
            for batch in batches
            for column in batch.passed_over()
        ],
        units=header.units,
        trusted=frozenset(reading.layout.trust),
    )


def _everyday(classes: Mapping[str, type[Record]]) -> set[str]:
    return {name for kind in classes.values() for name in kind.everyday_columns}


def _with_skip_advice(problem: Problem, section: str) -> Problem:
    """For a mark such as "." or "N/A", with which a publisher fills the rows of holidays."""
    mark = re.match(r'("\D*") is not a number', problem.message)
    if not mark or problem.column not in NUMBER_COLUMNS:
        return problem
    advice = f"To pass over such rows, say under [{section}] in job.toml: skip = [{mark[1]}]."
    return replace(problem, message=f"{mark[0]}. {advice}")


def _missing_columns(
    classes: Mapping[str, type[Record]], used: Sequence[type[Record]], variant: str | None, header: Header
) -> list[str]:
    """The absent columns that every row needs."""
    needs = [[name for name, f in kind.model_fields.items() if f.is_required()] for kind in classes.values()]
    if used:  # a class or two may do without what is otherwise common
        common = {
            name for need in needs for name in need if sum(name in other for other in needs) >= len(needs) - 1
        }
        needs = [
            [name for name, f in kind.model_fields.items() if f.is_required() and name in common]
            for kind in used
        ]
    needed = [name for name in next(iter(needs), []) if all(name in need for need in needs)]
    if variant and "" not in classes:
        needed.append(variant)
    return [name for name in dict.fromkeys(needed) if name not in header.columns]


def _with_labels(
    table: Table[R], grid: Grid, header: Header, body: Body, names: ColumnNames, strict: bool
) -> Table[R]:
    """With the columns that are not ours, and what must be said of them and of the file."""
    file, rows, titles = (
        table.file,
        dict(zip(body.numbers, body.rows, strict=True)),
        grid.rows[header.row - 1],
    )
    labels = {
        name: [text_of(rows[number][at]) for number in table.rows] for name, at in header.labels.items()
    }
    labels = {
        name: texts for name, texts in labels.items() if text_of(titles[header.labels[name]]) or any(texts)
    }
    terms = [
        Problem(file, header.row, name, message)
        for name, message in header.terms.items()
        if any(text_of(row[header.labels[name]]) for row in body.rows)
    ]
    warnings = [f"{file}: {warning}" for warning in grid.warnings] + table.warnings
    if skipped := [
        n for n, row in enumerate(grid.rows[: header.row - 1], start=1) if sum(map(bool, row)) > 1
    ]:
        warnings.append(f"{file}: row {skipped[0]} stands above the header, and was skipped as a title")
    if strangers := [name for name in labels if not names.is_declared_label(name)]:
        warnings.append(
            f"{file}: kept as labels, with no effect on results: {', '.join(map(quoted, strangers))}"
        )
    if strict:
        return replace(table, labels=labels, warnings=warnings, problems=[*terms, *table.problems])
    return replace(table, labels=labels, warnings=[*warnings, *map(str, terms)])


def _in_file_rows(table: Table[R], places: Mapping[int, tuple[int, str]], key: str | None) -> Table[R]:
    """Of a wide table. Refused entries may share a row, so each is also kept under a key below zero."""

    def located(problem: Problem) -> Problem:
        if problem.row is None or problem.row not in places:
            return problem
        row, title = places[problem.row]
        return replace(
            problem, row=row, column=title if problem.column in (key, *NUMBER_COLUMNS) else problem.column
        )

    return replace(
        table,
        rows=tuple(places[entry][0] for entry in table.rows),
        problems=list(dict.fromkeys(map(located, table.problems))),
        rejected={
            row: cells for entry, cells in table.rejected.items() for row in (-entry, places[entry][0])
        },
    )
