"""Rows of cells to records of one class, a column at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import NoneType
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from cvagraph_core.problems import Problem
from cvagraph_core.records import Plausible, Record, Stated
from cvagraph_storage.tables.body import Body
from cvagraph_storage.tables.cells import CellReader, cell_reader, column_type, read_cell, refusal
from cvagraph_storage.tables.explain import cause_of, record_problems
from cvagraph_storage.tables.grid import Cell, quoted, text_of
from cvagraph_storage.tables.header import Header
from cvagraph_storage.tables.keywords import Keywords
from cvagraph_storage.tables.notation import Notation

R = TypeVar("R", bound=Record)


@dataclass(frozen=True)
class _Refused:
    message: str
    cause: str = ""


_Values = dict[str, dict[Cell, Any]]
"""By column, what each distinct cell means: a value, None if empty, or `_Refused`."""


@dataclass(frozen=True)
class Batch(Generic[R]):
    """The rows that become records of one class, held by column so that a repeated cell is read once."""

    record: type[R]
    variant: dict[str, str]
    """The column that chose the class, with its keyword; empty if the table has one class."""
    numbers: list[int]
    cells: dict[str, Sequence[Cell]]

    def read(self, notation: Notation, is_lgd: bool) -> _Values:
        values: _Values = {}
        for column, cells in self.cells.items():
            reader = (
                _recovery_from_loss
                if is_lgd and column == "recovery" and column in self.record.model_fields
                else self._reader(column)
            )
            meanings = values[column] = dict.fromkeys(cells)
            for cell in meanings:
                try:
                    meanings[cell] = read_cell(cell, reader, notation)
                except ValueError as error:
                    meanings[cell] = _Refused(refusal(error), cause_of(error))
        return values

    def _reader(self, column: str) -> CellReader:
        if column in self.record.model_fields:
            return cell_reader(column_type(self.record.model_fields[column]))
        if column in self.record.everyday_columns:
            return lambda cell, _: None
        chosen = " ".join(f'{name} "{keyword}"' for name, keyword in self.variant.items())
        return lambda cell, _: _Refused(
            f"{quoted(text_of(cell))} has no meaning for {chosen}. Leave it empty.",
            chosen,
        )

    def passed_over(self) -> list[str]:
        idle = (name for name in self.record.everyday_columns if name not in self.record.model_fields)
        return [name for name in idle if any(map(text_of, self.cells.get(name, ())))]

    def stated(self, values: _Values) -> Iterator[tuple[str, list[int]]]:
        """The columns in which some numbers came with their unit, with the rows of those."""
        for name, meanings in values.items():
            if any(map(_is_stated, meanings.values())):
                rows = zip(self.numbers, self.cells[name], strict=True)
                yield name, [number for number, cell in rows if _is_stated(meanings[cell])]

    def validate(
        self, values: _Values, file: str, context: object, problems: list[Problem]
    ) -> Iterator[tuple[int, R]]:
        """The good rows with their numbers; the others are added to `problems`."""
        kinds = {name: set(map(type, meanings.values())) for name, meanings in values.items()}
        used = [name for name in values if kinds[name] != {NoneType}]
        sparse = [name for name in used if NoneType in kinds[name]]
        suspect = [name for name in used if _Refused in kinds[name]]
        constant = {name: word for name, word in self.variant.items() if name in self.record.model_fields}
        columns = [map(values[name].__getitem__, self.cells[name]) for name in used]
        for number, *row in zip(self.numbers, *columns, strict=True):
            fields = dict(zip(used, row, strict=True), **constant)
            for name in sparse:
                if fields[name] is None:
                    del fields[name]
            refused = suspect and [name for name in suspect if isinstance(fields.get(name), _Refused)]
            for name in refused:
                problems.append(Problem(file, number, name, fields[name].message, fields[name].cause))
            try:
                record = self.record.model_validate(fields, context=context)
            except ValidationError as error:
                found = record_problems(error, self.record, file, number)
                problems += [problem for problem in found if problem.column not in refused]
            else:
                if not refused:
                    yield number, record


def _is_stated(value: object) -> bool:
    """Of a number, or of all the steps in a cell."""
    if isinstance(value, tuple):
        return all(isinstance(step, tuple) and isinstance(step[-1], Stated) for step in value)
    return isinstance(value, Stated)


def _recovery_from_loss(cell: Cell, notation: Notation) -> float:
    loss = Plausible(1.0).check(cell_reader(float)(cell, notation))
    if loss <= 0:
        raise ValueError(f"a loss given default of {loss:g} leaves no loss. Write one such as 0.6 or 60%.")
    return round(1 - loss, 15)


def batches_of(
    file: str,
    body: Body,
    header: Header,
    classes: Mapping[str, type[R]],
    variant: str | None,
    problems: list[Problem],
) -> list[Batch[R]]:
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
        batches.append(Batch(classes[keyword], {variant: keyword} if variant else {}, numbers, dict(columns)))
    return batches
