"""The figures on a netting set's page, read over HTTP, against runs."""

import re
from contextlib import ExitStack
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest

from cvagraph.dashboard.catalog import RunCatalog
from cvagraph.dashboard.server import serving
from tests.routes.agreement import MEASURES, assert_agrees, rounding_tolerance
from tests.routes.cases import CASES

WITH_CSA = [case for case in CASES if "collateral" in case.terms]
WITHOUT_CSA = [case for case in CASES if case not in WITH_CSA]
RECOMPUTED = "Recomputed from the stored paths"


def higher_threshold(case):
    return case.terms.get("threshold", 0) + 6e4


def assert_shows(page, case, runs):
    """To the four figures that a tile has."""
    tiles = dict(re.findall(r'data-figure="(\w+)".*?<b>(.*?)</b>', page, re.DOTALL))
    tiles.setdefault("dva", "0")  # a DVA of nothing has no tile
    tolerance = rounding_tolerance(runs.figures) + 5e-4 * runs.figures
    for measure in MEASURES:
        assert_agrees(case, measure, float(tiles[measure].replace(",", "")), runs.figures, tolerance)


@pytest.fixture(scope="module")
def page(client, base):
    with ExitStack() as stack:
        urls = {
            flows: stack.enter_context(serving(RunCatalog(run.path, client), "127.0.0.1", 0))
            for flows, run in base.by_flows.items()
        }

        def page(case, **controls):
            query = urlencode({"name": case.name, "part": "figures", **controls})
            with urlopen(f"{urls[case.flows]}netting-set?{query}") as answer:
                return answer.read().decode()

        yield page


@pytest.fixture(scope="module")
def with_higher_thresholds(run_cases):
    return run_cases([case.with_terms(threshold=higher_threshold(case)) for case in WITH_CSA] + WITHOUT_CSA)


def test_the_page_shows_the_runs_figures_until_a_control_is_moved(page, base, case):
    assert_shows(page(case), case, base)


def test_the_runs_figures_are_recomputed_under_a_control_that_does_not_touch_them(page, base, case):
    text = page(case, pfe=90)

    assert RECOMPUTED in text
    assert_shows(text, case, base)


@pytest.mark.parametrize("case", WITH_CSA, ids=lambda case: case.name)
def test_the_threshold_control_gives_a_run_with_that_threshold(page, with_higher_thresholds, case):
    text = page(case, threshold=higher_threshold(case))

    assert RECOMPUTED in text
    assert_shows(text, case, with_higher_thresholds)


@pytest.mark.parametrize("case", WITHOUT_CSA, ids=lambda case: case.name)
def test_the_threshold_control_is_refused_without_an_agreement(page, case):
    text = page(case, threshold=higher_threshold(case))

    assert "No collateral agreement" in text and "data-figure" not in text
