"""The settings that settle what a file leaves open."""

from typing import Literal

from pydantic import field_validator

from cvagraph_core.records import Record


class ReadOptions(Record):
    """How the tables are written. Each file is judged by its own content unless a key is set."""

    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read a date such as 03/04/2027."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, which settles numbers such as 1,000. The other mark separates thousands."""
    encoding: str | None = None
    """The code page, such as `cp1250` or `shift-jis`, of text files that are not Unicode."""
    delimiter: Literal[",", ";", "\t", "|"] | None = None
    """What separates the cells of text files."""

    @field_validator("encoding")
    @classmethod
    def _is_a_text_encoding(cls, name: str | None) -> str | None:
        try:
            b"a\xff".decode(name or "utf-8", errors="replace")
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding. Use a name such as "cp1252".') from None
        return name
