import numpy as np
import pytest

from cvagraph.book.book import load_book
from cvagraph.studies import STUDIES
from cvagraph.studies.crepey_rahal import PUBLISHED, Experiment, forced_cva, paper_job
from cvagraph_core.credit.regression import Regressor

INDEPENDENT = {
    "naked 0-5": 2.8847,
    "naked 5-35": 1.8291,
    "naked 35+": 1.4993,
    "collateralised 0-5": 1.2318,
    "collateralised 5-35": 1.7820,
    "collateralised 35+": 1.4761,
}
"""From a separate program, on 200,000 forced defaults, which leaves them an error of up to 0.1%."""


@pytest.fixture(scope="module")
def defaults():
    return load_book(paper_job(100, 2)).model.defaults


def test_the_six_cvas_of_100_names_match_an_independent_calculation_to_half_a_percent(client):
    for name, cva in forced_cva(client, 100, 4096, "exact").items():
        assert cva.error < 0.005 * cva.value
        assert cva.value == pytest.approx(INDEPENDENT[name], abs=4 * np.hypot(cva.error, 0.001 * cva.value))


def test_without_collateral_the_regression_is_within_2_percent_at_threshold_1(defaults):
    regressors = [None, Regressor(degree=1), Regressor(degree=3)]
    (exact, _), *fitted = Experiment(100, 1_500_000, "naked").run(defaults, regressors)
    for cva, expected in zip(exact, INDEPENDENT.values(), strict=False):
        assert 0.6 * cva.value == pytest.approx(expected, abs=4 * 0.6 * cva.error)
    for cvas, rare in fitted:
        assert [cva.value for cva in cvas] == pytest.approx([cva.value for cva in exact], rel=0.02)
        assert rare == 0


def test_a_higher_threshold_loses_as_much_of_the_equity_cva_as_in_the_paper(defaults):
    (((equity, *_), rare),) = Experiment(100, 150_000, "naked").run(defaults, [Regressor(threshold=3)])
    assert equity.value == pytest.approx(3.42, abs=4 * np.hypot(equity.error, 0.07))
    assert 0.2 < rare < 0.6


def test_a_pool_of_125_names_runs_and_dependence_raises_every_cva(run_job):
    summary = run_job(paper_job(125, 512)).summary
    assert (summary.cva_w > 1.5 * summary.cva_i).all()
    # The pool-wide shock alone costs the senior tranche a quarter of the pool.
    assert summary.cva_w[2] == pytest.approx(0.6 * 0.25 * 12_500 * 0.0005 * 2, rel=0.01)


def test_the_study_sets_every_published_row_beside_ours_even_on_very_few_paths(client, monkeypatch):
    monkeypatch.setattr("cvagraph_core.valuation.credit.TRAINING_PATHS", 1000)
    tables = STUDIES["crepey-rahal"](client, 8).tables
    for caption, (_, published) in PUBLISHED.items():
        assert tables[caption]["paper 0-5"].dropna().tolist() == [row[0] for row in published.values()]
        assert np.isfinite(tables[caption]["0-5"]).all()
