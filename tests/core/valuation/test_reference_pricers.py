"""Each fast valuer against its reference pricer, and both against the martingale property."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph.book.book import load_book
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.method import METHODS
from tests.jobs import ALL_FACTORS, CORRELATIONS, EUR_RATES, flat, forward, option, small_job, swap, trade

REAL = {"notional": 1e7, "start": "2025-02-20", "maturity": "2029-02-20"}
TRADES = {
    "term swap": trade("swap", "T", side="pay", index="EURIBOR-6M", fixed_rate=0.03, **REAL),
    "overnight swap": trade("swap", "T", side="pay", index="SOFR", currency="USD", fixed_rate=0.04, **REAL),
    "fra": trade("fra", "T", side="pay", index="EURIBOR-6M", fixed_rate=0.03, notional=1e7)
    | {"start": "2026-04-16", "maturity": "2026-10-16"},
    "fx forward": forward("T", underlying="USDEUR", strike=0.88, notional=1e7),
    "share forward": forward("T", underlying="U", currency="USD", strike=50, notional=2e5),
    "fx put": option("T", underlying="EURUSD", currency="USD", payoff="put", strike=1.1, notional=1e7),
    "digital": option("T", payoff="digital-put", side="short", notional=1e6),
    "gap": option("T", underlying="U", currency="USD", payoff="gap-call", strike=55, trigger=50),
    "cap": trade("cap", "T", index="EURIBOR-6M", strike=0.03, **REAL),
    "overnight floor": trade("floor", "T", index="SOFR", currency="USD", strike=0.04, **REAL),
}


def dropped_term(accrual, time):
    """The standard deviation of what the compiled path leaves out of a running coupon on 10 million: the
    product of the coupon's move since today and its move since the fixing, at a vol of 1%."""
    return 1e7 * (accrual * 0.01 * np.sqrt(time)) * (accrual * 0.01 * np.sqrt(accrual))


def valuers(trades, paths=2048, grid="18x3M", mpor=None, timing=None, **tables):
    tables = {"factors": ALL_FACTORS, "correlations": CORRELATIONS} | tables
    book = load_book(small_job(trades, {"grid": grid}, **tables))
    context = Context(book.model, book.grid, 1, timing or Timing(), mpor)
    method, rows = METHODS[book.methods[0]](), np.zeros(len(trades), dtype=int)
    fast, plain = (make(book.trades, rows, context) for make in (method.prepare, method.prepare_plain))
    return fast, plain, book.simulator(range(paths)), context


@pytest.mark.parametrize("name", TRADES)
def test_the_fast_valuer_gives_the_exposure_of_the_reference_pricer(name):
    fast, plain, scenarios, context = valuers([TRADES[name]], mpor=14 / 365)
    assert fast.npv == pytest.approx(plain.npv, rel=1e-10)
    for dates in context.schedules:
        found, expected = (valuer.values(scenarios, dates)[0] for valuer in (fast, plain))
        for side in (1, -1):
            gap = np.maximum(side * found, 0) - np.maximum(side * expected, 0)
            error, peak = gap.std(axis=1) / np.sqrt(2048), np.abs(expected).mean(axis=1).max()
            assert (np.abs(gap.mean(axis=1)) < 4 * error + 1e-4 * peak).all()
        # Path by path, only a fixing between dates differs: by part of a quarter's move in one coupon.
        assert (found - expected).std(axis=1).max() < (1e4 if "index" in TRADES[name] else 1)


@pytest.mark.parametrize("name", TRADES)
def test_a_reference_pricer_takes_a_different_time_on_each_path(name):
    _, plain, scenarios, _ = valuers([TRADES[name]], paths=6)
    pricer, times = plain.pricers[0], np.array([0.0, 0.3, 1.11, 1.249, 2.5, 4.3])
    one_by_one = [pricer(scenarios, time, time + 1e-9)[path] for path, time in enumerate(times)]
    assert pricer(scenarios, times, times + 1e-9) == pytest.approx(one_by_one, rel=1e-5, abs=1e-2)


@pytest.mark.parametrize("name", TRADES)
def test_the_deflated_value_of_the_flows_still_to_come_is_a_martingale(name):
    fast, plain, scenarios, context = valuers([TRADES[name]], paths=8192)
    deflated = fast.values(scenarios, context.on_grid)[0] * scenarios.deflator(scenarios.grid[:, None])
    today = valuers([TRADES[name]], paths=1)[2]
    for samples, cutoff in zip(deflated, context.on_grid.cutoffs, strict=True):
        error = samples.reshape(-1, 16).mean(axis=0).std(ddof=1) / 4
        assert samples.mean() == pytest.approx(plain.pricers[0](today, 0.0, cutoff)[0], abs=5 * error + 0.5)


