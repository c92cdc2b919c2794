"""What every trade has, and the registry of products."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

from pydantic import ValidationInfo, model_validator

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import Fault
from cvagraph_core.records import AlsoRead, ColumnError, Currency, Positive, Record
from cvagraph_core.registry import Registry
from cvagraph_core.trades.flows import Coupons, Deliveries, Flows, Payments

LongOrShort = Literal["long", "short"]
PayOrReceive = Literal["pay", "receive"]


class MarketNames(NamedTuple):
    """All that a trade refers to. An input that is not named here is taken not to move its value."""

    currencies: tuple[str, ...]
    """Those that it pays in, its own first."""
    indices: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    """Shares, commodities and currency pairs."""
    credit: tuple[str, ...] = ()
    """Credit names and pools."""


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
    """About how many days of its own it looks at on a path: exercises, barrier tests, averaging."""


class Trade(Record):
    """One row of the trades table. Each product adds `side` and its own columns."""

    unread_terms: ClassVar[tuple[str, ...]] = (
        *(
            "gearing",
            "leverage",
            "multiplier",
            "floor",
            "cap",
            "collar",
            "premium",
            "upfront",
            "fee",
        ),
        *(
            "fx_reset",
            "reset",
            "resets",
            "resetting",
            "break",
            "callable",
            "cancellable",
            "early_termination",
        ),
        *(
            "lookback",
            "lockout",
            "rate_cutoff",
            "observation_shift",
            "averaging",
            "compounding",
            "in_arrears",
        ),
        *(
            "day_count",
            "daycount",
            "frequency",
            "index_tenor",
            "call",
            "termination",
            "booked_value_currency",
        ),
        *("arrears", "amortisation", "amortization", "step_up", "first_fixing", "stub_rate", "quanto"),
    )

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

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> Iterable[Fault]:
        """What today's market lacks for these trades: an index, a curve, a past fixing."""
        return ()

    def without_booking(self) -> Self:
        """For comparing terms: the booked value changes every day, and moves no figure."""
        return self if self.booked_value is None else self.model_copy(update={"booked_value": None})

    def market_names(self) -> MarketNames:
        """The part of `requirements` that needs no market, so that it can be checked against one."""
        return MarketNames((self.currency,))

    def requirements(self, market: Market) -> Requirements:
        """For a trade without faults. By default, it ends on its unadjusted maturity."""
        end = market.time(self.maturity)
        return Requirements(self.market_names(), end, end)


class LinearTrade(Trade):
    """A trade that is a sum of cash flows, which is all that the compiled valuer needs to know."""

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[Flows]:
        """The flows of many trades at once, from those paid today onwards."""
        raise NotImplementedError

    def requirements(self, market: Market) -> Requirements:
        """Read from the flows. A product that comes in thousands should override this, for speed."""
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
