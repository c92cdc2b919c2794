"""Caps and floors. Under Hull-White a period's growth is lognormal, so each caplet has Black's formula."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Ints
from cvagraph_core.jit import kernel
from cvagraph_core.models.gaussian import Loading, combine
from cvagraph_core.models.model import Claim, Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.special import exp, normal_cdf
from cvagraph_core.trades.cap import Cap
from cvagraph_core.trades.flows import Caplets, Coupons, Payments
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.black import BatchValuer, BlackBatch, OptionBatch, OptionLeg, Payoffs
from cvagraph_core.valuation.compiled.running import observations
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.linear import Compiled
from cvagraph_core.valuation.method import METHODS, Combined, Method, ReferencePricer, Valuer
from cvagraph_core.valuation.reference import AccrualPeriod, FlowByFlow


@METHODS.register("caps")
class CapBlack(Method[Cap]):
    most_trades: ClassVar[int] = 100
    cost: ClassVar[float] = 200.0
    needs_one_factor_rates: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, Cap)

    def reference_pricer(self, trade: Cap, context: Context) -> ReferencePricer:
        return FlowByFlow(Cap.flows([trade], context.model.market))

    def prepare(self, trades: Sequence[Cap], rows: Ints, context: Context) -> Valuer:
        flows = Cap.flows(trades, context.model.market)
        strips = _by_index([some for some in flows if isinstance(some, Caplets)])
        batches = {
            dates: [batch for strip in strips for batch in _batches(strip, rows, context, dates)]
            for dates in context.schedules
        }
        fixed = Compiled([some for some in flows if isinstance(some, Payments)], rows, context)
        return Combined([fixed, BatchValuer(batches, rows, context)], [np.arange(len(rows))] * 2, rows)


def _by_index(strips: Sequence[Caplets]) -> list[Caplets]:
    joined = []
    for index in sorted({strip.coupons.index for strip in strips}):
        alike = [strip for strip in strips if strip.coupons.index == index]
        columns = (np.concatenate([getattr(s.coupons, f.name) for s in alike]) for f in fields(Coupons)[1:])
        strike, sign = np.concatenate([[strip.strike, strip.sign] for strip in alike], axis=1)
        joined.append(Caplets(Coupons(index, *columns), strike, sign))
    return joined


def _batches(caplets: Caplets, rows: Ints, context: Context, dates: Dates) -> list[OptionBatch]:
    """The caplets until they fix, and from then until they are paid."""
    model, coupons, time = context.model, caplets.coupons, dates.column
    currency, projection = (
        model.market.indices[coupons.index].currency,
        model.market.projection(coupons.index),
    )
    period = AccrualPeriod(coupons.index, coupons.fixing, coupons.start, coupons.end, coupons.pay)
    growth = projection(coupons.start) / projection(coupons.end)
    size = coupons.amount * caplets.sign
    payoffs = Payoffs(
        coupons.trade, rows[coupons.trade], caplets.sign, caplets.strike, size, -size * caplets.strike
    )

    bond = model.bond(currency, time, np.maximum(coupons.pay, time))
    floating, rate = Claim(bond.today * growth, bond.loading), model.one_factor_rate(currency)
    unfixed = unpaid = np.searchsorted(dates.cutoffs, coupons.pay)
    if rates := model.rates(currency):
        loading = rates.growth_loading(model, np.minimum(time, coupons.fixing), coupons.start, coupons.end)
        floating = Claim(floating.today, combine(bond.loading, loading))
        unfixed = np.minimum(np.searchsorted(dates.times, coupons.fixing + INSTANT), unpaid)
    legs = (OptionLeg.of(floating, rate, model, dates), OptionLeg.of(bond, rate, model, dates))
    total_vol = np.sqrt(period.variance_ahead(model, time)) + np.zeros_like(legs[0].constant)
    before = BlackBatch(payoffs, *legs, total_vol, unfixed)
    count = np.arange(len(dates))[:, None]
    date, caplet = np.nonzero((count >= unfixed) & (count < unpaid))
    return [before, _running(before, period, growth, date, caplet, context, dates)] if len(date) else [before]


@dataclass(frozen=True)
class RunningCaplets:
    """(date, caplet) pairs after the fixing. The logarithm of the growth is `constant` plus `weights` on
    x and I of some knots. They are those of a swap's coupons, so cap − floor = swap on each path."""

    before: BlackBatch
    date: Ints
    caplet: Ints
    constant: Floats
    knots: Ints
    """(pair, observation): the knot before each."""
    weights: Floats
    """(pair, observation, 4), as in `Observations`."""
    knot_times: Floats
    components: list[int]

    @property
    def trades(self) -> Ints:
        return self.before.payoffs.trade[self.caplet]

    def values_today(self) -> Floats:
        return np.zeros(len(self.caplet))

    def run(self, scenarios: Scenarios, dates: Dates, cube: Floats, adjoint: bool) -> Floats:
        pair, bond, payoffs = (self.date, self.caplet), self.before.cash, self.before.payoffs
        terms = [bond.constant[pair], bond.slope[pair], self.constant, self.before.total_vol[pair]]
        terms += [column[self.caplet] for column in (payoffs.sign, payoffs.trigger, payoffs.of_asset)]
        states = scenarios.state(self.knot_times[:, None], self.components)
        observed = np.array(bond.observe(scenarios, dates.column))
        cells = np.array([payoffs.row[self.caplet], self.date])
        return _running_caplets(
            states, self.knots, self.weights, observed, np.array(terms), cells, cube, adjoint
        )


