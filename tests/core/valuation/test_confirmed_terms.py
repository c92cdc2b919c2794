"""Each term of a confirmation: fast against plain, and against flows that are worked out here, path by
path."""

from datetime import date
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from cvagraph.book.book import load_book
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.mixed import prepare_mixed, reference_pricer
from tests.confirmed import TRADES, confirmed_job, floating, leg, tables
from tests.jobs import AS_OF, trade

PATHS = 1024


@cache
def world():
    book = load_book(confirmed_job(**tables(*TRADES), simulation={"grid": "1x20D, 7x5M"}))
    return book, book.simulator(range(PATHS)), Context(book.model, book.grid, 1, Timing(), 14 / 365)


def valuer(name, plain=False, context=None):
    book, _, usual = world()
    own = [each for each in book.trades if each.trade_id == name]
    return prepare_mixed(own, np.zeros(1, dtype=int), context or usual, plain)


def pricer(name):
    book, _, context = world()
    k = [each.trade_id for each in book.trades].index(name)
    return reference_pricer(METHODS[book.methods[k]](), book.trades[k], context)


def within_errors(samples, expected, slack):
    return abs(samples.mean() - expected) <= 4 * samples.std() / np.sqrt(len(samples)) + slack


@pytest.mark.parametrize("name", TRADES)
def test_the_fast_valuer_gives_the_exposure_of_the_reference_pricer_and_its_own_transpose(name):
    (_, scenarios, context), fast, plain = world(), valuer(name), valuer(name, plain=True)
    assert fast.npv == pytest.approx(plain.npv, rel=1e-9)
    for dates in context.schedules:
        found, expected = (each.values(scenarios, dates)[0].astype(float) for each in (fast, plain))
        peak = np.abs(expected).mean(axis=1).max()
        for side in (1, -1):
            gaps = np.maximum(side * found, 0) - np.maximum(side * expected, 0)
            assert all(within_errors(gap, 0, 2e-4 * peak) for gap in gaps)
        assert (found - expected).std(axis=1).max() < 0.1 * peak  # a fixing between dates is inferred
    weights = np.random.default_rng(0).random((1, *found.shape), dtype=np.float32)
    total = pytest.approx(np.sum(found * weights), abs=1e-6 * np.abs(found).sum())
    assert fast.attribute(scenarios, dates, weights)[0] == total


@pytest.mark.parametrize("name", TRADES)
def test_the_deflated_value_of_the_flows_still_to_come_is_a_martingale(name):
    book, scenarios, context = world()
    deflated = valuer(name).values(scenarios, context.on_grid)[0] * scenarios.deflator(book.grid[:, None])
    today, reference = book.simulator(range(1)), pricer(name)
    for samples, cutoff in zip(deflated, context.on_grid.cutoffs, strict=True):
        assert within_errors(samples, reference(today, 0.0, cutoff)[0], 1.0)


@pytest.mark.parametrize(
    "name", ["resetting", "equity swap", "equity swap with jumps", "commodity swap", "zero coupon"]
)
def test_a_reference_pricer_takes_a_different_time_on_each_path(name):
    scenarios, reference = world()[0].simulator(range(4)), pricer(name)
    times = np.array([0.0, 0.3, 1.11, 2.5])
    one_by_one = [reference(scenarios, time, time + 1e-9)[path] for path, time in enumerate(times)]
    assert reference(scenarios, times, times + 1e-9) == pytest.approx(one_by_one, rel=1e-5, abs=1e-2)


def when(day):
    return (date.fromisoformat(day) - AS_OF).days / 365


def last_value(legs, day, row=None):
    """The scenarios, the value in the job's currency of what is paid on `day`, just before, and today's."""
    rows = [row or {"trade_id": "T", "netting_set": "NS", "type": "legs"}]
    job = confirmed_job(
        rows, {"grid": [date.fromisoformat(day)]}, legs=[each | {"trade_id": "T"} for each in legs]
    )
    book = load_book(job)
    scenarios, context = (
        book.simulator(range(4096)),
        Context(book.model, book.grid, 1, Timing(flows_included=True)),
    )
    fast = prepare_mixed(book.trades, np.zeros(1, dtype=int), context)
    return scenarios, fast.values(scenarios, context.on_grid)[0, 1], fast.npv[0]


def simple_rate(scenarios, currency, start, end):
    return (1 / scenarios.bond(currency, when(start), when(end)) - 1) / (when(end) - when(start))


def test_a_resetting_leg_repays_and_pays_interest_on_the_notional_of_its_fixing():
    terms = {
        "currency": "USD",
        "index": "USD-FLAT-3M",
        "underlying": "EURUSD",
        "quantity": 1e7,
        "notional": None,
    }
    reset = floating(**terms, start="2028-01-14", maturity="2028-04-14", exchange="both", spread=0.01)
    scenarios, found, today = last_value([reset], "2028-04-14")
    notional, start, end = (
        1e7 * scenarios.level("EURUSD", when("2028-01-12")),
        when("2028-01-14"),
        when("2028-04-14"),
    )
    repaid = notional * (
        1 + (simple_rate(scenarios, "USD", "2028-01-14", "2028-04-14") + 0.01) * (end - start)
    )
    assert found == pytest.approx(repaid * scenarios.exchange_rate("USD", end), rel=1e-5)
    assert within_errors(
        repaid * scenarios.cash("USD", end) - notional * scenarios.cash("USD", start), today, 0
    )


