"""Swaptions under two-factor rates."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from cvagraph_core.market.curve import Curve
from cvagraph_core.market.market import Market
from cvagraph_core.models.hull_white import TwoFactorHullWhite
from cvagraph_core.models.model import Model
from cvagraph_core.valuation.dates import Timing
from tests.core.option_desk import AS_OF, RATES, Desk, assert_mean, assert_reference_agrees
from tests.core.valuation.test_swaption import INDICES, QUARTERS, YEARLY, market_state, swaption

TODAY = ql.Date(15, 1, 2025)
USUAL, NEARLY_OPPOSED = (0.03, 0.01, 0.4, 0.015, -0.6), (0.05, 0.022, 0.2, 0.025, -0.97)


def two_factors(a, vol, b, second_vol, correlation):
    cells = {"vol": vol, "mean_reversion": a, "second_vol": second_vol, "second_reversion": b}
    factor = TwoFactorHullWhite.model_validate({"factor": "EUR", "model": "hull-white-2f"} | cells)
    market = Market(AS_OF, "EUR", {"EUR": Curve.flat(0.03)}, indices=INDICES)
    return Model(market, [factor], np.array([[1, correlation], [correlation, 1.0]]), None)


def in_quantlib(parameters, start, end, rate, payoff, exercise):
    """The swaption on `FLAT`, and the model."""
    ql.Settings.instance().evaluationDate = TODAY
    basis, none = ql.Actual365Fixed(), ql.NullCalendar()
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, basis))
    index = ql.IborIndex(
        "FLAT", ql.Period("3M"), 0, ql.EURCurrency(), none, ql.Unadjusted, False, basis, curve
    )
    fixed, floating = (
        ql.MakeSchedule(ql.Date.from_date(start), ql.Date.from_date(end), ql.Period(tenor))
        for tenor in ("1Y", "3M")
    )
    kind = ql.Swap.Payer if payoff == "payer" else ql.Swap.Receiver
    swap = ql.VanillaSwap(kind, 1e7, fixed, rate, basis, floating, index, 0.0, basis)
    return ql.Swaption(swap, exercise), ql.G2(curve, *parameters)


@pytest.mark.parametrize("parameters", [USUAL, NEARLY_OPPOSED])
@pytest.mark.parametrize(("payoff", "rate"), [("payer", 0.03), ("receiver", 0.02)])
def test_a_european_is_worth_what_quantlibs_g2_says(parameters, payoff, rate):
    exercise = ql.EuropeanExercise(ql.Date.from_date(YEARLY[0]))
    theirs, g2 = in_quantlib(parameters, YEARLY[0], date(2035, 1, 15), rate, payoff, exercise)
    theirs.setPricingEngine(ql.G2SwaptionEngine(g2, 8.0, 200))
    ours = Desk(two_factors(*parameters), swaption(exercises=None, payoff=payoff, fixed_rate=rate))
    assert ours.npv == pytest.approx(theirs.NPV(), rel=1e-4)


def test_a_bermudan_is_worth_what_quantlibs_finite_differences_say():
    """`FdG2SwaptionEngine(g2, n, n, n, 0, 1e-7)` is slow, so these are its prices for n of 100 and 200. Their
    error falls as the square of n."""
    coarse, fine = 143_340.94, 143_414.37
    ours = Desk(two_factors(*USUAL), swaption(exercises=YEARLY[:3], maturity=YEARLY[3]))
    assert ours.npv == pytest.approx(fine + (fine - coarse) / 3, rel=1e-4)


@pytest.mark.parametrize("parameters", [(0.03, 0.01, 0.4, 0.0, 0.3), (0.03, 0.004, 0.03, 0.006, 1.0)])
@pytest.mark.parametrize("exercises", [None, YEARLY], ids=["European", "Bermudan"])
def test_with_one_source_of_risk_the_one_factor_price_returns(parameters, exercises):
    trade = swaption(exercises=exercises)
    assert Desk(two_factors(*parameters), trade).npv == pytest.approx(
        Desk(market_state(RATES), trade).npv, rel=5e-5
    )


def test_a_cash_settled_bermudan_and_its_proceeds_make_a_martingale():
    desk = Desk(two_factors(*USUAL), swaption(settlement="cash", exercises=YEARLY[:4]), QUARTERS[:21:4])
    scenarios = desk.scenarios(20_000)
    deflated = desk.values(scenarios) * scenarios.deflator(desk.context.on_grid.column)
    # A path's last value is its proceeds, or nothing.
    is_last = np.vstack([deflated[1:] == 0, np.ones((1, 20_000), dtype=bool)])
    is_last[:2] = False
    assert_mean((deflated * is_last).sum(axis=0), desk.npv)
    assert_mean(deflated[1], desk.npv)


@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_the_tables_agree_with_the_reference_pricer(settlement):
    trade = swaption(settlement=settlement, exercises=YEARLY[:3], maturity=YEARLY[4])
    # The swap's coupons have been paid on these dates, so that none is running.
    desk = Desk(two_factors(*USUAL), trade, QUARTERS[:18], Timing(flows_included=settlement == "cash"))
    assert_reference_agrees(desk, 1e-3 * desk.npv, paths=32)
