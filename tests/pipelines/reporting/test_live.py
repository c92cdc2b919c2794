from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from distributed import Client, LocalCluster
from pytest import approx

import cvagraph
from cvagraph.book.book import load_book
from cvagraph.cluster.connection import connect
from cvagraph.pipeline import execute
from cvagraph.reporting.live.publisher import live_link
from cvagraph_storage.folder import RunFolder
from tests.browser import tile
from tests.jobs import small_job, swap


@pytest.fixture(scope="module")
def watched():
    with connect(dashboard=True) as client:
        yield client


def test_the_live_page_follows_a_job_to_its_result(watched, page, tmp_path, monkeypatch):
    monkeypatch.setattr("cvagraph.reporting.live.publisher._PAUSE", 0)
    book, early = load_book(small_job([swap()], {"paths": 4096, "block_paths": 256, "sampler": "pseudo"})), {}

    valued = []

    def look_once(progress):
        # The job stands still in here, and the page has heard of every step before this one.
        valued.append(progress.paths)
        if any(valued[:-1]) and not early:
            page.goto(live_link(watched))
            early.update(cva=tile(page, "cva_i"), text=page.inner_text("main"))

    run = execute(book, RunFolder(tmp_path), watched, watchers=[look_once])
    page.wait_for_selector("mark.complete")  # without a reload

    assert all(text in early["text"] for text in ("running", " of 16", "in the value stage", "waiting"))
    cva, error = tile(page, "cva_i")
    assert (cva, error) == approx((run.totals["cva_i"], run.totals["cva_i_se"]), abs=0.5)
    assert early["cva"][1] > error
    assert early["cva"][0] == approx(cva, abs=4 * early["cva"][1])
    assert "16 of 16" in page.inner_text('[data-figure="blocks"]')
    assert page.locator("svg polygon").count() == 1
    with urlopen(watched.dashboard_link) as status:
        assert 'href="cva"' in status.read().decode()


def test_a_job_that_fails_is_shown_as_stopped(watched, page, tmp_path):
    def interrupt(progress):
        if progress.stage == "value":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        execute(load_book(small_job([swap()])), RunFolder(tmp_path), watched, watchers=[interrupt])
    page.goto(live_link(watched))

    assert page.locator("article mark").first.inner_text() == "stopped"


def test_a_cluster_of_the_users_own_gets_the_page_under_its_prefix(tmp_path):
    shape = {"processes": False, "n_workers": 1, "protocol": "tcp://", "host": "127.0.0.1"}
    with (
        LocalCluster(
            **shape, dashboard_address="127.0.0.1:0", scheduler_kwargs={"http_prefix": "/risk"}
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        run = cvagraph.run(small_job([swap()]), tmp_path, client)
        with urlopen(f"http://127.0.0.1:{cluster.scheduler.http_server.port}/risk/cva") as answer:
            assert f"<b>{run.totals['cva_i']:,.0f}</b>" in answer.read().decode()


def test_a_scheduler_that_serves_no_dashboard_gets_no_page(client, stored):
    with pytest.raises(HTTPError, match="404"):
        urlopen(f"http://127.0.0.1:{client.cluster.scheduler.http_server.port}/cva")
