import pytest

from tests.core.credit.chain import overlapping
from tests.core.credit.jobs import pool_job, tranche


def test_a_run_counts_the_paths_in_states_too_rare_to_fit(run_job):
    chain, terms = overlapping(), {"method": "polynomial", "maturity": "2026-01-15"}
    trades = [
        tranche("EXACT"),
        tranche("NONE", **terms, fewest_visits=10**6),
        tranche("TODAYS", **terms, fewest_visits=60_000),
    ]
    run = run_job(pool_job(chain, trades))
    found = run.table("rare_states").set_index("trade_id").rare_paths
    # Only today's state has that many visits, so a path is rare if it has a default by the last live date.
    left = 1 - chain.transition(0, 273 / 365)[0, 0]
    assert found.to_dict() == {
        "NONE": 1024,
        "TODAYS": pytest.approx(1024 * left, abs=4 * (1024 * left) ** 0.5),
    }
    assert any("error of its training" in warning for warning in run.warnings)
