"""Two-factor Hull-White: its law, its names, and its limits."""

import numpy as np
import pytest
import QuantLib as ql

import cvagraph
from cvagraph.analytics.rerun import inputs_of
from cvagraph.book.book import load_book
from cvagraph_core.problems import InputError
from cvagraph_core.risk.shifts import Shift
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import METHODS
from tests.core.option_desk import OIL, assert_mean
from tests.jobs import (
    DOLLAR,
    EUR_RATES,
    SHARE,
    USD_RATES,
    option,
    small_job,
    swap,
    trade,
    values_today,
)

TWO = EUR_RATES | {"model": "hull-white-2f", "second_vol": 0.015, "second_reversion": 0.4}
PAIRS = [("EUR", "EUR.2", -0.6), ("EUR.2", "USDEUR", 0.3), ("EUR.2", "S", 0.2), ("USD", "USDEUR", 0.3)]
WATCHED = {"notional": 1, "underlying": "S", "strike": 100, "payoff": "call", "observations": 4}


def job_of(trades, rates=TWO, pairs=PAIRS, others=(USD_RATES, DOLLAR, SHARE), **simulation):
    correlations = [dict(zip(("first", "second", "correlation"), pair, strict=True)) for pair in pairs]
    return small_job(trades, simulation, factors=[rates, *others], correlations=correlations)


def problems_of(job):
    with pytest.raises(InputError) as refused:
        load_book(job)
    return refused.value.problems


@pytest.mark.parametrize("time", [3.3, 10.0])
def test_deflated_bonds_are_martingales(time):
    scenarios = load_book(job_of([swap()], grid="2x5Y", sampler="pseudo")).simulator(range(40_000))
    for currency, today in (("EUR", np.exp(-0.03 * 15)), ("USD", 0.9 * np.exp(-0.04 * 15))):
        assert_mean(scenarios.bond(currency, time, 15.0) * scenarios.cash(currency, time), today)


def quantlib_g2():
    today = ql.Date(15, 1, 2025)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    return ql.G2(curve, 0.03, 0.01, 0.4, 0.015, -0.6)


def test_bonds_are_quantlibs_on_every_path():
    scenarios, g2 = load_book(job_of([swap()])).simulator(range(16)), quantlib_g2()
    expected = [g2.discountBond(2.0, 9.0, state[:2].tolist()) for state in scenarios.state(2.0).T]
    np.testing.assert_allclose(scenarios.bond("EUR", 2.0, 9.0), expected, rtol=1e-10)


def test_a_swaps_exposure_is_that_of_both_drivers():
    """Until it starts, a swap of one period is worth its floating rate's excess: its EE is a bond put, as a
    caplet is."""
    one_period = swap(start="2027-01-15", maturity="2027-04-15", fixed_period="3M")
    book = load_book(job_of([one_period], grid="2x1Y", sampler="pseudo"))
    context, scenarios = Context(book.model, book.grid, 1), book.simulator(range(40_000))
    valuer = METHODS[book.methods[0]]().prepare(book.trades, np.zeros(1, dtype=int), context)
    exposure = np.maximum(valuer.values(scenarios, context.on_grid)[0, -1], 0) * scenarios.deflator(2.0)

    owed = 1 + 0.03 * 90 / 365
    put = quantlib_g2().discountBondOption(ql.Option.Put, 1 / owed, 2.0, 2 + 90 / 365)
    assert_mean(exposure, 1e7 * owed * put)
    terms = {name: one_period[name] for name in ("notional", "start", "maturity", "index")}
    caplet = load_book(job_of([trade("cap", "T", strike=0.03, **terms)]))
    assert values_today(caplet) == pytest.approx([1e7 * owed * put], rel=1e-9)


def test_a_swap_has_a_vega_to_each_driver_and_to_their_correlation(client, tmp_path):
    job = job_of([swap()], pairs=[("EUR", "EUR.2", 0.3)], others=(), grid="5x1Y", paths=256)
    table = cvagraph.risk(job, tmp_path / "run", client, only=["vol", "correlation"]).table("sensitivities")
    assert set(table.loc[table["cva_i"] > 0, "name"]) == {"EUR", "EUR.2", "EUR/EUR.2"}


def test_a_shift_moves_the_driver_that_it_names():
    shifts = [
        Shift(risk="vol", name="EUR.2", relative=1),
        Shift(risk="correlation", name="S/EUR.2", absolute=0.1),
    ]
    state = inputs_of(load_book(job_of([swap()]))).shifted(shifts).model.state
    assert [driver.vol.values[0] for driver in state.drivers] == [0.01, 0.03, 0.012, 0.1, 0.3]
    assert state.correlation[1] == pytest.approx([-0.6, 1, 0, 0.3, 0.3])


def test_each_driver_has_its_own_real_world_drift():
    rates = TWO | {"drift": 0.001, "second_drift": -0.004}
    scenarios = load_book(job_of([swap()], rates)).simulator(range(4))
    moved = scenarios.under_real_world().level("EUR", 3.0) - scenarios.level("EUR", 3.0)
    np.testing.assert_allclose(moved, 0.001 * -np.expm1(-0.09) / 0.03 - 0.004 * -np.expm1(-1.2) / 0.4)


@pytest.mark.parametrize(
    "row",
    [
        swap(index="ESTR", start="2025-02-03", payment_lag=20),
        trade("asian", "T", **WATCHED),
        option(underlying="OIL"),
        option(),
        trade("barrier", "T", barrier=150, knock="up-and-out", **WATCHED),
        trade("cds", "T", underlying="BANK", notional=1e6, fixed_rate=0.01),
        option(exercises=4, payoff="put", method="sgbm", training_paths=8192),
    ],
    ids=lambda row: row["type"],
)
def test_two_drivers_that_revert_alike_price_as_one(row):
    """Vols of 3% and 4% with no correlation make one of 5%."""
    others, found = (SHARE, SHARE | OIL | {"factor": "OIL"}), []
    split = TWO | {"vol": 0.03, "second_vol": 0.04, "second_reversion": 0.03}
    for rates in (EUR_RATES | {"vol": 0.05}, split):
        book = load_book(job_of([row], rates, (), others, sampler="pseudo"))
        pricer = METHODS[book.methods[0]]().reference_pricer(
            book.trades[0], Context(book.model, book.grid, 1)
        )
        scenarios = book.simulator(range(8192))
        found.append(np.abs(pricer(scenarios, 1.2, 1.2)) * scenarios.deflator(1.2))
    assert_mean(found[1] - found[0], 0.0)


@pytest.mark.parametrize(
    ("changes", "column"),
    [
        ({"rates": TWO | {"second_vol": 1.5}}, "second_vol"),
        ({"others": (USD_RATES, DOLLAR, SHARE, SHARE | {"factor": "EUR.2"})}, "factor"),
        ({"rates": EUR_RATES, "pairs": PAIRS[:1]}, "second"),
    ],
)
def test_a_mistake_about_a_second_driver_is_one_problem(changes, column):
    assert [problem.column for problem in problems_of(job_of([swap()], **changes))] == [column]


def test_early_exercise_by_the_cosine_method_is_refused_with_the_one_to_use():
    (problem,) = problems_of(job_of([option(exercises=4, method="cos")]))
    assert "that of EUR has several drivers. Empty the cell to use sgbm" in problem.message
