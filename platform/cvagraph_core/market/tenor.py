"""Lengths of calendar time, such as 3M."""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from pydantic_core import core_schema

_TEXT = re.compile(r"(\d{1,5})\s*([DWMY])")
_YEARS_AND_MONTHS = re.compile(r"(\d{1,3})Y\s*(\d{1,2})M")
_MONTHS = {"M": 1, "Y": 12}
_DAYS = {"ON": 1, "D": 1, "W": 7}
_LONGEST_IN_DAYS = 150 * 366


@dataclass(frozen=True)
class Tenor:
    """`count` days (D), weeks (W), months (M) or years (Y); or one night (ON)."""

    count: int
    unit: str

    @classmethod
    def parse(cls, text: "str | Tenor") -> "Tenor":
        if isinstance(text, Tenor):
            return text
        spelling = str(text).strip().upper()
        if spelling in ("ON", "O/N"):
            return cls(1, "ON")
        if match := _TEXT.fullmatch(spelling):
            tenor = cls(int(match[1]), match[2])
        elif match := _YEARS_AND_MONTHS.fullmatch(spelling):
            tenor = cls(12 * int(match[1]) + int(match[2]), "M")
        else:
            raise ValueError(
                f'"{text}" is not a tenor. Write a whole number and D, W, M or Y, such as 14D or 18M'
            )
        if tenor.days + 30.5 * tenor.months > _LONGEST_IN_DAYS:
            raise ValueError(f'"{text}" is longer than 150 years. Check the unit')
        return tenor

    @property
    def months(self) -> int:
        """The length in months; 0 for a tenor in days or weeks."""
        return self.count * _MONTHS.get(self.unit, 0)

    @property
    def days(self) -> int:
        """The length in days; 0 for a tenor in months or years."""
        return self.count * _DAYS.get(self.unit, 0)

    def after(self, day: date) -> date:
        """The date one tenor later, holiday or not. 31 January plus 1M is the last day of February."""
        year, month = divmod(12 * day.year + day.month - 1 + self.months, 12)
        return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1])) + timedelta(self.days)

    def __str__(self) -> str:
        return "ON" if self.unit == "ON" else f"{self.count}{self.unit}"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            cls.parse,
            json_schema_input_schema=core_schema.str_schema(),
            serialization=core_schema.to_string_ser_schema(when_used="always"),
        )
