"""Nothing is ever read from, or added to, a run other than the one that was opened."""

import shutil
from pathlib import Path

import pytest

import cvagraph
from cvagraph import CvagraphError
from cvagraph.book.book import load_book
from cvagraph.pipeline import execute
from cvagraph.runs.base_run import base_run_of
from cvagraph_core.sampling import draws
from cvagraph_storage.folder import RunFolder
from cvagraph_storage.manifest import write_manifest
from tests.jobs import small_job, swap

MIRROR = [swap("MIRROR", side="receive")]


def job_of(seed):
    return small_job([swap()], {"seed": seed, "paths": 64, "grid_bias": "off"})


@pytest.fixture
def stored(run_job):
    return run_job(job_of(1))


def test_a_mirror_trade_takes_away_the_whole_cva(stored):
    assert cvagraph.what_if(stored, MIRROR)["incremental_cva_i"].item() == pytest.approx(
        -stored.totals["cva_i"]
    )


def test_a_what_if_refuses_a_run_whose_copy_of_the_job_was_edited(stored):
    settings = Path(stored.path, "inputs", "job.toml")
    settings.write_text(settings.read_text().replace("seed = 1", "seed = 2"))
    with pytest.raises(CvagraphError, match=r"job\.toml has been changed"):
        cvagraph.what_if(stored.path, MIRROR)


def test_a_what_if_refuses_a_cube_of_other_paths(stored, run_job):
    shutil.copytree(
        Path(run_job(job_of(2)).path, "cube.zarr"), Path(stored.path, "cube.zarr"), dirs_exist_ok=True
    )
    with pytest.raises(CvagraphError, match="does not draw the scenarios"):
        cvagraph.what_if(stored.path, MIRROR)


def test_a_what_if_refuses_if_this_installation_draws_differently(stored, monkeypatch):
    stream = draws.stream
    monkeypatch.setattr(draws, "stream", lambda seed, *labels: stream(seed + 1, *labels))
    with pytest.raises(CvagraphError, match="does not draw the scenarios"):
        cvagraph.what_if(stored.path, MIRROR)


def test_a_what_if_refuses_a_version_of_the_draws_that_it_does_not_know(stored):
    write_manifest(RunFolder(stored.path), {**stored.manifest, "draws": 99})
    with pytest.raises(CvagraphError, match="does not draw the scenarios"):
        cvagraph.what_if(stored.path, MIRROR)


@pytest.mark.parametrize(
    "use",
    [
        lambda run, lazy: run.summary,
        lambda run, lazy: run.job,
        lambda run, lazy: lazy.compute(),
        lambda run, lazy: run.plot_paths("NS"),
        lambda run, lazy: cvagraph.what_if(run, MIRROR),
        lambda run, lazy: cvagraph.compare(run, run.path),
    ],
    ids=["table", "job", "cube", "plot", "what-if", "compare"],
)
def test_an_open_run_refuses_to_read_the_one_that_has_replaced_it(stored, client, use):
    run = cvagraph.open_run(stored.path)
    lazy = run.cube["value"].mean()
    cvagraph.run(job_of(2), stored.path, client, overwrite=True)
    with pytest.raises(CvagraphError, match="replaced"):
        use(run, lazy)


def test_a_run_is_not_built_on_one_that_has_been_replaced_meanwhile(stored, client, tmp_path):
    book = load_book(stored.job)
    base_run = base_run_of(stored, book)
    cvagraph.run(job_of(2), stored.path, client, overwrite=True)
    with pytest.raises(CvagraphError, match="replaced"):
        execute(book, RunFolder(tmp_path), client, base_run=base_run)


def test_a_set_that_a_deal_opens_holds_nothing_before_it(stored, run_job):
    terms = {"netting_set": "NEW", "counterparty": "CPTY", "collateral": "two-way", "margin_period": "14D"}
    sets, deal = [terms | {"independent_amount": -1e6, "balance": -1e5}], [swap("DEAL", netting_set="NEW")]
    priced = cvagraph.what_if(stored, deal, netting_sets=sets).iloc[0]
    alone = run_job(job_of(1).with_tables(trades=deal, netting_sets=sets))
    assert priced["peak_pfe_before"] == 0
    assert priced["incremental_cva_i"] == pytest.approx(alone.totals["cva_i"], rel=1e-5)
