"""Today's value of each kind of leg against QuantLib's, per unit of notional."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.credit.joint_defaults import build_joint_defaults
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import History
from cvagraph_core.models.factor import FACTORS
from cvagraph_core.models.model import Model
from cvagraph_core.trades.legs.rows import LEGS
from cvagraph_core.trades.trade import PRODUCTS
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.mixed import prepare_mixed
from tests.core.market import quantlib_oracle as oracle

TODAY, SPOT = date(2025, 1, 15), 1.1
_DAYS = [TODAY - timedelta(ago) for ago in range(400, 0, -1)]
EURUSD = dict(zip(_DAYS, SPOT + 0.05 * np.sin(np.arange(400) / 7), strict=True))
MARKET = oracle.sloped_market()
MARKET = replace(
    MARKET, fixings={**MARKET.fixings, "EURUSD": History(as_days(EURUSD), np.array([*EURUSD.values()]))}
)
ACT_360 = ql.Actual360()

quick = settings(derandomize=True, deadline=None, max_examples=20)
starts = st.dates(date(2024, 3, 1), date(2025, 9, 1)) | st.dates(date(2025, 1, 10), date(2025, 1, 24))
years = st.integers(1, 6)


def model(vol=None):
    factors = (
        [FACTORS["hull-white"](factor="EUR", model="hull-white", vol=vol, mean_reversion=0)] if vol else []
    )
    factors.append(FACTORS["fx"](factor="EURUSD", model="fx", spot=SPOT, vol=0.1))
    return Model(MARKET, factors, np.eye(len(factors)), build_joint_defaults(MARKET, (), ())[0])


def worth(trade, vol=None):
    assert not list(trade.faults([trade], MARKET))
    context = Context(model(vol), np.array([0.0, 1.0]), 1, Timing(flows_included=True))
    return prepare_mixed([trade], np.zeros(1, dtype=int), context).npv[0]


def value(kind, vol=None, **cells):
    """Of one leg that we receive, in its own currency."""
    row = LEGS[kind](
        **{"trade_id": "T", "type": kind, "side": "receive", "currency": "EUR", "notional": 1} | cells
    )
    trade = PRODUCTS["legs"](trade_id="T", netting_set="NS", type="legs").with_legs([row])
    return worth(trade, vol) * (SPOT if row.currency == "USD" else 1)


def life(start, count):
    return {"start": start, "maturity": (oracle.day(start) + ql.Period(count, ql.Years)).to_date()}


def schedule(dates, period, calendar="TARGET"):
    return oracle.schedule(dates["start"], dates["maturity"], period, calendar)


def npv(leg, currency="EUR"):
    return ql.CashFlows.npv(leg, oracle.yield_curve(MARKET, MARKET.discount[currency]), True)


def with_vol(leg, vol=0.0):
    surface = ql.ConstantOptionletVolatility(
        0, ql.NullCalendar(), ql.Following, vol, ql.Actual365Fixed(), ql.Normal
    )
    ql.setCouponPricer(leg, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(surface)))
    return leg


@pytest.fixture(autouse=True, scope="module")
def _today():
    with oracle.evaluated_on(TODAY):
        yield


@quick
@given(starts, st.integers(3, 6), st.floats(-2, 2).filter(lambda gearing: abs(gearing) > 0.1))
def test_steps_in_notional_spread_and_gearing(start, count, gearing):
    dates = life(start, count)
    second, third = (life(start, n)["maturity"] for n in (1, 2))
    steps = {"notionals": [(second, 0.7)], "spreads": [(third, 0.004)], "gearings": [(second, gearing)]}
    terms = {"spreads": [0.001] * 4 + [0.004], "gearings": [1.0, 1.0, gearing]}
    leg = ql.IborLeg([1, 1, 0.7], schedule(dates, "6M"), oracle.index(MARKET, "EURIBOR-6M"), ACT_360, **terms)
    assert value("floating", index="EURIBOR-6M", spread=0.001, **dates, **steps) == pytest.approx(
        npv(leg), abs=1e-12
    )


@quick
@given(starts, years)
def test_imm_dates_with_payments_on_another_calendar(start, count):
    first, last = (ql.IMM.nextDate(oracle.day(day)) for day in life(start, count).values())
    rule = (ql.Following, ql.Following, ql.DateGeneration.ThirdWednesday, False)
    dates = ql.Schedule(first, last, ql.Period("3M"), ql.TARGET(), *rule)
    leg = ql.FixedRateLeg(dates, ACT_360, [1], [0.03], paymentCalendar=ql.Japan(), paymentLag=3)
    terms = {
        "period": "3M",
        "roll_day": "imm",
        "payment_calendar": "JP",
        "payment_lag": 3,
        "day_count": "ACT/360",
    }
    found = value("fixed", rate=0.03, start=first.to_date(), maturity=last.to_date(), **terms)
    assert found == pytest.approx(npv(leg), abs=1e-12)


def test_listed_dates_and_a_given_stub_rate():
    days = [date(2024, 12, 5), date(2025, 2, 14), date(2025, 8, 14), date(2026, 3, 2)]
    index = oracle.index(MARKET, "EURIBOR-6M")
    stub = ql.FixedRateLeg(ql.Schedule([*map(oracle.day, days[:2])]), ACT_360, [1], [0.0345 + 0.001])
    rest = ql.IborLeg(
        [1], ql.Schedule([*map(oracle.day, days[1:])], ql.TARGET()), index, ACT_360, spreads=[0.001]
    )
    found = value("floating", index="EURIBOR-6M", dates=days, stub_rate=0.0345, spread=0.001)
    assert found == pytest.approx(npv(stub) + npv(rest), abs=1e-12)


@quick
@given(starts, years)
def test_a_zero_coupon_leg(start, count):
    dates = schedule(life(start, count), "1Y")
    swap = ql.ZeroCouponSwap(
        ql.Swap.Receiver,
        1,
        dates[0],
        dates[-1],
        0.03,
        ACT_360,
        oracle.index(MARKET, "EURIBOR-6M"),
        ql.TARGET(),
    )
    terms = {"period": "1Y", "payment_period": "maturity", "compounding": "annual", "day_count": "ACT/360"}
    assert value("fixed", rate=0.03, **life(start, count), **terms) == pytest.approx(
        npv(swap.fixedLeg()), abs=1e-12
    )


@quick
@given(starts, years, st.sampled_from(["straight", "spread-exclusive", "none"]))
def test_a_rate_that_resets_twice_in_each_coupon(start, count, method):
    dates, index = schedule(life(start, count), "3M"), oracle.index(MARKET, "EURIBOR-3M")
    parts = [ql.as_floating_rate_coupon(each) for each in ql.IborLeg([1], dates, index, ACT_360)]
    expected = 0.0
    for first, second in zip(parts[::2], parts[1::2], strict=True):
        if second.date() >= oracle.day(TODAY):
            (a, b), (s, t) = (
                (first.amount(), second.amount()),
                (0.01 * c.accrualPeriod() for c in (first, second)),
            )
            extra = {"straight": (a + s) * (b + t), "spread-exclusive": a * b, "none": 0}[method]
            expected += npv([ql.SimpleCashFlow(a + b + s + t + extra, second.date())])
    terms = {"payment_period": "6M", "compounding": method, "spread": 0.01}
    assert value("floating", index="EURIBOR-3M", **life(start, count), **terms) == pytest.approx(
        expected, abs=1e-12
    )


@quick
@given(starts, years, st.sampled_from([(5, 0, False), (0, 2, False), (2, 3, False), (0, 0, True)]))
def test_overnight_lookback_lockout_and_averaging(start, count, terms):
    (lookback, lockout, averaging), dates = terms, life(start, count)
    leg = ql.OvernightLeg(
        [1],
        schedule(dates, "3M", "US-SOFR"),
        oracle.index(MARKET, "SOFR"),
        ACT_360,
        averagingMethod=ql.RateAveraging.Simple if averaging else ql.RateAveraging.Compound,
        lookbackDays=lookback,
        lockoutDays=lockout,
    )
    cells = {"lookback": lookback, "lockout": lockout, "averaging": averaging, "period": "3M"}
    found = value("floating", index="SOFR", currency="USD", **dates, **cells)
    assert found == pytest.approx(npv(leg, "USD"), abs=1e-9)


@quick
@given(starts, years, st.sampled_from([1.0, 1.5, -1.0]))
def test_caps_and_floors_on_a_geared_coupon_at_their_intrinsic_values(start, count, gearing):
    dates, spread = life(start, count), 0.027 * (1 - gearing)
    terms = {"gearings": [gearing], "spreads": [spread], "caps": [0.029], "floors": [0.026]}
    leg = ql.IborLeg([1], schedule(dates, "6M"), oracle.index(MARKET, "EURIBOR-6M"), ACT_360, **terms)
    found = value(
        "floating", index="EURIBOR-6M", **dates, gearing=gearing, spread=spread, cap=0.029, floor=0.026
    )
    assert found == pytest.approx(npv(with_vol(leg)), abs=1e-12)


@pytest.mark.parametrize(("vol", "tolerance"), [(None, 1e-12), (0.008, 2e-5)])
def test_fixing_in_arrears(vol, tolerance):
    """The convexity is 8e-4. QuantLib takes the rate as normal, and the model its growth as lognormal."""
    dates = life(date(2024, 9, 10), 7)
    leg = ql.IborLeg(
        [1], schedule(dates, "6M"), oracle.index(MARKET, "EURIBOR-6M"), ACT_360, isInArrears=True
    )
    found = value("floating", vol, index="EURIBOR-6M", in_arrears=True, **dates)
    assert found == pytest.approx(npv(with_vol(leg, vol or 0.0)), abs=tolerance)


@quick
@given(starts, years)
def test_a_resetting_leg_is_each_periods_loan_at_its_fixed_or_forward_rate(start, count):
    dates, both = (
        life(start, count),
        ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.FederalReserve)),
    )
    euro, dollar = (oracle.yield_curve(MARKET, MARKET.discount[name]) for name in ("EUR", "USD"))
    days = schedule(dates, "3M", "US-SOFR")
    fixings = [both.advance(day, -2, ql.Days) for day in list(days)[1:-1]]
    rates = [
        1.08,
        *(EURUSD.get(day.to_date()) or SPOT * euro.discount(day) / dollar.discount(day) for day in fixings),
    ]
    flows = list(ql.OvernightLeg(rates, days, oracle.index(MARKET, "SOFR"), ACT_360, spreads=[0.002]))
    for rate, opening, closing in zip(rates, days, list(days)[1:], strict=False):
        flows += [ql.SimpleCashFlow(-rate, opening), ql.SimpleCashFlow(rate, closing)]
    link = {
        "underlying": "EURUSD",
        "quantity": 1,
        "notional": 1.08,
        "exchange": "both",
        "price_calendar": "TARGET+US-FED",
    }
    found = value("floating", index="SOFR", currency="USD", period="3M", spread=0.002, **dates, **link)
    assert found == pytest.approx(npv(flows, "USD"), abs=1e-11)


def test_an_fx_swap_is_two_forwards_and_fees_are_discounted_payments():
    usual = {"trade_id": "T", "netting_set": "NS", "currency": "USD", "underlying": "EURUSD", "notional": 1}
    near, far = date(2025, 6, 14), date(2026, 6, 15)
    swap = PRODUCTS["fx-swap"](
        **usual,
        type="fx-swap",
        side="long",
        start=near,
        maturity=far,
        near_strike=1.11,
        strike=1.13,
        far_notional=2,
        premium=0.01,
        premium_date=near,
        fees=[(far, 0.02), (date(2025, 1, 14), 9)],
        fee_currency="EUR",
    )
    monday, near, far = map(oracle.day, (date(2025, 6, 16), near, far))
    euros = [ql.SimpleCashFlow(-1, monday), ql.SimpleCashFlow(2 + 0.02, far)]
    dollars = [ql.SimpleCashFlow(-0.01, near), ql.SimpleCashFlow(1.11, monday), ql.SimpleCashFlow(-2.26, far)]
    assert worth(swap) == pytest.approx(npv(euros) + npv(dollars, "USD") / SPOT, abs=1e-12)


def test_an_ndf_that_has_fixed_is_a_payment_in_dollars():
    terms = {
        "currency": "EUR",
        "underlying": "USDEUR",
        "notional": 1,
        "strike": 0.9,
        "maturity": date(2025, 1, 16),
    }
    ndf = PRODUCTS["ndf"](trade_id="T", netting_set="NS", type="ndf", side="short", **terms)
    paid = ql.SimpleCashFlow(0.9 * EURUSD[date(2025, 1, 14)] - 1, oracle.day(terms["maturity"]))
    assert worth(ndf) == pytest.approx(npv([paid], "USD") / SPOT, abs=1e-12)


@pytest.mark.parametrize(
    "cells", [{"rate": 0.03, "day_count": "ACT/360"}, {"index": "EURIBOR-6M", "spread": 0.002}]
)
def test_a_notional_that_steps_within_a_zero_coupon_earns_from_then_on(cells):
    dates, kind = life(date(2024, 9, 10), 3), "floating" if "index" in cells else "fixed"
    days, index = schedule(dates, "6M"), oracle.index(MARKET, "EURIBOR-6M")
    leg = (
        ql.FixedRateLeg(days, ACT_360, [1], [0.03])
        if kind == "fixed"
        else ql.IborLeg([1], days, index, ACT_360, spreads=[0.002])
    )
    owed = 0.0
    for notional, coupon in zip([0, 1, 1, 1, 0.4, 0.4], leg, strict=True):
        owed += (notional + owed) * coupon.amount()
    steps = {"notional": 0, "notionals": [(date(2025, 3, 10), 1), (date(2026, 9, 10), 0.4)]}
    found = value(kind, **dates, **cells, **steps, period="6M", payment_period="maturity")
    assert found == pytest.approx(npv([ql.SimpleCashFlow(owed, days[-1])]), abs=1e-12)
