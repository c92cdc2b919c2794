"""Inflation on the paths: fast against plain, martingales, and the convexity of a ratio of prints."""

from datetime import date
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from cvagraph.book.book import load_book
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.mixed import prepare_mixed, reference_pricer
from tests.inflation import FACTORS, HICP, PAIRS, QUOTES, inflation_job, year_on_year, zero_coupon
from tests.jobs import AS_OF, DOLLAR, EUR_RATES, values_today

US = {"index": "USCPI", "currency": "USD"}
TRADES = [
    zero_coupon("new", maturity="2050-01-15"),
    zero_coupon("seasoned", start="2021-06-21", maturity="2028-06-21", side="receive"),
    zero_coupon("forward", start="2027-03-10", maturity="2037-03-10", **US),
    zero_coupon("foreign", start="2023-08-25", maturity="2043-08-25", break_date="2033-01-01", **US),
    year_on_year("yearly", start="2024-04-02", maturity="2039-04-02"),
    year_on_year("half-yearly", start="2024-09-20", maturity="2031-09-20", fixed_period="6M", **US),
    {"trade_id": "linker", "netting_set": "NS", "type": "legs"},
]
LINKER = {"trade_id": "linker", "type": "cpi", "side": "receive", "currency": "EUR", "notional": 1e7}
LINKER |= {"index": "EUHICPXT", "start": "2022-07-25", "maturity": "2040-07-25", "period": "1Y", "rate": 0.01}
LINKER |= {"final_payment": "indexed", "cpi_interpolation": "linear"}
TWO_FACTORS = EUR_RATES | {"model": "hull-white-2f", "second_vol": 0.008, "second_reversion": 0.7}
MODELS = {
    "one-factor rates": FACTORS,
    "two-factor rates": [TWO_FACTORS, *FACTORS[1:]],
    "fixed rates": FACTORS[2:],
    "fixed inflation": FACTORS[:3],
}


@cache
def world(name):
    grid = {"grid": "1x20D, 2x14M, 3x6Y"}
    book = load_book(inflation_job(TRADES, grid, legs=[LINKER], factors=MODELS[name]))
    return book, Context(book.model, book.grid, 1, Timing(), 14 / 365)


@pytest.mark.parametrize("name", MODELS)
def test_the_fast_valuer_gives_the_reference_pricers_values_and_its_own_transpose(name):
    (book, context), rows = world(name), np.arange(len(TRADES)) % 3
    scenarios = book.simulator(range(130))
    fast, plain = (prepare_mixed(book.trades, rows, context, is_plain) for is_plain in (False, True))
    assert fast.npv == pytest.approx(plain.npv, abs=1e-5)
    found, expected = (each.values(scenarios, context.on_calls) for each in (fast, plain))
    assert found == pytest.approx(expected, rel=1e-6, abs=2.0)
    weights = np.random.default_rng(0).random(found.shape, dtype=np.float32) / found[0].size
    by_trade = [each.attribute(scenarios, context.on_calls, weights) for each in (fast, plain)]
    assert by_trade[0] == pytest.approx(by_trade[1], rel=1e-5, abs=1.0)


@pytest.mark.parametrize("name", ["one-factor rates", "two-factor rates"])
def test_the_deflated_value_of_the_flows_still_to_come_is_a_martingale(name):
    book, context = world(name)
    scenarios, today = book.simulator(range(2048)), book.simulator(range(1))
    values = prepare_mixed(book.trades, np.arange(len(TRADES)), context).values(scenarios, context.on_grid)
    for trade, deflated in zip(book.trades, values * scenarios.deflator(book.grid[:, None]), strict=True):
        pricer = reference_pricer(METHODS["linear"](), trade, context)
        for samples, cutoff in list(zip(deflated, context.on_grid.cutoffs, strict=True))[::2]:
            error = samples.std() / np.sqrt(len(samples))
            assert abs(samples.mean() - pricer(today, 0.0, cutoff)[0]) <= 3 * error + 1.0


