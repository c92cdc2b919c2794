"""Cells that hold several dated values, such as 2027-01-15:8e6 2028-01-15:6e6."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Annotated

from pydantic import BeforeValidator

from cvagraph_core.records import NonNegative, Rate


def _parsed(cell: object) -> object:
    if not isinstance(cell, str | date | int | float):
        return cell
    with suppress(ValueError):
        pairs = [step.split(":") for step in str(cell).split()]
        return [(date.fromisoformat(day), float(amount)) for day, amount in pairs]
    raise ValueError(
        f'"{cell}" is not a list of steps. Write date:amount, as in 2027-01-15:8e6 2028-01-15:6e6'
    )


Steps = Annotated[tuple[tuple[date, float], ...], BeforeValidator(_parsed)]
SizeSteps = Annotated[tuple[tuple[date, NonNegative], ...], BeforeValidator(_parsed)]
RateSteps = Annotated[tuple[tuple[date, Rate], ...], BeforeValidator(_parsed)]


def steps_column(column: str) -> str:
    """The one that holds the later values of another: its plural."""
    return "quantities" if column == "quantity" else f"{column}s"


def value_on(day: date, first: float | None, steps: Sequence[tuple[date, float]]) -> float | None:
    return next((value for start, value in reversed(steps) if start <= day), first)
