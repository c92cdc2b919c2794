"""Today's values of forwards and options, to 1e-8 of notional."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from cvagraph.book.book import load_book
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import METHODS
from tests.jobs import DOLLAR, EUR_RATES, SHARE, forward, option, small_job, trade

TODAY, EXPIRY, ACT_365 = ql.Date(15, 1, 2025), ql.Date(15, 1, 2027), ql.Actual365Fixed()


@pytest.fixture(autouse=True)
def quantlib_today():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        yield


def npv(row, **tables):
    book = load_book(small_job([row], **tables))
    context = Context(book.model, book.grid, 1)
    return METHODS[book.methods[0]]().prepare(book.trades, np.zeros(1, dtype=int), context).npv[0]


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ACT_365))


def process(spot, dividend, vol):
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ACT_365))
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), curve(dividend), curve(0.03), surface
    )


def priced(payoff, engine):
    instrument = ql.VanillaOption(payoff, ql.EuropeanExercise(EXPIRY))
    instrument.setPricingEngine(engine)
    return instrument.NPV()


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    ("style", "cells", "payoff"),
    [
        ("", {}, lambda side: ql.PlainVanillaPayoff(side, 105)),
        ("digital-", {}, lambda side: ql.CashOrNothingPayoff(side, 105, 1)),
        ("gap-", {"trigger": 95}, lambda side: ql.GapPayoff(side, 95, 105)),
    ],
)
def test_share_options(kind, style, cells, payoff):
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    found = npv(option(payoff=style + kind, notional=1, **cells), factors=[SHARE | {"dividend": 0.01}])
    assert found == pytest.approx(
        priced(payoff(side), ql.AnalyticEuropeanEngine(process(100, 0.01, 0.3))), abs=1e-10
    )


def test_an_fx_option_and_forward_under_a_vol_that_steps():
    market = {"factors": [DOLLAR | {"vol": "1Y:0.08 5Y:0.12"}]}
    engine = ql.AnalyticEuropeanEngine(process(0.9, 0.04, np.sqrt((0.08**2 + 0.12**2) / 2)))
    call, put = (
        priced(ql.PlainVanillaPayoff(side, 0.88), engine) for side in (ql.Option.Call, ql.Option.Put)
    )
    terms = {"underlying": "USDEUR", "strike": 0.88, "notional": 1}
    assert npv(option(**terms), **market) == pytest.approx(call, abs=1e-10)
    assert npv(forward(**terms), **market) == pytest.approx(call - put, abs=1e-10)


def test_a_share_option_under_correlated_hull_white_rates():
    found = npv(option(notional=1), correlations=[{"first": "EUR", "second": "S", "correlation": 0.4}])
    engine = ql.AnalyticBSMHullWhiteEngine(0.4, process(100, 0, 0.3), ql.HullWhite(curve(0.03), 0.03, 0.01))
    assert found == pytest.approx(priced(ql.PlainVanillaPayoff(ql.Option.Call, 105), engine), abs=1e-8)


@pytest.mark.parametrize(("kind", "product"), [("cap", ql.Cap), ("floor", ql.Floor)])
def test_caps_and_floors_under_hull_white(kind, product):
    """QuantLib's engine lets the rate move until the period starts, so the index here has no fixing lag."""
    start, end = date(2025, 4, 15), date(2032, 4, 15)
    row = trade(kind, "T", notional=1, start=start, maturity=end, index="EUR-FLAT-3M", strike=0.032)
    calendar, rule = ql.NullCalendar(), ql.Unadjusted
    index = ql.IborIndex(
        "flat", ql.Period("3M"), 0, ql.EURCurrency(), calendar, rule, False, ACT_365, curve(0.03)
    )
    schedule = ql.MakeSchedule(
        ql.Date.from_date(start), ql.Date.from_date(end), ql.Period("3M"), calendar=calendar
    )
    instrument = product(ql.IborLeg([1], schedule, index), [0.032])
    instrument.setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(curve(0.03), 0.03, 0.01), curve(0.03)))
    assert npv(row, factors=[EUR_RATES]) == pytest.approx(instrument.NPV(), abs=1e-10)
