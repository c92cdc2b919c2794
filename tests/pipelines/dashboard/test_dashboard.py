"""One run in the browser. A moved control is checked against a new run with that input changed."""

import csv
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
from pytest import approx

import cvagraph
from cvagraph.dashboard.catalog import RunCatalog
from cvagraph.dashboard.server import serving
from tests.browser import drawn, follow, number, rows, settle, tile, visit
from tests.jobs import forward, small_job, swap
from tests.pipelines.reporting.books import FORMULA, SCRIPT, TEX, awkward_book, row_of


@pytest.fixture(scope="module")
def url(client, stored):
    with serving(RunCatalog(stored.path, client), "127.0.0.1", 0) as address:
        yield address


def assert_tiles_show(page, expected):
    for name in ("cva_i", "cva_w", "dva"):
        assert tile(page, name) == approx((expected[name], expected[f"{name}_se"]), abs=0.51)


def assert_chart_shows(page, title, profile, level="95"):
    columns = {"EE": "ee", "EE at default": "ee_at_default", f"PFE {level}%": f"pfe_{level}"}
    for label, column in columns.items():
        shown = drawn(page, title, label)["y"]
        assert np.pad(shown, (0, len(profile) - len(shown))) == approx(profile[column].to_numpy(), rel=1e-5)


def profile_of(run, netting_set):
    return run.table("profiles").query("netting_set == @netting_set")


def test_drilling_down_from_the_book_shows_the_result_files(page, url, stored):
    visit(page, url)
    assert_tiles_show(page, stored.totals)
    ranked = stored.counterparties.sort_values("cva_w", ascending=False)
    assert drawn(page, "Largest", "CVA_W")["end"] == approx(list(ranked["cva_w"]))
    assert [number(cells[4]) for cells in rows(page, "counterparties")] == approx(
        list(ranked["cva_w"] / ranked["cva_i"]), abs=0.005
    )
    assert rows(page, "breaches")[0][0] == SCRIPT
    assert FORMULA in page.inner_text("#incomplete")

    follow(page, '#counterparties a:text-is("ACME")')
    assert_tiles_show(page, row_of(stored.counterparties, "counterparty", "ACME"))
    assert_chart_shows(
        page, "Exposure with ", stored.table("counterparty_profiles").query("counterparty == 'ACME'")
    )

    follow(page, '#netting_sets a:text-is("CSA")')
    assert page.url == f"{url}netting-set?name=CSA"
    assert_tiles_show(page, row_of(stored.summary, "netting_set", "CSA"))
    assert_chart_shows(page, "Exposure with ", profile_of(stored, "CSA"))
    marginal = stored.trades.query("netting_set == 'CSA'").set_index("trade_id")["marginal_cva"]
    assert {cells[0]: number(cells[-1]) for cells in rows(page, "trades")} == approx(dict(marginal), abs=0.5)


def test_the_paths_and_the_profile_without_collateral_come_from_the_cube(page, url, stored, run_job):
    visit(page, f"{url}netting-set?name=CSA")
    page.select_option("select[name=date]", "2025-10-15")
    settle(page)

    assert_chart_shows(page, "Exposure without", profile_of(run_job(awkward_book(collateral=False)), "CSA"))
    cube = stored.cube.sel(netting_set="CSA")
    band = drawn(page, "Paths of value", "5–95%")
    assert band["high"] == approx(np.quantile(cube["value"].to_numpy(), 0.95, axis=1, method="higher"))
    net = (cube["value"] - cube["collateral"]).isel(time=3).to_numpy()
    assert sum(drawn(page, "Above zero", "We owe")["end"]) == approx(100 * np.mean(net < 0))


def test_moving_the_controls_gives_the_figures_of_a_new_run(page, url, stored, run_job):
    rerun = run_job(awkward_book(spread=0.01, recovery=0.25, b=-2.5, threshold=3e5, pfe=[0.99]))
    expected = row_of(rerun.summary, "netting_set", "CSA")
    visit(page, f"{url}netting-set?name=CSA")

    for name, position in {"pfe": "99", "spread": "100", "recovery": "25", "strength": "-2.5"}.items():
        page.fill(f'[data-slides="{name}"]', position)
    page.fill("#threshold", "300k")
    settle(page)

    assert_tiles_show(page, expected)
    assert tile(page, "peak_pfe")[0] == approx(expected["peak_pfe"], abs=0.5)
    step = expected["cva_w"] - row_of(stored.summary, "netting_set", "CSA")["cva_w"]
    assert number(page.inner_text('[data-figure="cva_w"] ins')) == approx(step, abs=0.5)
    assert_chart_shows(page, "Exposure with ", profile_of(rerun, "CSA"), level="99")
    assert page.locator("#caveat").count() == 0

    visit(page, page.url.replace("netting-set?name=CSA", "counterparty?name=ACME"))
    assert_tiles_show(page, row_of(rerun.counterparties, "counterparty", "ACME"))


