"""The schedule against worked cases, and dynamic margin against the moves that the paths then make."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.stats import norm

from cvagraph.book.book import load_book
from cvagraph_core.exposure.block import PreparedTrades, exposures
from cvagraph_core.exposure.initial_margin.schedule import net_margin, share_of_notional
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.valuation.dates import Context
from tests.core.credit.moving import HAZARDS, cds, spread_job
from tests.inflation import inflation_job, year_on_year, zero_coupon
from tests.jobs import (
    ALL_FACTORS,
    CORRELATIONS,
    EUR_RATES,
    SHARE,
    flat,
    forward,
    option,
    small_job,
    swap,
    trade,
)

Z = norm.ppf(0.99)
CSA = {"netting_set": "NS", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"}
DYNAMIC = [CSA | {"initial_margin": "dynamic"}]

# Synthetic trades: class, notional, years left and value. ORE 1.8.17 gives the same margins for them.
MIXED = [
    ("rates", 50e6, 1, 120e3),
    ("rates", 30e6, 3, -450e3),
    ("rates", 20e6, 12, 900e3),
    ("credit", 10e6, 1, 15e3),
    ("credit", 8e6, 4, -70e3),
    ("credit", 5e6, 7, 60e3),
    ("fx", 12e6, 1, -210e3),
    ("other", 3e6, 3, 140e3),
    ("other", 2e6, 1, -35e3),
]
SCHEDULES = {
    "mixed": (MIXED, 4_470_000, 2_808_680.16194, 1_788_000),
    "boundaries": ([("rates", 10e6, 2, 50e3), ("rates", 10e6, 5, -20e3)], 600_000, 456_000, 240_000),
    "all-negative": ([("rates", 10e6, 10, -300e3), ("fx", 5e6, 1, -40e3)], 700_000, 700_000, 700_000),
}
"""The trades, their gross margin, and what is collected and posted."""


def exposure_of(job, paths, plain=False):
    """Of the set NS on the job's grid. Collateral follows each flow, so that only market moves are left."""
    book = load_book(job.with_settings({"metrics": {"flows_in_margin_period": "returned"}}))
    csa, context = book.csas["NS"], Context.of(book.simulator, book.timing)
    prepared = PreparedTrades.of_set(csa, book.trades, replace(context, grid=book.grid), plain)
    return exposures([csa], [prepared], book.simulator(range(paths))).sets[0]


@pytest.mark.parametrize("name", SCHEDULES)
def test_the_schedule_gives_the_worked_cases(name):
    trades, gross, collected, posted = SCHEDULES[name]
    values = np.array([value for *_, value in trades])

    assert sum(size * share_of_notional(kind, years) for kind, size, years, _ in trades) == pytest.approx(
        gross
    )
    for own, expected in ((values, collected), (-values, posted)):
        assert net_margin(gross, own.sum(), own.clip(0).sum()) == pytest.approx(expected, rel=1e-11)


@settings(derandomize=True, max_examples=30)
@given(st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=5).map(np.array))
def test_netting_takes_off_at_most_three_fifths(values):
    assert 0.4 <= net_margin(1.0, values.sum(), values.clip(0).sum()) <= 1


SCHEDULED = {
    "swap": (swap(maturity="2031-01-15", notionals="2028-01-15:6e6"), [400e3, 400e3, 200e3, 120e3, 60e3, 0]),
    "dollars": (forward(underlying="USDEUR", strike=0.9, notional=1e6), [54e3] * 3 + [0] * 3),
    "shares": (option(), [150e3] * 3 + [0] * 3),
    "digital": (option(payoff="digital-call", notional=1e6), [150e3] * 3 + [0] * 3),
    "credit": (cds(underlying="BANK", maturity="2030-03-20"), [1e6, 500e3, 500e3, 200e3, 200e3, 0]),
}
"""Each with its margin today, and after half a year, 1½, 3½, 4½ and 6½ years, where forwards are spots."""


@pytest.mark.parametrize("name", SCHEDULED)
def test_a_trades_schedule_margin_follows_its_class_its_notional_and_its_remaining_life(name):
    row, expected = SCHEDULED[name]
    job = small_job(
        [row],
        {"grid": [f"{year}-07-15" for year in (2025, 2026, 2028, 2029, 2031)]},
        curves=[
            flat("EUR", 0.0),
            flat("USD", 0.0),
            flat("CPTY", 0.02, "hazard"),
            flat("BANK", 0.01, "hazard"),
        ],
        factors=[SHARE | {"vol": 1e-7}, ALL_FACTORS[2] | {"vol": 1e-7}],
        netting_sets=[CSA | {"initial_margin": "schedule"}],
    )
    assert exposure_of(job, 1).initial_margin[:, 0] == pytest.approx(expected, rel=1e-5)


