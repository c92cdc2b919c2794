"""A continuous barrier's history, from one run to the next."""

import pytest

import cvagraph
from tests.jobs import SHARE, small_job, trade

ONE_TOUCH = trade("barrier", "TOUCH", underlying="S", notional=1e6, start="2025-01-15", maturity="2025-03-14")
ONE_TOUCH |= {
    "observations": "continuous",
    "knock": "up-and-out",
    "barrier": 110,
    "payoff": "none",
    "rebate": 1,
}


def test_a_hit_between_two_runs_is_put_down_to_time(run_job, client):
    before = small_job([ONE_TOUCH], {"paths": 64, "grid": "2x1M"}, factors=[SHARE])
    after = before.with_settings({"as_of": "2025-01-16"}).with_tables(
        trades=[ONE_TOUCH | {"barrier_hit": "yes"}]
    )
    first = run_job(before)
    changes = cvagraph.compare(first, run_job(after), client).causes.set_index("cause")["cva_i"]
    assert first.totals["cva_i"] > 0
    assert changes["time"] == pytest.approx(-first.totals["cva_i"])
