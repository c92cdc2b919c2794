"""The rows of the curves and fixings tables."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic_core import core_schema

from cvagraph_core.market.dates import third_wednesday
from cvagraph_core.market.pairs import Pair, PriceName
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import ColumnError, Currency, Fraction, Plausible, Positive, Record

_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_MONTH_CODES = "FGHJKMNQUVXZ"


class Month(datetime.date):
    """A futures contract's month, such as MAR25 or H25. It stands for the month's third Wednesday."""

    @staticmethod
    def parse(text: object) -> datetime.date:
        match = re.fullmatch(r"([A-Z]+)[ -]?(?:20)?(\d\d)", str(text).upper())
        for names in (_MONTHS, list(_MONTH_CODES)):
            if match and match[1] in names:
                return third_wednesday(2000 + int(match[2]), names.index(match[1]) + 1)
        raise ValueError("for a future, write its month, such as MAR25 or H25")

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(cls.parse)


def _tenor_or_date(cell: object) -> Tenor | datetime.date:
    if isinstance(cell, Tenor | datetime.date):
        return cell
    text = str(cell).strip()
    if text[:4].isdigit() and text[-1].isdigit():
        with suppress(ValueError):
            return datetime.date.fromisoformat(text)
        raise ValueError(f'"{text}" is neither a tenor nor a date. Write 5Y or 2030-01-15')
    with suppress(ValueError):
        return Month.parse(text)
    return Tenor.parse(text)


TenorOrDate = Annotated[datetime.date | Tenor | Month, BeforeValidator(_tenor_or_date)]

Kind = Literal[
    "zero", "discount", "deposit", "swap", "fra", "future", "basis",
    "fx-forward", "fx-points", "cross-currency-basis",
    "cds", "upfront", "hazard",
    "forward", "dividend",
    "inflation",
]  # fmt: skip
Risk = Literal["rate", "credit", "forward", "inflation"]
FX_KINDS = ("fx-forward", "fx-points")
CROSS_CURRENCY_KINDS = (*FX_KINDS, "cross-currency-basis")
PRICE_KINDS = ("discount", "future", *FX_KINDS, "forward", "dividend")
"""Their quotes are not rates, so a column's percent or basis points do not apply to them."""
_RISKS: dict[str, Risk] = {"cds": "credit", "upfront": "credit", "hazard": "credit"}
_RISKS |= {"forward": "forward", "dividend": "forward", "inflation": "inflation"}

_NEEDED = {
    "basis": ("spread_index", "other_index"),
    "cross-currency-basis": ("spread_index", "other_index"),
    "fx-forward": ("pair",),
    "fx-points": ("pair",),
    "upfront": ("coupon",),
}
_OPTIONAL = {
    "future": ("convexity", "averaged"),
    "cross-currency-basis": ("resets", "pair"),
    "fx-points": ("pip",),
    "cds": ("coupon", "recovery"),
    "upfront": ("recovery",),
    "hazard": ("recovery",),
}
_SCALES = ("unit", "units", "scale")
_ALWAYS = frozenset({"curve", "kind", "tenor", "quote"})


class Quote(Record):
    """One pillar of a curve."""

    unread_terms: ClassVar[tuple[str, ...]] = (*_SCALES, "day_count", "compounding")

    curve: str
    """A currency (discounting), an index (projection), a credit name, an equity or commodity, or an
    inflation index."""
    kind: Kind
    """What is quoted. [Curves](methods/curves.md) defines each kind."""
    tenor: TenorOrDate
    """A tenor such as ON, 3M, 10Y or 3x6, or the end date. For a future, its month or its first day."""
    quote: float
    """A rate or spread as a decimal (0.025, 2.5% or 250bp), or else a price, points or an amount."""
    pair: Pair | None = None
    """For `fx-forward` and `fx-points`: the currency pair, one half of which is the curve's."""
    pip: Positive | None = None
    """For `fx-points`: what one point adds to the spot. Default: 0.01 for a price in JPY, and 0.0001 for
    one in USD, EUR, GBP, CHF, CAD, AUD, SEK or NOK."""
    spread_index: str | None = None
    """For `basis` and `cross-currency-basis`: the index of the leg that pays the quoted spread."""
    other_index: str | None = None
    """The index of the other leg."""
    resets: Currency | None = None
    """For `cross-currency-basis`: the currency whose notional resets with the exchange rate, if one does."""
    convexity: Annotated[float, Plausible(0.05)] | None = None
    """For `future`: by how much its rate exceeds the forward rate, such as 1.5bp."""
    averaged: bool = False
    """For a `future` on an overnight index: the average over a calendar month, not a compounded quarter."""
    coupon: Annotated[Fraction, Plausible(0.25)] | None = None
    """The running premium of an `upfront`. With it, a `cds` is a quoted spread, not a par spread."""
    recovery: Annotated[Fraction, Field(lt=1)] | None = None
    """That of the credit curve; one row is enough. Default: the counterparty's of its name, or 40%."""

    @model_validator(mode="after")
    def _cells_fit_the_kind(self) -> Self:
        needed, kind = _NEEDED.get(self.kind, ()), self.kind
        for column in needed:
            if getattr(self, column) is None:
                raise ColumnError(column, f"is required for the kind {kind}. Give it a value")
        for column in sorted(self.model_fields_set - _ALWAYS - {*needed, *_OPTIONAL.get(kind, ())}):
            if getattr(self, column):
                raise ColumnError(column, f"has no meaning for the kind {kind}. Leave it empty")
        if isinstance(self.tenor, Tenor):
            if kind == "future":
                raise ColumnError(
                    "tenor", "a future needs its month or first day, such as MAR25 or 2025-03-19"
                )
            if self.tenor.start and kind not in (
                ("deposit", "swap", *FX_KINDS) if self.tenor.days else ("fra",)
            ):
                raise ColumnError(
                    "tenor", f"{self.tenor} is no tenor for the kind {kind}. Change one of them"
                )
        return self

    @property
    def risk(self) -> Risk:
        return _RISKS.get(self.kind, "rate")

    @property
    def is_credit(self) -> bool:
        return self.risk == "credit"

    def end(self, start: datetime.date) -> datetime.date:
        """The unadjusted last day, if the tenor counts from `start`. Of a future, the usual contract's."""
        if isinstance(self.tenor, Tenor):
            return self.tenor.after(start)
        if self.kind != "future":
            return self.tenor
        if self.averaged:
            return Tenor(1, "M").after(self.tenor.replace(day=1))
        return third_wednesday(self.tenor.year, self.tenor.month + 3)


def stated_recoveries(quotes: Iterable[Quote]) -> dict[str, float]:
    """By credit curve, for those whose quotes give one."""
    return {quote.curve: quote.recovery for quote in quotes if quote.recovery is not None}


class Fixing(Record):
    """A published value of an index, or a past closing price."""

    unread_terms: ClassVar[tuple[str, ...]] = _SCALES

    index: PriceName
    """An interest rate or inflation index, a factor, or a currency pair."""
    date: datetime.date
    """The fixing date; for an overnight index, the day on which the night begins. Dates after as_of
    play no part, so one history serves every run. A print of inflation is dated in the month that it
    measures, and not when it is published."""
    value: float
    """The rate, the price, or the level of an inflation index."""
