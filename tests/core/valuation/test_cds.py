import numpy as np
import pytest

from cvagraph.book.book import load_book
from cvagraph_core.valuation.cds import CompiledCds
from cvagraph_core.valuation.dates import Context, Timing
from tests.core.credit.chain import overlapping
from tests.core.credit.jobs import pool_job, protection
from tests.core.models.test_rate_model import job_of
from tests.jobs import ALL_FACTORS, CORRELATIONS, DOLLAR, EUR_RATES

NOTIONAL = 1e6
TRADES = [
    protection("cds", "PLAIN", underlying="N0"),
    protection("cds", "SEASONED", underlying="N2", start="2023-09-20", maturity="2026-06-20", side="short"),
    protection("cds", "FORWARD", underlying="N3", start="2025-08-20", fixed_period="6M", recovery=0.1),
    protection("cds", "LONG", underlying="N0", maturity="2041-03-20", fixed_day_count="30/360"),
    protection("cds", "DOLLARS", underlying="N4", currency="USD"),
    protection("cds", "ENDS TODAY", underlying="N2", start="2024-10-15", maturity="2025-01-15"),
    protection("cds", "MATURED", underlying="N2", start="2023-10-15", maturity="2024-10-15"),
]
APART = np.arange(len(TRADES))


def book_and_context(timing=None, **tables):
    tables = tables or {"factors": ALL_FACTORS, "correlations": CORRELATIONS}
    book = load_book(pool_job(overlapping(), TRADES, **tables))
    return book, Context(book.model, book.grid, 1, timing or Timing(), mpor=14 / 365)


def assert_agrees_with_the_pool_pricer(book, context, scenarios):
    fast = CompiledCds().prepare(book.trades, APART, context)
    plain = CompiledCds().prepare_plain(book.trades, APART, context)
    np.testing.assert_allclose(fast.npv, plain.npv, rtol=0, atol=1e-12 * NOTIONAL)
    for dates in context.schedules:
        found, expected = fast.values(scenarios, dates), plain.values(scenarios, dates)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * NOTIONAL)


@pytest.mark.parametrize("timing", [Timing(), Timing(flows_included=True), Timing(flows_returned=True)])
def test_values_are_the_pool_pricers_on_every_path(timing):
    book, context = book_and_context(timing)
    assert set(book.methods) == {"cds"}
    assert_agrees_with_the_pool_pricer(book, context, book.simulator(range(64)))


@pytest.mark.parametrize("rates", [[], [EUR_RATES | {"drift": 0.005}]])
def test_they_are_also_under_deterministic_rates_and_real_world_drifts(rates):
    book, context = book_and_context(factors=[*rates, DOLLAR | {"drift": 0.05}])
    assert_agrees_with_the_pool_pricer(book, context, book.simulator(range(64)).under_real_world())


def test_rows_net_and_weights_are_attributed_as_trade_by_trade():
    (book, context), rows = book_and_context(), APART % 2
    scenarios, dates = book.simulator(range(64)), context.on_grid
    fast = CompiledCds().prepare(book.trades, rows, context)
    plain = CompiledCds().prepare_plain(book.trades, rows, context)
    expected = plain.values(scenarios, dates)
    np.testing.assert_allclose(fast.values(scenarios, dates), expected, atol=2e-7 * NOTIONAL)
    weights = np.random.default_rng(1).random(expected.shape, dtype=np.float32) / 64
    np.testing.assert_allclose(
        fast.attribute(scenarios, dates, weights), plain.attribute(scenarios, dates, weights), atol=1e-3
    )


def test_a_trade_is_worth_the_same_in_any_company_and_block():
    book, context = book_and_context()
    together = CompiledCds().prepare(book.trades, APART, context)
    alone = CompiledCds().prepare(book.trades[:1], APART[:1], context)
    np.testing.assert_array_max_ulp(
        alone.values(book.simulator(range(32, 64)), context.on_grid)[0],
        together.values(book.simulator(range(64)), context.on_grid)[0, :, 32:],
    )


def test_rates_with_several_drivers_leave_it_to_the_pool_method():
    assert load_book(job_of([protection("cds", "CDS", underlying="BANK")])).methods == ["credit"]
