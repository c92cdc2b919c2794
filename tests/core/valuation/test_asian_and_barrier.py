import numpy as np
import pytest
from pydantic import ValidationError

from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import History
from cvagraph_core.valuation.dates import Timing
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

OBSERVED = (30, 120, 300, 500, 700)
WORLDS = {
    "jumps and rates": ([share(**JUMPS["kou"]), RATES], "S", 100),
    "pure jumps": ([share(**JUMPS["nig"])], "S", 100),
    "two rates": ([RATES, *DOLLARS], "USDEUR", 0.9),
    "mean reversion": ([share(**OIL), RATES], "S", 100),
}
each_world = pytest.mark.parametrize(("factors", "name", "spot"), WORLDS.values(), ids=WORLDS)


def assert_values_forecast(desk, scenarios, payoff):
    """The payoff less each date's value has mean zero, over all paths and where the value is high."""
    times = desk.context.on_grid.column
    values = desk.values(scenarios) * scenarios.deflator(times)
    surprise = payoff * scenarios.deflator(2.0) - values
    np.testing.assert_allclose(surprise[-1], 0, atol=1e-6 * payoff.max())
    assert_mean(surprise[:-1], 0.0)
    assert_mean(surprise[:-1] * (values[:-1] > desk.npv), 0.0)


def with_history(*levels):
    past = as_days([days(-60), days(-30)][: len(levels)])
    return model_of(share(), fixings={"S": History(past, np.array(levels, dtype=float))})


@each_world
def test_an_asian_is_worth_its_expected_payoff(factors, name, spot):
    trade = trade_of("asian", 2, underlying=name, strike=spot, observations=tuple(map(days, OBSERVED)))
    desk = Desk(model_of(*factors, correlation=0.3), trade, (0, 0.2, 300 / 365, 1.5, 1.95, 2))
    scenarios = desk.scenarios(30_000)
    average = np.mean([scenarios.level(name, day / 365) for day in OBSERVED], axis=0)
    assert_values_forecast(desk, scenarios, np.maximum(spot - average, 0))


@each_world
@pytest.mark.parametrize("knock", ["down-and-out", "up-and-in"])
def test_a_barrier_option_is_worth_its_expected_payoff(factors, name, spot, knock):
    barrier = spot * (0.85 if knock == "down-and-out" else 1.08)
    terms = {"underlying": name, "strike": 1.05 * spot, "barrier": barrier, "knock": knock}
    trade = trade_of("barrier", 2, observations=tuple(map(days, OBSERVED)), **terms)
    desk = Desk(model_of(*factors, correlation=0.3), trade, (0, 0.2, 300 / 365, 1.5, 1.95, 2))
    scenarios = desk.scenarios(30_000)
    levels = np.array([scenarios.level(name, day / 365) for day in OBSERVED])
    pays = levels.min(axis=0) > barrier if knock == "down-and-out" else levels.max(axis=0) >= barrier
    assert_values_forecast(desk, scenarios, pays * np.maximum(1.05 * spot - scenarios.level(name, 2.0), 0))


def test_an_asian_matches_quantlibs_choi_engine():
    import QuantLib as ql

    today, year = ql.Date(15, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, year))
    process = ql.BlackScholesProcess(
        ql.makeQuoteHandle(100), ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, year)), vol
    )
    fixings, call = [today + 73 * k for k in range(1, 6)], ql.PlainVanillaPayoff(ql.Option.Call, 100)
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 205.0, 2, fixings, call, ql.EuropeanExercise(today + 365)
    )
    option.setPricingEngine(ql.ChoiAsianEngine(process, 30))
    observations = tuple(map(days, (-60, -30, 73, 146, 219, 292, 365)))
    desk = Desk(with_history(95, 110), trade_of("asian", payoff="call", observations=observations))
    assert desk.npv == pytest.approx(option.NPV(), abs=1e-4)


def test_an_asian_call_that_history_has_put_in_the_money_is_a_forward():
    trade = trade_of("asian", payoff="call", observations=(days(-60), days(-30), days(365)))
    assert Desk(with_history(200, 160), trade).npv == pytest.approx(np.exp(-0.05) * 20 + 100 / 3)


def test_an_asian_whose_fixings_are_all_past_is_a_payment():
    trade = trade_of("asian", observations=(days(-60), days(-30)))
    assert Desk(with_history(90, 80), trade).npv == pytest.approx(15 * np.exp(-0.05))


def test_the_down_and_out_call_matches_broadie_glasserman_and_kou():
    model = model_of(share(vol=0.3), rate=0.1)
    terms = {"payoff": "call", "barrier": 95, "knock": "down-and-out", "observations": 50}
    slowed = model_of(
        share(vol=0.3 * (0.2 * 365 / 50) ** 0.5), rate=0.1 * 0.2 * 365 / 50
    )  # 0.2 years in 50 days
    assert Desk(slowed, trade_of("barrier", 50 / 365, **terms)).npv == pytest.approx(4.907, abs=1e-3)
    assert Desk(model, trade_of("barrier", 0.2, **terms)).npv == pytest.approx(4.907, abs=0.02)


@pytest.mark.parametrize(("knock", "share_of_european"), [("down-and-out", 0), ("down-and-in", 1)])
def test_a_barrier_that_history_has_hit_is_settled(knock, share_of_european):
    model = with_history(79, 100)
    trade = trade_of("barrier", barrier=80, knock=knock, observations=(days(-60), days(-30), days(100)))
    assert Desk(model, trade).npv == pytest.approx(share_of_european * Desk(model, trade_of()).npv, abs=1e-5)


@pytest.mark.parametrize(
    "terms",
    [{"type": "asian"}, {"type": "barrier", "barrier": 90, "knock": "down-and-in"}],
    ids=["asian", "barrier"],
)
@pytest.mark.parametrize("timing", [Timing(), Timing(True, True)], ids=str)
def test_tables_agree_with_the_series_itself(terms, timing):
    model = model_of(share(currency="USD"), *DOLLARS, correlation=0.2)
    trade = trade_of(currency="USD", observations=5, side="short", **terms)
    assert_reference_agrees(Desk(model, trade, (0, 0.1, 0.4, 0.99, 1, 1.2), timing, mpor=14 / 365), 1e-4)


def test_exactly_the_missing_past_levels_are_listed():
    trade = trade_of("asian", observations=(days(-60), days(-30), days(0), days(100)))
    (fault,) = trade.faults([trade], with_history(100).market)
    assert fault.message.startswith(f"S has no fixing on {days(-30)}. ")


def test_more_observations_than_days_are_refused():
    trade = trade_of("asian", observations=500)
    assert [fault.column for fault in trade.faults([trade], with_history(100).market)] == ["observations"]


@pytest.mark.parametrize(
    ("observations", "complaint"), [((days(5), days(5)), "twice"), ((days(400),), "after the maturity")]
)
def test_impossible_observation_dates_are_refused(observations, complaint):
    with pytest.raises(ValidationError, match=complaint):
        trade_of("asian", observations=observations)
