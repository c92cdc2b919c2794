"""Credit spreads that follow a `cir` factor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph.book.book import load_book
from cvagraph_core.models.square_root import SquareRoot
from cvagraph_core.problems import InputError
from cvagraph_core.valuation.credit import default_times
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.mixed import prepare_mixed
from tests.core.credit.moving import (
    ACME,
    HAZARDS,
    SHARED,
    bought_protection,
    cds,
    exact_paths,
    index,
    spread_job,
)
from tests.jobs import values_today

SHOCKS = [{"shock": "CRASH", "names": "POOL", "intensity": 0.002}]
BOOK = [cds(), cds("SOLD", side="short", underlying="HIGH", currency="USD", start="2024-11-20"), index()]


def warnings_of(job):
    return " ".join(load_book(job.with_settings({"market": {"assume": []}})).warnings)


def test_a_cds_has_the_exposure_of_an_intensity_that_is_sampled_exactly(run_job):
    """Half its dates lie between those of the simulation, as do the margin calls."""
    sets = [
        {"netting_set": "OPEN", "counterparty": "CPTY"},
        {"netting_set": "CSA", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"},
    ]
    trades = [cds(name, netting_set=name) for name in ("OPEN", "CSA")]
    job = spread_job(
        trades, {"paths": 32768, "grid": ["2025-09-01", "2026-09-01", "2027-09-01", "2028-09-01"]}
    )
    run = run_job(job.with_tables(factors=[ACME], netting_sets=sets))
    profiles = run.table("profiles").query("time > 0")
    times = np.unique(profiles["time"])
    levels, alive = exact_paths(np.column_stack([times - 14 / 365, times]).ravel(), 40_000)
    open_ee, margined_ee = [], []
    for k, time in enumerate(times):
        called, value = (
            bought_protection(time - 14 / 365, levels[2 * k]),
            bought_protection(time, levels[2 * k + 1]),
        )
        defaulted = (alive[2 * k] - alive[2 * k + 1]) * np.maximum(-called, 0)
        open_ee.append(np.mean(alive[2 * k + 1] * np.maximum(value, 0)))
        margined_ee.append(np.mean(alive[2 * k + 1] * np.maximum(value - called, 0) + defaulted))
    np.testing.assert_allclose(profiles.query("netting_set == 'OPEN'")["ee"], open_ee, rtol=0.02)
    np.testing.assert_allclose(profiles.query("netting_set == 'CSA'")["ee"], margined_ee, rtol=0.04)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.05, 1.5), st.floats(0.03, 0.4), st.floats(0.05, 0.95))
def test_a_bridge_keeps_the_mean_whether_or_not_the_factor_can_reach_zero(speed, vol, elapsed):
    law, random, start = SquareRoot(speed, 0.02, vol), np.random.default_rng(1), np.full(20_000, 0.01)
    scale = vol**2 * (1 - np.exp(-speed)) / (4 * speed)
    end = scale * random.noncentral_chisquare(law.degrees, start * np.exp(-speed) / scale)
    between = law.bridge(start, end, elapsed, 1.0, random.standard_normal(len(start)))
    expected = 0.02 - 0.01 * np.exp(-speed * elapsed)
    assert abs(between.mean() - expected) < 4 * between.std() / np.sqrt(len(start))


def test_every_name_survives_as_its_curve_says_and_its_survival_to_come_is_a_martingale():
    book = load_book(spread_job(BOOK, {"grid": "5x1Y"}, shocks=SHOCKS))
    scenarios, names = book.simulator(range(32768)), ["ACME", "LOW", "HIGH"]
    defaults = default_times(book.model.defaults.among(names), scenarios)
    for name, default in zip(names, defaults, strict=True):
        spread, hazard = book.model.spreads[name], HAZARDS[name]
        for time in (0.4, 2.0, 3.7):
            constant, loading = spread.exponent(time, 5.0)
            onward = np.exp(constant - loading * spread.factor.bridged(scenarios, time) - hazard * (5 - time))
            for sample, term in (((default > time) * 1.0, time), ((default > time) * onward, 5.0)):
                assert abs(sample.mean() - np.exp(-hazard * term)) < 3 * sample.std() / np.sqrt(len(sample))


def test_names_that_share_a_factor_move_in_proportion_to_their_hazards():
    spreads = load_book(spread_job(BOOK)).model.spreads
    assert spreads["HIGH"].scale / spreads["LOW"].scale == pytest.approx(0.08 / 0.006)
    assert (spreads["ACME"].scale, "STILL" in spreads) == (1.0, False)


def test_the_compiled_values_are_those_of_the_pools_pricer_and_todays_do_not_depend_on_the_factor():
    book = load_book(spread_job(BOOK, {"grid": "11x6M"}, shocks=SHOCKS))
    context, scenarios = Context.of(book.simulator, book.timing, 14 / 365), book.simulator(range(128))
    fast, plain = (prepare_mixed(book.trades, np.arange(3), context, each) for each in (False, True))
    assert book.methods == ["cds", "cds", "index-cds"]
    for dates in context.schedules:
        values = plain.values(scenarios, dates)
        np.testing.assert_allclose(fast.values(scenarios, dates), values, atol=2.0)
        weights = np.ones(values.shape, dtype=np.float32)
        np.testing.assert_allclose(fast.attribute(scenarios, dates, weights), values.sum(axis=(1, 2)), 1e-5)
    fixed = load_book(book.job.with_settings({"market": {"moving_spreads": False}}))
    np.testing.assert_allclose(fast.npv, values_today(fixed), atol=1e-4)


def test_the_warning_of_fixed_spreads_names_only_what_cannot_move():
    assert "The spreads of STILL cannot move" in warnings_of(spread_job(BOOK))
    assert "cannot move" not in warnings_of(spread_job(BOOK[:2]))


def test_a_factor_far_above_the_curve_draws_a_warning():
    assert "below zero" not in warnings_of(spread_job(BOOK))
    assert "intensity of ACME is below zero" in warnings_of(
        spread_job(BOOK, hazards=HAZARDS | {"ACME": 0.005})
    )


def test_a_tranche_on_moving_spreads_is_refused_unless_the_job_accepts_fixed_ones():
    job = spread_job([cds("T", "tranche", underlying="POOL", attachment=0.2, detachment=0.4)])
    assert load_book(job).methods == ["credit"]
    with pytest.raises(InputError, match="a tranche can be priced only on today's"):
        warnings_of(job)


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ({"names": "HGIH"}, 'names: "HGIH" is unknown. Did you mean "HIGH"'),
        ({"names": "STILL; LOW"}, '"LOW" already follows MARKET'),
        ({"factor": "POOL", "names": None}, '"HIGH" already follows MARKET'),
    ],
)
def test_a_name_must_exist_and_follow_one_factor(factor, message):
    with pytest.raises(InputError, match=message):
        load_book(spread_job([cds()], factors=[SHARED, SHARED | {"factor": "OTHER"} | factor]))


def test_a_counterparty_whose_proxy_moves_is_told_that_its_default_does_not():
    rows = [{"counterparty": "CPTY"}, {"counterparty": "SMALL", "proxy": "ACME"}]
    job = spread_job(BOOK, counterparties=rows, netting_sets=[{"netting_set": "NS", "counterparty": "SMALL"}])
    assert "The spreads of SMALL follow a shared cir factor" in warnings_of(job)
