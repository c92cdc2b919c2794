"""Where a table's cells come from."""

import io
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from cvagraph_storage.tables.delimited import read_delimited
from cvagraph_storage.tables.grid import SIZE_LIMIT, Cell, Grid, UnreadableError, cell_of
from cvagraph_storage.tables.options import ReadOptions
from cvagraph_storage.tables.workbook import read_sheet, workbook_sheets

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password. Save it as .xlsx, without one.",
    b"\x1f\x8b": "is compressed. Unpack it first.",
    b"%PDF": "is a PDF. Export the table as CSV, .xlsx or Parquet.",
}


@dataclass(frozen=True)
class Source:
    label: str
    """What messages call it."""
    path: Path | None = None
    sheet: str | None = None
    data: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def file(cls, path: Path | str, sheet: str | None = None) -> Self:
        """A text file, a Parquet file or a workbook. The content says which, whatever the suffix."""
        path = Path(path)
        return cls(path.name if sheet is None else f"{path.name} sheet {sheet}", path, sheet)

    @classmethod
    def memory(cls, label: str, data: Any) -> Self:
        """A DataFrame or a list of dicts. Rows are numbered as if saved, with the header as row 1."""
        return cls(label, data=data)

    def grid(self, options: ReadOptions, is_column: Callable[[str], bool]) -> Grid:
        """The cells. `is_column` recognises the table's headers, which helps to find the delimiter."""
        if self.path is None:
            return _frame_grid(self.data) if hasattr(self.data, "columns") else _dicts_grid(self.data)
        data = read_bytes(self.path)
        if data.startswith(b"PK\x03\x04"):
            return read_sheet(data, self.sheet, table=self.path.stem)
        if data.startswith(b"PAR1"):
            return _parquet_grid(data)
        for signature, message in _OTHER_FORMATS.items():
            if data.startswith(signature):
                raise UnreadableError(message)
        return read_delimited(data, options, is_column)


def sheet_names(path: Path | str) -> list[str]:
    """The sheets of a workbook; none if it cannot be opened, which `read_table` would explain."""
    try:
        return workbook_sheets(read_bytes(Path(path)))
    except UnreadableError:
        return []


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= SIZE_LIMIT:
            with path.open("rb") as file:
                # A pipe or a device states no size, so the read has its own bound.
                data = file.read() if path.is_file() else file.read(SIZE_LIMIT + 1)
            if len(data) <= SIZE_LIMIT:
                return data
    except OSError as error:
        raise UnreadableError(f"cannot be opened at {path}: {error.strerror}.") from None
    raise UnreadableError(f"is larger than {SIZE_LIMIT >> 30} GB, the limit for one table. Split the job.")


def _columns_grid(names: Iterable[object], columns: Iterable[Iterable[object]]) -> Grid:
    header: list[Cell] = [str(name) for name in names]
    cells = ([cell_of(value) for value in column] for column in columns)
    return Grid([header, *map(list, zip(*cells, strict=True))])


def _dicts_grid(data: Any) -> Grid:
    rows = list(data) if isinstance(data, Iterable) else [data]
    if not all(isinstance(row, Mapping) for row in rows):
        raise UnreadableError(f"must be a DataFrame or a list of dicts, not this {type(data).__name__}.")
    names = list(dict.fromkeys(name for row in rows for name in row))
    return _columns_grid(names, ([row.get(name) for row in rows] for name in names))


def _frame_grid(frame: Any) -> Grid:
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
        table = pyarrow.parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False)
        table.validate(full=True)
        columns = [
            column.to_numpy() if column.type == pyarrow.float32() else column.to_pylist()
            for column in table.columns
        ]
        return _columns_grid(table.column_names, columns)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise UnreadableError(f"is a damaged Parquet file ({str(error).strip()}). Export it again.") from None
