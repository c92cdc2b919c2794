"""A folder of runs in the browser: history, the explanation of a change, and sensitivities."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import cvagraph
from cvagraph.dashboard.catalog import RunCatalog
from cvagraph.dashboard.server import serving
from cvagraph.explain.api import compare
from cvagraph.pipeline import risk
from cvagraph_storage.folder import RunFolder
from tests.browser import drawn, follow, number, rows, tile, visit
from tests.jobs import forward
from tests.pipelines.reporting.books import SCRIPT, awkward_book, row_of
from tests.stores import s3  # noqa: F401

FIRST, SECOND, UNFINISHED = "2025-01-15", "2025-01-15.2", "2025-01-15.10"


@pytest.fixture(scope="module")
def nights(client, stored, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    shutil.copytree(stored.path, folder / FIRST)
    later = awkward_book(spread=0.005, more=[forward("NEW", netting_set=SCRIPT)])
    risk(later, folder / SECOND, client, only=["credit", "spot"])
    (folder / UNFINISHED).mkdir()
    (folder / UNFINISHED / "manifest.json").write_text(json.dumps({**stored.manifest, "state": "running"}))
    (folder / "metrics.prom").touch()
    (folder / "latest").symlink_to(SECOND)
    return folder


@pytest.fixture(scope="module")
def url(client, nights):
    with serving(RunCatalog(str(nights), client), "127.0.0.1", 0) as address:
        yield address


def test_a_folder_opens_on_its_last_complete_run_and_lists_the_others(page, url, nights):
    before, after = (cvagraph.open_run(nights / name) for name in (FIRST, SECOND))
    visit(page, url)
    assert tile(page, "cva_w")[0] == approx(after.totals["cva_w"], abs=0.5)
    assert f"{UNFINISHED} is incomplete" in page.inner_text("main")

    follow(page, '#counterparties a:text-is("ACME")')
    figures = [row_of(run.counterparties, "counterparty", "ACME")["cva_w"] for run in (before, after)]
    assert drawn(page, "CVA by run", "CVA_W")["y"] == approx(figures)

    follow(page, "nav >> text=History")
    assert drawn(page, "CVA by run", "CVA_I")["y"] == approx([before.totals["cva_i"], after.totals["cva_i"]])
    assert [cells[0].split()[0] for cells in rows(page, "runs")] == [UNFINISHED, SECOND, FIRST]
    follow(page, f'#runs a:text-is("{UNFINISHED}")')
    assert "is not complete" in page.inner_text("#incomplete")
    assert page.locator("[data-figure]").count() == 0


def test_the_waterfall_has_the_causes_that_compare_finds(page, url, nights, client):
    visit(page, f"{url}history")
    follow(page, "text=Explain the change")

    found = compare(nights / FIRST, nights / SECOND, client)
    causes = found.causes.set_index("cause")["cva_w"]
    rises = drawn(page, "What moved", "Raises CVA")
    names = [tip.split(":")[0] for tip in rises["tip"]]
    steps = dict(zip(names, np.subtract(rises["end"], rises["start"]), strict=True))
    assert (steps["Credit"], steps["New trades"]) == approx((causes["credit"], causes["new_trades"]))
    assert drawn(page, "What moved", "Whole change")["end"] == approx([tile(page, "change")[0]], abs=0.5)
    assert [cells[0] for cells in rows(page, "movers")] == list(found.movers["counterparty"])


def test_sensitivities_are_shown_for_the_book_and_for_one_name(page, url, nights):
    run = cvagraph.open_run(nights / SECOND)
    visit(page, url)
    follow(page, "nav >> text=Sensitivities")
    credit = run.table("book_sensitivities").query("risk == 'credit'")
    assert drawn(page, "Credit spreads", "CVA_W")["end"] == approx(list(credit["cva_w"]))

    visit(page, f"{url}netting-set?name=LEGACY")
    follow(page, "header >> text=Sensitivities")
    shown = [number(cells[5].split("±")[0]) for cells in rows(page, "sensitivities")]
    expected = run.table("sensitivities").query("netting_set == 'LEGACY'")["cva_w"]
    assert shown == approx(list(expected), abs=1e-3 * expected.abs().max())


def test_a_folder_of_runs_is_read_from_s3(page, client, stored, s3):  # noqa: F811
    remote = RunFolder(f"{s3}/nights/{FIRST}")
    for path in filter(Path.is_file, Path(stored.path).rglob("*")):
        remote.write_bytes(path.relative_to(stored.path).as_posix(), path.read_bytes())

    with serving(RunCatalog(f"{s3}/nights", client), "127.0.0.1", 0) as address:
        visit(page, f"{address}netting-set?name=CSA")

    expected = row_of(stored.summary, "netting_set", "CSA")
    assert tile(page, "cva_w")[0] == approx(expected["cva_w"], abs=0.5)
    assert drawn(page, "Paths of value", "Median")["y"][0] == approx(expected["npv"], rel=1e-5)
