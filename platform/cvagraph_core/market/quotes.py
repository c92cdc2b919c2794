"""The rows of the curves and fixings tables."""

import datetime
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import BeforeValidator

from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import Record


def _tenor_or_date(cell: object) -> Tenor | datetime.date:
    if isinstance(cell, Tenor | datetime.date):
        return cell
    text = str(cell).strip()
    if text[:4].isdigit() and text[-1].isdigit():
        with suppress(ValueError):
            return datetime.date.fromisoformat(text)
        raise ValueError(f'"{text}" is neither a tenor nor a date. Write 5Y or 2030-01-15')
    return Tenor.parse(text)


TenorOrDate = Annotated[datetime.date | Tenor, BeforeValidator(_tenor_or_date)]


class Quote(Record):
    """One pillar of a curve."""

    curve: str
    """A currency (discounting), an index (projection) or a credit name."""
    kind: Literal["zero", "discount", "deposit", "swap", "cds", "hazard"]
    """zero: a continuous ACT/365F rate. discount: a discount factor. deposit, swap: a par rate on the
    index's conventions, or on those of the currency's overnight index. cds: a par spread.
    hazard: the hazard rate from the pillar before to this one."""
    tenor: TenorOrDate
    """A tenor such as ON, 3M or 10Y, or the end date."""
    quote: float
    """A decimal: 0.025, 2.5% or 250bp."""

    @property
    def is_credit(self) -> bool:
        return self.kind in ("cds", "hazard")

    def end(self, start: datetime.date) -> datetime.date:
        """The unadjusted last day, if the tenor counts from `start`."""
        return self.tenor.after(start) if isinstance(self.tenor, Tenor) else self.tenor


class Fixing(Record):
    """A published value of an index, or a past closing price."""

    index: str
    """An interest rate index, a factor, or a currency pair."""
    date: datetime.date
    """The fixing date; for an overnight index, the day on which the night begins. Dates after as_of
    play no part, so one history serves every run."""
    value: float
    """The rate or the price."""
