"""Runs that earlier releases stored must keep opening."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import cvagraph
from cvagraph.cli import main
from cvagraph.dashboard.recompute import result_of
from cvagraph.dashboard.terms import Changes, RunTerms
from cvagraph.runs.stored_run import cube_of
from cvagraph_core.xva.reduction import Portfolio
from cvagraph_storage.manifest import FORMAT_VERSION


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return Path(__file__).parent / f"format-{request.param}"


def test_it_is_verified(stored):
    assert main(["verify", str(stored)]) == 0


def test_its_tables_agree_with_its_cube(stored):
    run = cvagraph.open_run(stored)
    xarray.testing.assert_identical(run.cube, xarray.open_zarr(stored / "cube.zarr"))
    netted = {"netting_set": ["PLAIN", "MARGINED"]}
    exposure = (run.cube.value - run.cube.collateral).sel(netted).clip(min=0)
    np.testing.assert_allclose(run.profiles.ee.sel(netted), exposure.mean("path"), rtol=1e-5)
    assert run.trades["marginal_cva"].sum() == pytest.approx(run.totals["cva_i"])
    assert run.summary["cva_w"].sum() == pytest.approx(run.counterparties["cva_w"].sum())
    assert list(run.table("breaches")["counterparty"]) == ["CPTY"]


def test_its_copy_of_the_job_still_runs_to_the_same_values(stored, run_job):
    run = cvagraph.open_run(stored)
    np.testing.assert_allclose(run_job(run.job).trades["npv"], run.trades["npv"], rtol=1e-6)


def test_a_what_if_that_mirrors_a_set_leaves_no_exposure(stored):
    run = cvagraph.open_run(stored)
    held = run.job.files()["trades.csv"]
    trades = pd.read_csv(io.BytesIO(held), dtype=str).query("netting_set == 'MARGINED'")
    opposite = {"pay": "receive", "receive": "pay", "long": "short", "short": "long"}
    mirror = trades.assign(trade_id=trades["trade_id"] + "-MIRROR", side=trades["side"].map(opposite))
    priced = cvagraph.what_if(run, mirror).iloc[0]
    assert priced["peak_pfe_after"] < 1e-3 * priced["peak_pfe_before"]


def test_the_dashboard_calls_its_collateral_again_as_it_was_stored(stored):
    run = cvagraph.open_run(stored)
    terms = RunTerms(run)
    csa = terms.csa(terms.netting_sets["MARGINED"])
    portfolios = Portfolio.split(terms.credit(csa.terms.counterparty, Changes()), [csa])
    recalled = result_of(cube_of(run), portfolios, "MARGINED", terms.sampler, recall=True)
    assert recalled.xva["cva_i"].value == pytest.approx(
        run.summary.set_index("netting_set").at["MARGINED", "cva_i"]
    )


def test_it_has_a_total_whether_or_not_it_stored_one(stored):
    run = cvagraph.open_run(stored)
    for table in (run.summary, run.counterparties, run.totals):
        benefit = table["funding_benefit" if run.totals["funding_benefit"] else "dva"]
        costs = table["cva_w"] + table["funding_cost"] + table.get("mva", 0) + table.get("kva", 0)
        np.testing.assert_allclose(table["total_xva"], costs - benefit)
