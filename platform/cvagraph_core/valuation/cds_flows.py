"""The flows that single-name CDS expect while their names are alive, for many trades at once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.credit.legs import mid_period_default
from cvagraph_core.market.cds import STANDARD_LEAD, own_premiums, premium_periods
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Schedule
from cvagraph_core.trades.credit import CreditDefaultSwap
from cvagraph_core.valuation.dates import Dates


class Expected(NamedTuple):
    """Flows as today's curves expect them. A default in a period is survival to its start less to its end."""

    trade: Ints
    pay: Floats
    amount: Floats
    survived: Floats
    """The amount is in proportion to the chance of surviving until then."""


class CdsFlows:
    """The premium periods of running CDS in one currency, in flat arrays. Amounts are ours."""

    def __init__(self, trades: Sequence[CreditDefaultSwap], market: Market) -> None:
        names, name_of_trade = np.unique([trade.underlying for trade in trades], return_inverse=True)
        self.names: list[str] = names.tolist()
        self.name_of_trade: Ints = name_of_trade
        self._curves = [market.survival[name] for name in self.names]

        self._trade, self._start, self._end, accrual, lead = _periods(trades, market)
        self._name = name_of_trade[self._trade]
        protections = np.array([trade.units * (1 - trade.recovery_in(market)) for trade in trades])
        premiums = np.array([trade.units * trade.fixed_rate for trade in trades])
        self._protection, self._premium = protections[self._trade], premiums[self._trade] * accrual
        self._protection -= premiums[self._trade] * lead

        bounds = np.array([self._start, self._end])
        self._log_survival = np.empty(bounds.shape)
        """(start or end, period)"""
        for name, curve in enumerate(self._curves):
            own = self._name == name
            self._log_survival[:, own] = curve.log(bounds[:, own])

    def expected(self, dates: Dates) -> Iterator[Expected]:
        """For each date, until no flow is left."""
        log_survival = np.array([curve.log(dates.times) for curve in self._curves])
        for time, cutoff, so_far in zip(dates.times, dates.cutoffs, log_survival.T, strict=True):
            unpaid = np.flatnonzero(self._end > cutoff)
            if not unpaid.size:
                return
            start, end, premium = self._start[unpaid], self._end[unpaid], self._premium[unpaid]
            # The name is alive now, so it has survived to any earlier bound for certain.
            onward = np.minimum(self._log_survival[:, unpaid] - so_far[self._name[unpaid]], 0.0)
            to_start, to_end = np.exp(onward)
            default, counted = mid_period_default(start, end, time, cutoff)
            owed = self._protection[unpaid] - premium * (default - start) / (end - start)
            yield Expected(
                np.tile(self._trade[unpaid], 3),
                np.concatenate([default, default, np.maximum(end, time)]),
                np.concatenate([counted * to_start * owed, -counted * to_end * owed, -to_end * premium]),
                np.concatenate([start, end, end]),
            )


def _periods(
    trades: Sequence[CreditDefaultSwap], market: Market
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """The trade, start, end, accrual and `Tranche.lead` of each period that ends today or later."""
    alike: dict[Schedule | None, list[int]] = defaultdict(list)
    for position, trade in enumerate(trades):
        alike[own_premiums(market, trade.maturity, trade.premiums)].append(position)
    parts = []
    for premiums, positions in alike.items():
        starts = as_days([trades[k].start or market.as_of for k in positions])
        ends = as_days([trades[k].maturity for k in positions])
        periods = premium_periods(market, market.discount[trades[0].currency], starts, ends, premiums)
        owners, lead = (
            np.array(positions)[periods.leg],
            np.full(len(periods.leg), 0.0 if premiums else STANDARD_LEAD),
        )
        parts.append((owners, market.time(periods.start), market.time(periods.end), periods.accrual, lead))
    owner, start, end, accrual, lead = map(np.concatenate, zip(*parts, strict=True))
    return owner, start, end, accrual, lead