@pytest.mark.parametrize("method", ["straight", "flat", "spread-exclusive"])
def test_a_compounding_leg_pays_what_the_definitions_say_of_its_fixings(method):
    days = ["2027-01-15", "2027-04-15", "2027-07-15", "2027-10-15", "2028-01-15"]
    terms = {"index": "EUR-FLAT-3M", "spread": 0.01, "payment_period": "maturity", "compounding": method}
    scenarios, found, today = last_value([floating(start=days[0], maturity=days[-1], **terms)], days[-1])
    compounding = simple = 0.0
    for start, end in pairwise(days):
        rate, accrual = simple_rate(scenarios, "EUR", start, end), when(end) - when(start)
        on_interest = rate + 0.01 * (method == "straight")
        compounding += (
            compounding * on_interest + 1e7 * (rate + 0.01 * (method != "spread-exclusive"))
        ) * accrual
        simple += 1e7 * 0.01 * accrual * (method == "spread-exclusive")
    # What is left out is a quarter's interest on a year's spread, at the 2% by which two fixings can differ.
    assert found == pytest.approx(compounding + simple, abs=1e7 * 0.01 * 0.25 * 0.02)
    assert within_errors(found * scenarios.deflator(when(days[-1])), today, 0)


def test_a_rate_in_arrears_is_the_paths_own_and_is_worth_its_convexity_more():
    dates = {"start": "2039-10-14", "maturity": "2040-01-14", "index": "EUR-FLAT-3M"}
    scenarios, found, today = last_value([floating(**dates, in_arrears=True)], "2040-01-14")
    end, accrual = when("2040-01-14"), when("2040-01-14") - when("2039-10-14")
    paid = 1e7 * accrual * simple_rate(scenarios, "EUR", "2040-01-14", "2040-04-14")
    assert found == pytest.approx(paid, abs=1)
    # Hull and White's variance of the logarithm of a three-month bond, at a vol of 1% and a reversion of 3%.
    length = when("2040-04-14") - end
    variance = (0.01 * -np.expm1(-0.03 * length) / 0.03) ** 2 * -np.expm1(-0.06 * end) / 0.06
    rate = np.expm1(0.03 * length + variance) / length
    assert today == pytest.approx(1e7 * accrual * rate * np.exp(-0.03 * end), rel=1e-9)


@pytest.mark.parametrize("size", [{"quantity": 2e5}, {"notional": 1e7}])
def test_a_total_return_is_the_change_in_price_with_dividends(size):
    dates = {"start": "2026-01-15", "maturity": "2026-07-15", "period": "6M"}
    scenarios, found, today = last_value(
        [leg("equity", currency="USD", underlying="U", **dates, **size)], "2026-07-15"
    )
    start, end = when("2026-01-15"), when("2026-07-15")
    first, last = scenarios.level("U", start), scenarios.level("U", end) * np.exp(0.02 * (end - start))
    paid = size.get("quantity", 1e7 / first) * (last - first)
    # A price that is paid late is centred on its forward, which scales it by its covariance with the rate.
    delay = 0.3 * 0.25 * 0.012 * start * (end - start) + 0.012**2 * start**2 / 2 * (end - start)
    centred = paid - size.get("quantity", 0) * first * delay
    assert found == pytest.approx(centred * scenarios.exchange_rate("USD", end), abs=1e7 * delay / 10)
    assert within_errors(paid * scenarios.cash("USD", end), today, 0)


def test_a_commodity_swap_pays_the_mean_of_the_prices_on_its_business_days():
    terms = {"underlying": "OIL", "notional": 1e4, "strike": 79, "currency": "USD", "calendar": "weekends"}
    row = trade("commodity-swap", "T", **terms, start="2025-07-01", maturity="2025-07-31")
    scenarios, found, today = last_value([], "2025-07-31", row)
    days = [day for day in np.arange("2025-07-01", "2025-08-01", dtype="datetime64[D]") if np.is_busday(day)]
    paid = 1e4 * (np.mean([scenarios.level("OIL", when(str(day))) for day in days], axis=0) - 79)
    assert found == pytest.approx(paid * scenarios.exchange_rate("USD", when("2025-07-31")), abs=10)
    assert within_errors(paid * scenarios.cash("USD", when("2025-07-31")), today, 0)


def test_an_ndf_pays_dollars_at_the_rate_of_its_fixing():
    row = trade("ndf", "T", underlying="USDEUR", notional=1e7, strike=0.88, maturity="2027-01-15")
    scenarios, found, _ = last_value([], "2027-01-15", row)
    paid = 1e7 * (1 - 0.88 / scenarios.level("USDEUR", when("2027-01-13")))
    assert found == pytest.approx(paid * scenarios.exchange_rate("USD", when("2027-01-15")), abs=1e-5 * 1e7)


@pytest.mark.parametrize("name", ["break and fees", "option with a break", "geared collar", "resetting"])
def test_a_break_changes_no_value_before_it_and_leaves_none_after(name):
    book, scenarios, context = world()
    (own,) = (each for each in book.trades if each.trade_id == name)
    whole, broken = (
        prepare_mixed([own.model_copy(update={"break_date": days})], np.zeros(1, dtype=int), context)
        for days in ((), (date(2026, 3, 2),))
    )
    expected = whole.values(scenarios, context.on_grid) * (book.grid < when("2026-03-02"))[:, None]
    assert np.allclose(broken.values(scenarios, context.on_grid), expected, rtol=1e-6, atol=1)
    assert broken.npv == pytest.approx(whole.npv)