def test_a_bad_control_is_marked_and_no_stale_figure_remains(page, url):
    visit(page, f"{url}netting-set?name=LEGACY")
    page.fill("#recovery", "140")
    settle(page)

    assert "from 0 to 99" in page.inner_text('[data-fault-of="recovery"]')
    assert page.locator("[data-figure]").count() == 0
    assert page.is_disabled("#threshold")


def test_a_what_if_marks_bad_fields_and_then_gives_the_figures_of_the_api(page, url, stored):
    trade = swap("new", netting_set="CSA", side="receive", notional=4e6)
    visit(page, f"{url}what-if?netting_set=CSA&type=forward")
    page.select_option("#type", "swap")
    settle(page)
    page.select_option("#side", "receive")
    cells = {"notional": "4m", "start": "2025-01-15", "maturity": "2030-01-15", "fixed_rate": "3"}
    for name, text in (cells | {"index": "EUR-FLAT-3M"}).items():
        page.fill(f"#{name}", text)
    page.click("text=Price it")
    settle(page)
    assert "Check the units" in page.inner_text("#fixed_rate-hint")
    assert page.locator("[data-figure]").count() == 0

    page.fill("#fixed_rate", "3%")
    page.click("text=More terms")
    page.fill("#fixed_period", "12M")
    page.fill("#fixed_day_count", "ACT/365F")
    page.click("text=Price it")
    settle(page)

    expected = cvagraph.what_if(stored, [trade]).iloc[0]
    for name, unit in {"incremental_cva_i": 1, "incremental_cva_w": 1, "running_spread_w": 1e4}.items():
        figure, error = tile(page, name)
        assert figure == approx(unit * expected[name], rel=1e-3)
        assert error == approx(unit * expected[f"{name}_se"], rel=0.2)


def test_a_table_is_sorted_searched_and_downloaded(page, url, stored):
    visit(page, url)
    page.click('#netting_sets th a:text-is("Value")')
    page.fill("#netting_sets input", "acme")
    settle(page)
    expected = stored.summary.query("counterparty == 'ACME'").sort_values("npv", ascending=False)
    assert [cells[0] for cells in rows(page, "netting_sets")] == list(expected["netting_set"])

    visit(page, page.url)
    with page.expect_download() as download:
        page.click("#netting_sets >> text=Download CSV")
    found = list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))
    assert [float(row["cva_w"]) for row in found] == list(expected["cva_w"])


@pytest.mark.parametrize("name", [SCRIPT, FORMULA, TEX])
def test_a_name_stays_text_in_every_page_and_download(page, url, name):
    visit(page, f"{url}book?{urlencode({'counterparties-search': name})}")
    assert page.input_value("#counterparties input") == name
    follow(page, "#counterparties tbody a")
    assert page.inner_text("h1 span") == name
    follow(page, "#netting_sets tbody a")
    assert (page.inner_text("h1 span"), page.title()) == (name, f"{name} · cvagraph")
    page.locator('[aria-label="Marginal CVA by trade"]').hover(position={"x": 350, "y": 45})
    assert page.locator(".bk-tooltip-content").inner_text().startswith(name)

    cells = [
        cell
        for row in csv.reader(page.request.get(f"{page.url}&download=trades").text().splitlines())
        for cell in row
    ]
    assert ("'=1+1" if name == FORMULA else name) in cells
    assert not any(cell.startswith("=") for cell in cells)
    follow(page, "text=Try a new trade")
    assert page.input_value("#netting_set") == name
    assert page.locator("script:not([src]), img").count() == 0


def test_exercise_intensity_is_drawn_as_steps(page, client, run_job):
    terms = {"type": "swaption", "side": "long", "payoff": "payer", "start": "2026-01-15"}
    run = run_job(small_job([swap(TEX, **terms, exercises="2026-01-15 2027-01-15"), swap()], {"paths": 256}))
    with serving(RunCatalog(run.path, client), "127.0.0.1", 0) as url:
        visit(page, f"{url}netting-set?name=NS")

    first, second = 100 * run.table("exercises")["exercised"]
    steps = drawn(page, "Exercise intensity", TEX)
    assert (steps["x"], steps["y"]) == (approx([0, 1, 1, 2, 2]), approx([0, 0, first, first, second]))


def test_the_controls_say_so_when_the_run_used_another_estimator(page, client, run_job):
    def job(estimator, **cells):
        names = [{"counterparty": "CPTY", **cells}]
        return small_job([forward()], {"paths": 256, "estimator": estimator}, counterparties=names)

    with serving(RunCatalog(run_job(job("unbiased")).path, client), "127.0.0.1", 0) as url:
        visit(page, f"{url}counterparty?name=CPTY&strength=2e-6")

    assert "another estimator" in page.inner_text("#caveat")
    linked = run_job(job("grid", wrong_way="value", b=2e-6))
    assert tile(page, "cva_w")[0] == approx(linked.totals["cva_w"], abs=0.51)
