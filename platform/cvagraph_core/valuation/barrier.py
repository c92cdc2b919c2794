"""Barrier options, by the COS method. A knock-in is the European option less the knock-out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Time
from cvagraph_core.models.default_jump import before_jump
from cvagraph_core.models.levy import LevyShare
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.problems import Fault
from cvagraph_core.trades.barrier import Barrier
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.barrier_hits import ContinuousWatch, DayWatch, HitTimes
from cvagraph_core.valuation.contracts import (
    ContinuationValue,
    Contract,
    ContractMethod,
    Valuation,
    tabulated,
)
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.fourier.induction import Induction
from cvagraph_core.valuation.fourier.knock_out import KnockOut
from cvagraph_core.valuation.fourier.single_price import SinglePrice
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.prices import OnDates

_LEAST_VOL = 0.004
"""Below it, rates and not the price's own noise take a path to a barrier, and images do not hold."""


@METHODS.register("barrier")
class BarrierCosine(ContractMethod[Barrier]):
    most_trades: ClassVar[int] = 80
    cost: ClassVar[float] = 30.0
    bytes_a_date: ClassVar[int] = 8000
    prepares_in_python: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, Barrier) and model.is_tradable(trade.underlying)

    def faults(self, trades: Sequence[Barrier], model: Model) -> Iterator[Fault]:
        for position, trade in enumerate(trades):
            if _is_watched_continuously(trade, model) and (need := self._unmet_need(trade, model)):
                message = f"a continuous barrier needs {need}. Give the days on which it is watched instead."
                yield Fault(position, "observations", message)

    def _unmet_need(self, trade: Barrier, model: Model) -> str | None:
        name, days = trade.underlying, model.market.time(trade.observed_days(model.market))
        if isinstance(factor := model.factors.get(name), LevyShare):
            return f"a price without jumps, and {name} has the model {factor.model}"
        variances = self.prices(trade, model).log_covariance(days[:-1], days[1:])
        if (vol := np.sqrt(variances.min(initial=np.inf).clip(0) * DAYS_PER_YEAR)) < _LEAST_VOL:
            return f"a vol of at least {_LEAST_VOL:.1%}, and that of {name} is as low as {vol:.2%}"
        return None

    def contract(self, trade: Barrier, context: Context) -> Contract:
        market, prices = context.model.market, self.prices(trade, context.model)
        maturity, known_hit = market.time(trade.maturity), trade.known_hit(market)
        induction, payoff = Induction.of(SinglePrice(prices, maturity)), trade.option_payoff()
        knock_out = KnockOut(induction, trade.corridor, trade.rebate_at_hit)
        unless_hit = induction.paid(payoff) - trade.rebate_at_maturity
        watch: ContinuousWatch | DayWatch
        if _is_watched_continuously(trade, context.model):
            days = market.time(trade.observed_days(market))
            watch = ContinuousWatch.of(trade.corridor, prices, days)
            out = knock_out.throughout(unless_hit, days)
        else:
            days = trade.seen_and_to_come(market)[1] if known_hit > 0 else np.zeros(0)
            watch = DayWatch(trade.corridor, prices.log_levels_on(days))
            out = knock_out.on_days(unless_hit, days)
        european = induction.european(payoff) if trade.knocks_in else None
        final = prices.log_levels_on(np.array([maturity]))
        return Watched(trade.currency, trade.units, maturity, trade, known_hit, watch, final, out, european)


def _is_watched_continuously(trade: Barrier, model: Model) -> bool:
    """Not once it has ended or been hit."""
    return trade.is_continuous and trade.maturity >= model.market.as_of and trade.known_hit(model.market) > 0


@dataclass(frozen=True, eq=False)
class Watched(Contract):
    trade: Barrier
    known_hit: float
    watch: ContinuousWatch | DayWatch
    final_log_level: OnDates
    knock_out: ContinuationValue
    """Of the payoff less any rebate at maturity, and with any rebate at the hit."""
    european: ContinuationValue | None
    """Only a knock-in needs it."""

    def on(self, times: Floats) -> Self:
        european = self.european and tabulated(self.european, times)
        return replace(self, knock_out=tabulated(self.knock_out, times), european=european)

    def hit_times(self, scenarios: Scenarios, until: float) -> HitTimes:
        ahead = self.watch.follow(scenarios, until)
        return lambda time: np.minimum(self.known_hit, ahead(time))

    def follow(self, scenarios: Scenarios, until: float) -> Valuation:
        trade, hit_times = self.trade, self.hit_times(scenarios.past, until)
        paid: Time = 0.0
        if self.last <= until:
            paid = trade.option_payoff()(np.exp(self.final_log_level(scenarios.past)[0, 0]))

        def value(time: Time, cutoff: Time) -> Floats:
            hit, is_due = hit_times(time), self.last < time + INSTANT
            is_alive = hit > time + INSTANT
            worth = np.where(is_due, paid - trade.rebate_at_maturity, self.knock_out(scenarios, time))
            worth = worth * is_alive
            if self.european:
                worth = np.where(is_due, paid, self.european(scenarios, time)) - worth
            elif trade.rebate_at_maturity:
                bond = scenarios.bond(self.currency, time, np.maximum(self.last, time))
                worth += trade.rebate_at_maturity * bond
            elif trade.rebate_at_hit:
                # One that is paid at this moment may still count, and one in a margin period may not.
                is_owed = hit > cutoff
                if standing := before_jump(scenarios):  # so does one for a hit that a default brings about
                    is_owed |= self.hit_times(standing, until)(time) > time + INSTANT
                worth += trade.rebate_at_hit * (~is_alive & is_owed)
                worth -= trade.rebate_at_hit * (is_alive & (hit_times(np.maximum(time, cutoff)) <= cutoff))
            return worth * (self.last > cutoff)

        return value