def test_the_deflated_level_of_a_foreign_index_is_worth_its_forward():
    book = world("one-factor rates")[0]
    scenarios, time = book.simulator(range(2048)), 10.0
    samples = scenarios.level("USCPI", time) * scenarios.cash("USD", time)
    prints = book.market.inflation["USCPI"].levels(np.array([779, 780]))  # published around 2035-01-13
    forward = np.interp(1, [0, 31], prints)
    assert samples.mean() == pytest.approx(0.9 * np.exp(-0.4) * forward, abs=3 * samples.std() / 45)


def convexity(start, end, pay, nominal=(0.01, 0.03)):
    """The logarithm of E[I(end) / I(start)] over the ratio of the forwards, for payment at `pay`.

    Under the measure of a payment at T, the forward of a print is lognormal. Its vol is the index's plus
    the real bond's less the nominal bond's, and those are integrated here.
    """
    times = (np.arange(20_000) + 0.5) / 20_000 * start

    def bond(vol, reversion, maturity):
        return -vol * (1 - np.exp(-reversion * (maturity - times))) / reversion

    def vols(fixing):
        real = bond(HICP["real_vol"], HICP["mean_reversion"], fixing)
        return np.array([-bond(*nominal, fixing), HICP["vol"] + 0 * times, real])

    a, b, c = (
        PAIRS[pair] for pair in [("EUR", "EUHICPXT"), ("EUR", "EUHICPXT.2"), ("EUHICPXT", "EUHICPXT.2")]
    )
    wait = np.outer([1, 0, 0], bond(*nominal, pay) - bond(*nominal, pay - end + start))
    correlation = np.array([[1, a, b], [a, 1, c], [b, c, 1]])
    return start * np.einsum("it,ij,jt->t", vols(start), correlation, vols(start) - vols(end) - wait).mean()


def test_a_year_on_year_coupon_has_the_convexity_of_the_closed_form():
    coupon = year_on_year(start="2034-01-15", maturity="2035-01-15", fixed_rate=0.0)
    with_vols, without = (
        values_today(load_book(inflation_job([coupon], factors=factors)))[0]
        for factors in ([EUR_RATES, HICP], [EUR_RATES])
    )
    start, end, pay = (
        (date(*day) - AS_OF).days / 365 for day in [(2033, 11, 18), (2034, 11, 18), (2035, 1, 15)]
    )
    notional = 1e7 * np.exp(-0.03 * pay)
    found = np.log((with_vols + notional) / (without + notional))
    assert found == pytest.approx(convexity(start, end, pay), rel=1e-6)
    assert abs(found) > 1e-4


def test_the_exposure_of_a_zero_coupon_swap_at_its_end_is_blacks_on_the_index():
    """With fixed nominal rates, Var log I is that of the index's driver less the real rate's integral."""
    swap = zero_coupon(fixed_rate=QUOTES["10Y"])
    book = load_book(inflation_job([swap], {"grid": [date(2035, 1, 1)]}, factors=[DOLLAR, HICP]))
    context, scenarios = Context.of(book.simulator, book.timing), book.simulator(range(4096))
    values = prepare_mixed(book.trades, np.zeros(1, dtype=int), context).values(scenarios, context.on_grid)
    exposure = np.maximum(values[0, 1], 0) * scenarios.deflator(book.grid[1])

    def squared_vol(left):
        real = HICP["real_vol"] * -np.expm1(-0.06 * left) / 0.06
        return HICP["vol"] ** 2 + real**2 + 2 * 0.2 * HICP["vol"] * real

    total_vol = np.sqrt(quad(squared_vol, 0, (date(2034, 11, 18) - AS_OF).days / 365)[0])
    forward = 1e7 * (1 + QUOTES["10Y"]) ** 10 * np.exp(-0.03 * 3652 / 365)
    assert exposure.mean() == pytest.approx(forward * (2 * ndtr(total_vol / 2) - 1), abs=exposure.std() / 64)
