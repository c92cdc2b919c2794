"""What is to be run."""

import copy
import os
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel

from cvagraph_core.problems import InputError, Problem, unknown
from cvagraph_storage.job.catalogue import TABLES
from cvagraph_storage.job.discovery import Opener, find_sources, named_source
from cvagraph_storage.job.job_file import JOB_FILE, parse_toml, read_options, text_section
from cvagraph_storage.tables import Source
from cvagraph_storage.tables.delimited import delimited_bytes
from cvagraph_storage.tables.grid import Grid, UnreadableError, well_formed
from cvagraph_storage.tables.source import read_bytes


class Job:
    """Settings and tables, captured when the job is made and checked when it is run.

    `settings` has the keys of job.toml. Each table is a DataFrame, a list of dicts or a path.
    """

    def __init__(self, settings: Mapping[str, Any], **tables: Any) -> None:
        self._settings: dict[str, Any] = {}
        self._sources: dict[str, Source] = {}
        self._original: bytes | None = None
        self._change(settings, tables)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """The job in a folder, given the folder or its TOML file."""
        place = _expanded(fspath(path))
        try:
            file = place / JOB_FILE if place.is_dir() else place
            data = read_bytes(file)
            names = [entry.name for entry in file.parent.iterdir() if not entry.is_dir()]
        except (OSError, UnreadableError) as error:
            message = f"{error} Give a job.toml or its folder; `cvagraph init FOLDER` writes one to edit."
            raise InputError([Problem(JOB_FILE, None, None, message)]) from None
        return cls._of(data, file.name, names, _opener(file.parent))

    @classmethod
    def from_files(cls, files: Mapping[str, bytes]) -> Self:
        """The job whose folder holds these files: the inverse of `files`."""
        absent = UnreadableError("is not among the job's files.")
        if JOB_FILE not in files:
            raise InputError([Problem(JOB_FILE, None, None, str(absent))])
        return cls._of(
            files[JOB_FILE], JOB_FILE, files, lambda name: Source(name, files.get(name, absent), name)
        )

    @classmethod
    def _of(cls, data: bytes, label: str, names: Iterable[str], open_file: Opener) -> Self:
        job = cls({})
        job._settings, job._original = parse_toml(data, label), data
        job._sources = find_sources(text_section(job._settings, "inputs"), names, open_file)
        return job

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """A copy with some keys changed, such as `{"simulation": {"paths": 100}}`. None removes a key."""
        return copy.copy(self)._change(settings, {})

    def with_tables(self, **tables: Any) -> Self:
        """A copy with some tables replaced. None removes a table."""
        return copy.copy(self)._change({}, tables)

    def _change(self, settings: Mapping[str, Any], tables: Mapping[str, Any]) -> Self:
        if strangers := [name for name in tables if name not in TABLES]:
            raise InputError(Problem("job", None, name, unknown(name, TABLES)) for name in strangers)
        self._settings = _merged(self._settings, settings)
        named = find_sources(text_section(_merged({}, settings), "inputs"), (), _opener(Path()))
        given = {name: source_of(name, table) for name, table in tables.items() if table is not None}
        kept = {name: source for name, source in (self._sources | named).items() if name not in tables}
        self._sources = kept | given
        return self

    def files(self) -> dict[str, bytes]:
        """A job folder that stands alone and gives the same records, by file name."""
        files: dict[str, bytes] = {}
        places: dict[str, str] = {}
        for table, source in self._sources.items():
            if isinstance(source.content, Grid) and source.content.rows[0]:
                files[f"{table}.csv"] = delimited_bytes(source.content, read_options(self._settings))
            elif isinstance(source.content, bytes) and source.is_workbook:
                twin = (name for name, data in files.items() if data == source.content)
                name = next(twin, f"{table if source.sheet is None else f'workbook-{len(files) + 1}'}.xlsx")
                files[name] = source.content
                places[table] = name if source.sheet is None else f"{name}#{source.sheet}"
            elif isinstance(source.content, bytes):
                files[f"{table}.{'parquet' if source.text is None else 'csv'}"] = source.content
        settings = {key: value for key, value in self._settings.items() if key != "inputs"}
        return {JOB_FILE: self._toml(settings | ({"inputs": places} if places else {})), **files}

    def _toml(self, settings: dict[str, Any]) -> bytes:
        """The original file, with its comments, if it still says the same."""
        if self._original is not None and parse_toml(self._original, JOB_FILE) == settings:
            return self._original
        import tomli_w

        return tomli_w.dumps(settings).encode()

    def __repr__(self) -> str:
        return f"Job(as_of={self._settings.get('as_of')}, tables={list(self._sources)})"


def source_of(name: str, table: Any) -> Source:
    """For a path, a DataFrame or a list of dicts."""
    if isinstance(table, Source):
        return table
    if isinstance(table, str | PathLike):
        return named_source(name, fspath(table), _opener(Path()))
    return Source.memory(name, table)


def _expanded(path: str) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises for a name such as ~$book.xlsx)


def _opener(folder: Path) -> Opener:
    @cache  # the sheets of one workbook come from one reading of it
    def open_file(place: str) -> Source:
        return Source.file(folder / _expanded(place.replace("\\", "/")))

    return open_file


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in _plain(changes).items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            merged[key] = _merged(merged[key] if isinstance(merged.get(key), dict) else {}, value)
        else:
            merged[key] = value
    return merged


def _plain(value: Any) -> Any:
    """In the types that TOML has, so that a job built in memory can be saved."""
    if isinstance(value, BaseModel):
        value = {name: getattr(value, name) for name in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value if isinstance(value, int | float | date | None) else well_formed(str(value))
