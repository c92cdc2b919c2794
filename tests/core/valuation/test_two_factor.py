"""The fast valuers under two-factor rates, against their reference pricers."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph.book.book import load_book
from cvagraph_core.trades.flows import Payments
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.linear import Compiled
from cvagraph_core.valuation.mixed import prepare_mixed
from tests.core.models.test_rate_model import PAIRS, TWO, job_of
from tests.jobs import DOLLAR, EUR_RATES, SHARE, USD_RATES, forward, option, swap, trade

STEPPED = TWO | {"vol": "1Y:0.008 5Y:0.011", "second_vol": "2Y:0.015 5Y:0.01"}
DOLLARS = USD_RATES | {"model": "hull-white-2f", "second_vol": 0.01, "second_reversion": 1.0}
CAP = {"notional": 1e7, "start": "2025-02-03", "maturity": "2027-02-03", "strike": 0.03}
FORWARD_START = {"start": "2025-02-03", "maturity": "2027-02-03"}


def valuers(trades, rows, grid="8x3M", mpor=None):
    job = job_of(trades, STEPPED, [*PAIRS, ("USD", "USD.2", -0.5)], (DOLLARS, DOLLAR, SHARE), grid=grid)
    book = load_book(job)
    context = Context(book.model, book.grid, 1, mpor=mpor)
    fast, plain = (prepare_mixed(book.trades, np.array(rows), context, plain) for plain in (False, True))
    return book, context, fast, plain


@pytest.mark.parametrize("last_row", [0, 5], ids=["few rows", "a shared basis"])
def test_trades_that_fix_on_the_grid_agree_on_every_path_and_so_do_their_parts(last_row):
    trades = [
        swap(),
        swap("DOLLARS", currency="USD", index="USD-FLAT-3M", maturity="2045-01-15"),
        forward(underlying="EURUSD", currency="USD", strike=1.1, notional=1e7),
        option("FX", underlying="EURUSD", currency="USD", strike=1.1, notional=1e7),
        option(),
        trade("cap", "CAP", index="EUR-FLAT-3M", **CAP | {"start": "2025-01-15", "maturity": "2027-01-15"}),
    ]
    book, context, fast, plain = valuers(trades, [last_row, 0, 0, 0, 0, 0], "4x3M")
    scenarios, dates = book.simulator(range(300)), context.on_grid
    values = plain.values(scenarios, dates)
    np.testing.assert_allclose(fast.values(scenarios, dates), values, atol=3e-7 * 1e7)
    weights = np.random.default_rng(1).random(values.shape) / values[0].size
    parts = [valuer.attribute(scenarios, dates, weights) for valuer in (fast, plain)]
    np.testing.assert_allclose(*parts, atol=1e-7 * 1e7)


def test_coupons_that_fix_between_dates_stay_within_the_noise_of_their_fixings():
    """A fixing half a month from a knot is unknown by about 1.3% × √(1/48) / 2, or 0.1%, for a quarter."""
    trades = [
        swap("TERM", **FORWARD_START),
        swap("OVERNIGHT", index="ESTR", payment_lag=2, **FORWARD_START),
        trade("cap", "CAP", index="EUR-FLAT-3M", **CAP),
        trade("floor", "FLOOR", index="ESTR", **CAP),
    ]
    book, context, fast, plain = valuers(trades, range(4), "8x1M", mpor=10 / 365)
    scenarios = book.simulator(range(256))
    for dates in context.schedules:
        gap = fast.values(scenarios, dates) - plain.values(scenarios, dates)
        assert gap.std(axis=-1).max() < 1e7 * 0.001 / 4
        assert np.abs(gap.mean(axis=-1)).max() < 4 * 1e7 * 0.001 / 4 / np.sqrt(256)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    vols=st.tuples(st.floats(0, 0.015), st.floats(0, 0.02)),
    reversions=st.tuples(st.floats(-0.01, 0.3), st.floats(0.02, 2)),
    correlation=st.floats(-1, 1),
    maturity=st.floats(0.5, 30),
)
def test_a_compiled_bond_is_the_models_whatever_the_parameters(vols, reversions, correlation, maturity):
    cells = dict(
        zip(("vol", "second_vol", "mean_reversion", "second_reversion"), vols + reversions, strict=True)
    )
    book = load_book(job_of([swap()], TWO | cells, [("EUR", "EUR.2", correlation)], (), grid="6x4Y"))
    context, scenarios = Context(book.model, book.grid, 1), book.simulator(range(64))
    pay = np.array([round(maturity * 365) / 365, 30.0])
    bonds = Compiled(
        [Payments("EUR", np.arange(2), pay, np.ones(2))], np.arange(2), context, np.full(2, np.inf)
    )
    times = context.on_grid.column
    expected = [scenarios.bond("EUR", times, each) * (times + 1e-6 < each) for each in pay]
    np.testing.assert_allclose(bonds.values(scenarios, context.on_grid), expected, rtol=1e-6, atol=1e-7)


def test_with_no_second_vol_a_path_is_worth_what_one_factor_makes_of_it():
    trades = [swap(**FORWARD_START), trade("cap", "CAP", index="EUR-FLAT-3M", **CAP)]
    two, one = (
        load_book(job_of(trades, rates, (), (), grid="8x3M"))
        for rates in (TWO | {"second_vol": 0}, EUR_RATES)
    )
    scenarios = two.simulator(range(64))
    own = [0, two.model.state.integral[0]]
    first_driver = SimpleNamespace(
        at=lambda times, wanted: scenarios.gaussian.at(times, [own[k] for k in wanted])
    )
    found = []
    for book, paths in ((two, scenarios), (one, replace(scenarios, model=one.model, gaussian=first_driver))):
        context = Context(book.model, book.grid, 1)
        found.append(prepare_mixed(book.trades, np.arange(2), context).values(paths, context.on_grid))
    np.testing.assert_allclose(*found, atol=1e-7 * 1e7)


def test_a_long_barrier_or_asian_is_said_to_be_approximate():
    asian = {"type": "asian", "observations": 4, "maturity": "2035-01-15"}
    barrier = {"type": "barrier", "barrier": 200, "knock": "up-and-out", "observations": 4}
    trades = [option("ASIAN") | asian, option("SHORT") | barrier, option("LONG") | asian | barrier]
    book = load_book(job_of(trades, TWO, PAIRS, (DOLLARS, DOLLAR, SHARE)))
    assert any("The values of ASIAN, LONG are approximate" in warning for warning in book.warnings)
