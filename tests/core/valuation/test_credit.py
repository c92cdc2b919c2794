from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from cvagraph.book.book import load_book
from cvagraph_core.problems import InputError
from cvagraph_core.valuation.credit import CreditRecursion, default_times
from cvagraph_core.valuation.dates import Context, Dates, Timing
from tests.core.credit.chain import DayByDay, overlapping
from tests.core.credit.jobs import pool_job, protection, tranche
from tests.jobs import ALL_FACTORS, CORRELATIONS, flat, small_job

QUOTES = {"1Y": 0.008, "3Y": 0.012, "5Y": 0.019, "10Y": 0.021}
CURVES = [
    {"curve": "EUR", "kind": "zero", "tenor": "1Y", "quote": -0.005},
    {"curve": "EUR", "kind": "zero", "tenor": "10Y", "quote": 0.03},
    *({"curve": "BANK", "kind": "cds", "tenor": tenor, "quote": quote} for tenor, quote in QUOTES.items()),
    flat("CPTY", 0.02, "hazard"),
]


def prepared(job, timing=None):
    book = load_book(job)
    context = Context(book.model, book.grid, 1, timing or Timing())
    return book, context, CreditRecursion().prepare(book.trades, np.arange(len(book.trades)), context)


def cds(trade_id="CDS", **cells):
    return protection("cds", trade_id, **{"underlying": "BANK"} | cells)


@pytest.mark.parametrize("recovery", [0.4, 0.15])
def test_a_cds_reprices_the_quotes_of_its_curve(recovery):
    trades = [cds(t, maturity=f"{2025 + int(t[:-1])}-01-15", fixed_rate=quote) for t, quote in QUOTES.items()]
    names = [{"counterparty": "CPTY"}, {"counterparty": "BANK", "recovery": recovery}]
    valuer = prepared(small_job(trades, curves=CURVES, counterparties=names))[2]
    np.testing.assert_allclose(valuer.npv / 1e6, 0, atol=1e-13)


@pytest.mark.parametrize(
    ("start", "side", "period", "day_count"),
    [
        ("2025-01-15", "long", "3M", "ACT/360"),
        ("2023-09-20", "short", "3M", "ACT/360"),
        ("2026-03-20", "long", "6M", "ACT/365F"),
    ],
)
def test_a_cds_agrees_with_quantlib(start, side, period, day_count):
    terms = {"start": start, "side": side, "fixed_period": period, "fixed_day_count": day_count}
    book, _, valuer = prepared(small_job([cds(maturity="2031-06-20", recovery=0.3, **terms)], curves=CURVES))
    today, calendar = ql.Date(15, 1, 2025), ql.NullCalendar()

    def steps(curve):
        rates = np.diff(-curve.logs, prepend=0) / np.diff(curve.times, prepend=0)
        days = [today + round(365 * time) for time in (0, *curve.times)]
        return days, [rates[0], *rates], ql.Actual365Fixed()

    rates = ql.YieldTermStructureHandle(ql.ForwardCurve(*steps(book.market.discount["EUR"])))
    survival = ql.HazardRateCurve(*steps(book.market.survival["BANK"]))
    dates = ql.MakeSchedule(
        ql.Date(start, "%Y-%m-%d"), ql.Date(20, 6, 2031), ql.Period(period), calendar=calendar
    )
    count = ql.Actual360() if day_count == "ACT/360" else ql.Actual365Fixed()
    direction = ql.Protection.Buyer if side == "long" else ql.Protection.Seller
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        swap = ql.CreditDefaultSwap(
            direction,
            1e6,
            0.05,
            dates,
            ql.Unadjusted,
            count,
            True,
            True,
            dates[0],
            ql.FaceValueClaim(),
            count,
            False,
        )
        swap.setPricingEngine(
            ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(survival), 0.3, rates)
        )
        assert valuer.npv[0] == pytest.approx(swap.NPV(), abs=1e-10 * 1e6)


def test_tranches_add_up_to_the_index_and_the_index_to_its_names():
    chain, points = overlapping(), [0, 0.1, 0.3, 0.75, 1]
    slices = [tranche(f"T{k}", attachment=points[k], detachment=points[k + 1]) for k in range(4)]
    names = [cds(f"N{k}", underlying=f"N{k}", notional=2e5) for k in range(5)]
    job = pool_job(chain, [protection("index-cds", "INDEX"), *slices, *names], factors=ALL_FACTORS)
    book, context, valuer = prepared(job)
    values = valuer.values(book.simulator(range(300)), context.on_grid)
    assert np.ptp(values[0, 3]) > 1e4
    np.testing.assert_allclose(values[1:5].sum(axis=0), values[0], atol=1e-7)
    np.testing.assert_allclose(values[5:].sum(axis=0), values[0], atol=1e-7)


def test_an_index_with_a_defaulted_name_is_the_index_of_the_rest():
    def index(notional, gone):
        members = [{"pool": "P", "name": name} for name in ("N0", "N2", "N3")] + gone
        return prepared(
            pool_job(overlapping(), [protection("index-cds", "I", notional=notional)], pools=members)
        )[2].npv

    gone = [{"pool": "P", "name": "GONE", "recovery": 0.08625, "defaulted": "yes"}]
    assert index(4e6, gone) == pytest.approx(index(3e6, []), rel=1e-12)


