"""A whole table: its records, and all that is wrong with it."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Generic

from cvagraph_core.problems import Fault, Problem
from cvagraph_core.records import Record
from cvagraph_storage.tables.batch import R, batches_of
from cvagraph_storage.tables.body import Body, body_of, data_above
from cvagraph_storage.tables.grid import Grid, UnreadableError, quoted, text_of
from cvagraph_storage.tables.header import ColumnNames, Header
from cvagraph_storage.tables.notation import Notation
from cvagraph_storage.tables.options import ReadOptions
from cvagraph_storage.tables.source import Source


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

    batches = batches_of(file, body, header, classes, variant, problems)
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
    warnings = [f"{file}: {warning}" for warning in grid.warnings]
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
