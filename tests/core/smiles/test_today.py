"""Today's values on surfaces, against QuantLib's formulas and engines at the quoted vols."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph.book.book import load_book
from cvagraph_core.smiles.deltas import DeltaConvention
from cvagraph_core.smiles.formulas import restated
from tests.jobs import ALL_FACTORS, EUR_RATES, SHARE, flat, option, small_job, swap, values_today
from tests.surfaces import EQUITY, cap, delta_smile, price_smile, rate_smile, swaption

TODAY = ql.Date(15, 1, 2025)
CALL, PUT = ql.Option.Call, ql.Option.Put
DELTAS = {
    "spot": ql.DeltaVolQuote.Spot,
    "forward": ql.DeltaVolQuote.Fwd,
    "spot-premium-adjusted": ql.DeltaVolQuote.PaSpot,
    "forward-premium-adjusted": ql.DeltaVolQuote.PaFwd,
}
TERMS = [("normal", None, 0.008), ("lognormal", None, 0.3), ("shifted-lognormal", 0.02, 0.17)]
OIL = SHARE | {"model": "ou", "mean_reversion": 0.7}
JUMPING = SHARE | {"model": "merton", "jump_intensity": 1, "jump_mean": -0.1, "jump_vol": 0.1}


def values(trades, quotes, **tables):
    return values_today(load_book(small_job(trades, vol_surfaces=quotes, **tables)))


def curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def quantlib_deltas(kind, sign, vol, years=1.0):
    """For EURUSD, with EUR at 3% and USD at 4%."""
    discounts = np.exp(-0.04 * years), np.exp(-0.03 * years)
    return ql.BlackDeltaCalculator(sign, DELTAS[kind], 1 / 0.9, *discounts, vol * years**0.5)


def euro_option(strike, sign, **cells):
    terms = {"underlying": "EURUSD", "currency": "USD", "maturity": "2026-01-15", "notional": 1e6}
    return option(f"{strike}{sign}", **terms | cells, strike=strike, payoff="call" if sign > 0 else "put")


def euro_option_value(strike, sign, vol):
    return 0.9e6 * ql.blackFormula(sign, strike, np.exp(0.01) / 0.9, vol, np.exp(-0.04))


@pytest.mark.parametrize("share", [SHARE, JUMPING])
def test_an_equitys_quotes_reprice_whatever_its_model(share):
    years = {"1Y": ("2026-01-15", 1.0), "2Y": ("2027-01-15", 2.0), "5Y": ("2030-01-15", 1826 / 365)}
    trades = [
        option(str(k), strike=row["strike"], maturity=years[row["expiry"]][0]) for k, row in enumerate(EQUITY)
    ]
    expected = [
        1e4
        * ql.blackFormula(CALL, row["strike"], 100 * np.exp(0.03 * t), row["vol"] * t**0.5, np.exp(-0.03 * t))
        for row in EQUITY
        for t in [years[row["expiry"]][1]]
    ]
    np.testing.assert_allclose(values(trades, EQUITY, factors=[EUR_RATES, share]), expected, rtol=1e-10)


def test_a_commodity_takes_normal_vols_on_its_own_forward():
    curves = [
        flat("EUR", 0.03),
        flat("CPTY", 0.02, "hazard"),
        flat("BANK", 0.01, "hazard"),
        flat("S", 92, "forward"),
    ]
    quotes = price_smile("S", "1Y", {-10: 21.0, 0: 22.0, 10: 24.0}, vol_type="normal", strike_type="offset")
    found = values([option(strike=102, maturity="2026-01-15")], quotes, factors=[OIL], curves=curves)
    assert found[0] == pytest.approx(
        1e4 * ql.bachelierBlackFormula(CALL, 102, 92, 24.0, np.exp(-0.03)), rel=1e-9
    )


def test_variance_is_linear_between_expiries_and_the_vol_is_flat_beyond_them():
    quotes = [*price_smile("S", "1Y", {"ATM": 0.2}), *price_smile("S", "2028-01-15", {None: 0.3})]
    days = {"2025-07-16": 0.2, "2027-01-15": ((0.04 + 0.27) / 4) ** 0.5, "2029-01-14": 0.3}
    times = np.array([182, 730, 1460]) / 365
    expected = [
        1e4 * ql.blackFormula(CALL, 105, 100 * np.exp(0.03 * t), vol * t**0.5, np.exp(-0.03 * t))
        for t, vol in zip(times, days.values(), strict=True)
    ]
    np.testing.assert_allclose(
        values([option(day, maturity=day) for day in days], quotes), expected, rtol=1e-10
    )


@pytest.mark.parametrize(("payoff", "sign"), [("digital-call", 1), ("digital-put", -1)])
def test_a_digital_is_the_limit_of_a_spread_on_the_smile(payoff, sign):
    quotes = price_smile("S", "2Y", {80: 0.3, 100: 0.25, 120: 0.2})

    def price(strike):
        vol = 0.25 - 0.0025 * (strike - 100)
        return ql.blackFormula(sign, strike, 100 * np.exp(0.06), vol * 2**0.5, np.exp(-0.06))

    gap = option("GAP", payoff=payoff.replace("digital", "gap"), strike=95, trigger=105)
    digital, found = (
        -sign * (price(105.001) - price(104.999)) / 0.002,
        values([option(payoff=payoff), gap], quotes),
    )
    np.testing.assert_allclose(found / 1e4, [digital, price(105) + sign * 10 * digital], rtol=1e-7)


@pytest.mark.parametrize("kind", DELTAS)
def test_risk_reversals_and_butterflies_reprice_at_quantlibs_strikes_either_way_round(kind):
    points = [
        (quantlib_deltas(kind, PUT, 0.109).strikeFromDelta(-0.25), PUT, 0.109),
        (quantlib_deltas(kind, CALL, 0.1).atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral), CALL, 0.1),
        (quantlib_deltas(kind, CALL, 0.097).strikeFromDelta(0.25), CALL, 0.097),
    ]
    trades = [euro_option(strike, sign) for strike, sign, _ in points]
    trades += [
        euro_option(1 / k, -sign, underlying="USDEUR", currency="EUR", notional=1e6 * k)
        for k, sign, _ in points
    ]
    found = values(trades, delta_smile("1Y", 0.1, -0.012, 0.003, delta_type=kind), factors=ALL_FACTORS)
    np.testing.assert_allclose(found, [euro_option_value(*point) for point in points] * 2, rtol=1e-7)


def test_a_market_strangle_has_the_price_of_its_one_vol():
    kind = "spot-premium-adjusted"
    legs = [(quantlib_deltas(kind, sign, 0.104).strikeFromDelta(0.25 * sign), sign) for sign in (PUT, CALL)]
    quotes = delta_smile("1Y", 0.1, -0.03, 0.004, "market-strangle", kind)
    found = values([euro_option(*leg) for leg in legs], quotes, factors=ALL_FACTORS)
    assert found.sum() == pytest.approx(sum(euro_option_value(*leg, 0.104) for leg in legs), rel=1e-7)
    assert found[0] > 1.1 * euro_option_value(*legs[0], 0.104)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(DELTAS)),
    st.sampled_from([CALL, PUT]),
    st.floats(0.02, 0.3),
    st.floats(0.01, 5),
    st.floats(0.03, 0.35),
)
def test_a_strike_has_the_delta_that_it_was_found_from(kind, sign, vol, years, delta):
    strike = (
        DeltaConvention(kind, years, np.exp(-0.03 * years)).strike(sign, delta, vol)
        * np.exp(0.01 * years)
        / 0.9
    )
    assert quantlib_deltas(kind, sign, vol, years).deltaFromStrike(strike) == pytest.approx(
        sign * delta, abs=1e-9
    )


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-0.01, 0.1), st.floats(-0.015, 0.12), st.floats(0.01, 2))
def test_a_restated_vol_gives_the_same_price(forward, strike, total_vol):
    (normal,) = restated(*np.array([[forward], [strike], [total_vol]]), 0.02, None)
    sign = CALL if strike > forward else PUT
    wanted = ql.blackFormula(sign, strike, forward, total_vol, 1.0, 0.02)
    assert ql.bachelierBlackFormula(sign, strike, forward, normal) == pytest.approx(
        wanted, rel=1e-7, abs=1e-14
    )


def euribor_curves():
    rates = [flat("EUR", 0.025), flat("EURIBOR-6M", 0.03)]
    return {"curves": [*rates, flat("CPTY", 0.02, "hazard"), flat("BANK", 0.01, "hazard")]}


def quantlib_cap(years, strike, vol, vol_type, shift, kind=ql.Cap):
    index, day_count, quote = (
        ql.Euribor6M(curve(0.03)),
        ql.Actual365Fixed(),
        ql.QuoteHandle(ql.SimpleQuote(vol)),
    )
    dates = (ql.Date(17, 7, 2025), ql.Date(17, 1, 2025 + years), ql.Period("6M"), ql.TARGET())
    schedule = ql.Schedule(
        *dates, ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False
    )
    found = kind(ql.IborLeg([1e7], schedule, index, ql.Actual360(), ql.ModifiedFollowing), [strike or 0.0])
    found = found if strike else kind(found.floatingLeg(), [found.atmRate(curve(0.025).currentLink())])
    if vol_type == "normal":
        found.setPricingEngine(ql.BachelierCapFloorEngine(curve(0.025), quote))
    else:
        found.setPricingEngine(ql.BlackCapFloorEngine(curve(0.025), quote, day_count, shift or 0.0))
    return found


@pytest.mark.parametrize(("vol_type", "shift", "level"), TERMS)
def test_every_flat_cap_vol_reprices_however_ragged_the_strikes(vol_type, shift, level):
    grid = {
        1: {0.02: 0.9, 0.04: 1.0},
        3: {0.015: 1.05, None: 1.0, 0.05: 1.1},
        6: {None: 1.02},
        10: {0.02: 1, 0.035: 0.95},
    }
    quotes, trades, expected = [], [], []
    for years, vols in grid.items():
        own = {strike: level * vol for strike, vol in vols.items()}
        quotes += rate_smile("cap", f"{years}Y", own, "EURIBOR-6M", vol_type=vol_type, shift=shift)
        for strike, vol in own.items():
            theirs = quantlib_cap(years, strike, vol, vol_type, shift)
            terms = {"index": "EURIBOR-6M", "start": "2025-07-17", "maturity": f"{2025 + years}-01-17"}
            trades.append(cap(f"{years}{strike}", strike=theirs.capRates()[0], **terms))
            expected.append(theirs.NPV())
    np.testing.assert_allclose(values(trades, quotes, **euribor_curves()), expected, rtol=1e-8)


@pytest.mark.parametrize("factors", [[EUR_RATES], []])
def test_a_floor_and_a_floored_coupon_take_caplet_vols_also_where_rates_stand_still(factors):
    quotes = rate_smile("caplet", "2Y", {0.01: 0.005, 0.03: 0.007}, "EURIBOR-6M")
    terms = {"index": "EURIBOR-6M", "start": "2025-07-17", "maturity": "2030-01-17"}
    trades = [
        cap("FLOOR", "floor", strike=0.02, **terms),
        swap("FLOORED", floor=0.02, **terms),
        swap(**terms),
    ]
    floor, floored, plain = values(trades, quotes, factors=factors, **euribor_curves())
    expected = quantlib_cap(5, 0.02, 0.006, "normal", None, ql.Floor).NPV()
    np.testing.assert_allclose([floor, floored - plain], expected, rtol=1e-8)


def test_an_overnight_caplet_keeps_a_third_of_its_periods_variance():
    terms = {"index": "ESTR", "start": "2026-01-15", "maturity": "2026-04-15", "strike": 0.03}
    (found,) = values([cap(**terms)], rate_smile("caplet", "1Y", {None: 0.008}, "ESTR"))
    forward, deviation = np.expm1(0.03 * 90 / 365) * 4, 0.008 * (1 + 30 / 365) ** 0.5
    discount = np.exp(-0.03 * 456 / 365)
    assert found == pytest.approx(
        1e7 / 4 * ql.bachelierBlackFormula(CALL, 0.03, forward, deviation, discount)
    )


@pytest.mark.parametrize(("vol_type", "shift", "level"), TERMS)
@pytest.mark.parametrize("strike_type", ["offset", "absolute"])
def test_swaption_quotes_reprice(vol_type, shift, level, strike_type):
    index = ql.Euribor6M(curve(0.03))

    def underlying(rate):
        start, end = ql.Date(19, 1, 2027), ql.Date(19, 1, 2032)
        rules = (ql.TARGET(), ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False)
        fixed, floating = (ql.Schedule(start, end, ql.Period(period), *rules) for period in ("1Y", "6M"))
        thirty = ql.Thirty360(ql.Thirty360.BondBasis)
        found = ql.VanillaSwap(ql.Swap.Payer, 1e7, fixed, rate, thirty, floating, index, 0.0, ql.Actual360())
        found.setPricingEngine(ql.DiscountingSwapEngine(curve(0.025)))
        return found

    forward, vols = underlying(0.0).fairRate(), {-0.01: 1.1 * level, 0.0: level, 0.02: 1.05 * level}
    quoted = {offset + forward * (strike_type == "absolute"): vol for offset, vol in vols.items()}
    cells = {"vol_type": vol_type, "shift": shift}
    quotes = rate_smile("swaption", "2Y", quoted, "EURIBOR-6M", tenor="5Y", strike_type=strike_type, **cells)
    for expiry, tenor in (("1Y", "5Y"), ("2Y", "10Y"), ("5Y", "2Y")):
        quotes += rate_smile("swaption", expiry, {None: 1.2 * level}, "EURIBOR-6M", tenor=tenor, **cells)
    terms = {
        "index": "EURIBOR-6M",
        "start": "2027-01-19",
        "maturity": "2032-01-19",
        "exercises": "2027-01-15",
    }
    expected = []
    for offset, vol in vols.items():
        theirs = ql.Swaption(underlying(forward + offset), ql.EuropeanExercise(ql.Date(15, 1, 2027)))
        market = (curve(0.025), ql.QuoteHandle(ql.SimpleQuote(vol)), ql.Actual365Fixed())
        is_normal = vol_type == "normal"
        theirs.setPricingEngine(
            ql.BachelierSwaptionEngine(*market)
            if is_normal
            else ql.BlackSwaptionEngine(*market, shift or 0.0)
        )
        expected.append(theirs.NPV())
    trades = [swaption(str(offset), fixed_rate=forward + offset, **terms) for offset in vols]
    np.testing.assert_allclose(values(trades, quotes, **euribor_curves()), expected, rtol=1e-8)


def test_an_expiry_quoted_only_at_the_money_borrows_its_neighbours_smile():
    quotes = price_smile("S", "1Y", {0.8: 0.25, 1: 0.2}, strike_type="moneyness") + price_smile(
        "S", "2Y", {None: 0.22}
    )
    forward = 100 * np.exp(0.06)
    expected = 1e4 * ql.blackFormula(CALL, 0.8 * forward, forward, 0.27 * 2**0.5, np.exp(-0.06))
    assert values([option(strike=0.8 * forward)], quotes)[0] == pytest.approx(expected)
