"""The flows of fixed and floating legs: coupons, their caps and floors, and exchanges of notional."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Bools, Days, Floats
from cvagraph_core.market.day_counts import interest_at
from cvagraph_core.market.floating import Interest
from cvagraph_core.market.schedule import Periods
from cvagraph_core.trades.flows import AnyFlows, Caplets, Coupons, Linked, Payments, only
from cvagraph_core.trades.legs.batch import LegBatch
from cvagraph_core.trades.legs.compounding import compounded, first_of_payment
from cvagraph_core.trades.legs.prices import opening_days
from cvagraph_core.trades.price_fixings import Cash, times_price

PerPeriod = tuple[Cash, Bools]
"""Flows, and the periods that they come from."""


class CouponOptions(NamedTuple):
    """Each period pays amount × max(sign × (rate − strike), 0) × accrual."""

    periods: Periods
    amount: Floats
    strike: Floats
    sign: Floats


def interest_flows(batch: LegBatch) -> Iterator[AnyFlows]:
    """Those paid today or later."""
    leg, periods = batch.leg, batch.periods() if batch.leg.exchange else batch.unpaid_periods()
    notional, is_unpaid = notionals(batch, periods), periods.pay >= batch.market.today
    parts = list(_exchanges(batch, periods, notional))
    if is_unpaid.any():
        unpaid = periods if is_unpaid.all() else periods[is_unpaid]
        for options in coupon_options(batch, unpaid, notional[is_unpaid]):
            yield from caplets(batch, options)
        for flows, own in _coupons(batch, unpaid, notional[is_unpaid]) if leg.pays == "interest" else ():
            chosen = is_unpaid.copy()
            chosen[is_unpaid] = own
            parts.append((flows, chosen))
    if leg.link is None:
        yield from (flows for flows, chosen in parts if chosen.any())
    else:
        yield from _linked(batch, parts, opening_days(batch, periods))


def plain_flows(batch: LegBatch, periods: Periods) -> Iterator[Payments | Coupons]:
    """Of some periods of a leg that has nothing but a rate or a spread."""
    for flows, chosen in _coupons(batch, periods, notionals(batch, periods)):
        assert not isinstance(flows, Linked)
        if chosen.any():
            yield flows


def notionals(batch: LegBatch, periods: Periods) -> Floats:
    """Positive on a leg that we receive. Where one follows a price, it is a quantity."""
    leg = batch.leg
    size = batch.stepped(leg.notional_column, periods)
    if leg.link:
        size = np.where(
            np.isnat(opening_days(batch, periods)), size, batch.stepped(leg.quantity_column, periods)
        )
    return size * batch.signs(periods)


def caplets(batch: LegBatch, options: CouponOptions) -> Iterator[Payments | Caplets]:
    """Those that have fixed are payments."""
    periods, amount, strike, sign = options
    for index, chosen, _ in batch.by_index(periods):
        yield from _caplets(batch, index, periods[chosen], amount[chosen], strike[chosen], sign[chosen])
    if batch.has("stub_rate") and (given := ~np.isnan(rate := batch.given_rates(periods))).any():
        paid = amount * np.maximum(sign * (rate - strike), 0.0) * periods.accrual
        yield batch.payments(periods[given], paid[given])


def _caplets(
    batch: LegBatch, index: str, periods: Periods, amount: Floats, strike: Floats, sign: Floats
) -> Iterator[Payments | Caplets]:
    interest = batch.interest(index, periods)
    excess, floating = interest.known - strike * periods.accrual, interest.weight != 0
    if floating.any():
        coupons = only(batch.coupons(index, periods, interest, amount * interest.weight), floating)
        yield Caplets(coupons, -excess[floating] / interest.weight[floating], sign[floating])
    if not floating.all():
        yield only(batch.payments(periods, amount * np.maximum(sign * excess, 0.0)), ~floating)


def coupon_options(batch: LegBatch, periods: Periods, notional: Floats) -> Iterator[CouponOptions]:
    """Whoever receives a coupon has bought its floor and sold its cap."""
    for column, sign in (("cap", 1.0), ("floor", -1.0)):
        if not (batch.leg.index and batch.has(column)):
            continue
        gearing = batch.stepped("gearing", periods)
        strike = (batch.stepped(column, periods) - batch.stepped(batch.leg.rate_column, periods)) / gearing
        if (own := ~np.isnan(strike)).any():
            amount, on_index = -sign * notional * np.abs(gearing), sign * np.sign(gearing)
            yield CouponOptions(periods[own], amount[own], strike[own], on_index[own])


def _coupons(batch: LegBatch, periods: Periods, notional: Floats) -> Iterator[PerPeriod]:
    leg, rate = batch.leg, batch.stepped(batch.leg.rate_column, periods)
    margin: Floats
    if leg.index:
        margin = rate * periods.accrual
    elif leg.compounding == "annual":
        margin = np.expm1(periods.accrual * np.log1p(rate))
    else:
        margin = interest_at(rate, periods.accrual, leg.schedule.day_count)
    known, floating = _on_index(batch, periods)
    may_compound = leg.payment_period or batch.has("payment_dates")
    if may_compound and leg.compounding != "none" and not (opens := first_of_payment(periods)).all():
        together = compounded(batch, periods, notional, margin, known, floating)
        yield from ((flows, opens) for flows in together)  # no price is linked to these
        return
    for index, chosen, interest in floating:
        own, is_open = periods if chosen.all() else periods[chosen], interest.weight != 0
        coupons = batch.coupons(index, own, interest, notional[chosen] * interest.weight)
        open_periods = chosen.copy()
        open_periods[chosen] = is_open
        yield coupons if is_open.all() else only(coupons, is_open), open_periods
    yield batch.payments(periods, notional * (margin + known)), np.ones(len(known), dtype=bool)


def _on_index(batch: LegBatch, periods: Periods) -> tuple[Floats, list[tuple[str, Bools, Interest]]]:
    """What each period earns before its spread: the known part, and by index the part still to fix."""
    known, floating = np.zeros(len(periods.leg)), []
    if not batch.leg.index:
        return known, []
    gearing = batch.stepped("gearing", periods) if batch.has("gearing") else np.ones(len(known))
    if batch.has("stub_rate"):
        known += np.nan_to_num(gearing * batch.given_rates(periods) * periods.accrual)
    for index, chosen, share in batch.by_index(periods):
        interest = batch.interest(index, periods if chosen.all() else periods[chosen])
        share = share * gearing[chosen]
        known[chosen] += share * interest.known
        floating.append((index, chosen, replace(interest, weight=share * interest.weight)))
    return known, floating


def _exchanges(batch: LegBatch, periods: Periods, notional: Floats) -> Iterator[PerPeriod]:
    """Each period's notional is lent at its start and repaid at its end. Unless it resets, those net."""
    if (exchange := batch.leg.exchange) is None:
        return
    first, last, calendar = batch.is_first(periods), batch.is_last(periods), batch.leg.schedule.calendar
    if batch.leg.link:
        lent, repaid = notional * (exchange.initial | ~first), notional * (exchange.final | ~last)
    else:
        amortised = (notional - np.roll(notional, -1)) * exchange.amortising
        lent, repaid = (
            notional * first * exchange.initial,
            np.where(last, notional * exchange.final, amortised),
        )
    for days, amount, is_lagged in ((periods.start, -lent, ~first), (periods.end, repaid, np.True_)):
        pay = np.where(is_lagged, calendar.advance(days, exchange.lag), calendar.adjust(days))
        due = (amount != 0) & (pay >= batch.market.today)
        yield batch.payments(replace(periods, pay=pay)[due], amount[due]), due


