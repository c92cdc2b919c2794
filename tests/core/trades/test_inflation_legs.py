"""Inflation curves, swaps and legs against QuantLib's."""

from contextlib import contextmanager
from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph.book.book import load_book
from cvagraph_core.market.tenor import Tenor
from tests.inflation import QUOTES, SEASONS, inflation_job, prints, zero_coupon
from tests.jobs import DOLLAR, values_today

NOTIONAL = 1e7
THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
INTERPOLATIONS = {"flat": ql.CPI.Flat, "linear": ql.CPI.Linear}
AS_OF = date(2025, 1, 20)
"""Late in a month, as only then is QuantLib's pillar of an interpolated quote its later print."""
TODAY = ql.Date.from_date(AS_OF)


@contextmanager
def quantlib_market(lag, interpolation, seasons, last):
    """The index on a curve that QuantLib bootstraps, and the discount curve."""
    ql.Settings.instance().evaluationDate = TODAY
    handle = ql.RelinkableZeroInflationTermStructureHandle()
    index = ql.EUHICPXT(handle)
    for row in prints("EUHICPXT", last):
        index.addFixing(ql.Date.from_date(row["date"]), row["value"])
    helpers = [
        ql.ZeroCouponInflationSwapHelper(
            ql.makeQuoteHandle(quote),
            ql.Period(lag),
            TODAY + ql.Period(tenor),
            ql.TARGET(),
            ql.ModifiedFollowing,
            THIRTY,
            index,
            INTERPOLATIONS[interpolation],
        )
        for tenor, quote in QUOTES.items()
    ]
    curve = ql.PiecewiseZeroInflation(
        TODAY, ql.Date.from_date(last), ql.Monthly, ql.Actual365Fixed(), helpers
    )
    if seasons:
        curve.setSeasonality(ql.MultiplicativePriceSeasonality(ql.Date(1, 1, 2024), ql.Monthly, seasons))
    handle.linkTo(curve)
    try:
        yield index, ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, ql.Actual365Fixed()))
    finally:
        index.clearFixings()


def our_values(market, trades, legs=()):
    lag, interpolation, seasons, last = market
    index = {"observation_lag": lag, "interpolation": interpolation, "seasonality": list(seasons)}
    job = inflation_job(
        trades,
        settings={"as_of": AS_OF, "inflation_indices": {"EUHICPXT": index}},
        legs=legs,
        factors=[DOLLAR],
        fixings=prints("EUHICPXT", last) + prints("USCPI"),
    )
    return values_today(load_book(job))


MARKETS = st.tuples(
    st.sampled_from(["3M", "4M"]),
    st.sampled_from(list(INTERPOLATIONS)),
    st.sampled_from([(), SEASONS]),
    st.sampled_from([date(2024, 11, 1), date(2024, 12, 1)]),
)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    MARKETS,
    st.dates(date(2022, 1, 1), date(2027, 1, 1)),
    st.integers(4, 20),
    st.sampled_from(["2M", "3M", "8M"]),
    st.sampled_from(list(INTERPOLATIONS)),
)
def test_swaps_and_legs_are_worth_what_quantlib_says(market, start, years, lag, interpolation):
    start = start.replace(day=min(start.day, 28))
    maturity, how = Tenor(years, "Y").after(start), INTERPOLATIONS[interpolation]
    terms = {"start": start, "maturity": maturity, "observation_lag": lag, "cpi_interpolation": interpolation}
    leg = terms | {"side": "receive", "currency": "EUR", "notional": NOTIONAL, "index": "EUHICPXT"}
    legs = [
        leg
        | {
            "trade_id": "CPI",
            "type": "cpi",
            "period": "6M",
            "rate": 0.01,
            "final_payment": "indexed",
            "base_cpi": 107.5,
        },
        leg | {"trade_id": "YOY", "type": "year-on-year", "gearing": 1.5, "spread": -0.002},
    ]
    trades = [{"trade_id": row["trade_id"], "netting_set": "NS", "type": "legs"} for row in legs]
    found = our_values(market, [zero_coupon(**terms), *trades], legs)

    first, last, lag, roll = *map(ql.Date.from_date, (start, maturity)), ql.Period(lag), ql.ModifiedFollowing

    def schedule(period):
        return ql.MakeSchedule(first, last, ql.Period(period), calendar=ql.TARGET(), convention=roll)

    with quantlib_market(*market) as (index, discount):
        swap = ql.ZeroCouponInflationSwap(
            ql.Swap.Receiver, NOTIONAL, first, last, ql.TARGET(), roll, THIRTY, 0.021, index, lag, how
        )
        swap.setPricingEngine(ql.DiscountingSwapEngine(discount))
        linker = ql.CPILeg(
            [NOTIONAL],
            schedule("6M"),
            index,
            107.5,
            lag,
            THIRTY,
            roll,
            [0.01],
            growthOnly=False,
            observationInterpolation=how,
        )
        coupons = 0.0
        for opening, end in zip(days := list(schedule("1Y")), days[1:], strict=False):
            if end >= TODAY:
                before, now = (
                    ql.CPI.laggedFixing(index, day, lag, how) for day in (end - ql.Period("1Y"), end)
                )
                rate = 1.5 * (now / before - 1) - 0.002
                coupons += NOTIONAL * rate * THIRTY.yearFraction(opening, end) * discount.discount(end)
        expected = [swap.NPV(), ql.CashFlows.npv(linker, discount, False), coupons]
    assert found == pytest.approx(expected, abs=1e-9 * NOTIONAL)


def test_a_year_on_year_leg_is_worth_what_quantlibs_is_on_the_same_ratios():
    market = "3M", "flat", SEASONS, date(2024, 11, 1)
    leg = {"trade_id": "YOY", "type": "year-on-year", "side": "receive", "currency": "EUR", "spread": 0.001}
    leg |= {"notional": NOTIONAL, "index": "EUHICPXT", "start": "2025-03-10", "maturity": "2033-03-10"}
    [found] = our_values(market, [{"trade_id": "YOY", "netting_set": "NS", "type": "legs"}], [leg])
    with quantlib_market(*market) as (index, discount):
        months = [ql.Date(1, 12, year) for year in range(2024, 2034)]
        rates = [index.fixing(month) / index.fixing(month - ql.Period("1Y")) - 1 for month in months]
        curve = ql.YoYInflationCurve(TODAY, months, rates, ql.Monthly, ql.Actual365Fixed())
        yearly = ql.YoYInflationIndex(index, ql.YoYInflationTermStructureHandle(curve))
        schedule = ql.MakeSchedule(
            ql.Date(10, 3, 2025), ql.Date(10, 3, 2033), ql.Period("1Y"), calendar=ql.TARGET()
        )
        coupons = ql.yoyInflationLeg(
            schedule, ql.TARGET(), yearly, ql.Period("3M"), ql.CPI.Flat, [NOTIONAL], THIRTY, spreads=[0.001]
        )
        assert found == pytest.approx(ql.CashFlows.npv(coupons, discount, False), abs=1e-9 * NOTIONAL)


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_a_swap_at_its_quote_is_worth_nothing_also_before_its_base_is_published(interpolation):
    trades = [
        zero_coupon(tenor, start=AS_OF, maturity=tenor, fixed_rate=quote) for tenor, quote in QUOTES.items()
    ]
    found = our_values(("2M", interpolation, SEASONS, date(2024, 11, 1)), trades)
    assert found == pytest.approx(np.zeros(len(trades)), abs=1e-11 * NOTIONAL)