def _running(
    before: BlackBatch,
    period: AccrualPeriod,
    growth: Floats,
    date: Ints,
    caplet: Ints,
    context: Context,
    dates: Dates,
) -> RunningCaplets:
    model, knots, time = context.model, context.times, dates.times[date]
    index = model.market.indices[period.index]
    rates, rate = model.rates(index.currency), model.component[index.currency]
    assert rates
    integral, driver = model.state.integral[rate], model.state.drivers[rate]
    own = AccrualPeriod(
        period.index, *(t[caplet] for t in (period.fixing, period.start, period.end, period.pay))
    )
    seen = observations(driver, knots)

    def day(moment: Floats) -> Ints:
        return np.rint(moment * DAYS_PER_YEAR).astype(int)

    def mean(loading: Loading, moment: Floats) -> Floats:
        """Under the measure of the bond that matures when the caplet pays."""
        return model.state.covariance_of(loading, model.bond(index.currency, moment, own.pay).loading, moment)

    opening = day(own.fixing)
    weights: list[Floats]
    centre: Floats
    if index.overnight:
        now, ended = np.minimum(time, own.end), time > own.end + INSTANT
        ahead, closing = -np.asarray(rates.bond_loading(model, now, own.end)[rate]), day(own.end * ended)
        on_knot = np.stack([0 * ahead, 0 * ahead, ahead, 1 + 0 * ahead], axis=1)
        where = [
            seen.knot[opening],
            np.where(ended, seen.knot[closing], np.searchsorted(knots, time - INSTANT) - 1),
        ]
        weights = [-seen.integral[opening], np.where(ended[:, None], seen.integral[closing], on_knot)]
        centre = mean({integral: 1.0, rate: ahead}, now) - mean({integral: 1.0}, own.fixing)
    else:
        slope = np.asarray(rates.growth_loading(model, own.fixing, own.start, own.end)[rate])
        where, weights = [seen.knot[opening]], [slope[:, None] * seen.rate[opening]]
        centre = mean({rate: slope}, own.fixing)
    accrued = own.variance_ahead(model, 0.0) - own.variance_ahead(model, time)
    constant = np.log(growth[caplet]) - centre - accrued / 2
    return RunningCaplets(
        before, date, caplet, constant, np.stack(where, 1), np.stack(weights, 1), knots, [rate, integral]
    )


@kernel
def _running_caplets(
    states: Floats,
    knots: Ints,
    weights: Floats,
    observed: Floats,
    terms: Floats,
    cells: Ints,
    cube: Floats,
    adjoint: bool,
) -> Floats:
    paths = cube.shape[2]
    totals, value = np.zeros(len(knots)), np.empty(paths)
    for pair in range(len(knots)):
        bond_constant, bond_slope, constant, total_vol, sign, strike, size = terms[:, pair]
        row, date = cells[:, pair]
        value[:] = constant
        for n in range(knots.shape[1]):
            for k in range(4):
                state, weight = states[k % 2, knots[pair, n] + k // 2], weights[pair, n, k]
                for p in range(paths):
                    value[p] += weight * state[p]
        shared, rate, target = observed[0, date], observed[1, date], cube[row, date]
        log_strike, scale, half = (
            np.log(max(strike, 1e-200)),
            sign / max(total_vol, 1e-12),
            sign * total_vol / 2,
        )
        for p in range(paths):
            moneyness = (value[p] - log_strike) * scale
            payoff = exp(value[p]) * normal_cdf(moneyness + half) - strike * normal_cdf(moneyness - half)
            value[p] = size * payoff * exp(bond_constant + shared[p] + bond_slope * rate[p])
        for p in range(paths):
            if adjoint:
                totals[pair] += value[p] * target[p]
            else:
                target[p] += value[p]
    return totals
