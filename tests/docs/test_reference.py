import re
from typing import get_args

from cvagraph.cli import main
from cvagraph.cli.commands import COMMANDS
from cvagraph_core.records import Record
from cvagraph_storage.job import TABLES
from cvagraph_storage.settings import Settings
from docs.reference import COMMANDS_MARKER, COMMANDS_PAGE, MARKER, PAGE, command_reference, reference

REMEDY = "run `python -m docs.reference`"


def parts(text, level):
    """The text above the first heading of this level, and that below each heading."""
    above, *rest = re.split(rf"^{'#' * level} (.*)\n", text, flags=re.MULTILINE)
    return above, dict(zip(rest[::2], rest[1::2], strict=True))


def chapter(title):
    return parts(PAGE.read_text(encoding="utf-8"), 2)[1][title]


def records_within(annotation):
    if isinstance(annotation, type) and Record in getattr(annotation, "__mro__", ()):
        yield annotation
        for field in annotation.model_fields.values():
            yield from records_within(field.annotation)
    for argument in get_args(annotation):
        yield from records_within(argument)


def test_the_page_has_every_column_of_every_table_product_and_model():
    for table, kind in TABLES.items():
        shared, own = parts(chapter(f"The `{table}` table"), 3)
        for name, record in kind.classes.items():
            assert not name or f"`{name}`" in own, f"{name}: {REMEDY}"
            for column in record.model_fields:
                assert f"`{column}`" in shared + own.get(f"`{name}`", ""), f"{table} {column}: {REMEDY}"


def test_the_page_has_every_key_of_the_job_file():
    text = chapter("Keys of job.toml")
    for record in records_within(Settings):
        for key in record.model_fields:
            listed = re.search(rf"^(\| `{key}` |### `\[(\S+\.)?{key}[].])", text, re.MULTILINE)
            assert listed, f"{record.__name__}.{key}: {REMEDY}"


def test_every_column_and_key_says_what_it_means():
    assert re.findall(r"^\| (`\w+`) .*\|  \|$", reference(), re.MULTILINE) == []


def test_the_page_says_what_the_docstrings_say():
    assert PAGE.read_text(encoding="utf-8").partition(MARKER)[2].strip() == reference().strip(), REMEDY


def test_the_commands_page_says_what_their_help_says():
    written = COMMANDS_PAGE.read_text(encoding="utf-8").partition(COMMANDS_MARKER)[2]
    assert written.strip() == command_reference().strip(), REMEDY


def test_every_argument_says_what_it_means():
    assert re.findall(r"^\| (`.+`) .*\|  \|$", command_reference(), re.MULTILINE) == []


def test_the_commands_page_has_the_flags_that_the_program_lists(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    sections, flag = parts(command_reference(), 2)[1], re.compile(r"--[a-z][a-z-]+")
    for name in COMMANDS:
        main([name, "--help"])
        assert set(flag.findall(capsys.readouterr().out)) == set(flag.findall(sections[f"`{name}`"])), name
