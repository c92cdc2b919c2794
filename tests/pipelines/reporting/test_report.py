import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from cvagraph.reporting.report import report_html
from cvagraph.runs.stored_run import Run
from cvagraph_storage.folder import RunFolder
from tests.browser import number, rows, tile
from tests.jobs import forward, option, small_job
from tests.pipelines.reporting.books import FORMULA, SCRIPT, TEX


def test_the_report_shows_the_figures_of_the_result_files(page, stored):
    page.goto(Path(stored.path, "report.html").as_uri())

    for name in ("cva_i", "cva_w", "dva"):
        assert tile(page, name) == approx((stored.totals[name], stored.totals[f"{name}_se"]), abs=0.5)
    ranked = stored.counterparties.sort_values("cva_w", ascending=False)
    for cells, expected in zip(rows(page, "counterparties"), ranked.itertuples(), strict=True):
        assert cells[0].startswith(expected.counterparty)
        assert [*map(number, cells[3].split("±"))] == approx([expected.cva_w, expected.cva_w_se], abs=0.5)
    assert "1,024, sobol, seed 1" in page.inner_text("#method")


def test_the_report_says_what_is_missing_and_what_is_over_its_limit(page, stored):
    page.goto(Path(stored.path, "report.html").as_uri())

    assert "1 trade left out" in page.inner_text("#incomplete")
    assert f"Flagged netting sets: {FORMULA}" in page.inner_text("#incomplete")
    assert "<img src=x onerror=alert(2)>" in page.inner_text("#warnings")
    ((name, limit, peak, *_),) = rows(page, "breaches")
    assert (name, number(limit)) == (SCRIPT, 2e5)
    assert number(peak) == approx(stored.table("breaches")["peak_pfe"][0], abs=0.5)


def test_names_stay_text_in_the_report_and_in_a_notebook(page, stored):
    notebook = stored._repr_html_() + stored.plot_cva()._repr_svg_() + stored.plot_trades(SCRIPT)._repr_svg_()
    for html in (Path(stored.path, "report.html").read_text(), notebook):
        page.set_content(html)
        assert page.locator("script, img").count() == 0
        assert {SCRIPT, FORMULA, TEX} <= set(page.locator("svg text").all_text_contents())
        assert tile(page, "cva_w")[0] == approx(stored.totals["cva_w"], abs=0.5)


def test_the_report_of_five_thousand_netting_sets_is_under_ten_megabytes(stored):
    def copies(table):
        names = [name for name in ("netting_set", "counterparty") if name in table]
        return pd.concat(table.assign(**{name: table[name] + str(k) for name in names}) for k in range(1000))

    tables = {name: copies(stored.table(name)) for name in ("summary", "counterparties", "breaches")}
    tables["counterparty_profiles"] = copies(stored.table("counterparty_profiles"))
    manifest = {**stored.manifest, "warnings": ["A long warning. " * 20] * 50_000}

    html = report_html(Run(RunFolder(stored.path), manifest, tables))

    assert "The first 2,000 of 5,000" in html
    assert len(html.encode()) < 10e6


@pytest.mark.parametrize(
    ("trade", "paths", "text"),
    [
        (forward(), 1, "± unknown"),
        (option(side="short"), 64, "<b>–</b>"),
        (option(notional=0.01), 64, "<b>0.00"),
    ],
    ids=["one path has no error", "no exposure has no ratio", "a tiny figure keeps its digits"],
)
def test_the_report_copes_with_odd_runs(run_job, trade, paths, text):
    html = Path(run_job(small_job([trade], {"paths": paths})).path, "report.html").read_text()

    assert text in html
    assert "nan" not in html


def test_the_report_is_written_without_importing_bokeh(stored):
    script = (
        "import sys, cvagraph, cvagraph.reporting.report as r; "
        "r.report_html(cvagraph.open_run(sys.argv[1])); "
        "sys.exit('bokeh' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, stored.path]).returncode == 0
