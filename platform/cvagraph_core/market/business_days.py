"""Lengths of time in business days, as a CSA states them."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

from pydantic_core import core_schema

from cvagraph_core.market.tenor import Tenor

_TEXT = re.compile(r"(\d{1,4})[\s-]*(?:BD|B|(?:BUSINESS|BUS\.?|WORKING)[\s-]*DAYS?)")
_IN_A_WEEK, _IN_A_MONTH = 5, 21


@dataclass(frozen=True)
class BusinessDays:
    """Five make a week. Holidays are ignored, so that a period is as long on every date of a simulation."""

    count: int

    @classmethod
    def parse(cls, text: "str | BusinessDays") -> Self:
        spelling = str(text).strip().upper()
        if spelling == "DAILY":
            return cls(1)
        if match := _TEXT.fullmatch(spelling):
            return cls(int(match[1]))
        raise ValueError("Write business days like 10BD")

    @classmethod
    def within(cls, length: "Tenor | BusinessDays") -> Self:
        if isinstance(length, BusinessDays):
            return cls(length.count)
        return cls(round(length.days * _IN_A_WEEK / 7) + length.months * _IN_A_MONTH)

    @classmethod
    def between(cls, start: date, end: date) -> Self:
        return cls.within(Tenor((end - start).days, "D"))

    @property
    def days(self) -> int:
        """In calendar days, to the nearest."""
        return round(self.count * 7 / _IN_A_WEEK)

    def after(self, day: date) -> date:
        return day + timedelta(self.days)

    def __str__(self) -> str:
        return f"{self.count}BD"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            cls.parse,
            json_schema_input_schema=core_schema.str_schema(),
            serialization=core_schema.to_string_ser_schema(when_used="always"),
        )
