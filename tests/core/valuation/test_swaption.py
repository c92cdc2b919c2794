from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from cvagraph_core.market.index import BUILT_IN_INDICES, Index
from cvagraph_core.valuation.dates import Timing
from cvagraph_core.valuation.method import METHODS
from tests.core.option_desk import (
    DOLLARS,
    RATES,
    Desk,
    assert_mean,
    assert_reference_agrees,
    model_of,
    trade_of,
)

FLAT = Index(currency="EUR", tenor="3M", day_count="ACT/365F", calendar="none")
INDICES = BUILT_IN_INDICES | {"FLAT": FLAT}
YEARLY = tuple(date(year, 1, 15) for year in range(2027, 2035))
QUARTERS = tuple((date(2025 + k // 4, 1 + 3 * (k % 4), 15) - date(2025, 1, 15)).days / 365 for k in range(41))


def swaption(**cells):
    usual = {
        "start": YEARLY[0],
        "maturity": date(2035, 1, 15),
        "fixed_rate": 0.03,
        "index": "FLAT",
        "payoff": "payer",
    }
    return trade_of("swaption", **usual | {"notional": 1e7, "exercises": YEARLY} | cells)


def market_state(*factors):
    return model_of(*factors, rate=0.03, indices=INDICES, correlation=0.3)


def test_prices_match_the_open_source_risk_engine():
    european = swaption(start=date(2030, 1, 15), exercises=None)
    assert Desk(market_state(RATES), european).npv == pytest.approx(321_941.42, rel=2e-4)
    assert Desk(market_state(RATES), swaption()).npv == pytest.approx(491_798.51, rel=2e-4)


@pytest.mark.parametrize("payoff", ["payer", "receiver"])
def test_a_bermudan_with_notice_on_real_conventions_matches_quantlib(payoff):
    today = ql.Date(15, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    kind = ql.Swap.Payer if payoff == "payer" else ql.Swap.Receiver
    swap = ql.MakeVanillaSwap(
        ql.Period("8Y"),
        ql.Euribor6M(curve),
        0.032,
        ql.Period("0D"),
        effectiveDate=ql.Date(15, 1, 2027),
        nominal=1e7,
        swapType=kind,
    )
    rights = [ql.TARGET().advance(day, -5, ql.Days) for day in list(swap.fixedSchedule())[:-1]]
    theirs = ql.Swaption(swap, ql.BermudanExercise(rights))
    vols = [ql.makeQuoteHandle(vol) for vol in (0.006, 0.012)]
    gsr = ql.Gsr(curve, [ql.Date(15, 1, 2029)], vols, [ql.makeQuoteHandle(0.03)], 11.0)
    theirs.setPricingEngine(ql.Gaussian1dSwaptionEngine(gsr, 256, 8.0))
    ours = swaption(
        index="EURIBOR-6M", payoff=payoff, fixed_rate=0.032, exercises=tuple(day.to_date() for day in rights)
    )
    assert Desk(market_state(RATES | {"vol": "4Y:0.006 20Y:0.012"}), ours).npv == pytest.approx(
        theirs.NPV(), rel=2e-4
    )


@pytest.mark.parametrize(
    "cells",
    [
        {"index": "ESTR"},
        {"index": "SOFR", "currency": "USD"},
        {"notionals": ((date(2030, 1, 15), 4e6),), "spread": 0.002},
    ],
    ids=["overnight", "foreign", "amortising"],
)
def test_a_payer_less_a_receiver_is_the_swap(cells):
    model = market_state(RATES, *DOLLARS)
    payer, receiver = (
        Desk(model, swaption(exercises=None, payoff=side, **cells)).npv for side in ("payer", "receiver")
    )
    terms = swaption(**cells).model_dump(exclude_unset=True, exclude={"payoff", "exercises"}) | {
        "type": "swap",
        "side": "pay",
    }
    from cvagraph_core.trades.swap import Swap

    assert payer - receiver == pytest.approx(Desk(model, Swap.model_validate(terms)).npv, abs=1.0)


def test_without_rate_risk_the_holder_takes_the_best_swap():
    each = [Desk(market_state(), swaption(fixed_rate=0.02, exercises=(day,))).npv for day in YEARLY]
    growth = np.exp(
        -0.03 * np.array([(day - date(2025, 1, 15)).days / 365 for day in (*YEARLY, date(2035, 1, 15))])
    )
    swap = 1e7 * (growth[0] - growth[-1] - 0.02 * -np.diff(np.log(growth)) / 0.03 @ growth[1:])
    assert (
        Desk(market_state(), swaption(fixed_rate=0.02)).npv == pytest.approx(max(each)) == pytest.approx(swap)
    )


def test_a_cash_settled_bermudan_and_its_proceeds_make_a_martingale():
    desk = Desk(market_state(RATES), swaption(settlement="cash"), QUARTERS)
    scenarios, times = desk.scenarios(8192), desk.context.on_grid.column
    deflated = desk.values(scenarios) * scenarios.deflator(times)
    after = Desk(desk.model, desk.trade, QUARTERS, Timing()).values(scenarios) * scenarios.deflator(times)
    assert_mean(after + np.cumsum(deflated - after, axis=0), desk.npv)
    assert not after[36:].any()


def test_after_physical_exercise_the_path_holds_the_swap():
    from cvagraph_core.trades.swap import Swap

    option = Desk(market_state(RATES), swaption(exercises=None), QUARTERS)
    terms = option.trade.model_dump(exclude_unset=True, exclude={"payoff", "exercises"})
    scenarios = option.scenarios(200)
    swap = Desk(option.model, Swap.model_validate(terms | {"type": "swap", "side": "pay"}), QUARTERS).values(
        scenarios
    )
    np.testing.assert_allclose(option.values(scenarios)[8:], swap[8:] * (swap[8] > 0), atol=1.0)
    assert (option.values(scenarios) < 0).any()


@pytest.mark.parametrize("settlement", ["cash", "physical"])
@pytest.mark.parametrize("timing", [Timing(), Timing(True), Timing(False, True)], ids=str)
def test_tables_and_compiled_swaps_agree_with_the_reference_pricer(settlement, timing):
    """Quarterly rights on yearly fixed periods leave coupons that some exercised paths must not get."""
    rights = (date(2025, 7, 15), date(2026, 1, 15), date(2026, 4, 10), date(2026, 7, 15))
    trade = swaption(
        start=rights[0], maturity=date(2027, 7, 15), exercises=rights, settlement=settlement, side="short"
    )
    # A compiled running coupon is linear in its fixing, which is good to about 2e-5 of the notional.
    tolerance = 10.0 if settlement == "cash" else 200.0
    assert_reference_agrees(
        Desk(market_state(RATES), trade, QUARTERS[:12], timing, mpor=14 / 365), tolerance, paths=48
    )


def test_a_book_adds_up_by_row_and_is_attributed_by_trade():
    trades = [
        swaption(
            fixed_rate=0.02 + k / 1000,
            settlement=("physical", "cash")[k % 7 == 0],
            side=("long", "short")[k % 2],
        )
        for k in range(21)
    ]
    desks = [Desk(market_state(RATES), trade, QUARTERS[::4]) for trade in trades]
    context, scenarios, rows = desks[0].context, desks[0].scenarios(32), np.arange(21) % 3
    book, each = (
        METHODS["swaption"]().prepare(trades, rows, context),
        np.array([desk.values(scenarios) for desk in desks]),
    )
    weights = np.random.default_rng(1).random((3, 11, 32))
    np.testing.assert_allclose(
        book.values(scenarios, context.on_grid), [each[rows == row].sum(axis=0) for row in range(3)], atol=2.0
    )
    np.testing.assert_allclose(
        book.attribute(scenarios, context.on_grid, weights),
        (each * weights[rows]).sum(axis=(1, 2)),
        rtol=1e-5,
    )


def test_lapsed_rights_need_no_fixings_and_add_nothing():
    seasoned = swaption(start=date(2020, 1, 15), exercises=(date(2020, 1, 15), date(2024, 1, 15), *YEARLY))
    lapsed = Desk(market_state(RATES), swaption(start=date(2020, 1, 15), exercises=None))
    assert not seasoned.faults([seasoned], market_state().market)
    assert Desk(market_state(RATES), seasoned).npv == pytest.approx(Desk(market_state(RATES), swaption()).npv)
    assert lapsed.npv == 0
    assert not lapsed.values(lapsed.scenarios(4)).any()


def test_a_right_to_half_a_swap_is_refused():
    trade = swaption(exercises=(date(2034, 7, 15),))
    (fault,) = trade.faults([trade], market_state().market)
    assert (fault.column, "2034-07-15" in fault.message) == ("exercises", True)
