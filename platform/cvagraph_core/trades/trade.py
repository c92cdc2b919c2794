"""What every trade has, and the registry of products."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar, final

from pydantic import ValidationInfo, model_validator

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import Fault
from cvagraph_core.records import AlsoRead, ColumnError, Currency, NonNegative, Positive, Rate, Record
from cvagraph_core.registry import Registry
from cvagraph_core.trades.flows import AnyFlows, Coupons, Deliveries, Flows, Payments
from cvagraph_core.trades.steps import Steps

LongOrShort = Literal["long", "short"]
PayOrReceive = Literal["pay", "receive"]


TERMS = (
    *("gearing", "leverage", "multiplier", "floor", "cap", "collar", "premium", "upfront", "fee", "fees"),
    *("fx_reset", "reset", "resets", "resetting", "break", "callable", "cancellable", "early_termination"),
    *("lookback", "lockout", "rate_cutoff", "observation_shift", "averaging", "compounding", "in_arrears"),
    *("day_count", "daycount", "frequency", "index_tenor", "call", "termination", "booked_value_currency"),
    *("arrears", "amortisation", "amortization", "step_up", "first_fixing", "stub_rate", "quanto", "rebate"),
    *("fixed_rates", "spreads"),
)
"""Those that a confirmation may have."""


class MarketNames(NamedTuple):
    """All that a trade refers to. An input that is not named here is taken not to move its value."""

    currencies: tuple[str, ...]
    """Those that it pays in, its own first."""
    indices: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    """Shares, commodities and currency pairs."""
    credit: tuple[str, ...] = ()
    """Credit names and pools."""
    inflation: tuple[str, ...] = ()
    """Inflation indices."""


class Requirements(NamedTuple):
    """What a trade needs of the market, and until when. Times are model times."""

    names: MarketNames
    last_payment: float
    """The model time of the last flow that the trade can have, on any path. Negative once it has ended."""
    curve_horizon: float
    """No curve is read beyond it. A rate's period can end after the payment that it sets."""
    own_dates: tuple[float, ...] = ()
    """When the exposure may fall abruptly, as at an exercise."""
    days_watched: int = 0
    """About how many days of its own it looks at on a path: exercises, barrier tests, averaging, resets."""


class Fee(NamedTuple):
    currency: str
    pay: float
    amount: float
    """Positive if we receive it."""


