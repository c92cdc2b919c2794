"""Runs that earlier releases stored must keep opening."""

from pathlib import Path

import numpy as np
import pytest
import xarray

import cvagraph
from cvagraph.cli import main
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
