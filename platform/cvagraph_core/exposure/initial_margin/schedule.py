"""The schedule of BCBS-IOSCO (MGN20.16-17): a share of each notional, less a credit for netting."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Time
from cvagraph_core.market.market import Market
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.records import Record
from cvagraph_core.trades.cash_flow import CashFlow, FeesAlone
from cvagraph_core.trades.credit import CdoTranche, CreditTrade
from cvagraph_core.trades.general_swap import ComposedTrade
from cvagraph_core.trades.legs.price_rows import CommodityLeg
from cvagraph_core.trades.payoff import PayoffTerms
from cvagraph_core.trades.steps import steps_column
from cvagraph_core.trades.trade import Trade
from cvagraph_core.trades.underlying import currency_pair
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.method import Valuer
from cvagraph_core.valuation.mixed import prepare_mixed

AssetClass = Literal["rates", "credit", "fx", "other"]
SHARES: dict[AssetClass, tuple[float, float, float]] = {
    "rates": (0.01, 0.02, 0.04),
    "credit": (0.02, 0.05, 0.10),
    "fx": (0.06, 0.06, 0.06),
    "other": (0.15, 0.15, 0.15),
}
"""Of the notional: with under two years left, from two to five, and from five on."""
_BANDS = np.array([2.0, 5.0])
_TRADES_AT_ONCE = 32


def share_of_notional(asset_class: AssetClass, years_left: Time) -> Floats:
    return np.take(SHARES[asset_class], np.searchsorted(_BANDS - INSTANT, years_left))


def net_margin(gross_margin: Time, value: Time, gains: Time) -> Floats:
    """From the sum of the trades' values to the party that collects it, and the sum of the positive ones."""
    net_to_gross = np.where(gains > 0, np.clip(value, 0, gains) / np.where(gains > 0, gains, 1.0), 1.0)
    return gross_margin * (0.4 + 0.6 * net_to_gross)


class Unit(NamedTuple):
    """What a notional counts: an amount of a currency, or the mean of some prices in it."""

    currency: str
    prices: tuple[str, ...] = ()

    def worth(self, scenarios: Scenarios, time: Time) -> Floats:
        levels = [scenarios.level(name, time) for name in self.prices]
        return scenarios.exchange_rate(self.currency, time) * (np.mean(levels, axis=0) if levels else 1.0)


@dataclass(frozen=True)
class Notional:
    """What the schedule needs to know of a trade."""

    asset_class: AssetClass
    unit: Unit
    sizes: Floats
    """(step + 1,)."""
    steps: Floats
    maturity: float
    last_payment: float
    period: float | None = None
    """For a size that is delivered again in each period: its length in years."""
    start: float = 0.0

    @classmethod
    def of(cls, trade: Trade, market: Market) -> Self | None:
        """None for mere payments. Of a swap's legs, the first that has a size counts."""
        rows: Sequence[Record] = trade.leg_rows() if isinstance(trade, ComposedTrade) else [trade]
        sized = [(row, name) for row in rows for name in ("notional", "quantity") if vars(row).get(name)]
        if not sized or isinstance(trade, CashFlow | FeesAlone):
            return None
        (row, column), needs = sized[0], trade.requirements(market)
        cells, factors = vars(row), needs.names.factors
        is_on_price = column == "quantity" or ("underlying" in cells and row is trade)
        is_on_pairs = all(currency_pair(name, market) for name in factors)
        asset_class: AssetClass = "other" if not is_on_pairs else "fx" if is_on_price else "rates"
        steps = cells.get(steps_column(column), ())
        scale = trade.detachment - trade.attachment if isinstance(trade, CdoTranche) else 1.0
        if isinstance(trade, PayoffTerms) and not (payoff := trade.linear_payoff()).slope:
            scale, is_on_price = payoff.constant, False  # a digital's or a touch's units are of money
        return cls(
            "credit" if isinstance(trade, CreditTrade) else asset_class,
            Unit(cells["currency"], factors if is_on_price else ()),
            scale * np.array([cells[column], *(size for _, size in steps)]),
            np.array([market.time(day) for day, _ in steps]),
            min(market.time(trade.maturity), trade.break_time(market)),
            needs.last_payment,
            row.period.rough_days / DAYS_PER_YEAR if isinstance(row, CommodityLeg) and row.period else None,
            market.time(cells["start"]) if isinstance(row, CommodityLeg) else 0.0,
        )

    def gross_margin(self, time: Time, cutoff: Time) -> Floats:
        """In its own unit."""
        size = self.sizes[np.searchsorted(self.steps, time + INSTANT)] * (self.last_payment > cutoff)
        if self.period:
            size = size * np.maximum(np.rint((self.maturity - np.maximum(time, self.start)) / self.period), 1)
        return size * share_of_notional(self.asset_class, self.maturity - time)


def notionals_of(trades: Iterable[Trade], market: Market) -> list[Notional]:
    return [found for trade in trades if (found := Notional.of(trade, market))]


def gross_margin(
    notionals: Iterable[Notional], time: Time, cutoff: Time, worth: Callable[[Unit], Time]
) -> Time:
    """In the job's currency."""
    totals: dict[Unit, Time] = defaultdict(float)
    for each in notionals:
        totals[each.unit] += each.gross_margin(time, cutoff)
    return sum((total * worth(unit) for unit, total in totals.items()), 0.0)


def schedule_margins(
    notionals: Iterable[Notional], values: Iterable[Floats], scenarios: Scenarios, time: Time, cutoff: Time
) -> tuple[Floats, Floats]:
    """What we collect and what we post, from each trade's own value then."""
    gross = gross_margin(notionals, time, cutoff, lambda unit: unit.worth(scenarios, time))
    gains, losses = np.zeros((2, *np.broadcast_shapes(np.shape(time), scenarios.paths.shape)))
    for value in values:
        gains += np.maximum(value, 0)
        losses -= np.minimum(value, 0)
    return net_margin(gross, gains - losses, gains), net_margin(gross, losses - gains, losses)


@dataclass(frozen=True)
class ByTrade:
    """Trades of one netting set, in valuers that keep them apart for the net-to-gross ratio."""

    notionals: Sequence[Notional]
    valuers: Sequence[Valuer]

    @classmethod
    def prepare(cls, trades: Sequence[Trade], context: Context, plain: bool) -> Self:
        batches = (trades[k : k + _TRADES_AT_ONCE] for k in range(0, len(trades), _TRADES_AT_ONCE))
        valuers = [prepare_mixed(some, np.arange(len(some)), context, plain) for some in batches]
        return cls(notionals_of(trades, context.model.market), valuers)

    def values(self, scenarios: Scenarios, dates: Dates) -> Iterator[Floats]:
        for valuer in self.valuers:
            yield from valuer.values(scenarios, dates)
