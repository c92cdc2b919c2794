"""Cash flows valued one by one from bond prices, with exact fixings: the linear reference pricers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.models.gaussian import Loading, combine
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.smiles.path_vols import caplet_vols
from cvagraph_core.trades.flows import AnyFlows, Caplets, Coupons, Deliveries, Linked, Payments, only
from cvagraph_core.valuation.observed import Observed, linked_today


@dataclass(frozen=True)
class FlowByFlow:
    """The reference pricer of any trade that is a list of flows."""

    flows: Sequence[AnyFlows]

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        deflated = sum((_deflated(flows, scenarios, time, cutoff) for flows in self.flows), 0.0)
        return deflated / scenarios.deflator(time)


def _deflated(flows: AnyFlows, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
    if isinstance(flows, Linked):
        return _deflated_linked(only(flows, flows.pay > np.min(cutoff)), scenarios, time, cutoff)
    model, terms = scenarios.model, flows.coupons if isinstance(flows, Caplets) else flows
    due = terms.pay > np.min(cutoff)
    pay, amount = terms.pay[due, None], terms.amount[due, None]
    if not due.any():
        return np.zeros(len(scenarios.paths))
    if isinstance(terms, Deliveries):
        value = scenarios.deflated(model.delivery(terms.factor, pay), time)
        value *= scenarios.jumps(terms.factor, time)
    else:
        currency = (
            terms.currency if isinstance(terms, Payments) else model.market.indices[terms.index].currency
        )
        value = scenarios.deflated(model.bond(currency, time, np.maximum(pay, time)), time)
    if isinstance(terms, Coupons):
        period = AccrualPeriod(
            terms.index, terms.fixing[due, None], terms.start[due, None], terms.end[due, None], pay
        )
        growth = period.expected_growth(scenarios, time)
        if isinstance(flows, Caplets):
            market_vol = None if flows.market_vol is None else flows.market_vol[due, None]
            total_vol = caplet_vols(market_vol, period, model, time)
            growth = black(growth, flows.strike[due, None], total_vol, flows.sign[due, None])
        value = value * growth
    return (amount * value * (pay > cutoff)).sum(axis=0)


def _deflated_linked(flows: Linked, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
    """Each observation is taken as it was, or as it is expected at `time`, from the last back to the
    first."""
    if not flows.pay.size:
        return np.zeros(len(scenarios.paths))
    state, observed = scenarios.model.state, Observed.of(flows, scenarios.model)
    logarithm, after = np.zeros((len(flows.pay), len(scenarios.paths))), np.minimum(flows.pay[:, None], time)
    later: Loading = {}
    for slot in reversed(range(len(observed.times))):
        due = observed.times[slot, :, None]
        seen = np.minimum(due, time)
        own = state.expected(
            {k: weights[slot, :, None] for k, weights in observed.loadings.items()}, due - seen
        )
        later, after = state.expected(later, after - seen), seen
        logarithm += np.where(
            due < time, scenarios.project(own, np.minimum(due, np.max(time))), scenarios.project(own, time)
        )
        logarithm -= state.covariance_of(own, combine(later, own, 0.5), seen)
        later = combine(later, own)
    value = linked_today(flows, scenarios.model)[:, None] * np.exp(logarithm)
    for name, fixing, _, power, _ in flows.prices:
        fixed = scenarios.jumps(name, np.minimum(fixing[:, None], np.max(time)))
        value *= np.where(fixing[:, None] < time, fixed, scenarios.jumps(name, time)) ** power
    return (value * (flows.pay[:, None] > cutoff)).sum(axis=0)


@dataclass(frozen=True)
class AccrualPeriod:
    """Accrual periods of one index. The times are as in `Coupons`, and broadcast against paths or dates."""

    index: str
    fixing: Floats
    start: Floats
    end: Floats
    pay: Floats

    def __getitem__(self, chosen: Ints) -> "AccrualPeriod":
        return AccrualPeriod(
            self.index, self.fixing[chosen], self.start[chosen], self.end[chosen], self.pay[chosen]
        )

    def expected_growth(self, scenarios: Scenarios, time: Time) -> Floats:
        """(period, path): 1 + rate × accrual as expected at `time`, or as fixed before it."""
        market = scenarios.model.market
        index = market.indices[self.index]
        projection, discount = market.projection(self.index), market.discount[index.currency]
        basis = projection(self.start) / projection(self.end) * discount(self.end) / discount(self.start)
        growth = self._forward(scenarios, time, slice(None))
        for k in np.flatnonzero(self.fixing < np.max(time)):
            fixing, end = float(self.fixing[k, 0]), float(self.end[k, 0])
            fixed = self._forward(scenarios, fixing, slice(k, k + 1))[0]
            if index.overnight:
                now = np.clip(time, fixing, end)
                earned = scenarios.bank_account(index.currency, now) / scenarios.bond(
                    index.currency, now, end
                )
                opening = scenarios.bank_account(index.currency, fixing) / scenarios.bond(
                    index.currency, fixing, end
                )
                fixed = fixed * earned / opening * self[np.array([k])]._centring(scenarios.model, now)[0]
            growth[k] = np.where(time > fixing, fixed, growth[k])
        return basis * growth

    def variance_ahead(self, model: Model, time: Time) -> Floats:
        """The variance of the logarithm of the growth, given the state at `time`."""
        index = model.market.indices[self.index]
        rates = model.rates(index.currency)
        if rates is None:
            return np.zeros_like(self.fixing)
        growth = rates.growth_loading(model, self.fixing, self.start, self.end)
        variance = model.state.variance(growth, self.fixing, np.minimum(time, self.fixing))
        if index.overnight:
            running = np.clip(time, self.start, self.end)
            variance = variance + model.state.variance(rates.account_loading(model), self.end, running)
        return variance

    def _centring(self, model: Model, now: Time) -> Floats:
        """As in `_forward`, for the part of an overnight period up to `now`."""
        if (rates := model.rates(model.market.indices[self.index].currency)) is None:
            return np.ones_like(self.pay)
        growth = combine(rates.account_loading(model), rates.growth_loading(model, now, now, self.end))
        delay = rates.growth_loading(model, now, self.end, np.maximum(self.pay, self.end))
        return np.exp(model.state.covariance_of(growth, delay, now, self.fixing))

    def _forward(self, scenarios: Scenarios, time: Time, chosen: slice) -> Floats:
        """P(t, start) / P(t, end), which is a martingale when it is paid at `end`.

        For any other payment date, a factor keeps it centred on today's forward.
        """
        model = scenarios.model
        currency = model.market.indices[self.index].currency
        start, end, pay = (np.maximum(times[chosen], time) for times in (self.start, self.end, self.pay))
        forward = scenarios.bond(currency, time, start) / scenarios.bond(currency, time, end)
        if rates := model.rates(currency):
            growth, delay = (rates.growth_loading(model, time, *span) for span in ((start, end), (end, pay)))
            forward *= np.exp(model.state.covariance_of(growth, delay, time))
        return forward


def black(forward: Time, strike: Time, total_vol: Time, sign: Time) -> Floats:
    """E[max(sign × (F − strike), 0)] for a lognormal F whose logarithm has this standard deviation."""
    asset, cash = exercise_odds(forward, strike, total_vol, sign)
    return sign * (forward * asset - strike * cash)


def exercise_odds(forward: Time, trigger: Time, total_vol: Time, sign: Time) -> tuple[Floats, Floats]:
    """Black's N(±d₁) and N(±d₂): the chance of ending beyond the trigger, in each leg's own measure."""
    from scipy.special import ndtr

    total_vol = np.maximum(total_vol, 1e-12)
    upper = np.log(forward / np.maximum(trigger, 1e-200)) / total_vol + total_vol / 2
    return ndtr(sign * upper), ndtr(sign * (upper - total_vol))
