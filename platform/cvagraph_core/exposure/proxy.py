"""A netting set's exposure on every day, from formulas: its stand-in flows, linearised in the factors.

It is rough about the level, but knows when exposure jumps and by about how much. Days are counted from today.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Bools, Floats, Ints, Time, sum_by
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.initial_margin.rough import largest_steps, rough_margins
from cvagraph_core.exposure.netting import MARGIN_SIDES
from cvagraph_core.models.cir import CoxIngersollRoss
from cvagraph_core.models.gaussian import GaussianState, Loading, combine, decay_integral
from cvagraph_core.models.model import Model
from cvagraph_core.trades.trade import Requirements, Trade
from cvagraph_core.valuation.stand_ins import StandIn, stand_ins

_QUANTILE = 1.645
_UNEXPLAINED = 0.5
"""Of a rough flow's variance: as much again is risk that no other flow can hedge."""
_NOTABLE_GAP = 0.1
"""The variance of what small calls leave uncovered, over that of the move in a margin period."""
_FLOOR, _LOWEST_FLOOR = 5e-3, 1e-4
"""Of the day's exposure both ways, and of its peak. A tail far out of the money is not worth following."""


@dataclass(frozen=True)
class Proxy:
    """Every amount is above zero, so that ratios of them exist."""

    on_days: Floats
    """(EE, ENE or PFE; day)."""
    in_days: Floats
    """(EE or ENE; day): the mean from that day to the next."""
    variance: Floats
    """(day,): of the value's move in a day."""
    at_call: Floats
    """(day,): the mean of the value at the day's margin call. It moves only by payments."""
    is_sticky: Bools
    """(day,): whether the minimum transfer is large enough, beside that move, to change exposure."""
    jumps: Ints
    """The days on which exposure may differ abruptly from the day before."""
    margin_steps: Sequence[int] = ()
    """Those on which the initial margin that we post changes most."""
    before_margin: "Proxy | None" = None
    """Under initial margin: that of the same set without it."""

    @property
    def sticky_share(self) -> float:
        """Of its EE. It follows such days badly, since a payment's effect then outlasts the margin period."""
        return float(self.on_days[0] @ self.is_sticky / self.on_days[0].sum())


def proxies(
    csas: Sequence[Csa], trades: Sequence[Sequence[Trade]], requirements: Sequence[Requirements], model: Model
) -> list[Proxy]:
    """`trades` are by set, and `requirements` are theirs, one set after another."""
    flows = stand_ins([trade for own in trades for trade in own], requirements, model)
    ends, last_payments = (
        np.cumsum([0, *map(len, trades)]),
        np.array([each.last_payment for each in requirements]),
    )
    return [
        _proxy(csa, own, _of_trades(flows, first, stop), last_payments, model)
        for csa, own, first, stop in zip(csas, trades, ends, ends[1:], strict=False)
    ]


def _proxy(
    csa: Csa, trades: Sequence[Trade], flows: Sequence[StandIn], last_payments: Floats, model: Model
) -> Proxy:
    """`last_payments` are by trade. The proxy runs until the set's exposure has ended."""
    days = math.ceil(csa.horizon * DAYS_PER_YEAR - 1e-6) + 1
    parts = [flows]
    if not csa.terms.netting:
        held = np.unique(np.concatenate([[0], *(each.terms.trade for each in flows)]))
        parts = [_of_trades(flows, trade, trade + 1) for trade in held.tolist()]
    on_days, in_days, variance, jumps = np.zeros((3, days)), np.zeros((2, days)), np.zeros(days), set()
    at_call, posted = np.zeros((2, days))
    lag, included = round((csa.mpor or 0.0) * DAYS_PER_YEAR), int(csa.timing.flows_included)
    # The rule for a span of time is the midpoint's, but for the first day, in which exposure grows as a root.
    day, middle = np.arange(days), np.append(4 / 9, np.arange(1, days) + 0.5)
    for part in parts:
        value = _Value(part, last_payments, model, days, csa.timing.flows_included)
        net = _Net.of(csa, value, lag, partial(rough_margins, csa, trades, model))
        on_days += net.profiles(day + 1 - included, day)
        in_days += net.profiles(day + 1, middle)[:2]
        at_call += net.at_call[day + 1 - included]
        posted += net.margins[1, day + 1 - included]
        variance += value.variance_of_move[1:] / DAYS_PER_YEAR
        jumps |= {payment + included + later for payment in value.payments for later in (0, lag)}
    lowest = _LOWEST_FLOOR * on_days.max() or 1.0
    for amounts in (on_days, in_days):
        amounts += _FLOOR * (amounts[0] + amounts[1]) + lowest
    jumps |= {days - 1, *([lag] if lag > 1 or csa.terms.balance is not None else [])}
    bare = csa.amended(**dict.fromkeys(MARGIN_SIDES)) if csa.terms.initial_margins else csa
    is_sticky = _gap_variance(csa) > _NOTABLE_GAP * variance * max(lag, 1)
    return Proxy(
        on_days,
        in_days,
        variance,
        at_call,
        is_sticky,
        np.array(sorted(jumps & set(range(1, days))), dtype=int),
        largest_steps(posted),
        None if bare is csa else _proxy(bare, trades, flows, last_payments, model),
    )


