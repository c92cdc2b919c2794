"""Whatever works a figure out again must repeat how the run estimated it."""

import pytest

import cvagraph
from cvagraph.cli import main
from tests.jobs import flat, forward, small_job

NOTHING = [{"scenario": "nil", "risk": "credit", "name": "CPTY", "absolute": 1e-9}]
ADAPTIVE = {
    "efficient": {"estimator": "efficient", "precision": 0.02},
    "unbiased": {"estimator": "unbiased", "stepping": "direct-jump", "precision": 0.03},
    "multilevel": {"estimator": "multilevel", "precision": 0.02},
}


def job_of(simulation, hazard=0.02, **tables):
    usual = {"paths": 128, "sampler": "pseudo", "grid": "8x3M", "grid_bias": "off"}
    curves = [flat("EUR", 0.03), flat("CPTY", hazard, "hazard"), flat("BANK", 0.01, "hazard")]
    return small_job([forward()], usual | simulation, curves=curves, **tables)


@pytest.fixture(scope="module", params=ADAPTIVE)
def precise(request, client, tmp_path_factory):
    job = job_of(ADAPTIVE[request.param], stress=NOTHING)
    run = cvagraph.risk(job, tmp_path_factory.mktemp("precise"), client, only="stress")
    assert run.summary["valuations"].item() > 4 * 128 * 8  # the first budget was not enough
    return request.param, run


def test_a_stress_of_almost_nothing_changes_almost_nothing(precise):
    """On other samples the change would be about a standard error."""
    _, run = precise
    stressed = run.table("stress").iloc[0]
    assert abs(stressed["cva_i_change"]) + stressed["cva_i_change_se"] < 0.01 * run.totals["cva_i_se"]


def test_explain_finds_a_tiny_cause_tiny(precise, run_job, client):
    name, before = precise
    job = job_of(
        ADAPTIVE[name], hazard=0.02 + 1e-9, netting_sets=[{"netting_set": "NS", "counterparty": "CPTY"}]
    )
    after = run_job(job.with_tables(trades=[forward(), forward("NEW")]))
    causes = cvagraph.compare(before, after, client).causes.set_index("cause")["cva_i"]
    assert abs(causes["credit"]) < 0.01 * before.totals["cva_i_se"]
    assert causes["new_trades"] == pytest.approx(before.totals["cva_i"], rel=1e-4)


def test_reduce_keeps_the_figure_and_extend_adds_to_its_samples(precise, tmp_path, run_job):
    _, run = precise
    assert main(["reduce", run.path, "--pfe", "0.99", "--out", str(tmp_path / "reduced")]) == 0
    assert (
        main(["extend", run.path, "--paths", str(2 * run.manifest["paths"]), "--out", str(tmp_path / "more")])
        == 0
    )
    reduced, extended = (cvagraph.open_run(tmp_path / name) for name in ("reduced", "more"))
    assert reduced.totals == pytest.approx(run.totals, rel=1e-12)
    assert run_job(reduced.job).totals == reduced.totals
    spent = [each.summary["valuations"].item() for each in (reduced, extended)]
    assert spent[1] == pytest.approx(2 * spent[0], rel=0.05)


def test_sensitivities_under_an_estimator_with_a_control_variate_are_of_the_published_cva(
    run_job, client, tmp_path
):
    simulation = {"estimator": "efficient", "budget": 20_000, "control_variate": True}
    sets = [{"netting_set": "NS", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"}]
    hedges = cvagraph.risk(job_of(simulation, netting_sets=sets), tmp_path, client, only="credit")
    up, down = (
        run_job(job_of(simulation, hazard, netting_sets=sets)).totals["cva_i"] for hazard in (0.0201, 0.0199)
    )
    assert hedges.table("sensitivities")["cva_i"].item() == pytest.approx((up - down) / 2, rel=1e-6)


def test_a_move_of_our_own_credit_reaches_every_sets_dva(run_job, client, tmp_path):
    stress = [{"scenario": "us", "risk": "credit", "name": "BANK", "absolute": 0.01}]
    job = job_of({}, stress=stress).with_settings({"metrics": {"own_name": "BANK", "funding_spread": 0.01}})
    before = cvagraph.risk(job, tmp_path, client, only="stress")
    curves = [flat("EUR", 0.03), flat("CPTY", 0.02, "hazard"), flat("BANK", 0.02, "hazard")]
    after = run_job(job.with_tables(curves=curves))
    stressed, causes = before.table("book_stress").iloc[0], cvagraph.compare(before, after, client).causes
    for name in ("dva", "funding_cost"):
        change = after.totals[name] - before.totals[name]
        assert abs(change) > 1e-3 * before.totals[name]
        assert stressed[f"{name}_change"] == pytest.approx(change, rel=1e-6)
        assert causes.set_index("cause").at["credit", name] == pytest.approx(change, rel=1e-6)
