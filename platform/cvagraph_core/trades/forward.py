"""Forwards on shares, commodities and exchange rates."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from cvagraph_core.arrays import DAYS_PER_YEAR, Days
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.fx_dates import forward_date, payment_calendar
from cvagraph_core.market.holidays import FIRST_DAY, LAST_DAY, SETTLEMENT, CalendarName
from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import PriceName, as_pair_or_name
from cvagraph_core.market.schedule import WHOLE_LIFE, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.problems import Fault
from cvagraph_core.records import ColumnError, Currency
from cvagraph_core.trades.fixing_gaps import FixingGaps
from cvagraph_core.trades.flows import AnyFlows, Deliveries, Flows, Payments
from cvagraph_core.trades.legs.ends import EndRule, days_to_end
from cvagraph_core.trades.price_fixings import times_price
from cvagraph_core.trades.trade import PRODUCTS, FlowTrade, LongOrShort, MarketNames, Requirements
from cvagraph_core.trades.underlying import currency_pair

_NDF_LAG = 2
_TO_SPOT = 10 / DAYS_PER_YEAR
"""A fixing is for the spot date, which is nearer than this."""


class ForwardTerms(FlowTrade):
    """An agreed price for a later day."""

    side: LongOrShort
    """`long` buys the underlying."""
    underlying: PriceName
    """An equity, a commodity, or a currency pair such as `USDEUR` (dollars, priced in euros)."""
    strike: float
    """The agreed price, in `currency`, which is the one that the underlying is quoted in."""
    calendar: CalendarName | None = None
    """The days on which it can settle; `maturity` rolls to one, modified-following. Default: those of both
    currencies of a pair, and otherwise `weekends`."""

    @classmethod
    def maturity_after(cls, tenor: Tenor, start: date | None, cells: dict[str, Any], market: Market) -> date:
        name = as_pair_or_name(str(cells.get("underlying")))
        if start is None and name[:3] in SETTLEMENT and name[3:] in SETTLEMENT:
            return forward_date(market, name, tenor)
        return super().maturity_after(tenor, start, cells, market)

    def settlement_time(self, market: Market, day: date | None = None) -> float:
        """Of `maturity`, or of another unadjusted day."""
        day = day or self.maturity
        days = (day - market.as_of).days
        if FIRST_DAY < day < LAST_DAY:
            days += days_to_end(_settlement_rule(market, self.underlying, self.calendar), day)[0]
        return days / DAYS_PER_YEAR

    @property
    def units(self) -> float:
        """The notional, negative if we sold."""
        return self.notional if self.side == "long" else -self.notional

    def market_names(self) -> MarketNames:
        return MarketNames((self.currency,), factors=(self.underlying,))

    def product_requirements(self, market: Market) -> Requirements:
        end = self.settlement_time(market)
        return Requirements(self.market_names(), end, end)


class Purchase(NamedTuple):
    position: int
    pay: float
    units: float
    strike: float


def delivered(trades: Sequence[ForwardTerms], purchases: Iterable[Purchase], market: Market) -> list[Flows]:
    alike: dict[tuple[str, str], list[Purchase]] = defaultdict(list)
    for each in purchases:
        if each.pay >= 0:
            alike[trades[each.position].underlying, trades[each.position].currency].append(each)
    flows: list[Flows] = []
    for (underlying, currency), own in alike.items():
        owner, pay, units, strike = map(np.array, zip(*own, strict=True))
        pair = currency_pair(underlying, market)
        flows.append(
            Payments(pair[0], owner, pay, units) if pair else Deliveries(underlying, owner, pay, units)
        )
        flows.append(Payments(currency, owner, pay, -units * strike))
    return flows


@PRODUCTS.register("ndf")
@PRODUCTS.register("forward")
class Forward(ForwardTerms):
    """At `maturity`, the long side pays the strike for each of `notional` units of the underlying. An `ndf`,
    or a forward with a `fixing_date`, delivers nothing: it pays the gain at the price of that day."""

    fixing_date: date | None = None
    """The day whose price settles it in cash. For an `ndf`, by default two business days before it settles.
    Once that is past, the fixings table must hold the price."""
    settlement_currency: Currency | None = None
    """For a pair that is settled in cash: what the gain is paid in, at the rates of the `fixing_date`.
    Default: for an `ndf` on the dollar, USD, and otherwise `currency`."""

    @model_validator(mode="after")
    def _settlement_is_clear(self) -> Self:
        if self.fixing_date and not FIRST_DAY < self.fixing_date <= self.maturity < LAST_DAY:
            raise ColumnError("fixing_date", f"{self.fixing_date} must be by the maturity, {self.maturity}")
        if self.settlement_currency not in (None, self.currency) and not self.is_cash_settled:
            raise ColumnError("settlement_currency", "needs a fixing_date, or the type ndf")
        return self

    @property
    def is_cash_settled(self) -> bool:
        return self.fixing_date is not None or self.type == "ndf"

    @property
    def paid_in(self) -> str:
        is_on_dollar = self.type == "ndf" and self.underlying == f"USD{self.currency}"
        return self.settlement_currency or ("USD" if is_on_dollar else self.currency)

    @property
    def deliveries(self) -> tuple[str, ...]:
        return () if self.is_cash_settled else (self.underlying,)

    def market_names(self) -> MarketNames:
        names = super().market_names()
        return names._replace(currencies=(self.currency, self.paid_in)) if self.settlement_currency else names

    def product_requirements(self, market: Market) -> Requirements:
        needs = super().product_requirements(market)
        return (
            needs._replace(curve_horizon=needs.last_payment + _TO_SPOT, days_watched=1)
            if self.is_cash_settled
            else needs
        )

    def fixing_day(self, market: Market) -> Days:
        """One date."""
        if self.fixing_date:
            return as_days([self.fixing_date])
        (rule,) = _settlement_rule(market, self.underlying, self.calendar)
        settles = market.today + np.array([round(self.settlement_time(market) * DAYS_PER_YEAR)])
        return rule.schedule.calendar.advance(settles, -_NDF_LAG)

    def cash_terms(self, market: Market) -> list[tuple[str | None, float]]:
        """What it pays in cash: amounts, each times a price or none."""
        cost, pair = -self.units * self.strike, currency_pair(self.underlying, market)
        if not pair:
            return [(self.underlying, self.units), (None, cost)]
        return [
            (None if currency == self.paid_in else currency + self.paid_in, amount)
            for currency, amount in zip(pair, (self.units, cost), strict=True)
        ]

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> Iterator[Fault]:
        gaps = FixingGaps(market)
        for position, trade in enumerate(trades):
            if not trade.is_cash_settled or (pay := trade.settlement_time(market)) < 0:
                continue
            if trade.paid_in != trade.currency and not currency_pair(trade.underlying, market):
                yield Fault(position, "settlement_currency", "is for a currency pair. Empty this cell.")
            elif market.time(day := trade.fixing_day(market))[0] > pay:
                yield Fault(
                    position, "fixing_date", "is after the day to which the maturity rolls. Check both."
                )
            else:
                for name in filter(None, dict(trade.cash_terms(market))):
                    gaps.add_prices(name, "underlying", np.array([position]), day)
        yield from gaps.faults()

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[AnyFlows]:
        purchases, cash = [], defaultdict(list)
        for position, trade in enumerate(trades):
            pay = trade.settlement_time(market)
            if not trade.is_cash_settled:
                purchases.append(Purchase(position, pay, trade.units, trade.strike))
            elif pay >= 0:
                day = trade.fixing_day(market)[0]
                for name, amount in trade.cash_terms(market):
                    cash[name, trade.paid_in].append((day, position, pay, amount))
        flows: list[AnyFlows] = [*delivered(trades, purchases, market)]
        for (name, currency), rows in cash.items():
            days, *columns = map(np.array, zip(*rows, strict=True))
            paid = Payments(currency, *columns)
            flows += times_price(paid, market, name, days) if name else [paid]
        return flows


@lru_cache(maxsize=1024)
def _settlement_rule(market: Market, underlying: str, name: str | None) -> frozenset[EndRule]:
    if name or market.conventions.forward_dates == "as-written":
        calendar = market.calendar(name or "none")
    elif pair := currency_pair(underlying, market):
        calendar = payment_calendar(market, *pair)
    else:
        calendar = market.calendar("weekends")
    return frozenset([EndRule(Schedule(WHOLE_LIFE, "ACT/365F", calendar))])