def _of_trades(flows: Sequence[StandIn], first: int, stop: int) -> list[StandIn]:
    """The flows of a run of trades."""
    found = []
    for each in flows:
        if (own := np.flatnonzero((first <= each.terms.trade) & (each.terms.trade < stop))).size:
            found.append(each._replace(terms=each.terms.only(own)))
    return found


class _Value:
    """The set's value as a Gaussian. Entry k of each array counts the flows of day k and later.

    Variances are by the year.
    """

    def __init__(
        self, flows: Sequence[StandIn], last_payments: Floats, model: Model, days: int, included: bool
    ) -> None:
        self._model, self._entries, self._included = model, days + 1, included
        self.mean, self.unexplained = np.zeros(days + 1), np.zeros(days + 1)
        self.payments: set[int] = set()
        self._levels: dict[int, Floats] = defaultdict(lambda: np.zeros(days + 1))
        self._fixed: dict[int, Floats] = {}
        """By driver, like `_levels`: the part of those loadings that fixings have put an end to."""
        self._price_fixings: dict[int, list[tuple[int, Floats]]] = defaultdict(list)
        """By day: drivers, each with the loadings of later entries that stop moving with it then."""
        for each in flows:
            add = self._add_price if each.of_price else self._add
            add(each, np.minimum(each.terms.pay, last_payments[each.terms.trade]))

        drivers = list(self._levels)
        vols = np.reshape(
            [_vols(model.state, k, _rounded_up(days))[:, : days + 1] for k in drivers], (-1, 2, days + 1)
        )
        levels = np.reshape([self._levels[k] for k in drivers], (-1, days + 1))
        moves = np.reshape([self._levels[k] - self._fixed.get(k, 0.0) for k in drivers], (-1, days + 1))
        self._correlation = model.state.correlation[np.ix_(drivers, drivers)]
        self.loadings = levels * vols[:, 0]
        """(driver, entry): on standard Brownian motions."""
        self.variance_of_move = self.variance(moves * vols[:, 1]) + self.unexplained
        self._drivers, self._vols = drivers, vols[:, 0]

    def variance(self, loadings: Floats) -> Floats:
        return np.maximum(np.einsum("ke,ke->e", self._correlation @ loadings, loadings), 0.0)

    def fx_variance(self, currency: str, days: Ints) -> Floats:
        """Of the currency's return against the job's in so many days."""
        return np.asarray(
            self._model.state.variance(self._model.deposit(currency).loading, days / DAYS_PER_YEAR)
        )

    def mixed_variance(self, own: Time, at_call: Time, call: Ints, lag: int) -> Floats:
        """Of `own` times the value plus `at_call` times the value at the call, up to the time of the call.

        `loadings` follow every price to the end. So each fixing changes the rate at which variance has
        grown since.
        """
        loadings = own * self.loadings + at_call * self.loadings[:, call]
        variance, (own, at_call) = (
            self.variance(loadings),
            (np.broadcast_to(w, call.shape) for w in (own, at_call)),
        )
        for day, changes in sorted(self._price_fixings.items()):
            first = day + lag + 1
            span = np.arange(first, min(first + max(len(amounts) for _, amounts in changes), self._entries))
            before = self.variance(loadings[:, span])
            for k, amounts in changes:
                now, then = np.take(
                    np.append(amounts, 0.0), [span - day - 1, call[span] - day - 1], mode="clip"
                )
                row = self._drivers.index(k)
                loadings[row, span] -= (own[span] * now + at_call[span] * then) * self._vols[row, span]
            age = span - first + 0.5
            variance[span] += (self.variance(loadings[:, span]) - before) * age / (day + age)
        return np.maximum(variance, 0.0)

    def _add(self, stand_in: StandIn, ends: Floats) -> None:
        model, (unit, is_rough, terms, _) = self._model, stand_in
        held = self._until(ends, terms.today)
        self.mean += held
        self.payments.update(self._day(ends).tolist())
        is_cash = unit in model.routes
        prices = dict(model.deposit(unit if is_cash else model.quoted_in(unit)).loading)
        # A coupon and its fixed leg are each of the size of a notional, but nearly cancel.
        risk, is_priced = np.zeros(len(ends)), ~np.isin(terms.trade, terms.trade[terms.start < terms.end])
        for k, power in (prices if is_cash else prices | {model.component[unit]: 1.0}).items():
            self._levels[k] += power * held
            risk += (terms.today * model.state.drivers[k].vol(0.0)) ** 2 * is_priced
        for k in model.components[unit] if model.rates(unit) else ():
            self._add_rate(k, stand_in, ends)
            risk += (terms.today * (terms.end - terms.start) * model.state.drivers[k].vol(0.0)) ** 2
        if is_rough:
            self.unexplained += _UNEXPLAINED * self._until(ends, risk)

    def _add_price(self, stand_in: StandIn, ends: Floats) -> None:
        model, terms = self._model, stand_in.terms
        if isinstance(model.factors.get(stand_in.unit), CoxIngersollRoss):
            loading: Loading = {model.component[stand_in.unit]: 1.0}
        else:
            asset, cash = model.legs(stand_in.unit, 0.0, 0.0)
            loading = combine(asset.loading, cash.loading, -1.0)
        powers = {k: float(w) for k, w in loading.items() if w and k < len(model.factor_of)}
        held, fixing, last = self._until(ends, terms.today), self._day(terms.fixing), self._day(ends)
        for k, power in powers.items():
            self._levels[k] += power * held
            unfixed = self._until(np.minimum(terms.fixing, ends), terms.today)
            self._fixed[k] = self._fixed.get(k, 0.0) + power * (held - unfixed)
        for day in np.unique(fixing[fixing < last]).tolist():
            own = (fixing == day) & (day < last)
            after = np.cumsum(np.bincount(last[own] - day - 1, terms.today[own])[::-1])[::-1]
            self._price_fixings[day] += [(k, power * after) for k, power in powers.items()]
        if stand_in.unit in model.market.inflation:
            self._add_inflation(stand_in, ends, held)

    def _add_inflation(self, stand_in: StandIn, ends: Floats, held: Floats) -> None:
        """Until it is published, a print earns the nominal rate less the real one."""
        state, terms = self._model.state, stand_in.terms
        asset, cash = (claim.loading for claim in self._model.legs(stand_in.unit, 0.0, 0.0))
        earned, some = combine(asset, cash, -1.0), np.geomspace(1, self._entries + 1, 32) / DAYS_PER_YEAR
        for k, integral in state.integral.items():
            if sign := earned.get(integral, 0.0):
                bonds = terms.known(terms.trade, -sign * terms.today, terms.fixing)
                self._add_rate(k, stand_in._replace(terms=bonds), ends)
                years = np.sqrt(
                    state.variance({integral: 1.0}, some) / (state.variance({k: 1.0}, some) + 1e-30)
                )
                so_far = sign * held * np.interp(np.arange(self._entries) / DAYS_PER_YEAR, some, years)
                self._levels[k] += so_far
                self._fixed[k] += so_far

    def _add_rate(self, driver: int, stand_in: StandIn, ends: Floats) -> None:
        terms, reversion = stand_in.terms, self._model.state.drivers[driver].mean_reversion
        now = np.arange(self._entries) / DAYS_PER_YEAR
        growth, so_far = np.exp(reversion * now), decay_integral(reversion, now)

        def duration(maturity: Floats, amounts: Floats) -> Floats:
            """Σ amount × B(t, maturity), with B(t, T) = exp(a·t) × (B(0, T) − B(0, t))."""
            last = np.minimum(maturity, ends)
            weighted = self._until(last, amounts * decay_integral(reversion, maturity))
            return growth * (weighted - so_far * self._until(last, amounts))

        accrual = terms.today * (
            decay_integral(reversion, terms.end) - decay_integral(reversion, terms.start)
        )
        coupons = growth * self._until(ends, accrual)
        unfixed = growth * self._until(np.minimum(terms.fixing, ends), accrual * ~terms.overnight)
        if terms.overnight.any():
            unfixed += duration(terms.end, terms.today * terms.overnight)
            unfixed -= duration(terms.start, terms.today * terms.overnight)
        self._levels[driver] += coupons - duration(terms.pay, terms.today)
        self._fixed[driver] = self._fixed.get(driver, 0.0) + coupons - unfixed

    def _day(self, times: Floats) -> Ints:
        """The whole day whose payments leave the value together with those of each time."""
        days = np.round(times * DAYS_PER_YEAR, 6)
        return (np.floor(days) if self._included else np.ceil(days)).astype(int)

    def _until(self, times: Floats, amounts: Floats) -> Floats:
        """(entry,): the sum of the amounts whose time has not passed."""
        days = np.clip(self._day(times), 0, self._entries - 1)
        return np.cumsum(sum_by(days, amounts, self._entries)[::-1])[::-1]