def _linked(batch: LegBatch, parts: list[PerPeriod], days: Days) -> Iterator[AnyFlows]:
    leg = batch.leg
    assert leg.link
    is_loan = leg.index and leg.exchange and leg.exchange.initial and leg.exchange.final
    is_plain = not (batch.has("gearing") or batch.has("payment_dates") or leg.payment_period)
    is_at_par = bool(is_loan and is_plain and not leg.fixing.runs_apart)
    for flows, own_days in _netted(parts, days):
        for some in times_price(flows, batch.market, leg.link.name, own_days):
            yield replace(some, is_at_par=is_at_par) if isinstance(some, Linked) else some


def _netted(parts: list[PerPeriod], days: Days) -> Iterator[tuple[Cash, Days]]:
    """A period's known amounts of one day as one. A repayment cancels the − 1 of a floating coupon."""
    yield from ((flows, days[own]) for flows, own in parts if not isinstance(flows, Payments))
    if not (known := [(flows, own) for flows, own in parts if isinstance(flows, Payments)]):
        return
    period = np.concatenate([np.flatnonzero(own) for _, own in known])
    trade, pay, amount = (
        np.concatenate([getattr(flows, name) for flows, _ in known]) for name in ("trade", "pay", "amount")
    )
    _, first, place = np.unique(period + 1j * pay, return_index=True, return_inverse=True)
    net = np.bincount(place, amount)
    first, net = first[net != 0], net[net != 0]
    yield Payments(known[0][0].currency, trade[first], pay[first], net), days[period[first]]