class Trade(Record):
    """One row of the trades table. Each product adds `side` and its own columns."""

    unread_terms: ClassVar[tuple[str, ...]] = TERMS
    everyday_columns: ClassVar[tuple[str, ...]] = (
        "fixing_date",
        "settlement_currency",
        "roll_day",
        "pricing",
        "initial_price",
        "return_type",
        "dividends_paid",
    )
    counts_units: ClassVar[bool] = True
    """Whether the notional of a trade on a price is a number of units, and not an amount of money."""

    trade_id: str
    """Unique in the job."""
    netting_set: str
    """A row of the netting sets table."""
    type: str
    """The product."""
    currency: Currency
    """The currency that the trade pays in."""
    notional: Positive
    """The size. The direction is in `side`."""
    start: date | None = None
    """The first day of accrual, before adjustment."""
    maturity: Annotated[date, AlsoRead(Tenor)]
    """The last day, before adjustment. A tenor counts from `start`, or else from the day of a deal made
    today."""
    collateral_currency: Currency | None = None
    """The cash collateral under which it is discounted. Default: its netting set's."""
    booked_value: float | None = None
    """The trading system's value today, in the job's currency. The run reconciles its own with it."""
    premium: NonNegative = 0.0
    """Paid on `premium_date`: by us if the side is `long` or `pay`, or if there is none, and otherwise to
    us."""
    upfront: Rate = 0.0
    """Like `premium`, as a share of a notional that is an amount of money. It is negative if the other side
    pays it."""
    premium_date: date | None = None
    """The day on which the premium or the upfront is paid. Once it is past, they count for nothing."""
    premium_currency: Currency | None = None
    """Default: the trade's."""
    fees: Steps = ()
    """Other payments, as date:amount apart by spaces. Those that we pay are negative."""
    fee_currency: Currency | None = None
    """Default: the trade's."""
    break_date: tuple[date, ...] = ()
    """The day on which the trade ends early, and its value is paid. An optional break may have several."""
    break_type: Literal["mandatory", "optional"] = "mandatory"
    """An optional break is not counted on, unless `optional_breaks` under `[market]` says so."""

    @model_validator(mode="before")
    @classmethod
    def _maturity_may_be_a_tenor(cls, cells: Any, reading: ValidationInfo) -> Any:
        """The context of the reading is the job's market, as yet without curves."""
        if not (isinstance(cells, dict) and isinstance(tenor := cells.get("maturity"), Tenor)):
            return cells
        if tenor.start or reading.context is None:
            raise ColumnError("maturity", f"{tenor} gives no date here. Write one, or a tenor such as 5Y")
        start = cells.get("start")
        day = cls.maturity_after(tenor, start if isinstance(start, date) else None, cells, reading.context)
        return cells | {"maturity": day}

    @classmethod
    def maturity_after(cls, tenor: Tenor, start: date | None, cells: dict[str, Any], market: Market) -> date:
        return tenor.after(start or market.as_of)

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.start is not None and self.start >= self.maturity:
            raise ColumnError("maturity", f"{self.maturity} must come after the start, {self.start}")
        return self

    @model_validator(mode="after")
    def _fees_and_breaks_are_clear(self) -> Self:
        if (self.premium or self.upfront) and not self.premium_date:
            raise ColumnError("premium_date", "is required with a premium or an upfront, also a paid one")
        if self.upfront and self.counts_units and self.market_names().factors:
            raise ColumnError(
                "upfront", "is a share of an amount, and this notional counts units. Give a premium"
            )
        if self.upfront and self.premium_currency not in (None, self.currency):
            raise ColumnError(
                "upfront", "is a share of the notional, in its currency. Give a premium instead"
            )
        if self.break_date[1:] and self.break_type == "mandatory":
            raise ColumnError("break_date", "a mandatory break has one date. Set break_type to optional")
        if self.break_date and max(self.break_date) > self.maturity:
            raise ColumnError("break_date", f"{max(self.break_date)} is after the maturity, {self.maturity}")
        return self

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> Iterable[Fault]:
        """What today's market lacks for these trades: an index, a curve, a past fixing."""
        return ()

    def without_booking(self) -> Self:
        """For comparing terms: the booked value changes every day, and moves no figure."""
        return self if self.booked_value is None else self.model_copy(update={"booked_value": None})

    def with_events_of(self, later: "Trade | None") -> Self:
        """With what its row in a later job, if it has one, says has happened to it since."""
        return self

    def market_names(self) -> MarketNames:
        """The part of `requirements` that needs no market, so that it can be checked against one."""
        return MarketNames((self.currency,))

    def names_by_leg(self) -> tuple[MarketNames, ...]:
        """The same in parts, each with prices that are quoted in its first currency."""
        return (self.market_names(),)

    @property
    def has_fees_or_breaks(self) -> bool:
        return bool(self.premium_date or self.fees or self.break_date)

    @property
    def final_day(self) -> date:
        """Its maturity or any later fee, unless a mandatory break comes first."""
        days = [self.maturity, self.premium_date or self.maturity, *(day for day, _ in self.fees)]
        return min([max(days), *(self.break_date if self.break_type == "mandatory" else ())])

    def without_fees_or_breaks(self) -> Self:
        bare = {"premium": 0.0, "upfront": 0.0, "premium_date": None, "fees": (), "break_date": ()}
        return self.model_copy(update=bare) if self.has_fees_or_breaks else self

    def unpaid_fees(self, market: Market) -> list[Fee]:
        """The premium and the upfront too, from today on."""
        due = [(self.fee_currency, day, amount) for day, amount in self.fees]
        if self.premium_date:
            sign = -1 if vars(self).get("side", "long") in ("long", "pay") else 1
            due.append(
                (
                    self.premium_currency,
                    self.premium_date,
                    sign * (self.premium + self.upfront * self.notional),
                )
            )
        return [
            Fee(currency or self.currency, market.time(day), amount)
            for currency, day, amount in due
            if amount and day >= market.as_of
        ]

    def break_time(self, market: Market) -> float:
        """When it is taken to end early; infinity if it is not."""
        days = self.break_date
        if days and self.break_type == "optional":
            is_taken = market.conventions.optional_breaks == "exercised"
            days = tuple(day for day in days if is_taken and day > market.as_of)
        return market.time(min(days)) if days else math.inf

    def is_more_than_its_product(self, market: Market) -> bool:
        """Whether a fee is still to be paid, or a break ends it."""
        return self.has_fees_or_breaks and (
            bool(self.unpaid_fees(market)) or self.break_time(market) < math.inf
        )

    @final
    def requirements(self, market: Market) -> Requirements:
        """For a trade without faults: those of its product, with its fees and up to its break."""
        needs = self.product_requirements(market)
        if not self.has_fees_or_breaks:
            return needs
        fees, end = self.unpaid_fees(market), self.break_time(market)
        currencies = tuple(dict.fromkeys([*needs.names.currencies, *(fee.currency for fee in fees)]))
        last = max([needs.last_payment, *(fee.pay for fee in fees)])
        return needs._replace(
            names=needs.names._replace(currencies=currencies),
            last_payment=min(last, end),
            curve_horizon=max(needs.curve_horizon, last),
            own_dates=tuple(time for time in needs.own_dates if time < end),
        )

    def product_requirements(self, market: Market) -> Requirements:
        """By default, it ends on its unadjusted maturity."""
        end = market.time(self.maturity)
        return Requirements(self.market_names(), end, end)


