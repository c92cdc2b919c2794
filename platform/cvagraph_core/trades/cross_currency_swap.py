"""Interest and notionals in one currency against those in another."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Literal, Self

from pydantic import model_validator

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.day_counts import DayCount
from cvagraph_core.market.fx_dates import payment_calendar
from cvagraph_core.market.index import Lag
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Period, Schedule
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.records import ColumnError, Currency, Positive, Rate
from cvagraph_core.trades.basis_swap import TwoIndexTerms
from cvagraph_core.trades.legs.leg import RESET_LAG, Exchange, Leg, PriceLink
from cvagraph_core.trades.trade import PRODUCTS, MarketNames

_ANNUAL_BOND_BASIS = Schedule(Tenor(1, "Y"), "30/360", Calendar("weekends"))
_PREFIXES = ("", "other_")


@PRODUCTS.register("cross-currency-swap")
class CrossCurrencySwap(TwoIndexTerms):
    """Two legs in two currencies, each fixed or floating."""

    index: str | None = None
    """The index of the first leg, if it floats."""
    fixed_rate: Rate | None = None
    """The rate of the first leg, if it is fixed."""
    fixed_period: Period | None = None
    """The period of a fixed first leg. Default: 1Y."""
    fixed_day_count: DayCount | None = None
    """The day count of a fixed first leg. Default: 30/360."""
    other_currency: Currency
    """The currency of the second leg."""
    other_notional: Positive
    """The notional of the second leg, in its currency. It amortises in step with the first."""
    other_index: str | None = None
    """The index of the second leg, if it floats."""
    other_fixed_rate: Rate | None = None
    """The rate of the second leg, if it is fixed."""
    other_fixed_period: Period | None = None
    """As fixed_period, for the second leg."""
    other_fixed_day_count: DayCount | None = None
    """As fixed_day_count, for the second leg."""
    exchange: Literal["both", "final", "none"] = "both"
    """Which notionals change hands: at the start and on repayment, on repayment only, or never."""
    exchange_lag: Lag | None = None
    """Business days from the end of a period to the repayment of notional. Default: the payment lag."""
    fx_reset: bool | Currency = False
    """The currency of the leg whose notional resets, two business days before each period but the first, to
    the other leg's at that day's exchange rate. `yes` means the USD leg, or else the second."""

    @model_validator(mode="after")
    def _has_two_clear_legs(self) -> Self:
        if self.other_currency == self.currency:
            raise ColumnError("other_currency", f"both legs are in {self.currency}. Use swap or basis-swap")
        for prefix in _PREFIXES:
            floats = getattr(self, f"{prefix}index") is not None
            if not floats and getattr(self, f"{prefix}fixed_rate") is None:
                raise ColumnError(f"{prefix}index", f"fill in this column or {prefix}fixed_rate")
            for column in (
                ("fixed_rate", "fixed_period", "fixed_day_count") if floats else ("spread", "float_period")
            ):
                if getattr(self, prefix + column) != type(self).model_fields[prefix + column].default:
                    kind = "floats" if floats else "is fixed"
                    raise ColumnError(prefix + column, f"this leg {kind}, so leave this cell empty")
        if self.resetting_currency not in (None, self.currency, self.other_currency):
            raise ColumnError(
                "fx_reset", f"no leg is in {self.fx_reset}. Name the currency of the one that resets"
            )
        return self

    @property
    def resetting_currency(self) -> str | None:
        if self.fx_reset is True:
            return "USD" if self.currency == "USD" else self.other_currency
        return self.fx_reset or None

    def steps(self, column: str) -> Sequence[tuple[date, float]]:
        if column != "other_notional":
            return super().steps(column)
        return [(day, size / self.notional * self.other_notional) for day, size in self.notionals]

    def market_names(self) -> MarketNames:
        return super().market_names()._replace(currencies=(self.currency, self.other_currency))

    def names_by_leg(self) -> tuple[MarketNames, ...]:
        pair = MarketNames((self.other_currency,), factors=(self.currency + self.other_currency,))
        return (self.market_names(), pair) if self.fx_reset else (self.market_names(),)

    def indices(self) -> dict[str, tuple[str, str]]:
        named = {"index": (self.index, self.currency), "other_index": (self.other_index, self.other_currency)}
        return {column: (name, currency) for column, (name, currency) in named.items() if name}

    def legs(self, market: Market) -> tuple[Leg, ...]:
        fixed_in = [
            getattr(self, f"{each}currency") for each in _PREFIXES if not getattr(self, f"{each}index")
        ]
        calendars = [part for each in fixed_in for part in _calendar_of(market, each).split("+")]

        def leg(prefix: str, sign: int) -> Leg:
            currency, name, period, day_count, float_period = (
                getattr(self, prefix + column)
                for column in ("currency", "index", "fixed_period", "fixed_day_count", "float_period")
            )
            usual = self._usual_floating(market, name) if name else _ANNUAL_BOND_BASIS
            schedule = self._schedule(
                self._shared(market, usual, *calendars), period=period or float_period, day_count=day_count
            )
            if name:
                made = self._floating_leg(market, name, schedule, f"{prefix}spread", sign)
            else:
                made = Leg(currency, schedule, f"{prefix}fixed_rate", sign)
            lag = schedule.payment_lag if self.exchange_lag is None else self.exchange_lag
            exchange = Exchange.of(self.exchange, lag=lag)
            made = replace(made, notional_column=f"{prefix}notional", exchange=exchange)
            if currency != self.resetting_currency:
                return made
            other = "" if prefix else "other_"
            foreign = getattr(self, f"{other}currency")
            link = PriceLink(foreign + currency, payment_calendar(market, foreign, currency).name, RESET_LAG)
            return replace(made, link=link, quantity_column=f"{other}notional")

        return leg("", 1), leg("other_", -1)


def _calendar_of(market: Market, currency: str) -> str:
    """That of the currency's first index."""
    indices = [index for index in market.indices.values() if index.currency == currency]
    return indices[0].calendar if indices else "weekends"
