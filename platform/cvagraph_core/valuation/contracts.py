"""Trades whose value depends on what has happened on the path: an exercise, a barrier hit, an average."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints, Time
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.trade import Product
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.method import Method, TradeByTrade, Valuer, values_today
from cvagraph_core.valuation.prices import Prices

Valuation = Callable[[Time, Time], Floats]
"""From a time and a cutoff to the (path,) value of the flows paid after the cutoff, in their own currency."""

_CHUNK = 512


@dataclass(frozen=True, eq=False)
class Contract:
    """Such a trade once it is prepared. It is its own reference pricer."""

    currency: str
    units: float
    """What the holder's value of one unit is multiplied by."""
    last: float
    """The time of the last payment."""

    def follow(self, scenarios: Scenarios, until: float, plain: bool) -> Valuation:
        """Walk the paths up to `until`, and return the holder's value of one unit for times up to then."""
        raise NotImplementedError

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        if self.last <= np.min(cutoff):
            return np.zeros(len(scenarios.paths))
        value = self.follow(scenarios, float(np.max(np.maximum(time, cutoff))) + INSTANT, plain=True)
        return self.units * value(time, cutoff) * scenarios.exchange_rate(self.currency, time)


class ContractMethod(Method[Product]):
    """A method whose reference pricer, prepared once, is also the fast valuer of its trade."""

    def __init__(self) -> None:
        self._prices: dict[Hashable, Prices] = {}

    def prices(self, trade: Product, model: Model) -> Prices:
        """Trades on the same underlyings share one, and so all that it remembers."""
        key = (model, tuple(sorted(trade.market_names().factors)), trade.currency)
        return self._prices.setdefault(key, Prices(*key))

    def contract(self, trade: Product, context: Context) -> Contract:
        raise NotImplementedError

    def reference_pricer(self, trade: Product, context: Context) -> Contract:
        if trade.maturity < context.model.market.as_of:
            return Contract(trade.currency, 0.0, -np.inf)
        return self.contract(trade, context)

    def prepare(self, trades: Sequence[Product], rows: Ints, context: Context) -> Valuer:
        contracts = [self.reference_pricer(trade, context) for trade in trades]
        return Contracts(contracts, rows, values_today(contracts, context))


@dataclass(frozen=True)
class Contracts(TradeByTrade):
    """The valuer that walks each contract's paths once for all dates."""

    pricers: Sequence[Contract]

    def _each(self, scenarios: Scenarios, dates: Dates) -> Iterator[tuple[int, int, Floats]]:
        currencies = {contract.currency for contract in self.pricers}
        rates = {currency: exchange_rates(scenarios, currency, dates) for currency in currencies}
        for trade, contract in enumerate(self.pricers):
            if (live := np.flatnonzero(dates.cutoffs < contract.last)).size:
                value = contract.follow(scenarios, walked_until(scenarios, dates), plain=False)
                for date in live.tolist():
                    own = value(float(dates.times[date]), float(dates.cutoffs[date]))
                    yield trade, date, contract.units * rates[contract.currency][date] * own


def walked_until(scenarios: Scenarios, dates: Dates) -> float:
    """How far a path's history must be known. A new deal may be valued beyond the grid that was simulated."""
    return float(max(scenarios.grid[-1], dates.times[-1])) + INSTANT


def exchange_rates(scenarios: Scenarios, currency: str, dates: Dates) -> Floats:
    """(date, path): units of the job's currency for one of `currency`."""
    if currency == scenarios.model.market.currency:
        return np.broadcast_to(1.0, (len(dates), len(scenarios.paths)))
    return scenarios.exchange_rate(currency, dates.column)


def by_next_date(dates: Sequence[float] | Floats, time: Time) -> Iterator[tuple[int, Time, slice | Ints]]:
    """(number of the first of `dates` after the time, the time, the paths that are at it).

    Paths with times of their own come a few at a time, since each needs a whole series. Those at or beyond
    the last date are left out.
    """
    following = np.searchsorted(dates, time + INSTANT)
    if not isinstance(time, np.ndarray):
        if following < len(dates):
            yield int(following), time, slice(None)
        return
    for number in np.unique(following[following < len(dates)]):
        chosen = np.flatnonzero(following == number)
        for first in range(0, len(chosen), _CHUNK):
            some = chosen[first : first + _CHUNK]
            yield int(number), time[some], some
