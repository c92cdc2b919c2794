"""Moving spreads and a jump at default, in a plain and a collateralised netting set, by every route."""

import numpy as np
import pytest

import cvagraph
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
from tests.jobs import DOLLAR, forward

MARGINED = {"collateral": "two-way", "threshold": 5e4, "margin_period": "14D"}
SETS = [
    {"netting_set": "PLAIN", "counterparty": "CPTY"},
    {"netting_set": "CSA", "counterparty": "CPTY", **MARGINED},
    {"netting_set": "STATE", "counterparty": "STILL", **MARGINED},
]
SOLD_DOLLARS = {
    "underlying": "USDEUR",
    "side": "short",
    "strike": 0.88,
    "notional": 5e6,
    "netting_set": "STATE",
}
TRADES = [
    cds(netting_set="PLAIN"),
    index(netting_set="CSA"),
    forward(**SOLD_DOLLARS),
    cds("NEW CDS", netting_set="CSA", underlying="HIGH", side="short", fixed_rate=0.05),
    forward("NEW FORWARD", **SOLD_DOLLARS | {"maturity": "2026-06-15"}),
]


def job_of(trades=TRADES, vol=0.14, fall=0.3, spot=0.9):
    return spread_job(
        trades,
        {"paths": 512, "grid": "11x6M"},
        factors=[
            DOLLAR | {"spot": spot},
            ACME | {"vol": vol},
            SHARED,
            ACME | {"factor": "CPTY", "spot": 0.01},
        ],
        correlations=[{"first": "ACME", "second": "CPTY", "correlation": 0.7}],
        counterparties=[
            {"counterparty": "CPTY"},
            {"counterparty": "STILL", "jump_underlying": "USD", "jump_at_default": fall},
        ],
        netting_sets=SETS,
    )


def cva(table, column="cva_w"):
    return table.groupby("netting_set")[column].sum()


@pytest.fixture(scope="module")
def base(client, tmp_path_factory):
    stress = [
        {"scenario": "Worse", "risk": "wrong_way", "name": "STILL", "absolute": 0.2},
        {"scenario": "Worse", "risk": "vol", "name": "ACME", "absolute": 0.02},
    ]
    job = job_of().with_tables(stress=stress)
    return cvagraph.risk(job, tmp_path_factory.mktemp("base"), client, only=["vol", "default", "stress"])


def test_a_counterparty_whose_spread_moves_with_the_protected_name_has_wrong_way_risk(base):
    plain = base.summary.set_index("netting_set").loc["PLAIN"]
    assert plain["cva_w"] > 1.3 * plain["cva_i"] > 0


def test_a_what_if_gives_what_a_rerun_does(base, run_job):
    without = run_job(job_of(TRADES[:3]))
    expected = (cva(base.summary) - cva(without.summary)).drop("PLAIN")
    for sign, quote in (
        (1, cvagraph.what_if(without, TRADES[3:])),
        (-1, cvagraph.what_if(base, unwind=["NEW CDS", "NEW FORWARD"])),
    ):
        np.testing.assert_allclose(sign * cva(quote, "incremental_cva_w"), expected, rtol=1e-4)


def test_a_spreads_vega_is_the_change_between_two_runs(base, run_job):
    up, down = (cva(run_job(job_of(vol=vol)).summary) for vol in (0.15, 0.13))
    found = cva(base.table("sensitivities").query("risk == 'vol' and name == 'ACME'"))
    np.testing.assert_allclose(found, ((up - down) / 2).drop("STATE"), rtol=5e-3)


def test_a_stress_is_a_rerun_and_compare_puts_it_down_to_its_causes(base, run_job, client):
    after = run_job(job_of(vol=0.16, fall=0.5))
    np.testing.assert_allclose(cva(base.table("stress")), cva(after.summary), rtol=1e-5)
    causes, change = cvagraph.compare(base, after, client).causes, cva(after.summary) - cva(base.summary)
    by_cause = causes.groupby("cause")["cva_w"].sum()
    assert by_cause["wrong_way"] == pytest.approx(change["STATE"], rel=1e-5)
    assert by_cause["credit"] == pytest.approx(change.drop("STATE").sum(), rel=1e-5)


def test_protection_on_the_counterparty_itself_is_lost_as_often_as_its_moving_spread_says(run_job):
    """Without collateral the loss is the payout, whatever the spread. With it, the payout less the value just
    before, which is high on the paths that default."""
    terms = {"counterparty": "ACME", "collateral": "two-way", "margin_period": "0D"}
    sets = [{"netting_set": "CSA", **terms}, {"netting_set": "OPEN", "counterparty": "ACME"}]
    tables = {"factors": [ACME], "counterparties": [{"counterparty": "ACME"}], "netting_sets": sets}
    trades = [cds(name, netting_set=name) for name in ("CSA", "OPEN")]
    found = run_job(spread_job(trades, {"paths": 8192, "grid": "11x6M"}, **tables)).summary
    ends = np.linspace(0, 1826 / 365, 121)
    levels, alive = exact_paths(ends, 4000)
    held = [
        np.mean((alive[k - 1] - alive[k + 1]) * bought_protection(ends[k], levels[k]))
        * np.exp(-0.03 * ends[k])
        for k in range(1, 120, 2)
    ]
    covered = found.set_index("netting_set")["cva_w"].diff().iloc[-1]
    # The accrued premium is set off with or without collateral.
    assert covered == pytest.approx(0.6 * sum(held), rel=0.1)
    payout = 1e7 * (0.6 - 0.018 / 8) * HAZARDS["ACME"] / 0.06 * -np.expm1(-0.06 * ends[-1])
    assert abs(found["cva_w"].iloc[-1] - 0.6 * payout) < 4 * found["cva_w_se"].iloc[-1]


def test_a_what_if_warns_of_a_negative_intensity_that_the_run_did_not_use(run_job):
    simulation, hazards = {"paths": 64, "grid": "2x3Y"}, HAZARDS | {"ACME": 0.005}
    run = run_job(spread_job([cds(underlying="STILL")], simulation, hazards=hazards))
    assert "intensity of ACME is below zero" in cvagraph.what_if(run, [cds("NEW")])["note"].item()
