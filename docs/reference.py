"""Rewrites the generated parts of inputs.md and commands.md. Run as `python -m docs.reference`."""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path
from types import NoneType
from typing import Any, get_args, get_origin

from cyclopts import App, Argument, Parameter
from pydantic.fields import FieldInfo

from cvagraph.cli.commands import COMMANDS
from cvagraph_core.market.business_days import BusinessDays
from cvagraph_core.market.index import BUILT_IN_INDICES
from cvagraph_core.market.inflation_index import BUILT_IN_INFLATION_INDICES
from cvagraph_core.records import Record
from cvagraph_storage.job import TABLES
from cvagraph_storage.settings import Settings
from cvagraph_storage.tables.cells import alternatives, keywords_of
from cvagraph_storage.tables.keywords import SYNONYMS

PAGE = Path(__file__).with_name("inputs.md")
MARKER = "<!-- What follows is generated from the records' docstrings by `python -m docs.reference`. -->"
COMMANDS_PAGE = PAGE.with_name("commands.md")
COMMANDS_MARKER = "<!-- What follows is generated from the commands' help by `python -m docs.reference`. -->"

_TYPE_NAMES = {
    BusinessDays: "business days",
    str: "text",
    float: "number",
    int: "whole number",
    bool: "true or false",
    date: "date",
}
_LEADING = ("swap", "forward", "option", "swaption", "hull-white", "fx", "gbm")
"""Listed before the other products and models, which refer back to them."""


def reference() -> str:
    blocks = ["## Keys of job.toml", *_section(Settings, ""), "## Built-in indices", _indices()]
    blocks += ["## Built-in inflation indices", _inflation_indices()]
    for name, kind in TABLES.items():
        need = "Required" if kind.required else "Optional"
        blocks += [f"## The `{name}` table", f"{need}. A row is {kind.holds}."]
        if kind.variant:
            blocks += _variants(kind.variant, kind.classes)
        else:
            blocks.append(_fields("column", kind.classes[""].model_fields))
    synonyms = ([f"`{word}`", ", ".join(others)] for word, *others in SYNONYMS)
    blocks += ["## Synonyms", _table(["keyword", "also written"], synonyms)]
    return "\n\n".join(blocks) + "\n"


def command_reference() -> str:
    app = App(default_parameter=Parameter(negative=()))
    overview, blocks = [], []
    for name, command in COMMANDS.items():
        app.command(command, name=name)
        arguments = app[name].assemble_argument_collection(
            default_parameter=app.default_parameter, parse_docstring=True
        )
        description = (inspect.getdoc(command) or "").partition("\nParameters\n")[0].strip()
        overview.append([f"[`{name}`](#{name})", description.partition("\n")[0]])
        usage = " ".join(filter(None, ["cvagraph", name, *map(_usage, arguments), "[OPTIONS]"]))
        table = _table(["argument", "default", "meaning"], map(_argument_entry, arguments))
        blocks += [f"## `{name}`", description, f"```text\n{usage}\n```", table]
    return "\n\n".join([_table(["command", "does"], overview), *blocks]) + "\n"


def _spelling(argument: Argument) -> str:
    if argument.is_positional_only() or argument.is_flag() or bool in get_args(argument.hint):
        return ", ".join(argument.names)
    return f"{argument.name} {argument.name.removeprefix('--').upper()}"


def _usage(argument: Argument) -> str:
    """Empty for an option that may be left out."""
    if argument.required:
        return _spelling(argument)
    return f"[{argument.name}]" if argument.is_positional_only() else ""


def _argument_entry(argument: Argument) -> tuple[str, str, str]:
    value = argument.field_info.default
    default = "required" if argument.required else f"`{value}`" if value else ""
    return f"`{_spelling(argument)}`", default, _one_line(argument.parameter.help or "")


def _section(record: type[Record], path: str) -> Iterator[str]:
    inner = {name: _subsection(name, field) for name, field in record.model_fields.items()}
    yield _fields("key", {name: field for name, field in record.model_fields.items() if not inner[name]})
    for name, field in record.model_fields.items():
        title, nested = inner[name] or (name, _inline_record(field))
        if nested:
            yield f"### `[{path}{title}]`"
            yield from filter(None, [_one_line(field.description or "") if inner[name] else ""])
            yield from _section(nested, f"{path}{title}.")


def _is_record(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Record)


