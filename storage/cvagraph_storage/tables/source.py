"""Where a table's cells come from."""

import io
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cvagraph_storage.tables.delimited import read_delimited
from cvagraph_storage.tables.grid import (
    MOST_CELLS,
    SIZE_LIMIT,
    Cell,
    Grid,
    UnreadableError,
    cell_of,
    refuse_too_many,
)
from cvagraph_storage.tables.options import ReadOptions
from cvagraph_storage.tables.workbook import read_sheet, workbook_sheets

_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password. Save it as .xlsx, without one.",
    b"\x1f\x8b": "is compressed. Unpack it first.",
    b"%PDF": "is a PDF. Export the table as CSV, .xlsx or Parquet.",
}


@dataclass(frozen=True)
class Source:
    """A table as it was when named: a later change to the file or the DataFrame does not reach it."""

    label: str
    """What messages call it."""
    content: bytes | Grid | UnreadableError = field(repr=False)
    """A file's bytes, the cells of a table in memory, or the reason that there are none."""
    name: str = ""
    """The file's name."""
    sheet: str | None = None

    @classmethod
    def file(cls, path: Path | str, sheet: str | None = None) -> "Source":
        """A text file, a Parquet file or a workbook. The content says which, whatever the suffix."""
        name = Path(path).name
        try:
            source = cls(name, read_bytes(Path(path)), name)
        except UnreadableError as error:
            source = cls(name, error, name)
        return source if sheet is None else source.on_sheet(sheet)

    @classmethod
    def memory(cls, label: str, data: Any) -> "Source":
        """A DataFrame or a list of dicts. Rows are numbered as if saved, with the header as row 1."""
        try:
            return cls(label, _frame_grid(data) if hasattr(data, "iloc") else _dicts_grid(data))
        except UnreadableError as error:
            return cls(label, error)

    def on_sheet(self, sheet: str) -> "Source":
        return replace(self, label=f"{self.name} sheet {sheet}", sheet=sheet)

    @property
    def is_workbook(self) -> bool:
        return isinstance(self.content, bytes) and self.content.startswith(_ZIP)

    @property
    def text(self) -> bytes | None:
        """The bytes of a text file."""
        binary = (_ZIP, _PARQUET, *_OTHER_FORMATS)
        return (
            self.content if isinstance(self.content, bytes) and not self.content.startswith(binary) else None
        )

    def sheets(self) -> list[str]:
        """The sheets of a workbook; none if it cannot be opened, which `read_table` would explain."""
        try:
            return workbook_sheets(self.content) if isinstance(self.content, bytes) else []
        except UnreadableError:
            return []

    def grid(self, options: ReadOptions, is_column: Callable[[str], bool]) -> Grid:
        """The cells. `is_column` recognises the table's headers, which helps to find the delimiter."""
        content = self.content
        if isinstance(content, UnreadableError):
            raise content
        if isinstance(content, Grid):
            return content
        if self.is_workbook:
            return read_sheet(content, self.sheet, is_column)
        if content.startswith(_PARQUET):
            return _parquet_grid(content)
        for signature, message in _OTHER_FORMATS.items():
            if content.startswith(signature):
                raise UnreadableError(message)
        if self.sheet is not None:
            raise UnreadableError("is not a workbook. Save it as .xlsx.")
        return read_delimited(content, options, is_column)


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= SIZE_LIMIT:
            with path.open("rb") as file:
                # A pipe or a device states no size, so the read has its own bound.
                data = file.read() if path.is_file() else file.read(SIZE_LIMIT + 1)
            if len(data) <= SIZE_LIMIT:
                return data
    except (OSError, ValueError) as error:
        raise UnreadableError(f"cannot be opened at {path}: {getattr(error, 'strerror', error)}.") from None
    raise UnreadableError(f"is larger than {SIZE_LIMIT >> 30} GB, the limit for one table. Split the job.")


def _columns_grid(names: Iterable[object], columns: Iterable[Iterable[object]]) -> Grid:
    header: list[Cell] = [str(name) for name in names]
    cells = ([cell_of(value) for value in column] for column in columns)
    return Grid([header, *map(list, zip(*cells, strict=True))])


def _dicts_grid(data: Any) -> Grid:
    rows = list(data) if isinstance(data, Iterable) else [data]
    refuse_too_many(len(rows))
    if not all(isinstance(row, Mapping) for row in rows):
        raise UnreadableError(f"must be a DataFrame or a list of dicts, not this {type(data).__name__}.")
    names = list(dict.fromkeys(name for row in rows for name in row))
    return _columns_grid(names, ([row.get(name) for row in rows] for name in names))


def _frame_grid(frame: Any) -> Grid:
    refuse_too_many(len(frame))
    # A named index is a column, and so are the row names of a correlation matrix.
    if any(frame.index.names) or set(frame.index) == set(frame.columns):
        frame = frame.reset_index(allow_duplicates=True)
    columns = (
        column.to_numpy() if column.dtype == "float32" else column.astype(object).where(column.notna(), None)
        for _, column in frame.items()
    )
    return _columns_grid(frame.columns, columns)


def _parquet_grid(data: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        refuse_too_many(file.metadata.num_rows)
        if file.metadata.num_rows * file.metadata.num_columns > MOST_CELLS:
            raise UnreadableError(f"has over {MOST_CELLS:,} cells, the limit for one table. Split the job.")
        table = file.read(use_threads=False)
        table.validate(full=True)
        table = table.select(
            [at for at, name in enumerate(table.column_names) if name != "__index_level_0__"]
        )
        columns = [
            column.to_numpy() if column.type == pyarrow.float32() else column.to_pylist()
            for column in table.columns
        ]
        return _columns_grid(table.column_names, columns)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise UnreadableError(f"is a damaged Parquet file ({str(error).strip()}). Export it again.") from None
