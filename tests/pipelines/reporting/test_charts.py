from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cvagraph import CvagraphError
from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.marks import BLUE, Axis, Line
from cvagraph.reporting.charts.numbers import amount, counted, duration, with_error
from cvagraph.reporting.stored_paths import distribution
from tests.browser import number
from tests.pipelines.reporting.books import TEX

SVG = "{http://www.w3.org/2000/svg}"
sizes = st.floats(1e-6, 1e13) | st.floats(-1e13, -1e-6)


def mark(chart, label):
    return next(each for each in chart.marks if each.label == label)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (amount(-1234567.8), "−1,234,568"),
        (amount(0.0012346), "0.001235"),
        (amount(-0.2, 0, signed=True), "0"),
        (amount(12.5, signed=True), "+12.50"),
        (with_error(15000.0, 0.04), "15,000 ± 0.04"),
        (with_error(15000.0, float("nan")), "15,000 ± unknown"),
        (counted(1200, "counterparty"), "1,200 counterparties"),
        (duration(3725), "1 h 2 min"),
    ],
)
def test_figures_are_written_for_people(written, expected):
    assert written == expected


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(sizes, min_size=2, max_size=6), st.text(max_size=40))
def test_a_point_read_off_the_drawing_against_its_ticks_has_its_value(values, title):
    line = Line("", np.arange(len(values), dtype=float), np.array(values), BLUE)
    drawing = ElementTree.fromstring(Chart(title, Axis("x"), Axis("y"), [line])._repr_svg_())

    def value(text):
        digits = text.rstrip("kmbn")
        return number(digits) * {"": 1, "k": 1e3, "m": 1e6, "bn": 1e9}[text[len(digits) :]]

    ticks = [text for text in drawing.iter(f"{SVG}text") if text.get("text-anchor") == "end"]
    scale = np.polyfit([float(tick.get("y")) - 4 for tick in ticks], [value(tick.text) for tick in ticks], 1)
    heights = [
        float(pair.split(",")[1]) for pair in next(drawing.iter(f"{SVG}polyline")).get("points").split()
    ]
    assert np.polyval(scale, heights) == approx(values, abs=0.005 * np.ptp([0, *values]))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(sizes | st.just(0.0), min_size=1, max_size=200))
def test_a_histogram_holds_every_path_and_no_bin_straddles_zero(values):
    found = distribution(np.array(values))

    assert found.shares.sum() == approx(1)
    assert (found.edges[:-1] * found.edges[1:] >= 0).all()


def test_the_plot_methods_draw_the_tables_and_the_cube(stored):
    profile = stored.profiles.sel(netting_set="CSA")
    value = stored.cube["value"].sel(netting_set="CSA").to_numpy()

    assert mark(stored.plot_exposure("CSA"), "PFE 97.5%").y == approx(profile["pfe_97.5"].to_numpy())
    assert mark(stored.plot_exposure(), "EE").y == approx(stored.profiles["ee"].sum("netting_set").to_numpy())
    assert mark(stored.plot_cva(), "CVA_W").end.sum() == approx(stored.totals["cva_w"])
    assert mark(stored.plot_paths("CSA"), "Median").y == approx(
        np.quantile(value, 0.5, axis=1, method="higher")
    )
    bars = sum(each.end.sum() for each in stored.plot_trades("CSA").marks)
    assert bars == approx(stored.summary.set_index("netting_set")["cva_i"]["CSA"])


def test_a_chart_is_saved_as_svg_or_handed_to_bokeh(stored, tmp_path):
    chart = stored.plot_exposure(counterparty=TEX)
    chart.save(tmp_path / "chart.svg")

    assert ElementTree.parse(tmp_path / "chart.svg").getroot().get("aria-label") == f"Exposure of {TEX}"
    assert chart.to_bokeh().select_one({"name": "EE"}).data_source.data["y"] == approx(mark(chart, "EE").y)
    with pytest.raises(CvagraphError, match=r"must end in \.svg"):
        chart.save(tmp_path / "chart.png")


def test_a_misspelt_name_gets_a_suggestion(stored):
    with pytest.raises(CvagraphError, match='Did you mean "LEGACY"'):
        stored.plot_paths("LEGACI")
