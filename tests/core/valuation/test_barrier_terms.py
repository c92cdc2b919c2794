"""Continuous and double barriers, rebates and touch options."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.stats import norm

from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import History
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.trades.barrier import Corridor
from cvagraph_core.valuation.barrier import BarrierCosine
from cvagraph_core.valuation.barrier_hits import ContinuousWatch
from cvagraph_core.valuation.dates import Timing
from cvagraph_core.valuation.prices import Prices
from tests.core.option_desk import (
    DOLLARS,
    JUMPS,
    OIL,
    RATES,
    Desk,
    assert_mean,
    assert_reference_agrees,
    days,
    model_of,
    share,
    trade_of,
)

TODAY, YEAR, EXPIRY = ql.Date(15, 1, 2025), ql.Actual365Fixed(), ql.EuropeanExercise(ql.Date(15, 1, 2026))
FLAT = model_of(share(dividend=0.02))
TOUCH = {"payoff": "none", "strike": 0, "rebate": 1}
DOUBLE = {"knock": "double-out", "barrier": 85, "upper_barrier": 120}
DAY = 1 / 365


def barrier(years=1, **cells):
    usual = {"observations": "continuous", "barrier": 90, "knock": "down-and-out"}
    return trade_of("barrier", years, **usual | cells)


def price(trade, model=FLAT):
    return Desk(model, trade, (0, 1)).npv


def by_quantlib(option, engine):
    ql.Settings.instance().evaluationDate = TODAY
    dividend, rate = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, YEAR)) for r in (0.02, 0.05))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, YEAR))
    option.setPricingEngine(
        engine(ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100), dividend, rate, vol))
    )
    return option.NPV()


def with_fixings(*levels):
    """On the days up to today."""
    past = as_days([days(k) for k in range(1 - len(levels), 1)])
    return model_of(share(), fixings={"S": History(past, np.array(levels, dtype=float))})


def hit_times(corridor, scenarios, last_day, name="S", currency="EUR"):
    prices = Prices(scenarios.model, [name], currency)
    return ContinuousWatch.of(corridor, prices, np.arange(last_day + 1) * DAY).follow(scenarios, 1.0)


def paths_of(model, grid, paths):
    return Simulator(model, np.array(grid, dtype=float), SAMPLERS["pseudo"](7), 7)(paths)


@pytest.mark.parametrize("payoff", ["call", "put"])
@pytest.mark.parametrize("knock", ["up-and-out", "down-and-out", "up-and-in", "down-and-in"])
def test_a_single_barrier_with_a_rebate_matches_quantlib(knock, payoff):
    kind, level = getattr(ql.Barrier, knock.title().replace("-And-", "")), 115 if "up" in knock else 92
    struck = ql.PlainVanillaPayoff(getattr(ql.Option, payoff.title()), 100)
    expected = by_quantlib(ql.BarrierOption(kind, level, 3, struck, EXPIRY), ql.AnalyticBarrierEngine)
    trade = barrier(knock=knock, barrier=level, payoff=payoff, rebate=3)
    assert price(trade) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("knock", "kind"), [("double-out", "KnockOut"), ("double-in", "KnockIn")])
def test_a_double_barrier_matches_quantlib(knock, kind):
    put = ql.PlainVanillaPayoff(ql.Option.Put, 100)
    option = ql.DoubleBarrierOption(getattr(ql.DoubleBarrier, kind), 85, 120, 0, put, EXPIRY)
    expected = by_quantlib(option, ql.AnalyticDoubleBarrierEngine)
    assert price(barrier(**DOUBLE | {"knock": knock})) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("paid", ["at-hit", "at-maturity"])
def test_a_one_touch_matches_quantlib(paid):
    exercise = ql.AmericanExercise(TODAY, TODAY + 365, paid == "at-maturity")
    option = ql.VanillaOption(ql.CashOrNothingPayoff(ql.Option.Put, 90, 1), exercise)
    expected = by_quantlib(option, ql.AnalyticDigitalAmericanEngine)
    assert price(barrier(rebate_paid=paid, **TOUCH)) == pytest.approx(expected, abs=1e-6)


def test_a_double_no_touch_matches_quantlib():
    cash = ql.CashOrNothingPayoff(ql.Option.Call, 0, 1)
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 85, 120, 0, cash, EXPIRY)
    expected = by_quantlib(option, ql.AnalyticDoubleBarrierBinaryEngine)
    assert price(barrier(**DOUBLE | TOUCH | {"knock": "double-in"})) == pytest.approx(expected, abs=1e-6)


def test_a_double_one_touch_paid_at_the_hit_matches_the_exit_times_transform():
    """Within a year the price is all but sure to leave so narrow a corridor."""
    lower, upper = np.log([0.97, 1.02])
    powers = np.roots([0.2**2 / 2, 0.03 - 0.2**2 / 2, -0.05])
    expected = np.linalg.solve(np.exp(np.outer([lower, upper], powers)), [1, 1]).sum()
    trade = barrier(knock="double-out", barrier=97, upper_barrier=102, **TOUCH)
    assert price(trade) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("terms", [{"barrier": 5}, DOUBLE | {"barrier": 5, "upper_barrier": 2000}])
def test_a_barrier_that_is_out_of_reach_leaves_the_european(terms):
    assert price(barrier(rebate=3, **terms)) == pytest.approx(price(trade_of()), abs=1e-5)


def test_a_vol_that_changes_is_a_change_of_clock_when_there_is_no_carry():
    stepped = model_of(share(vol="100D:0.4 1Y:0.1"), rate=0.0)
    even = model_of(share(vol=np.sqrt((100 * 0.4**2 + 265 * 0.1**2) / 365)), rate=0.0)
    trade = barrier(payoff="call")
    assert price(trade, stepped) == pytest.approx(price(trade, even), abs=1e-5)


@pytest.mark.parametrize("day", [0.4, 1, 2.7, 5])
def test_hits_have_the_law_of_a_brownian_minimum_at_any_time(day):
    scenarios, time = paths_of(FLAT, (0, 1.5 * DAY, 5 * DAY), range(40_000)), day * DAY
    level, drift, deviation = np.log(0.99), (0.03 - 0.2**2 / 2) * time, 0.2 * np.sqrt(time)
    mirrored = np.exp(2 * drift * level / deviation**2) * norm.cdf((level + drift) / deviation)
    hit = hit_times(Corridor(99, np.inf), scenarios, 5)(time) <= time
    assert_mean(hit, norm.cdf((level - drift) / deviation) + mirrored)


def test_a_corridor_that_one_day_can_cross_is_left_with_the_right_odds():
    scenarios = paths_of(model_of(share(), rate=0.02), (0, DAY), range(100_000))  # the log-price has no drift
    odd = np.arange(1, 20, 2)
    stays = 4 / np.pi * np.sin(odd * np.pi / 2) / odd @ np.exp(-((odd * np.pi * 0.2 / 0.016) ** 2) * DAY / 2)
    assert_mean(hit_times(Corridor(*100 * np.exp([-0.008, 0.008])), scenarios, 1)(DAY) > DAY, stays)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 199), st.floats(0.001, 0.05), st.floats(0.0, 20.0))
def test_a_hit_depends_on_the_path_alone(first, distance, day):
    """Not on its block, on how the time is asked for, or on which way the pair is quoted."""
    model, time, level = model_of(*DOLLARS), day * DAY, 0.9 * (1 - distance)
    whole, part = (paths_of(model, (0, 0.02, 0.1), range(start, 200)) for start in (0, first))
    hit = hit_times(Corridor(level, np.inf), whole, 20, "USDEUR")(time)[first:]
    inverse = hit_times(Corridor(0, 1 / level), part, 20, "EURUSD", "USD")
    np.testing.assert_array_equal(inverse(np.full(200 - first, time)), hit)
    np.testing.assert_array_equal(np.atleast_2d(inverse(np.array([[0.0], [time]])))[-1], hit)


WORLDS = {
    "rates": ([share(), RATES], DOUBLE),
    "two rates": ([RATES, *DOLLARS], {"underlying": "USDEUR", "strike": 0.9, "barrier": 0.86, "rebate": 0.1}),
    "commodity": ([share(**OIL)], {"knock": "up-and-out", "barrier": 115}),
    "later start": ([share()], {"start": days(40), "barrier": 97}),
    "at maturity": ([share(), RATES], {"rebate_paid": "at-maturity"}),
    "knock-in": ([share()], DOUBLE | {"knock": "double-in"}),
    "given days": ([share(**JUMPS["kou"]), RATES], DOUBLE | {"observations": 4}),
}


@pytest.mark.parametrize(("factors", "terms"), WORLDS.values(), ids=WORLDS)
def test_the_deflated_value_with_the_rebates_paid_is_a_martingale(factors, terms):
    trade, grid = barrier(0.4, **{"rebate": 5} | terms), np.array([0, 0.05, 73 * DAY, 0.39, 0.4])
    desk = Desk(model_of(*factors, correlation=0.4), trade, grid)
    scenarios = desk.scenarios(10_000)
    hit = desk.reference_pricer().hit_times(scenarios, 1.0)(0.4)
    paid = trade.rebate_at_hit * scenarios.deflator(np.minimum(hit, 0.4)) * (hit < grid[:, None] - 1e-9)
    assert_mean(desk.values(scenarios) * scenarios.deflator(grid[:, None]) + paid, desk.npv)


def test_a_double_barrier_on_given_days_is_worth_its_expected_payments():
    desk = Desk(model_of(share(), RATES, correlation=0.4), barrier(observations=5, rebate=4, **DOUBLE))
    scenarios, times = desk.scenarios(30_000), np.arange(1, 6)[:, None] / 5
    levels, deflators = scenarios.level("S", times), scenarios.deflator(times)
    alive = np.cumprod((levels > 85) & (levels < 120), axis=0)
    rebates = -4 * (np.diff(alive, axis=0, prepend=1) * deflators).sum(axis=0)
    assert_mean(rebates + alive[-1] * deflators[-1] * np.maximum(100 - levels[-1], 0), desk.npv)


@pytest.mark.parametrize(
    ("terms", "timing"),
    [
        (DOUBLE, Timing(True, True)),
        ({"rebate_paid": "at-maturity"}, Timing()),
        (DOUBLE | {"observations": 5, "knock": "double-in"}, Timing()),
        (DOUBLE | {"observations": 5}, Timing(True, True)),
    ],
)
def test_tables_agree_with_the_series_itself(terms, timing):
    trade = barrier(0.2, currency="USD", side="short", rebate=2, **terms)
    model = model_of(share(currency="USD", vol=0.4), *DOLLARS, correlation=0.2)
    assert_reference_agrees(Desk(model, trade, (0, 0.05, 44 * DAY, 0.2, 0.3), timing, mpor=14 * DAY), 1e-4)


def test_in_and_out_make_the_european_on_every_path_and_a_sold_copy_cancels():
    def values(trade):
        desk = Desk(FLAT, trade, (0, 0.05, 0.1, 0.2), mpor=10 * DAY)
        return np.array([desk.values(desk.scenarios(500), dates) for dates in desk.context.schedules])

    out = values(barrier(0.2, barrier=96))
    knock_in = values(barrier(0.2, barrier=96, knock="down-and-in"))
    np.testing.assert_allclose(out + knock_in, values(trade_of(years=0.2)), atol=1e-4)
    assert not (out + values(barrier(0.2, barrier=96, side="short", trade_id="U", netting_set="M"))).any()


def test_a_rebate_paid_within_the_margin_period_can_be_left_out_of_the_call():
    trade, grid = barrier(observations=(days(70),), barrier=99, **TOUCH), (0, 0.2, 1)
    kept, returned = (Desk(FLAT, trade, grid, Timing(False, rule), mpor=14 * DAY) for rule in (False, True))
    scenarios = kept.scenarios(100)
    first, second = (desk.values(scenarios, desk.context.on_calls)[1] for desk in (kept, returned))
    np.testing.assert_allclose(first - second, scenarios.level("S", 70 * DAY) <= 99, atol=1e-12)


@pytest.mark.parametrize(
    ("fixings", "stated", "share_of_european"),
    [((95, 100), True, 1), ((89, 100), None, 1), ((95, 90), False, 1), ((95, 100), False, 0)],
)
def test_a_seasoned_knock_in_goes_by_its_column_and_its_fixings(fixings, stated, share_of_european):
    model, terms = with_fixings(*fixings), {"knock": "down-and-in", "payoff": "call"}
    trade = barrier(start=days(-30), barrier_hit=stated, **terms)
    expected = trade_of(payoff="call") if share_of_european else barrier(**terms)
    assert not list(trade.faults([trade], model.market))
    assert price(trade, model) == pytest.approx(price(expected, model_of(share())), abs=1e-5)


def test_a_rebate_is_still_owed_only_if_its_day_has_not_passed():
    hit = {"start": days(-30), "barrier_hit": True} | TOUCH
    assert price(barrier(**hit)) == 0
    assert price(barrier(rebate_paid="at-maturity", **hit)) == pytest.approx(np.exp(-0.05))
    assert price(barrier(barrier=100, **TOUCH)) == 1


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"start": days(-30), "barrier": 80}, "Write yes if it has been hit"),
        ({"start": days(-30), "barrier_hit": False}, f"on {days(-1)} hit the barrier"),
        ({"start": days(30), "barrier_hit": True}, "not watched until"),
    ],
)
def test_a_history_that_is_unknown_or_impossible_is_refused(terms, complaint):
    trade = barrier(**terms)
    (fault,) = trade.faults([trade], with_fixings(89, 100).market)
    assert fault.column == "barrier_hit"
    assert complaint in fault.message


@pytest.mark.parametrize("factor", [JUMPS["merton"], {"vol": "6M:0.2 1Y:0"}], ids=["jumps", "no vol"])
def test_only_a_barrier_that_is_still_watched_continuously_needs_a_diffusion(factor):
    trades = [barrier(observations=12), barrier(), barrier(barrier_hit=True)]
    (fault,) = BarrierCosine().faults(trades, model_of(share(**factor)))
    assert (fault.position, fault.column) == (1, "observations")


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"knock": "double-in"}, "needs one"),
        ({"upper_barrier": 120}, "no other knock"),
        (DOUBLE | {"upper_barrier": 85}, "must be above"),
        ({"payoff": "none", "rebate": 1}, "takes no strike"),
        (TOUCH | {"rebate": 0}, "all that the trade pays"),
        ({"knock": "up-and-in", "rebate": 1, "rebate_paid": "at-hit"}, "never hit"),
        ({"observations": 4, "barrier_hit": False}, "fixings decide"),
    ],
)
def test_terms_that_disagree_are_refused(terms, complaint):
    with pytest.raises(ValidationError, match=complaint):
        barrier(**terms)