def _rounded_up(days: int) -> int:
    return 1 << days.bit_length()


@lru_cache(maxsize=256)
def _vols(state: GaussianState, driver: int, entries: int) -> Floats:
    """(2, entry): the driver's standard deviation over the root of time, and its vol then."""
    times, some = np.arange(entries) / DAYS_PER_YEAR, np.geomspace(1, entries + 1, 64) / DAYS_PER_YEAR
    so_far = np.interp(times, some, np.sqrt(state.variance({driver: 1.0}, some) / some))
    return np.array([so_far, state.drivers[driver].vol(times)], dtype=np.float32)


class _Net(NamedTuple):
    """The value less the collateral, by entry. Collateral is linearised in the value at its call."""

    lag: int
    mean: Floats
    at_call: Floats
    """The mean of the value at the call."""
    variance_to_call: Floats
    variance_since_call: Floats
    """Both by the year."""
    variance_of_cover: Floats
    """What the linearisation and the calls that are too small leave uncovered."""
    margins: Floats
    """(received or posted, entry): initial margin."""

    @classmethod
    def of(cls, csa: Csa, value: _Value, lag: int, margins: Callable[[Ints, Floats], Floats]) -> "_Net":
        terms, entry = csa.terms, np.arange(len(value.mean))
        if csa.mpor is None:
            variance = value.mixed_variance(1.0, 0.0, entry, 0) + value.unexplained
            return cls(
                0, value.mean, value.mean, variance, 0 * variance, 0 * variance, np.zeros((2, len(entry)))
            )
        today = 1 - csa.timing.flows_included
        call = entry if csa.timing.flows_returned else np.maximum(entry - lag, np.minimum(entry, today))
        unexplained = value.unexplained[call]
        at_call = (
            (value.mixed_variance(0.0, 1.0, call, lag) + unexplained)
            * np.maximum(entry - lag, 0)
            / DAYS_PER_YEAR
        )
        (theirs, ours), posted = terms.thresholds, terms.posted_per_unit
        uncovered, slope, left_out = _clipped(value.mean[call], at_call, -ours, theirs)
        held, covered = (value.mean[call] - uncovered) * posted, 1 - slope
        due_today, left_out = held[today], left_out * posted**2
        slope = slope - covered * (posted - 1)
        if terms.balance is not None:
            held[: lag + today] = terms.balance
        if terms.margin_currency:
            size = held**2 + (covered * posted) ** 2 * at_call + left_out
            left_out += size * value.fx_variance(terms.margin_currency, np.minimum(entry, lag))
        held[:-1] += terms.independent_amount
        variance = value.mixed_variance(1.0, slope - 1, call, lag) + slope**2 * value.unexplained
        variance += (slope - 1) ** 2 * (unexplained - value.unexplained)
        # Calls that are too small leave today's gap for a while, and then one whose law is a triangle.
        moves = value.variance_of_move / DAYS_PER_YEAR
        moved = np.cumsum(moves + np.diff(value.mean, prepend=value.mean[0]) ** 2)
        moved, least = moved[call] - moved[np.minimum(call, today)], max(terms.minimums)
        left_out += covered * np.minimum(_gap_variance(csa), moved)
        if least:  # unequal minimums move that triangle's mean
            held -= covered * (terms.minimums[0] - terms.minimums[1]) / 3 * -np.expm1(-moved / least**2)
        if -terms.minimums[1] < (gap := due_today - (terms.balance or 0.0)) < terms.minimums[0]:
            held -= gap * np.exp(-moved / least**2) * (entry >= (terms.balance is not None) * (lag + today))
        in_period = np.diff(np.cumsum(moves)[[np.maximum(entry - lag, 0), entry]], axis=0)[0]
        since_call = np.maximum(in_period, 0) * DAYS_PER_YEAR / np.clip(entry, 1, max(lag, 1))
        return cls(
            lag,
            value.mean - held,
            value.mean[call],
            variance,
            since_call,
            left_out,
            margins(call, value.variance_of_move),
        )

    def profiles(self, entry: Ints, day: Floats | Ints) -> Floats:
        """(EE, ENE or PFE; day)."""
        from scipy.special import ndtr

        to_call, since = (
            np.maximum(day - self.lag, 0) / DAYS_PER_YEAR,
            np.minimum(day, self.lag) / DAYS_PER_YEAR,
        )
        variance = self.variance_to_call[entry] * to_call + self.variance_since_call[entry] * since
        mean, spread = self.mean[entry], np.sqrt(np.maximum(variance + self.variance_of_cover[entry], 1e-60))

        def above_zero(mean: Floats) -> Floats:
            return np.maximum(mean * ndtr(mean / spread) + spread * _density(mean / spread), 0.0)

        received, posted = self.margins[:, entry]
        positive, pfe = above_zero(mean - received), np.maximum(mean - received + _QUANTILE * spread, 0)
        negative = above_zero(-mean - posted) if self.margins.any() else np.maximum(positive - mean, 0)
        return np.array([positive, negative, pfe])


def _gap_variance(csa: Csa) -> float:
    """Of what calls that are too small leave uncovered."""
    theirs, ours = csa.terms.minimums
    return (theirs**2 + theirs * ours + ours**2) / 18


def _clipped(mean: Floats, variance: Floats, lowest: float, highest: float) -> tuple[Floats, Floats, Floats]:
    """Of a Gaussian held between two bounds: its mean, its slope, and the variance that the slope leaves."""
    from scipy.special import ndtr

    spread = np.sqrt(np.maximum(variance, 1e-60))
    low, high = (np.clip((bound - mean) / spread, -8, 8) for bound in (lowest, highest))
    below, above, at_low, at_high = ndtr(low), ndtr(-high), _density(low), _density(high)
    slope = 1 - below - above
    first = low * below + high * above + at_low - at_high
    second = low**2 * below + high**2 * above + slope + low * at_low - high * at_high
    left_out = variance * np.maximum(second - first**2 - slope**2, 0.0)
    return np.clip(mean + spread * first, lowest, highest), slope, left_out


def _density(z: Floats) -> Floats:
    return np.exp(-np.square(np.clip(z, -30, 30)) / 2) / math.sqrt(2 * math.pi)
