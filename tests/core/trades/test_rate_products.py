"""Today's values, summed here from flows and curves, against QuantLib's, per unit of notional."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.special import ndtr

from cvagraph_core.market.bootstrap import build_market
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.index import Index
from cvagraph_core.market.market import History, Market
from cvagraph_core.market.quotes import Fixing, Quote
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.trades.flows import Caplets, Coupons, Payments
from cvagraph_core.trades.trade import PRODUCTS
from tests.core.market import quantlib_oracle as oracle

TODAY = date(2025, 1, 15)
MARKET = oracle.sloped_market()
TOLERANCE = 1e-12
NORMAL_VOL = 0.008
# Calendar, floating day count, fixed day count and payment lag of the standard swap.
STANDARD = {
    "EURIBOR-3M": ("TARGET", "ACT/360", "30/360", 0),
    "EURIBOR-6M": ("TARGET", "ACT/360", "30/360", 0),
    "ESTR": ("TARGET", "ACT/360", "ACT/360", 1),
    "SOFR": ("US-SOFR", "ACT/360", "ACT/360", 2),
    "SONIA": ("UK", "ACT/365F", "ACT/365F", 0),
    "TONA": ("JP", "ACT/365F", "ACT/365F", 2),
}

quick = settings(derandomize=True, deadline=None, max_examples=60)
markets = st.builds(
    oracle.sloped_market, st.just(TODAY) | st.dates(date(2024, 12, 20), date(2025, 1, 20)), st.booleans()
)
starts = st.dates(date(2022, 1, 1), date(2026, 1, 1)) | st.dates(date(2025, 1, 10), date(2025, 1, 20))
lives = st.integers(20, 3000).map(timedelta)
stubs = st.sampled_from(["short-first", "long-first", "short-last", "long-last"])


def trade(type="swap", **cells):
    usual = {"side": "pay", "currency": "EUR", "notional": 1.0, "start": TODAY, "maturity": date(2030, 1, 15)}
    return PRODUCTS[type](**{"trade_id": "T", "netting_set": "NS", "type": type, **usual, **cells})


def growth(coupons, market):
    return market.projection(coupons.index)(coupons.start) / market.projection(coupons.index)(coupons.end)


def worth(flows, market, currency=None, trades=1):
    """By trade: Σ amount × growth × discount."""
    total = np.zeros(trades)
    for flow in flows:
        paid_in = flow.currency if isinstance(flow, Payments) else market.indices[flow.index].currency
        if currency in (None, paid_in):
            amount = flow.amount * growth(flow, market) if isinstance(flow, Coupons) else flow.amount
            total += np.bincount(flow.trade, amount * market.discount[paid_in](flow.pay), trades)
    return total


def value(deal, market=MARKET, currency=None):
    assert deal.faults([deal], market) == []
    return worth(deal.flows([deal], market), market, currency)[0]


def npv(leg, market, currency):
    return ql.CashFlows.npv(leg, oracle.yield_curve(market, market.discount[currency]), True)


def fixed_leg(dates, day_count, rate, lag=0, notionals=(1.0,)):
    return ql.FixedRateLeg(
        dates,
        oracle.DAY_COUNTS[day_count],
        notionals,
        [rate],
        paymentCalendar=dates.calendar(),
        paymentLag=lag,
    )


def floating_leg(market, name, dates, spread=0.0, lag=0, notionals=(1.0,), day_count=None, fixing_lag=None):
    terms = {"spreads": [spread], "paymentCalendar": dates.calendar(), "paymentLag": lag}
    arguments = (
        notionals,
        dates,
        oracle.index(market, name),
        oracle.DAY_COUNTS[day_count or STANDARD[name][1]],
    )
    if name.startswith("EURIBOR"):
        return ql.IborLeg(*arguments, fixingDays=[] if fixing_lag is None else [fixing_lag], **terms)
    shift = {"lookbackDays": fixing_lag, "applyObservationShift": True} if fixing_lag else {}
    return ql.OvernightLeg(*arguments, **terms, **shift)


def tenor_of(name, otherwise):
    return name.split("-")[1] if name.startswith("EURIBOR") else otherwise


@settings(quick, max_examples=100)
@given(markets, st.sampled_from(list(STANDARD)), starts, lives)
def test_a_swap_with_only_its_economics_filled_in_follows_its_index(market, name, start, life):
    calendar, _, fixed_day_count, lag = STANDARD[name]
    currency, maturity = market.indices[name].currency, start + life
    swap = trade(currency=currency, start=start, maturity=maturity, index=name, fixed_rate=0.03)
    eom = all(oracle.CALENDARS[calendar].isEndOfMonth(oracle.day(each)) for each in (start, maturity))
    with oracle.evaluated_on(market.as_of):
        fixed = fixed_leg(
            oracle.schedule(start, maturity, "1Y", calendar, eom=eom), fixed_day_count, 0.03, lag
        )
        dates = oracle.schedule(start, maturity, tenor_of(name, "1Y"), calendar, eom=eom)
        expected = npv(floating_leg(market, name, dates, lag=lag), market, currency) - npv(
            fixed, market, currency
        )
    assert value(swap, market) == pytest.approx(expected, abs=TOLERANCE)


@settings(quick, max_examples=150)
@given(
    markets,
    st.sampled_from(["EURIBOR-3M", "EURIBOR-6M", "ESTR"]),
    starts,
    lives,
    st.fixed_dictionaries(
        {
            "calendar": st.sampled_from(["TARGET", "TARGET+UK"]),
            "roll": st.sampled_from(["modified-following", "following", "preceding"]),
            "stub": stubs,
            "end_of_month": st.booleans(),
            "payment_lag": st.integers(0, 5),
            "fixing_lag": st.integers(0, 5),
            "fixed_period": st.sampled_from(["3M", "6M"]),
            "fixed_day_count": st.sampled_from(list(oracle.DAY_COUNTS)),
            "float_day_count": st.sampled_from(["ACT/360", "ACT/365F"]),
        }
    ),
)
def test_a_swap_on_conventions_of_its_own_agrees_with_quantlib(market, name, start, life, cells):
    swap = trade(
        side="receive",
        start=start,
        maturity=start + life,
        index=name,
        fixed_rate=0.02,
        spread=-0.004,
        **cells,
    )
    rules, lag = (
        [cells[column] for column in ("calendar", "roll", "stub", "end_of_month")],
        cells["payment_lag"],
    )
    with oracle.evaluated_on(market.as_of):
        fixed = fixed_leg(
            oracle.schedule(start, start + life, cells["fixed_period"], *rules),
            cells["fixed_day_count"],
            0.02,
            lag,
        )
        dates = oracle.schedule(start, start + life, tenor_of(name, cells["fixed_period"]), *rules)
        floating = floating_leg(
            market, name, dates, -0.004, lag, (1.0,), cells["float_day_count"], cells["fixing_lag"]
        )
        expected = npv(fixed, market, "EUR") - npv(floating, market, "EUR")
    assert value(swap, market) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("name", ["EURIBOR-6M", "ESTR"])
def test_unadjusted_periods_that_start_and_end_on_holidays_agree_with_quantlib(name):
    start, maturity = date(2024, 6, 15), date(2027, 6, 15)  # a Saturday; and 15 December 2024 is a Sunday
    swap = trade(
        start=start,
        maturity=maturity,
        index=name,
        fixed_rate=0.0,
        fixed_period="6M",
        roll="unadjusted",
        payment_lag=0,
    )
    with oracle.evaluated_on(TODAY):
        dates = oracle.schedule(start, maturity, "6M", "TARGET", "unadjusted")
        expected = npv(floating_leg(MARKET, name, dates), MARKET, "EUR")
    assert value(swap) == pytest.approx(expected, abs=1e-8)


def test_an_amortising_swap_steps_down_on_dates_that_roll_with_its_schedule():
    start, maturity = date(2023, 5, 31), date(2027, 5, 31)  # 31 May 2025 and 2026 roll back
    steps = "2024-05-31:0.8 2025-05-31:0.5 2026-05-31:0.1"
    swap = trade(start=start, maturity=maturity, index="EURIBOR-6M", fixed_rate=0.03, notionals=steps)
    with oracle.evaluated_on(TODAY):
        notionals = [1, 0.8, 0.5, 0.1]
        fixed = fixed_leg(oracle.schedule(start, maturity, "1Y", "TARGET"), "30/360", 0.03, 0, notionals)
        dates = oracle.schedule(start, maturity, "6M", "TARGET")
        floating = floating_leg(MARKET, "EURIBOR-6M", dates, notionals=np.repeat(notionals, 2).tolist())
        expected = npv(floating, MARKET, "EUR") - npv(fixed, MARKET, "EUR")
    assert value(swap) == pytest.approx(expected, abs=TOLERANCE)


def test_a_swap_on_a_flat_index_has_the_value_that_ore_gives():
    index = Index(currency="EUR", tenor="3M", day_count="ACT/365F", calendar="none")
    market = Market(TODAY, "EUR", {"EUR": Curve.flat(0.03)}, {"FLAT": index})
    swap = trade(notional=1e7, maturity=date(2035, 1, 15), index="FLAT", fixed_rate=0.03)
    assert value(swap, market) == pytest.approx(38721.848, abs=5e-4)


@pytest.mark.parametrize("fixings", [[], [Fixing(index="EURIBOR-6M", date=TODAY, value=0.031)]])
@pytest.mark.parametrize(("curve", "name"), [("EUR", "ESTR"), ("EURIBOR-6M", "EURIBOR-6M")])
def test_a_swap_at_a_quoted_rate_is_worth_nothing(curve, name, fixings):
    rates = {"1Y": 0.025, "2Y": 0.023, "7Y": 0.026, "30Y": 0.022}
    quotes = [
        Quote(curve=each, kind="swap", tenor=tenor, quote=rate + (0.002 if each != "EUR" else 0))
        for each in ("EUR", "EURIBOR-6M")
        for tenor, rate in rates.items()
    ]
    market, spot = build_market(Market(TODAY, "EUR", {}), quotes, fixings)[0], date(2025, 1, 17)
    for quote in (each for each in quotes if each.curve == curve):
        swap = trade(start=spot, maturity=quote.end(spot), index=name, fixed_rate=quote.quote)
        assert value(swap, market) == pytest.approx(0, abs=TOLERANCE)


@quick
@given(markets, st.sampled_from(["EURIBOR-3M", "ESTR"]), starts, lives)
def test_a_basis_swap_agrees_with_quantlib(market, name, start, life):
    legs = {"index": name, "spread": 0.001, "other_index": "EURIBOR-6M", "other_spread": -0.0002}
    swap = trade("basis-swap", side="receive", start=start, maturity=start + life, end_of_month=False, **legs)
    with oracle.evaluated_on(market.as_of):
        received, paid = (
            floating_leg(
                market,
                each,
                oracle.schedule(start, start + life, tenor_of(each, "6M"), "TARGET"),
                spread,
                STANDARD[name][3],
            )
            for each, spread in ((name, 0.001), ("EURIBOR-6M", -0.0002))
        )
        expected = npv(received, market, "EUR") - npv(paid, market, "EUR")
    assert value(swap, market) == pytest.approx(expected, abs=TOLERANCE)


@quick
@given(markets, starts, lives, st.booleans(), st.booleans(), st.sampled_from(["both", "final", "none"]))
def test_each_leg_of_a_cross_currency_swap_agrees_with_quantlib(
    market, start, life, eur_floats, usd_floats, exchange
):
    cells = {"index": "EURIBOR-3M", "spread": -0.001} if eur_floats else {"fixed_rate": 0.02}
    cells |= {"other_index": "SOFR"} if usd_floats else {"other_fixed_rate": 0.04}
    swap = trade(
        "cross-currency-swap",
        start=start,
        maturity=start + life,
        other_currency="USD",
        other_notional=1.1,
        exchange=exchange,
        end_of_month=False,
        **cells,
    )
    lag = 2 if usd_floats else 0
    for currency, notional, name, spread, rate in (
        ("EUR", -1.0, eur_floats and "EURIBOR-3M", -0.001, 0.02),
        ("USD", 1.1, usd_floats and "SOFR", 0.0, 0.04),
    ):
        with oracle.evaluated_on(market.as_of):
            dates = oracle.schedule(start, start + life, "3M" if name else "1Y", "TARGET+US-SOFR")
            leg = (
                floating_leg(market, name, dates, spread, lag)
                if name
                else fixed_leg(dates, "30/360", rate, lag)
            )
            exchanges = [ql.SimpleCashFlow(1.0, leg[-1].date()), ql.SimpleCashFlow(-1.0, dates[0])]
            expected = npv([*leg, *exchanges[: ["none", "final", "both"].index(exchange)]], market, currency)
        assert value(swap, market, currency) == pytest.approx(notional * expected, abs=TOLERANCE)


def test_an_amortising_loan_at_the_discount_rate_is_worth_nothing_in_either_currency():
    market = replace(MARKET, projections={})
    legs = {"index": "ESTR", "other_currency": "GBP", "other_notional": 0.85, "other_index": "SONIA"}
    swap = trade("cross-currency-swap", payment_lag=0, notionals="2026-01-15:0.7 2028-02-01:0.2", **legs)
    assert [value(swap, market, each) for each in ("EUR", "GBP")] == pytest.approx([0, 0], abs=TOLERANCE)
    repayments = [flow for flow in swap.flows([swap], market) if isinstance(flow, Payments)][4]
    np.testing.assert_allclose(repayments.amount, 0.85 * np.array([0.3, 0.5, 0.2]))


@quick
@given(st.booleans(), st.sampled_from(["EURIBOR-3M", "EURIBOR-6M"]), st.integers(1, 6) | st.integers(1, 700))
def test_a_fra_agrees_with_quantlib(fixed_today, name, days_ahead):
    market, start = oracle.sloped_market(fixed_today=fixed_today), TODAY + timedelta(days_ahead)
    start = ql.TARGET().adjust(oracle.day(start)).to_date()
    with oracle.evaluated_on(TODAY):
        index, discount = oracle.index(market, name), oracle.yield_curve(market, market.discount["EUR"])
        expected = ql.ForwardRateAgreement(
            index, oracle.day(start), ql.Position.Long, 0.02, 1.0, discount
        ).NPV()
        maturity = index.maturityDate(oracle.day(start)).to_date()
    fra = trade("fra", start=start, maturity=maturity, index=name, fixed_rate=0.02)
    assert value(fra, market) == pytest.approx(expected, abs=TOLERANCE)
    assert {time for flow in fra.flows([fra], market) for time in flow.pay} == {market.time(start)}


def bachelier(caplets, market):
    """With a normal vol on the rate, which is the growth less 1 over an ACT/360 accrual."""
    coupons = caplets.coupons
    deviation = NORMAL_VOL * np.sqrt(coupons.fixing) * (coupons.end - coupons.start) * 365 / 360 + 1e-100
    moneyness = caplets.sign * (growth(coupons, market) - caplets.strike) / deviation
    option = deviation * (moneyness * ndtr(moneyness) + np.exp(-(moneyness**2) / 2) / np.sqrt(2 * np.pi))
    return (coupons.amount * option) @ market.discount["EUR"](coupons.pay)


@quick
@given(markets, st.sampled_from(["cap", "floor"]), starts, lives, st.sampled_from([-0.005, 0.025]))
def test_caps_and_floors_agree_with_quantlib_under_a_normal_vol(market, kind, start, life, strike):
    cap = trade(
        kind,
        side="short",
        start=start,
        maturity=start + life,
        index="EURIBOR-3M",
        strike=strike,
        end_of_month=False,
    )
    flows = cap.flows([cap], market)
    ours = sum(
        bachelier(flow, market) if isinstance(flow, Caplets) else worth([flow], market)[0] for flow in flows
    )
    with oracle.evaluated_on(market.as_of):
        leg = floating_leg(market, "EURIBOR-3M", oracle.schedule(start, start + life, "3M", "TARGET"))
        vol = ql.ConstantOptionletVolatility(
            oracle.day(market.as_of), ql.TARGET(), ql.Following, NORMAL_VOL, ql.Actual365Fixed(), ql.Normal
        )
        ql.setCouponPricer(leg, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(vol)))
        due = [each for each in leg if each.date() > oracle.day(market.as_of)]
        paid_today = [
            ql.as_floating_rate_coupon(each) for each in leg if each.date() == oracle.day(market.as_of)
        ]
        sign = 1 if kind == "cap" else -1
        expected = sum(max(sign * (each.rate() - strike), 0) * each.accrualPeriod() for each in paid_today)
        if due:
            theirs = (ql.Cap if kind == "cap" else ql.Floor)(due, [strike])
            discount = oracle.yield_curve(market, market.discount["EUR"])
            theirs.setPricingEngine(
                ql.BachelierCapFloorEngine(discount, ql.OptionletVolatilityStructureHandle(vol))
            )
            expected += theirs.NPV()
    assert ours == pytest.approx(-expected, abs=TOLERANCE)


@pytest.mark.parametrize(("kind", "sign"), [("cap", 1), ("floor", -1)])
def test_an_overnight_caplet_is_struck_on_the_compounded_rate_past_nights_included(kind, sign):
    start, maturity, strike = date(2024, 10, 14), date(2028, 10, 14), 0.0235
    cap = trade(kind, side="long", start=start, maturity=maturity, index="ESTR", strike=strike)
    caplets, fixed = cap.flows([cap], MARKET)
    intrinsic = np.maximum(caplets.sign * (growth(caplets.coupons, MARKET) - caplets.strike), 0)
    with oracle.evaluated_on(TODAY):
        leg = floating_leg(MARKET, "ESTR", oracle.schedule(start, maturity, "3M", "TARGET"), lag=1)
        expected = [
            max(sign * (each.rate() - strike), 0) * each.accrualPeriod() for each in map(ql.as_coupon, leg)
        ]
    assert 0 < np.count_nonzero(expected) < len(expected)
    np.testing.assert_allclose(
        [*fixed.amount, *(caplets.coupons.amount * intrinsic)], expected, atol=TOLERANCE
    )


def test_trades_have_the_same_flows_together_as_alone():
    swaps = [
        trade(
            side=("pay", "receive")[n % 2],
            notional=1.0 + n,
            start=date(2023, 1, 2) + timedelta(37 * n),
            maturity=date(2029, 1, 2) + timedelta(91 * n),
            index=("ESTR", "EURIBOR-3M", "EURIBOR-6M")[n % 3],
            fixed_rate=0.001 * n,
            notionals="2028-01-03:0.5" if n % 4 == 1 else (),
            payment_lag=3 if n % 5 == 0 else None,
        )
        for n in range(30)
    ]
    together = worth(PRODUCTS["swap"].flows(swaps, MARKET), MARKET, trades=30)
    np.testing.assert_allclose(together, [value(swap) for swap in swaps], atol=TOLERANCE)


def test_the_periods_from_a_date_on_are_the_swap_that_starts_then():
    terms = {"maturity": date(2031, 5, 31), "index": "EURIBOR-6M", "fixed_rate": 0.03}
    right = {"side": "long", "payoff": "payer", "exercises": (date(2026, 5, 31),)}
    tail = trade("swaption", start=date(2025, 5, 31), **terms, **right).rights(MARKET).flows
    assert worth(tail, MARKET)[0] == pytest.approx(
        value(trade(start=date(2026, 5, 31), **terms)), abs=TOLERANCE
    )


@pytest.mark.parametrize(
    "cells",
    [
        {"type": "swap", "fixed_rate": 0.02},
        {"type": "fra", "fixed_rate": 0.02},
        {"type": "cap", "side": "long", "strike": 0.02},
        {"type": "basis-swap", "other_index": "ESTR"},
        {"type": "cross-currency-swap", "other_index": "SOFR", "other_currency": "USD", "other_notional": 1},
    ],
)
def test_a_matured_trade_has_no_flows_and_needs_no_fixings(cells):
    deal = trade(start=date(2024, 6, 3), maturity=date(2024, 12, 3), index="EURIBOR-6M", **cells)
    market = replace(MARKET, fixings={})
    assert (deal.faults([deal], market), deal.flows([deal], market)) == ([], [])


def without(market, name, *days):
    history = market.fixings[name]
    kept = ~np.isin(history.days, np.array(days, "datetime64[D]"))
    return replace(market, fixings={**market.fixings, name: History(history.days[kept], history.rates[kept])})


def test_exactly_the_fixings_of_unpaid_coupons_are_missed():
    starts = [date(2023, 1, 16), date(2023, 1, 15), date(2025, 1, 17), date(2025, 1, 16)]
    swaps = [
        trade(start=day, maturity=Tenor(5, "Y").after(day), index="EURIBOR-6M", fixed_rate=0.02)
        for day in starts
    ]
    faults = PRODUCTS["swap"].faults(swaps, replace(MARKET, fixings={}))
    assert [(fault.position, fault.message.split(". ")[0]) for fault in faults] == [
        (0, "EURIBOR-6M has no fixing on 2024-07-12"),
        (0, "EURIBOR-6M has no fixing on 2025-01-14"),
        (1, "EURIBOR-6M has no fixing on 2024-07-11"),  # it is paid today
        (1, "EURIBOR-6M has no fixing on 2025-01-13"),
        (3, "EURIBOR-6M has no fixing on 2025-01-14"),  # the swap before it fixes today
    ]


def test_gaps_in_overnight_fixings_are_told_as_spans_and_only_to_the_trades_that_span_them():
    gaps = ("2024-03-01", "2024-12-23", "2024-12-24", "2024-12-25", "2024-12-27", "2025-01-08")
    market = without(MARKET, "ESTR", *gaps)
    swaps = [
        trade(
            "basis-swap", start=day, maturity=Tenor(5, "Y").after(day), index="EURIBOR-6M", other_index="ESTR"
        )
        for day in (date(2023, 5, 2), date(2025, 1, 9))
    ]
    faults = PRODUCTS["basis-swap"].faults(swaps, market)
    assert [(fault.position, fault.column, fault.message.split(". ")[0]) for fault in faults] == [
        (0, "other_index", "ESTR has no fixing from 2024-12-23 to 2024-12-27"),
        (0, "other_index", "ESTR has no fixing on 2025-01-08"),
    ]
    assert value(swaps[1], market) == pytest.approx(value(swaps[1]), abs=TOLERANCE)
    with pytest.raises(ValueError, match="lacks a fixing of ESTR"):
        PRODUCTS["basis-swap"].flows(swaps, market)


@pytest.mark.parametrize(
    ("cells", "column", "words"),
    [
        ({"index": "EURIBOR-6N"}, "index", 'Did you mean "EURIBOR-6M"?'),
        ({"index": "SOFR"}, "index", "SOFR is a USD index, but its leg is in EUR"),
        ({"index": "EURIBOR-6M", "float_period": "3M"}, "float_period", "paid every 6M"),
        ({"type": "fra", "index": "ESTR"}, "index", "Use a term index"),
        ({"index": "ESTR", "start": "2025-03-08", "maturity": "2025-03-09"}, "maturity", "nothing accrues"),
    ],
)
def test_terms_that_do_not_fit_the_market_are_faults(cells, column, words):
    deal = trade(fixed_rate=0.02, **cells)
    (fault,) = deal.faults([deal], MARKET)
    assert fault.column == column
    assert words in fault.message


CROSS = {"type": "cross-currency-swap", "other_currency": "USD", "other_notional": 1.0}


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"notionals": "8e6 6e6"}, "Write date:amount"),
        ({"notionals": "2028-01-15:2 2027-01-15:1"}, "must rise"),
        ({"notionals": "2031-01-15:2"}, "between the start and the maturity"),
        ({"maturity": "2305-01-15"}, "Check the year"),
        ({"fixed_rate": 3}, "Check the units"),
        (CROSS | {"other_index": "SOFR"}, "this leg floats"),
        (CROSS | {"index": None}, "fill in this column or other_fixed_rate"),
        (CROSS | {"index": None, "other_index": "SOFR", "spread": 0.01}, "this leg is fixed"),
        (CROSS | {"other_currency": "EUR"}, "both legs are in EUR"),
    ],
)
def test_terms_that_contradict_themselves_are_refused(cells, words):
    with pytest.raises(ValidationError, match=words):
        trade(**{"index": "ESTR", "fixed_rate": 0.02, **cells})