def test_a_tranche_on_a_path_is_worth_what_daily_induction_on_the_chain_gives():
    chain = overlapping()
    book, _, valuer = prepared(pool_job(chain, [tranche(side="short")]))
    scenarios, days = book.simulator(range(400)), np.array([0, 45, 90, 400, 729, 730])
    values = valuer.values(scenarios, Dates(days / 365, Timing().cutoff(days / 365)))[0]
    fallen = default_times(chain.pool().copula, scenarios) <= days[:, None, None] / 365
    expected = -1e6 * DayByDay(chain, 0.1, 0.7, 0.05).values[days[:, None], 2 ** np.arange(5) @ fallen]
    # The mid-point rule is of second order in a quarter's hazard and interest.
    np.testing.assert_allclose(values, expected, atol=5e-5 * 1e6)


def test_the_reference_pricer_agrees_on_the_grid_and_takes_a_time_on_each_path():
    trades = [tranche(currency="USD", start="2024-03-20"), cds(underlying="N3", side="short")]
    book, context, valuer = prepared(
        pool_job(overlapping(), trades, factors=ALL_FACTORS, correlations=CORRELATIONS)
    )
    scenarios, paths = book.simulator(range(200)), np.arange(200)
    values, date = valuer.values(scenarios, context.on_grid), paths % len(book.grid)
    np.testing.assert_allclose(values[:, 0, 0], valuer.npv, rtol=1e-12)
    for trade, expected in zip(book.trades, values, strict=True):
        found = CreditRecursion().reference_pricer(trade, context)(
            scenarios, book.grid[date], context.on_grid.cutoffs[date]
        )
        np.testing.assert_allclose(found, expected[date, paths], atol=1e-6)


def test_forward_starting_protection_is_a_martingale_under_random_rates_and_exchange_rates():
    trades = [tranche(currency="USD", start="2026-01-15", maturity="2030-01-15")]
    job = pool_job(
        overlapping(), trades, {"sampler": "pseudo"}, factors=ALL_FACTORS, correlations=CORRELATIONS
    )
    book, _, valuer = prepared(job)
    scenarios, time = book.simulator(range(20_000)), np.array([1.0])
    deflated = valuer.values(scenarios, Dates(time, time))[0, 0] * scenarios.deflator(1.0)
    assert deflated.mean() == pytest.approx(valuer.npv[0], abs=4 * deflated.std() / 20_000**0.5)


def test_a_premium_paid_on_a_date_counts_only_if_such_flows_are_included():
    job = small_job(
        [cds(start="2024-10-15"), cds("LAST", start="2024-10-15", maturity="2025-01-15")], curves=CURVES
    )
    included, excluded = (prepared(job, Timing(flows_included=each))[2].npv for each in (True, False))
    np.testing.assert_allclose(excluded - included, 1e6 * 0.05 * 92 / 360)
    assert excluded[1] == 0


def test_flows_before_a_later_cutoff_are_left_out():
    book, _, valuer = prepared(
        small_job([cds(), cds("LATER", start="2025-04-15")], curves=CURVES, factors=[])
    )
    whole, later = valuer.values(
        book.simulator(range(1)), Dates(np.zeros(1), Timing().cutoff(np.array([90 / 365])))
    )
    assert whole == pytest.approx(later, abs=1e-3)


@pytest.mark.parametrize("method", ["polynomial", "probit"])
def test_regression_is_close_to_the_recursion_and_falls_back_on_it_in_rare_states(method):
    terms = {"maturity": "2026-01-15", "fixed_period": "6M"}
    fitted = terms | {"method": method}
    trades = [
        tranche("EXACT", **terms),
        tranche("FITTED", **fitted),
        tranche("RARE", **fitted, fewest_visits=10**6),
    ]
    book, context, valuer = prepared(pool_job(overlapping(), trades))
    exact, regressed, rare = valuer.values(book.simulator(range(2000)), context.on_grid)
    np.testing.assert_allclose(rare, exact, atol=1e-6)
    # A payoff lies within the tranche's width, and most paths are in states with thousands of visits.
    assert 0 < np.abs(regressed - exact)[1:4].mean() < 0.6e6 / 2 / 10_000**0.5


@pytest.mark.parametrize(
    ("trade", "changes", "words"),
    [
        (tranche(underlying="Q"), {}, "List its names in the pools table"),
        (cds(underlying="N00"), {}, 'Did you mean "N0"'),
        (cds(underlying="P"), {}, "index-cds"),
        (tranche(detachment=0.1), {}, "detachment: must be above"),
        (tranche(attachment=3, detachment=7), {}, "3%"),
        (tranche(degree=2), {}, "degree: has no effect"),
        (tranche(), {"recoveries": [0.4, 0.412345, 0.4, 0.4, 0.4]}, "Round them"),
    ],
)
def test_a_bad_credit_trade_is_refused_with_its_remedy(trade, changes, words):
    with pytest.raises(InputError, match=words):
        load_book(pool_job(replace(overlapping(), **changes), [trade]))


def test_a_refused_pool_row_causes_no_second_complaint_about_its_trades():
    with pytest.raises(InputError) as refusal:
        load_book(pool_job(overlapping(), [tranche()], pools=[{"pool": "P", "name": "N2", "recovery": 40}]))
    assert [problem.column for problem in refusal.value.problems] == ["recovery"]