@pytest.mark.parametrize("name", TRADES)
def test_attribution_is_the_transpose_of_valuation(name):
    fast, _, scenarios, context = valuers([TRADES[name]], paths=64)
    values = fast.values(scenarios, context.on_grid)
    weights = np.random.default_rng(0).random(values.shape, dtype=np.float32)
    expected = pytest.approx(
        np.sum(values * weights, dtype=float), abs=1e-6 * np.abs(values).sum(dtype=float)
    )
    assert fast.attribute(scenarios, context.on_grid, weights)[0] == expected


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    st.sampled_from([-0.05, 0, 0.03, 0.5, 2]),
    st.floats(0.001, 0.02),
    st.integers(1, 40),
    st.floats(-0.02, 0.08),
)
def test_pillar_bonds_hold_a_swap_to_rounding_when_it_fixes_on_the_grid(reversion, vol, years, rate):
    years = min(years, 15) if reversion < 0 else years
    fast, plain, scenarios, context = valuers(
        [swap(maturity=f"{2025 + years}-01-15")],
        paths=32,
        grid="8x18M",
        factors=[EUR_RATES | {"mean_reversion": reversion, "vol": vol}],
        correlations=[],
        curves=[flat("EUR", rate), flat("CPTY", 0.02, "hazard")],
    )
    found, expected = (valuer.values(scenarios, context.on_grid) for valuer in (fast, plain))
    assert np.allclose(found, expected, rtol=2e-7, atol=0.01)


@pytest.mark.parametrize("timing", [Timing(flows_included=True), Timing(flows_returned=True)])
def test_fast_and_plain_follow_the_same_rule_for_flows_near_a_date(timing):
    fast, plain, scenarios, context = valuers([swap()], paths=256, mpor=100 / 365, timing=timing)
    for dates in context.schedules:
        gap = fast.values(scenarios, dates) - plain.values(scenarios, dates)
        assert np.abs(gap).max() < 2e-4 * 1e7  # an annual coupon counted wrongly would be 3e-2


@pytest.mark.parametrize("index", ["EURIBOR-6M", "ESTR"])
def test_a_cap_less_a_floor_is_a_swap_on_every_path(index):
    terms = REAL | {"index": index, "float_period": "6M"}
    collar = [
        trade("cap", "C", strike=0.03, **terms),
        trade("floor", "F", side="short", strike=0.03, **terms),
    ]
    payer = trade(
        "swap", "S", side="pay", fixed_rate=0.03, fixed_period="6M", fixed_day_count="ACT/360", **terms
    )
    options, _, scenarios, context = valuers(collar, paths=256)
    gap = options.values(scenarios, context.on_grid) - valuers([payer])[0].values(scenarios, context.on_grid)
    assert gap.std(axis=-1).max() < dropped_term(0.5, 4)


def test_a_rate_that_compounds_for_years_is_valued_exactly_among_compiled_trades():
    zero_coupon = trade("swap", "Z", side="pay", index="ESTR", fixed_rate=0.03, float_period="4Y", **REAL)
    fast, plain, scenarios, context = valuers([zero_coupon, swap()], paths=64)
    found, expected = (valuer.values(scenarios, context.on_grid) for valuer in (fast, plain))
    assert np.allclose(found, expected, rtol=1e-6, atol=1)
    assert fast.npv == pytest.approx(plain.npv)


def test_a_swaps_value_is_continuous_across_a_fixing_and_drops_by_the_net_coupon_at_payment():
    fixing, payment = date(2025, 10, 15), date(2026, 1, 15)
    grid = [fixing, fixing + timedelta(1), payment - timedelta(1), payment]
    fast, _, scenarios, context = valuers([swap(maturity="2026-01-15")], paths=256, grid=grid)
    _, at_fixing, after_fixing, before_payment, at_payment = fast.values(scenarios, context.on_grid)[0]
    floating = 1e7 * (1 / scenarios.bond("EUR", scenarios.grid[1], scenarios.grid[4]) - 1)
    fixed = 1e7 * 0.03 * (payment - date(2025, 1, 15)).days / 365
    a_days_move = 1e7 * 0.25 * 0.01 / np.sqrt(365)
    assert np.abs(after_fixing - at_fixing).max() < 6 * a_days_move
    assert np.abs(before_payment - at_payment - (floating - fixed)).max() < 12 * dropped_term(0.25, 1)
