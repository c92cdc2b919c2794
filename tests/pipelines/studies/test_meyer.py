import numpy as np
import pytest

from cvagraph.analytics.estimation.repeats import Trial
from cvagraph.studies import meyer
from cvagraph.studies.meyer import RATE, Call
from cvagraph_core.sampling.errors import interval_width


@pytest.mark.parametrize(
    ("terms", "without_drift", "risk_neutral"),
    [
        ({}, 0.16048, 0.18275),
        ({"strike": 95}, 0.19781, 0.22291),
        ({"strike": 105}, 0.12874, 0.14817),
        ({"years": 2}, 0.45364, 0.54566),
        ({"spread": 0.04}, 0.41957, 0.47735),
    ],
)
def test_the_call_has_its_independent_reference_value(terms, without_drift, risk_neutral):
    for drift, reference in ((0.0, without_drift), (RATE, risk_neutral)):
        call = Call(**terms, drift=drift, paths=4096)
        (cva,), (error,) = call.trials()["sobol"]([1])
        assert call.exact() == pytest.approx(reference, abs=1e-5)
        assert abs(cva - reference) < 4 * error < 0.01 * reference


def test_sobol_cuts_the_variance_500_fold_without_bias():
    """The batches are independent repeats, 16 a seed, so their pooled variance is the true one to 7%."""
    call = Call(drift=RATE, paths=8192)
    trials = call.trials()
    (cva, sobol), (_, pseudo) = trials["sobol"](range(30)), trials["pseudo"](range(8))
    assert np.mean(pseudo**2) > 500 * np.mean(sobol**2)
    assert abs(cva.mean() - call.exact()) < 4 * np.sqrt(np.mean(sobol**2) / 30)


@pytest.mark.parametrize(
    "keys",
    [
        {"budget": 8 * 1024},
        {"budget": 1024, "estimator": "unbiased", "stepping": "direct-jump"},
    ],
    ids=str,
)
def test_the_interval_covers_the_true_value(keys):
    call = Call(drift=RATE, dates=8)
    cva, error = Trial(call.book(), keys)(range(200))
    assert 180 <= np.sum(np.abs(cva - call.exact()) < interval_width(np.ones(16)) * error) <= 198


def test_the_study_ranks_the_samplers(client, monkeypatch):
    monkeypatch.setattr(meyer, "REPEATS", 5)
    tables = meyer.meyer(client, 256).tables
    gains = np.array([table["gain"] for table in tables.values()])
    assert len(tables) == 7 and (gains[:, meyer.SAMPLERS.index("sobol")] > 5).all()
