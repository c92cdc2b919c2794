import numpy as np
import pytest

from tests.jobs import SHARE, flat, forward, option, small_job


@pytest.mark.parametrize("rule", ["start", "end", "trapezoid"])
def test_a_name_without_a_curve_funds_on_the_survival_of_its_own_hazard(run_job, rule):
    """A hazard of 0.2 × S^0 is flat, and a bought option's discounted value is a martingale."""
    name = {"counterparty": "CPTY", "wrong_way": "share", "share": "S", "a": 0.2, "b": 1e-12}
    metrics = {"cva_rule": rule, "funding_spread": 0.01, "flows_on_date": "include"}
    tables = {"counterparties": [name], "curves": [flat("EUR", 0.03)], "factors": [SHARE]}
    run = run_job(small_job([option()], {"grid": "2x3M, 3x6M", "grid_bias": "off"}, metrics, **tables))
    profile = run.table("profiles")
    funded = (profile["discounted_ee"] * np.exp(-0.2 * profile["time"])).to_numpy()
    by_interval = {"start": funded[:-1], "end": funded[1:], "trapezoid": (funded[:-1] + funded[1:]) / 2}[rule]
    assert run.totals["funding_cost"] == pytest.approx(
        0.01 * np.diff(profile["time"]) @ by_interval, rel=1e-8
    )


def test_a_counterpartys_regulatory_averages_are_the_sums_of_its_sets(run_job):
    trades = [option("SHORT", maturity="2025-04-15"), forward("LONG", netting_set="OTHER")]
    run = run_job(small_job(trades, {"grid": "24x1M", "grid_bias": "off"}))
    for column in ("epe", "eepe"):
        assert run.counterparties[column].item() == pytest.approx(run.summary[column].sum(), rel=1e-12)
    by_set = run.profiles["effective_ee"].sum("netting_set")
    assert np.allclose(run.table("counterparty_profiles")["effective_ee"], by_set, rtol=1e-12)