def _subsection(name: str, field: FieldInfo) -> tuple[str, type[Record]] | None:
    """The heading and the record of a key that can only be a section, or a family of sections."""
    kind, *others = (kind for kind in alternatives(field.annotation) if kind is not NoneType)
    if get_origin(kind) is dict and _is_record(get_args(kind)[1]):
        return f"{name}.NAME", get_args(kind)[1]
    return (name, kind) if _is_record(kind) and not others else None


def _inline_record(field: FieldInfo) -> type[Record] | None:
    kinds = [part for kind in alternatives(field.annotation) for part in (kind, *get_args(kind))]
    return next(filter(_is_record, kinds), None)


def _variants(variant: str, classes: Mapping[str, type[Record]]) -> Iterator[str]:
    """The columns that all share, then each one's own. A column is described where it first appears."""
    names = [name for name in _LEADING if name in classes] + [n for n in classes if n not in _LEADING]
    base = next(c for c in classes[names[0]].__mro__ if all(issubclass(o, c) for o in classes.values()))
    yield _fields("column", base.model_fields)
    yield f"`{variant}` is one of {_listed(names)}. A column that it does not use stays empty."
    described = dict.fromkeys((_entry(*item) for item in base.model_fields.items()), "")
    for name in names:
        own, borrowed = {}, {}
        for column, field in sorted(classes[name].model_fields.items(), key=lambda f: not f[1].is_required()):
            owner = "" if column == variant else described.setdefault(_entry(column, field), name)
            if owner == name:
                own[column] = field
            elif owner:
                borrowed.setdefault(owner, []).append(column)
        yield f"### `{name}`"
        yield _one_line(inspect.cleandoc(classes[name].__doc__ or ""))
        if own:
            yield _fields("column", own)
        if borrowed:
            yield " ".join(f"As for `{owner}`: {_listed(columns)}." for owner, columns in borrowed.items())


def _indices() -> str:
    keys = ["currency", "tenor", "day_count", "calendar", "fixing_lag", "fixed_period"]
    rows = (
        [f"`{name}`", *(str(getattr(index, key)) for key in keys), index.fixed_day_count or index.day_count]
        for name, index in BUILT_IN_INDICES.items()
    )
    return _table(["index", *keys, "fixed_day_count"], rows)


def _inflation_indices() -> str:
    keys = ["currency", "observation_lag", "interpolation", "publication_day"]
    rows = (
        [f"`{name}`", *(str(getattr(index, key)) for key in keys)]
        for name, index in BUILT_IN_INFLATION_INDICES.items()
    )
    return _table(["index", *keys], rows)


def _fields(heading: str, fields: Mapping[str, FieldInfo]) -> str:
    return _table([heading, "holds", "default", "meaning"], (_entry(*item) for item in fields.items()))


def _entry(name: str, field: FieldInfo) -> tuple[str, str, str, str]:
    return f"`{name}`", _type_name(field.annotation), _default(field), _one_line(field.description or "")


def _type_name(annotation: Any) -> str:
    names = []
    for kind in alternatives(annotation):
        if words := keywords_of(kind):
            names.append(_listed(json.dumps(word)[1:-1] for word in words))
        elif get_origin(kind) is tuple and ... in get_args(kind):
            names.append(f"list of {_type_name(get_args(kind)[0])}")
        elif get_origin(kind) is tuple:
            names.append(":".join(map(_type_name, get_args(kind))))
        elif get_origin(kind) is dict or _is_record(kind):
            names.append("section")
        elif kind is not NoneType:
            names.append(_TYPE_NAMES.get(kind) or kind.__name__.lower())
    return " or ".join(names)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if value is None or value in ((), {}, "", date.min, date.max):
        return ""
    return f"`{list(value) if isinstance(value, tuple) else str(value).removesuffix('.0')}`"


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _one_line(text: str) -> str:
    return re.sub(r"\s+", " ", text).strip()


def _table(headings: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *([cell.replace("|", "\\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _rewrite(page: Path, marker: str, generated: str) -> None:
    written = page.read_text(encoding="utf-8").partition(marker)[0]
    page.write_text(f"{written}{marker}\n\n{generated}", encoding="utf-8")


if __name__ == "__main__":
    _rewrite(PAGE, MARKER, reference())
    _rewrite(COMMANDS_PAGE, COMMANDS_MARKER, command_reference())
