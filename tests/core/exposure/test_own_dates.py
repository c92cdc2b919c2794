"""The choice of a set's dates, and the margin calls that are inferred between them."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cvagraph.book.book import load_book
from cvagraph_core.exposure.csa import Csa, SetValues
from cvagraph_core.exposure.csa_adjoint import on_margin_call
from cvagraph_core.exposure.dates import ExposureDates, as_arrays, from_arrays
from cvagraph_core.exposure.infill import exposure_dates
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.exposure.own_dates import chosen_times
from cvagraph_core.exposure.proxy import proxies
from cvagraph_core.valuation.dates import Timing
from tests.jobs import SHARE, forward, small_job
from tests.routes.cases import day

FORWARDS = st.lists(
    st.tuples(st.integers(0, 900), st.sampled_from(["long", "short"])), min_size=1, max_size=30
)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(FORWARDS, st.integers(0, 30), st.sampled_from([8, 400]), st.sampled_from(["exclude", "include"]))
@example([(89, "long")], 1, 8, "exclude")
def test_whatever_the_dates_they_stand_for_the_whole_of_the_proxy(forwards, mpor, most, flows):
    trades = [
        forward(f"F{k}", maturity=day(end), side=side, calendar="none")
        for k, (end, side) in enumerate(forwards)
    ]
    csa = {"collateral": "two-way", "margin_period": f"{mpor}D"} if mpor else {}
    sets = [{"netting_set": "NS", "counterparty": "CPTY", **csa}]
    book = load_book(
        small_job(trades, {"grid": None}, {"flows_on_date": flows}, netting_sets=sets, factors=[SHARE])
    )
    (proxy,) = proxies([book.csas["NS"]], [book.trades], book.requirements, book.model)
    times = chosen_times(proxy, book.grid, most)
    (dates,) = from_arrays(as_arrays([exposure_dates(proxy, times, book.grid, book.csas["NS"])]))

    days = np.round(times * 365, 6)
    assert (np.diff(days) > 0).all() and np.array_equal(times[~dates.is_own], book.grid)
    on_dates = proxy.on_days[0, np.minimum(days, proxy.on_days.shape[1] - 1).astype(int)]
    on_dates[days < 1] = proxy.in_days[0, 0]  # a payment today is gone at once
    found = np.convolve(np.diff(days), [0.5, 0.5]) * dates.multiplier("positive") @ on_dates
    # Where nothing jumps the rule is the trapezoid's.
    assert found == pytest.approx(proxy.in_days[0, :-1].sum(), rel=0.02, abs=proxy.in_days[0, 0])
    if most == 400:
        payments = {end + (flows == "include") for end, _ in forwards} - {0}
        assert {each + later - side for each in payments for later in (0, mpor) for side in (0, 1)} <= set(
            days
        )


WEEKS = np.arange(0, 141, 7)


def daily_walk(paths):
    """With a payment between two of the weekly dates."""
    steps = np.random.default_rng(0).normal(size=(WEEKS[-1] + 1, paths)).astype(np.float32)
    steps[0], steps[60] = 0, steps[60] + 9
    return steps.cumsum(axis=0)


def weekly_csa(minimum, collateral):
    variances, at_call = np.diff(WEEKS, prepend=0.0), 9.0 * (np.arange(WEEKS[-1] + 1) >= 60)
    dates = ExposureDates(
        WEEKS / 365, WEEKS < 0, np.ones((3, len(at_call))), variances=variances, at_call=at_call
    )
    terms = NettingSet(netting_set="NS", counterparty="C", collateral=collateral, minimum_transfer=minimum)
    return Csa(terms, 0.0, Timing(), 1.0, dates)


def called_daily(walk, minimum, collateral):
    """(path,): the mean exposure on the weekly dates after today."""
    balance, exposures = np.zeros(walk.shape[1]), []
    for value in walk:
        due = np.maximum(value, 0) if collateral == "one-way" else value
        balance = np.where(np.abs(due - balance) >= minimum, due, balance)
        exposures.append(np.maximum(value - balance, 0))
    return np.array(exposures)[WEEKS[1:]].mean(axis=0)


@pytest.mark.parametrize("minimum", [1.0, 4.0, 8.0])
def test_calls_inferred_between_weekly_dates_leave_the_gap_of_calls_made_daily(minimum):
    walk, csa = daily_walk(20_000), weekly_csa(minimum, "two-way")
    values, right = SetValues(walk[WEEKS], walk[WEEKS]), called_daily(walk, minimum, "two-way").mean()
    assert csa.on_dates(WEEKS / 365, values, np.arange(20_000)).positive[1:].mean() == pytest.approx(
        right, rel=0.03
    )
    assert csa.on_grid(WEEKS / 365, values).positive[1:].mean() != pytest.approx(right, rel=0.03)


def test_their_adjoint_gives_the_slope_of_calls_made_daily():
    walk, csa, paths = daily_walk(40_000), weekly_csa(4.0, "one-way"), np.arange(40_000)
    found = csa.on_dates(WEEKS / 365, SetValues(walk[WEEKS], walk[WEEKS]), paths)
    weight = np.ones_like(found.value) * (WEEKS > 0)[:, None] / (len(WEEKS) - 1)
    slopes = (weight * (found.net > 0) + on_margin_call(csa, WEEKS / 365, found, weight, paths)).sum(axis=0)
    right = called_daily(walk + 0.5, 4.0, "one-way") - called_daily(walk - 0.5, 4.0, "one-way")
    error = np.hypot(slopes.std(), right.std()) / 200
    assert abs(slopes.mean() - right.mean()) < 3 * error < right.mean() / 2


def test_a_spike_that_was_inferred_under_a_csa_is_not_carried_over_to_other_terms():
    """Also where it is too brief to leave an error in any integral."""
    times, shapes = np.array([0, 2]) / 365, np.array([[1, 1.6, 1]] * 3)
    dates = ExposureDates(times, np.zeros(2, bool), shapes, np.ones((2, 2)), np.full(2, 1e-4))
    assert dates.under_other_terms().fill(np.ones(2), "pfe").tolist() == [1, 1, 1]