class FlowTrade(Trade):
    """A trade that is a sum of cash flows, which is all that the compiled valuer needs to know."""

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> Sequence[AnyFlows]:
        """The flows of many trades at once, from those paid today onwards, and without their fees."""
        raise NotImplementedError

    @property
    def has_caplets(self) -> bool:
        return False

    @property
    def deliveries(self) -> tuple[str, ...]:
        """The prices that it pays in kind."""
        return self.market_names().factors


class LinearTrade(FlowTrade):
    """One whose flows are plain, so that its requirements can be read from them."""

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> Sequence[Flows]:
        raise NotImplementedError

    def product_requirements(self, market: Market) -> Requirements:
        """Slow, for a product that comes in thousands."""
        flows, names = [some for some in self.flows([self], market) if some.pay.size], self.market_names()
        coupons = [some for some in flows if isinstance(some, Coupons)]
        currencies = [some.currency for some in flows if isinstance(some, Payments)]
        currencies += [market.indices[some.index].currency for some in coupons]
        shares = [some.factor for some in flows if isinstance(some, Deliveries)]
        names = names._replace(
            currencies=tuple(dict.fromkeys([*names.currencies, *currencies])),
            indices=tuple(dict.fromkeys([*names.indices, *(some.index for some in coupons)])),
            factors=tuple(dict.fromkeys([*names.factors, *shares])),
        )
        ended = min(market.time(self.maturity), -1 / DAYS_PER_YEAR)
        last = max((float(some.pay.max()) for some in flows), default=ended)
        read = (float(times.max()) for some in coupons for times in (some.start, some.end))
        return Requirements(names, last, max([last, *read]))


PRODUCTS: Registry[type[Trade]] = Registry("cvagraph_core.trades")

Product = TypeVar("Product", bound=Trade)


def by_product(trades: Sequence[Product]) -> dict[type[Product], list[int]]:
    """The positions of each product's trades."""
    positions: dict[type[Product], list[int]] = defaultdict(list)
    for position, trade in enumerate(trades):
        positions[type(trade)].append(position)
    return positions
