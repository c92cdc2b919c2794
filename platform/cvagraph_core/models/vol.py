"""Volatility that is constant between dates."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic_core import core_schema

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor


@dataclass(frozen=True)
class PiecewiseVol:
    """`values[k]` holds until model time `breaks[k]`; the last value holds for ever."""

    values: tuple[float, ...]
    breaks: tuple[float, ...] = ()

    def __call__(self, time: Time) -> Floats:
        return np.asarray(self.values)[np.searchsorted(self.breaks, time)]


@dataclass(frozen=True)
class Vol:
    """A vol as the factors table writes it: `0.2`, or `1Y:0.2 5Y:0.25`, each value holding until its end."""

    values: tuple[float, ...]
    ends: tuple[Tenor | date, ...] = ()

    @classmethod
    def from_text(cls, text: str, number: Callable[[str], float] = float) -> Self:
        if ":" not in text:
            return cls((number(text),))
        pieces = [piece.split(":") for piece in text.split()]
        if any(len(piece) != 2 or not all(piece) for piece in pieces):
            raise ValueError(f'"{text}" is not a vol. Write 0.2, or pieces such as 1Y:0.2 5Y:0.25')
        ends = tuple(date.fromisoformat(end) if "-" in end else Tenor.parse(end) for end, _ in pieces)
        return cls(tuple(number(value) for _, value in pieces), ends)

    def __str__(self) -> str:
        pieces = (f"{end}:{value!r}" for end, value in zip(self.ends, self.values, strict=False))
        return " ".join(pieces) or repr(self.values[0])

    def flaw(self, market: Market) -> str | None:
        times = sorted(self._end_times(market))
        if any(later <= earlier for earlier, later in pairwise([0.0, *times])):
            return f'the ends in "{self}" must be distinct, and after the as-of date'
        return None

    def in_model_time(self, market: Market) -> PiecewiseVol:
        if not self.ends:
            return PiecewiseVol(self.values)
        times, values = zip(*sorted(zip(self._end_times(market), self.values, strict=True)), strict=True)
        return PiecewiseVol(values, times[:-1])

    def _end_times(self, market: Market) -> list[float]:
        days = (end.after(market.as_of) if isinstance(end, Tenor) else end for end in self.ends)
        return [float(market.time(day)) for day in days]

    @classmethod
    def _validate(cls, given: object) -> "Vol":
        vol = given if isinstance(given, Vol) else cls.from_text(str(given))
        if not all(0 <= value < np.inf for value in vol.values):
            raise ValueError(f'"{vol}" must be zero or more')
        return vol

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            cls._validate, serialization=core_schema.to_string_ser_schema(when_used="always")
        )
