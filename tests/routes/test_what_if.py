"""A what-if against the difference of two runs."""

from dataclasses import replace

import pandas as pd
import pytest

import cvagraph
from tests.routes.agreement import assert_close, assert_distinct, rounding_tolerance
from tests.routes.cases import CASES, Forward, trade_id, trade_row
from tests.routes.simulation import dealt

# Each gives a case's trades after the deal.
DEALS = {
    "add": lambda case: (*case.trades, Forward(6e3, 80, 70)),
    "unwind-some": lambda case: case.trades[1:],
    "unwind-all": lambda case: (),
    "end-later": lambda case: (*case.trades, Forward(6e3, 80, case.last_payment + 50)),
    "end-earlier": lambda case: tuple(trade for trade in case.trades if trade.maturity < case.last_payment),
}


def what_if(run, cases, deal):
    new = [trade_row(case, trade) for case in cases for trade in deal(case) if trade not in case.trades]
    gone = [trade_id(case, trade) for case in cases for trade in case.trades if trade not in deal(case)]
    return cvagraph.what_if(run, new or None, unwind=gone).set_index("netting_set")


@pytest.fixture(scope="module")
def quotes(base):
    """By deal and case. Deals are the inner loop because only the run last asked about stays in memory."""
    tables = {
        (name, flows): what_if(run, [case for case in CASES if case.flows == flows], deal)
        for flows, run in base.by_flows.items()
        for name, deal in DEALS.items()
    }
    return pd.concat(tables).droplevel(1).sort_index()


@pytest.fixture(scope="module")
def after(run_cases):
    """By deal: the figures of a run that holds each case as the deal leaves it."""
    cases = [
        replace(dealt(case, deal(case)), name=f"{name}:{case.name}")
        for name, deal in DEALS.items()
        for case in CASES
    ]
    figures = run_cases(cases).figures
    return figures.set_axis(figures.index.str.split(":", expand=True))


@pytest.mark.parametrize("deal", DEALS)
def test_a_what_if_is_the_difference_of_two_runs(base, quotes, after, deal, case, measure):
    before, after = base.figures, after.loc[deal]
    change, tolerance = after - before, rounding_tolerance(before, after).loc[case.name]
    # A balance stands for its margin period whatever is unwound, so here the fault would be to see a change.
    stands = case.name == "zero-sum-balance" and deal in ("unwind-all", "end-earlier")
    telling = before if stands else change

    assert_distinct(telling.loc[case.name], telling.loc[case.control], tolerance)
    found = quotes.at[(deal, case.name), f"incremental_{measure}"]
    assert_close(found, change.at[case.name, measure], tolerance[measure])
