"""A European swaption that has a vol surface, until it expires: Bachelier's formula at `path_vols`, on the
path's own swap and annuity. It holds under any rate model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.jit import kernel
from cvagraph_core.models.gaussian import Loading, combine
from cvagraph_core.models.model import Claim, Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.smiles.formulas import time_value
from cvagraph_core.smiles.instruments import SwapLegs
from cvagraph_core.smiles.optionlets import of_swaption
from cvagraph_core.smiles.path_vols import remaining_share
from cvagraph_core.special import exp, normal_tail
from cvagraph_core.trades.flows import Coupons, Flows, Payments
from cvagraph_core.trades.swaption import SwapRights, Swaption
from cvagraph_core.valuation.claims import components_of, fill_log_value, log_values
from cvagraph_core.valuation.compiled.terms import Terms, terms_of
from cvagraph_core.valuation.dates import Dates
from cvagraph_core.valuation.reference import FlowByFlow

_SAMPLES, _SAMPLE_WIDTH = 128, 2.5
"""How many states a swap is matched on, and how much wider than the model's own they are spread."""
_MATCHED = 1e-10
_DENSITY = 1 / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class SwaptionOnSurface:
    """For its holder, in the job's currency. Called before its expiry, it is the reference pricer."""

    currency: str
    expiry: float
    total_vol: float
    """Normal, of the swap rate."""
    swap: list[Flows]
    annuity: Payments
    rate: Loading
    """How the swap rate moves with the state at expiry, up to a factor."""

    @classmethod
    def of(cls, trade: Swaption, rights: SwapRights, model: Model) -> Self:
        legs = SwapLegs.of(trade, model.market)
        expiry, quoted = float(rights.times[0]), of_swaption(trade, rights, legs, model)
        # As in the model's own valuation, a rate that fixes just before the expiry moves until then.
        swap = [
            replace(some, fixing=np.maximum(some.fixing, expiry)) if isinstance(some, Coupons) else some
            for some in rights.flows
        ]
        at_par = replace(legs.annuity, amount=-quoted.forward * legs.annuity.amount)
        terms = terms_of([*legs.floating, at_par], model)
        rate = {
            k: float(np.sum(terms.today * w))
            for k, w in _claims(terms, trade.currency, model, expiry).loading.items()
        }
        return cls(trade.currency, expiry, float(quoted.total_vol(model, None)[0]), swap, legs.annuity, rate)

    def __call__(self, scenarios: Scenarios, time: Time) -> Floats:
        time = np.minimum(time, self.expiry)
        swap, annuity = (FlowByFlow(flows)(scenarios, time, -1.0) for flows in (self.swap, [self.annuity]))
        return np.maximum(swap, 0) + time_value(swap, 0.0, annuity * self.vol_at(scenarios.model, time), None)

    def vol_at(self, model: Model, time: Time) -> Floats:
        ahead, today = (model.state.variance(self.rate, self.expiry, since) for since in (time, 0.0))
        return self.total_vol * np.sqrt(remaining_share(ahead, today, time, self.expiry))

    def on(self, model: Model, dates: Dates) -> "SurfaceValues":
        """Made fast for those of the dates that come before its expiry."""
        time = dates.column[dates.times + INSTANT <= self.expiry]
        terms, amounts = self._few_terms(model)
        claims = _claims(terms, self.currency, model, time)
        components = components_of([claims], model)
        logs = log_values(claims, components, model, time)
        return SurfaceValues(components, logs, amounts, self.vol_at(model, time[:, 0]))

    def _few_terms(self, model: Model) -> tuple[Terms, Floats]:
        """Some flows, and the (swap or annuity, flow) values today with which they stand for all the rest.

        They are matched on states at expiry. All are martingales, so they match on every day before it too.
        """
        from scipy.linalg import qr, solve_triangular

        terms = terms_of([*self.swap, self.annuity], model)
        is_annuity = np.arange(len(terms.pay)) >= len(terms.pay) - len(self.annuity.pay)
        loading = _claims(terms, self.currency, model, self.expiry).loading
        weights = np.reshape([w + 0 * terms.pay for w in loading.values()], (-1, len(terms.pay)))
        variances, axes = np.linalg.eigh(model.state.covariance(0.0, self.expiry, list(loading)))
        weights = (axes * np.sqrt(np.maximum(variances, 0.0))).T @ weights
        draws = _SAMPLE_WIDTH * np.random.default_rng(0).standard_normal((_SAMPLES, len(weights)))
        samples = np.exp(draws @ weights - (weights**2).sum(axis=0) / 2)
        triangle, order = qr(samples / samples.max(axis=1, keepdims=True), mode="r", pivoting=True)
        rank = int(np.sum(np.abs(np.diag(triangle)) > _MATCHED * abs(triangle[0, 0])))
        amounts = (terms.today * np.array([~is_annuity, is_annuity]))[:, order]
        amounts = amounts @ solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
        return terms.only(order[:rank]), amounts


def _claims(terms: Terms, currency: str, model: Model, time: Time) -> Claim:
    """Flows that have not fixed, each scaled to be worth 1 today."""
    loading = model.bond(currency, time, terms.pay).loading
    if rates := model.rates(currency):
        loading = combine(loading, rates.growth_loading(model, time, terms.start, terms.end))
    return Claim(np.ones(len(terms.pay)), loading)


@dataclass(frozen=True)
class SurfaceValues:
    components: list[int]
    logs: Floats
    """As `log_values`, of the few flows."""
    amounts: Floats
    total_vol: Floats

    def __call__(self, scenarios: Scenarios, dates: Dates) -> Floats:
        """(date, path), for the first of the dates."""
        state = scenarios.remembered(
            (SurfaceValues, dates, *self.components),
            lambda: np.ascontiguousarray(scenarios.state(dates.column, self.components)),
        )
        return _bachelier(state, self.logs, np.ascontiguousarray(self.amounts), self.total_vol)


@kernel
def _bachelier(state: Floats, logs: Floats, amounts: Floats, total_vol: Floats) -> Floats:
    paths = state.shape[2]
    values, claim, annuity = np.zeros((len(logs), paths)), np.empty(paths), np.empty(paths)
    for date in range(len(logs)):
        swap, vol = values[date], total_vol[date]
        annuity[:] = 0.0
        for flow in range(logs.shape[1]):
            fill_log_value(logs[date, flow], state, date, claim)
            in_swap, in_annuity = amounts[0, flow], amounts[1, flow]
            for p in range(paths):
                worth = exp(claim[p])
                swap[p] += in_swap * worth
                annuity[p] += in_annuity * worth
        for p in range(paths):
            spread = max(annuity[p] * vol, 1e-100)
            d = swap[p] / spread
            beyond = exp(-d * d / 2) * (swap[p] * normal_tail(d) + spread * _DENSITY)
            swap[p] = max(swap[p], 0.0) + max(beyond, 0.0)
    return values
