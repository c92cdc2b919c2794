"""Cells to records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from cvagraph_core.problems import Fault, Problem
from cvagraph_core.records import Record
from cvagraph_storage.tables.body import Body, body_of, data_above
from cvagraph_storage.tables.cells import CellReader, cell_reader, read_cell, refusal
from cvagraph_storage.tables.explain import record_problems
from cvagraph_storage.tables.grid import Cell, Grid, UnreadableError, quoted, text_of
from cvagraph_storage.tables.header import ColumnNames, Header
from cvagraph_storage.tables.keywords import Keywords
from cvagraph_storage.tables.notation import Notation
from cvagraph_storage.tables.options import ReadOptions
from cvagraph_storage.tables.source import Source

R = TypeVar("R", bound=Record)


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

    def locate(self, fault: Fault) -> Problem:
        return Problem(self.file, self.rows[fault.position], fault.column, fault.message)


def read_table(
    source: Source,
    record: type[R] | Mapping[str, type[R]],
    *,
    variant: str | None = None,
    options: ReadOptions,
    columns: Mapping[str, str],
) -> Table[R]:
    """Reads each row as a `record`, or as the one of several that its `variant` column names.

    `columns` maps the file's headers to ours. Bad input is returned as problems, never raised.
    """
    classes = dict(record) if isinstance(record, Mapping) else {"": record}
    known = [name for kind in classes.values() for name in kind.model_fields] + [variant] * bool(variant)
    names = ColumnNames(dict.fromkeys(filter(None, known)), columns)
    try:
        return read_grid(
            source.label, source.grid(options, names.is_column), names, classes, variant, options
        )
    except UnreadableError as error:
        return Table(source.label, problems=[Problem(source.label, error.row, None, str(error))])


def read_grid(
    file: str,
    grid: Grid,
    names: ColumnNames,
    classes: Mapping[str, type[R]],
    variant: str | None,
    options: ReadOptions,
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
    missing = _missing_columns(classes, variant, header)
    problems = [Problem(file, header.row, column, message) for column, message in header.flaws]
    remedy = 'is missing. Add the column, or map yours under [columns] in job.toml: "Their name" = "{}".'
    problems += [Problem(file, header.row, name, remedy.format(name)) for name in missing]
    problems += [Problem(file, row, None, flaw) for row, flaw in body.flaws.items()]

    batches = _batches(file, body, header, classes, variant, problems)
    notation = Notation(options, grid.delimiter)
    values = [batch.read(notation) for batch in batches]
    if notation.settle():
        values = [batch.read(notation) for batch in batches]
    records: dict[int, R] = {}
    for batch, read in zip(batches, values, strict=True):
        records.update(batch.validate(read, file, problems))
    # A column that the header lacks is one problem, not one in every row.
    problems = [p for p in problems if p.row == header.row or p.column not in missing]
    problems.sort(key=lambda problem: problem.row or 0)
    return _assemble(file, grid, header, body, records, problems)


def _missing_columns(classes: Mapping[str, type[Record]], variant: str | None, header: Header) -> list[str]:
    """The absent columns that every row needs."""
    needs = [[name for name, f in kind.model_fields.items() if f.is_required()] for kind in classes.values()]
    needed = [name for name in next(iter(needs), []) if all(name in need for need in needs)]
    if variant and "" not in classes:
        needed.append(variant)
    return [name for name in dict.fromkeys(needed) if name not in header.columns]


@dataclass(frozen=True)
class _Refused:
    message: str


_Values = dict[str, dict[Cell, Any]]
"""By column, what each distinct cell means: a value, None if empty, or `_Refused`."""


@dataclass(frozen=True)
class _Batch(Generic[R]):
    """The rows that become records of one class, held by column so that a repeated cell is read once."""

    record: type[R]
    variant: dict[str, str]
    """The column that chose the class, with its keyword; empty if the table has one class."""
    numbers: list[int]
    cells: dict[str, Sequence[Cell]]

    def read(self, notation: Notation) -> _Values:
        values: _Values = {}
        for column, cells in self.cells.items():
            reader = self._reader(column)
            meanings = values[column] = dict.fromkeys(cells)
            for cell in meanings:
                try:
                    meanings[cell] = read_cell(cell, reader, notation)
                except ValueError as error:
                    meanings[cell] = _Refused(refusal(error))
        return values

    def _reader(self, column: str) -> CellReader:
        if column in self.record.model_fields:
            return cell_reader(self.record.model_fields[column].annotation)
        chosen = " ".join(f'{name} "{keyword}"' for name, keyword in self.variant.items())
        return lambda cell, _: _Refused(
            f"{quoted(text_of(cell))} has no meaning for {chosen}. Leave it empty."
        )

    def validate(self, values: _Values, file: str, problems: list[Problem]) -> Iterator[tuple[int, R]]:
        """The good rows with their numbers; the others are added to `problems`."""
        used = [name for name, meanings in values.items() if any(v is not None for v in meanings.values())]
        suspect = [name for name in used if _Refused in set(map(type, values[name].values()))]
        constant = {name: word for name, word in self.variant.items() if name in self.record.model_fields}
        columns = [map(values[name].__getitem__, self.cells[name]) for name in used]
        for number, *row in zip(self.numbers, *columns, strict=True):
            fields = {name: value for name, value in zip(used, row, strict=True) if value is not None}
            fields.update(constant)
            refused = [name for name in suspect if isinstance(fields.get(name), _Refused)]
            for name in refused:
                problems.append(Problem(file, number, name, fields[name].message))
            try:
                record = self.record.model_validate(fields)
            except ValidationError as error:
                found = record_problems(error, self.record, file, number)
                problems += [problem for problem in found if problem.column not in refused]
            else:
                if not refused:
                    yield number, record


def _batches(
    file: str,
    body: Body,
    header: Header,
    classes: Mapping[str, type[R]],
    variant: str | None,
    problems: list[Problem],
) -> list[_Batch[R]]:
    """The rows by class; those that name none are added to `problems`."""
    position = header.columns.get(variant or "")
    by_cell: dict[Cell, list[int]] = {}
    for index, (number, row) in enumerate(zip(body.numbers, body.rows, strict=True)):
        if number not in body.flaws:
            by_cell.setdefault("" if position is None else row[position], []).append(index)
    keywords, batches = Keywords(classes), []
    for cell, indices in by_cell.items():
        numbers, text = [body.numbers[index] for index in indices], text_of(cell)
        try:
            keyword = keywords.read(text)
        except ValueError as error:
            message = str(error) if text else f"is required. Use one of: {', '.join(classes)}."
            problems += [Problem(file, number, variant, message) for number in numbers]
            continue
        cells = list(zip(*(body.rows[index] for index in indices), strict=True))
        columns = {name: cells[at] for name, at in header.columns.items() if name != variant}
        batches.append(
            _Batch(classes[keyword], {variant: keyword} if variant else {}, numbers, dict(columns))
        )
    return batches


def _assemble(
    file: str, grid: Grid, header: Header, body: Body, records: dict[int, R], problems: list[Problem]
) -> Table[R]:
    rows = dict(zip(body.numbers, body.rows, strict=True))
    good = sorted(records)
    rejected = {
        number: {name: text_of(row[at]) for name, at in header.columns.items()}
        for number, row in rows.items()
        if number not in records
    }
    labels = {name: [text_of(rows[number][at]) for number in good] for name, at in header.labels.items()}
    titles = grid.rows[header.row - 1]
    labels = {
        name: texts for name, texts in labels.items() if text_of(titles[header.labels[name]]) or any(texts)
    }
    warnings = [f"{file} {warning}" for warning in grid.warnings]
    if skipped := [
        n for n, row in enumerate(grid.rows[: header.row - 1], start=1) if sum(map(bool, row)) > 1
    ]:
        warnings.append(f"{file}: row {skipped[0]} stands above the header, and was skipped as a title")
    if labels:
        warnings.append(
            f"{file}: kept as labels, with no effect on results: {', '.join(map(quoted, labels))}"
        )
    return Table(
        file, tuple(records[number] for number in good), tuple(good), problems, rejected, labels, warnings
    )