def test_on_three_currencies_one_loss_in_a_hundred_exceeds_dynamic_margin_whatever_its_size():
    sterling = [EUR_RATES | {"factor": "GBP"}, {"factor": "GBPEUR", "model": "fx", "spot": 1.2, "vol": 0.12}]
    trades = [
        swap("EUR", maturity="2033-01-15"),
        swap("USD", currency="USD", index="SOFR", side="receive", fixed_rate=0.04, maturity="2032-01-15"),
        swap("GBP", currency="GBP", index="SONIA", notional=5e6, maturity="2031-01-15"),
        forward("DOLLARS", underlying="USDEUR", strike=0.88, notional=8e6, maturity="2031-01-15"),
        option("POUNDS", underlying="GBPEUR", strike=1.2, notional=1e7, side="short", maturity="2031-01-15"),
    ]
    job = small_job(
        trades,
        {"grid": "10x150D"},
        curves=[flat("EUR", 0.03), flat("USD", 0.04), flat("GBP", 0.04), flat("CPTY", 0.02, "hazard")],
        counterparties=[{"counterparty": "CPTY"}],
        factors=[*ALL_FACTORS[:3], *sterling],
        correlations=[*CORRELATIONS[:3], {"first": "USDEUR", "second": "GBPEUR", "correlation": 0.5}],
        netting_sets=DYNAMIC,
    )
    found = exposure_of(job, 8192)
    margin, move = found.initial_margin[1:], (found.value - found.margin_value)[1:]
    quartile = margin.argsort(axis=1).argsort(axis=1) * 4 // margin.shape[1]

    assert margin[quartile == 3].mean() > 1.5 * margin[quartile == 0].mean()
    for loss in (move, -move):
        for paths in (quartile >= 0, *(quartile == k for k in range(4))):
            assert 0.007 < np.mean(loss[paths] > margin[paths]) < 0.014


SEASONING = {"grid": ["2025-06-08", "2025-10-08", "2026-02-08", "2026-08-08", "2026-12-08"]}
"""No rate or price fixes in these margin periods. One that does is covered as if it moved to the end."""
REAL = {"notional": 1e7, "start": "2025-02-20", "maturity": "2028-02-20"}
TWO_FACTORS = EUR_RATES | {"model": "hull-white-2f", "second_vol": 0.012, "second_reversion": 0.6}
JUMPING = SHARE | {"model": "merton", "vol": 0.1, "jump_intensity": 100, "jump_mean": 0, "jump_vol": 0.02}


def usual(row, **tables):
    tables = {"factors": ALL_FACTORS, "correlations": CORRELATIONS} | tables
    return small_job([row], SEASONING, netting_sets=DYNAMIC, **tables)


JOBS = {
    "yearly fixings": lambda: usual(
        trade("swap", "T", side="pay", index="EURIBOR-12M", fixed_rate=0.03, **REAL)
    ),
    "overnight floor": lambda: usual(trade("floor", "T", index="SOFR", currency="USD", strike=0.05, **REAL)),
    "exercised swaption": lambda: usual(
        trade(
            "swaption",
            "T",
            index="EURIBOR-12M",
            payoff="payer",
            fixed_rate=0.02,
            exercises="2025-02-18",
            **REAL,
        )
    ),
    "average": lambda: usual(option(type="asian", strike=60, start="2025-01-16", observations=24)),
    "foreign equity swap": lambda: usual(
        trade("equity-swap", "T", underlying="U", currency="USD", fixed_rate=0.04, **REAL)
    ),
    "jumps": lambda: usual(forward(), factors=[JUMPING], correlations=[]),
    "two factors": lambda: usual(
        swap(), factors=[TWO_FACTORS], correlations=[{"first": "EUR", "second": "EUR.2", "correlation": -0.7}]
    ),
    "inflation": lambda: inflation_job([zero_coupon(), year_on_year()], SEASONING, netting_sets=DYNAMIC),
    "moving spread": lambda: spread_job([cds()], SEASONING, HAZARDS, netting_sets=DYNAMIC),
}


@pytest.mark.parametrize("name", JOBS)
def test_dynamic_margin_is_z_times_the_standard_deviation_of_the_move_that_follows(name):
    found = exposure_of(JOBS[name](), 4096)
    is_live = (found.value[1:] != 0) & (found.initial_margin[1:] > 0)  # no margin covers a name's default
    dates = list(zip((found.value - found.margin_value)[1:], found.initial_margin[1:], is_live, strict=True))
    ratios = [move[live].std() / np.sqrt(np.mean(margin[live] ** 2)) for move, margin, live in dates]

    assert Z * np.array(ratios) == pytest.approx(1, abs=5 / np.sqrt(2 * 4096))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"collateral": None, "initial_margin": "schedule"}, "until collateral is set"),
        ({"own_initial_margin_threshold": 5e7}, "until own_initial_margin is set"),
        ({"initial_margin": 1e6, "initial_margin_today": 2e6}, "schedule or dynamic"),
        ({"initial_margin": "dynamic", "margin_period": None}, "needs a time to cover"),
        (
            {"initial_margin": "schedule", "initial_margin_multiplier": 2},
            "until an initial margin is dynamic",
        ),
    ],
)
def test_a_term_that_would_have_no_effect_is_refused(cells, message):
    with pytest.raises(ValidationError, match=message):
        NettingSet(**CSA | cells)
