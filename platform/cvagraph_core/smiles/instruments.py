"""The swaps and caps that rate vols are quoted on, and the forwards of any such trade."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Days, Floats
from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.day_counts import year_fraction
from cvagraph_core.market.index import Index
from cvagraph_core.market.market import Market
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.market.vol_quotes import VolQuote
from cvagraph_core.trades.cap import Cap
from cvagraph_core.trades.flows import Caplets, Coupons, Flows, Payments, only
from cvagraph_core.trades.swaption import Swaption


@dataclass(frozen=True)
class QuotedIndex:
    """All that the dates of an index's quotes depend on. No curve does, so bumps share their schedules."""

    as_of: date
    name: str
    index: Index
    holidays: tuple[tuple[str, frozenset[date]], ...]

    @classmethod
    def of(cls, market: Market, name: str) -> Self:
        return cls(market.as_of, name, market.indices[name], tuple(market.holidays.items()))

    @property
    def market(self) -> Market:
        currency = self.index.currency
        return Market(self.as_of, currency, {}, {self.name: self.index}, holidays=dict(self.holidays))

    @property
    def calendar(self) -> Calendar:
        return self.market.calendar(self.index.calendar)

    def spot(self, day: date) -> date:
        return self.calendar.advance(as_days([day]), self.index.days_to_spot)[0].item()

    def terms(self, product: str, start: date, maturity: date) -> dict[str, object]:
        names = {"trade_id": "", "netting_set": "", "currency": self.index.currency, "index": self.name}
        return names | {"type": product, "side": "long", "notional": 1, "start": start, "maturity": maturity}


def expiry_day(quote: VolQuote, market: Market) -> date:
    """Of a cap: its unadjusted maturity."""
    if not quote.index or quote.index not in market.indices:
        return quote.expiry if isinstance(quote.expiry, date) else quote.expiry.after(market.as_of)
    return _rate_expiry(QuotedIndex.of(market, quote.index), quote.expiry, quote.product == "cap")


@lru_cache(maxsize=4096)
def _rate_expiry(quoted: QuotedIndex, expiry: Tenor | date, is_cap: bool) -> date:
    if is_cap:
        return expiry if isinstance(expiry, date) else expiry.after(quoted.spot(quoted.as_of))
    day = expiry if isinstance(expiry, date) else expiry.after(quoted.as_of)
    return quoted.calendar.adjust(as_days([day]), quoted.index.roll)[0].item()


def standard_swaption(quoted: QuotedIndex, expiry: date, tenor: Tenor, rate: float) -> Swaption:
    """A payer, on the index's standard swap."""
    start = quoted.spot(expiry)
    own = {"exercises": (expiry,), "payoff": "payer", "fixed_rate": rate}
    return Swaption.model_validate(quoted.terms("swaption", start, tenor.after(start)) | own)


class SwapLegs(NamedTuple):
    """Of the swap under a European swaption, in its own currency and for its notional."""

    annuity: Payments
    """The fixed leg at a rate of 1."""
    floating: Sequence[Flows]
    """Without any spread."""

    @classmethod
    def of(cls, trade: Swaption, market: Market) -> Self:
        unit = trade.model_copy(update={"payoff": "payer", "fixed_rate": 1.0, "spread": 0.0})
        fixed, *floating = unit.rights(market).flows
        assert isinstance(fixed, Payments)
        return cls(replace(fixed, amount=-fixed.amount), floating)

    def forward(self, market: Market) -> float:
        return present_value(self.floating, market) / present_value([self.annuity], market)


@lru_cache(maxsize=4096)
def standard_swap(quoted: QuotedIndex, expiry: date, tenor: Tenor) -> SwapLegs:
    return SwapLegs.of(standard_swaption(quoted, expiry, tenor, 0.0), quoted.market)


def present_value(flows: Sequence[Flows], market: Market) -> float:
    """Of payments and coupons, in their own currency."""
    total = 0.0
    for some in flows:
        if isinstance(some, Coupons):
            discount = market.discount[market.indices[some.index].currency]
            total += float(some.amount * growth(some, market) @ discount(some.pay))
        else:
            assert isinstance(some, Payments)
            total += float(some.amount @ market.discount[some.currency](some.pay))
    return total


def growth(coupons: Coupons, market: Market) -> Floats:
    projection = market.projection(coupons.index)
    return np.exp(projection.log(coupons.start) - projection.log(coupons.end))


@lru_cache(maxsize=1024)
def standard_cap(quoted: QuotedIndex, maturity: date) -> Coupons | None:
    """Its periods. As the market has it, a cap on a term rate leaves out the first, which fixes today."""
    return _periods(quoted, quoted.spot(quoted.as_of), maturity, not quoted.index.overnight)


@lru_cache(maxsize=4096)
def standard_caplet(quoted: QuotedIndex, expiry: date) -> Coupons | None:
    start, tenor = (
        (expiry, Tenor(3, "M")) if quoted.index.overnight else (quoted.spot(expiry), quoted.index.tenor)
    )
    return _periods(quoted, start, tenor.after(start), False)


def _periods(quoted: QuotedIndex, start: date, maturity: date, skips_first: bool) -> Coupons | None:
    if maturity <= start:
        return None
    market, cap = quoted.market, Cap.model_validate(quoted.terms("cap", start, maturity) | {"strike": 0.0})
    # On a holiday the first period has fixed already, at a rate that no quote depends on.
    earlier = replace(market, as_of=Tenor(-1, "M").after(market.as_of))
    (caplets,) = (some for some in Cap.flows([cap], earlier) if isinstance(some, Caplets))
    coupons = only(caplets.coupons, np.arange(skips_first, len(caplets.strike)))
    times = {
        name: market.time(_days(getattr(coupons, name), earlier))
        for name in ("pay", "fixing", "start", "end")
    }
    return replace(coupons, **times) if coupons.pay.size else None  # type: ignore[arg-type]


def _days(times: Floats, market: Market) -> Days:
    return market.today + np.rint(times * DAYS_PER_YEAR).astype("timedelta64[D]")


class CapletRates(NamedTuple):
    """Periods as options on a rate."""

    expiry: Floats
    """At which a surface is read."""
    variance_time: Floats
    """What a vol² is multiplied by. An overnight rate's vol fades through its period, so a third of that
    counts (Lyashenko and Mercurio 2019)."""
    forward: Floats
    accrual: Floats
    annuity: Floats
    """Today's value of one unit of the rate, in its own currency."""

    @classmethod
    def of(cls, coupons: Coupons, market: Market) -> Self:
        index, expiry = market.indices[coupons.index], np.maximum(coupons.fixing, 0.0)
        start, end = _days(coupons.start, market), _days(coupons.end, market)
        accrual = np.maximum(
            year_fraction(index.day_count, start, end, market.calendar(index.calendar)), 1e-9
        )
        return cls(
            expiry,
            expiry + np.maximum(coupons.end - expiry, 0.0) / 3 * index.overnight,
            (growth(coupons, market) - 1) / accrual,
            accrual,
            coupons.amount * accrual * market.discount[index.currency](coupons.pay),
        )

    @property
    def at_the_money(self) -> float:
        """The strike at which a cap on all of them is worth the floor."""
        return float(self.annuity @ self.forward / self.annuity.sum())
