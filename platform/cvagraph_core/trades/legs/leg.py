"""The conventions of a leg, and what a record that has legs must say."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from itertools import pairwise
from operator import itemgetter
from typing import Any, ClassVar, Literal

from cvagraph_core.market.fixing_rule import FixingRule
from cvagraph_core.market.holidays import FIRST_DAY, LAST_DAY
from cvagraph_core.market.inflation_index import Interpolation
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import unknown
from cvagraph_core.records import ColumnError, Record
from cvagraph_core.trades.legs.ends import EndRule
from cvagraph_core.trades.steps import steps_column

Compounding = Literal["straight", "flat", "spread-exclusive", "none", "annual"]

_STEPPED = ("notional", "fixed_rate", "rate", "spread", "gearing", "cap", "floor", "quantity", "fixed_price")
STEP_COLUMNS = tuple(map(steps_column, _STEPPED))
# Records that differ in these columns alone share their conventions, and are scheduled together.
_ECONOMICS = frozenset(
    {"trade_id", "netting_set", "side", "start", "maturity", "dates", "payment_dates", "booked_value"}
    | {"other_notional", "other_fixed_rate", "other_spread", "strike", "exercises", "stub_rate"}
    | {"base_cpi", "initial_price", "dividends_paid", "price_spread", *_STEPPED, *STEP_COLUMNS}
    | {"premium", "upfront", "premium_date", "premium_currency", "fees", "fee_currency", "break_date"}
)
RESET_LAG = 2
"""Business days from the fixing of an exchange rate to the period whose notional it sets."""
_LEEWAY = 10
"""Days by which rolling can lengthen a rate's period, or a price's delivery follow its fixing."""


@dataclass(frozen=True)
class Exchange:
    """Which notionals change hands. Whoever receives the interest lends them."""

    initial: bool = False
    amortising: bool = False
    final: bool = False
    lag: int = 0

    @classmethod
    def of(cls, word: str, amortising: bool = True, lag: int = 0) -> "Exchange | None":
        final = word in ("both", "final")
        return None if word == "none" else cls(word in ("both", "initial"), final and amortising, final, lag)


@dataclass(frozen=True)
class PriceLink:
    """The price that a leg's quantity is multiplied by."""

    name: str
    calendar: str
    lag: int = 0
    """Business days from its fixing to the start or the end of a period."""


@dataclass(frozen=True)
class InflationLink:
    """The inflation index that a leg follows, and how a date refers to its prints."""

    name: str
    lag: Tenor
    interpolation: Interpolation


@dataclass(frozen=True)
class Leg:
    """One leg of every record in a batch. Its amounts are in the records' columns."""

    currency: str
    schedule: Schedule
    rate_column: str
    """The column with the fixed rate, the spread over the index, or the strike."""
    sign: int = 1
    """+1 if the leg is received by a record whose direction is +1."""
    index: str | None = None
    fixing: FixingRule = field(default_factory=FixingRule)
    notional_column: str = "notional"
    exchange: Exchange | None = None
    payment_period: Tenor | None = None
    """If several periods are paid together."""
    compounding: Compounding = "straight"
    link: PriceLink | None = None
    quantity_column: str = "quantity"
    """With a `link`, the notional is this times the price."""
    pays: Literal["interest", "options", "return", "price", "cpi", "year-on-year"] = "interest"
    """`options`: its floor less its cap, and no more."""
    inflation: InflationLink | None = None

    def end_rule(self, market: Market) -> EndRule:
        lag = self.exchange.lag if self.exchange and self.exchange.final else None
        rule = EndRule(self.schedule, lag, overrun=_LEEWAY if self.link else 0)
        if self.index is None:
            return rule
        index = market.indices[self.index]
        if self.fixing.runs_apart:
            rule = rule._replace(overrun=round(index.tenor.rough_days) + _LEEWAY)
        return rule._replace(
            index_calendar=market.calendar(index.calendar),
            fixing_lag=self.fixing.lag,
            index_lag=index.fixing_lag,
        )


class HasLegs(Record):
    """A trade on interest rates, or a row of the legs table. It has a `start` and a `maturity`."""

    interpolates_stubs: ClassVar[bool] = True

    @property
    def direction(self) -> int:
        """+1 or −1: what the signs of the legs are multiplied by."""
        raise NotImplementedError

    def legs(self, market: Market) -> tuple[Leg, ...]:
        """On the calendars as they are built in."""
        raise NotImplementedError

    def dated_legs(self, market: Market) -> tuple[Leg, ...]:
        """With the job's own holidays."""
        return tuple(replace(leg, schedule=market.with_holidays(leg.schedule)) for leg in self.legs(market))

    def indices(self) -> dict[str, tuple[str, str]]:
        """By column: the index that it names, and the currency that the index must be in."""
        return {}

    def steps(self, column: str) -> Sequence[tuple[date, float]]:
        """The later values of a column."""
        return vars(self).get(steps_column(column), ())

    def conventions(self) -> object:
        """Equal for records that have the same `legs`."""
        return _conventions(type(self))(vars(self))

    def convention_faults(self, market: Market) -> Iterator[tuple[str, str]]:
        """A column and a message for each reason why `legs` cannot be built."""
        for column, (name, currency) in self.indices().items():
            if name not in market.indices:
                known = (each for each, index in market.indices.items() if index.currency == currency)
                yield column, unknown(name, known, "Define it in an [indices.NAME] section of job.toml.")
            elif (actual := market.indices[name].currency) != currency:
                yield column, f"{name} is a {actual} index, but its leg is in {currency}. Change one of them."


def check_dated(record: Record, start: date, maturity: date) -> None:
    if start < FIRST_DAY:
        raise ColumnError("start", f"{start} is before {FIRST_DAY.year}. Check the year")
    if maturity > LAST_DAY:
        raise ColumnError("maturity", f"{maturity} is after {LAST_DAY}. Check the year")
    for column in sorted(record.model_fields_set.intersection(STEP_COLUMNS)):
        days = [start, *(day for day, _ in vars(record)[column]), maturity]
        if any(earlier >= later for earlier, later in pairwise(days)):
            raise ColumnError(column, "the dates must rise, and lie between the start and the maturity")


@cache
def _conventions(kind: type[HasLegs]) -> Callable[[dict[str, Any]], object]:
    return itemgetter(*sorted(kind.model_fields.keys() - _ECONOMICS))
