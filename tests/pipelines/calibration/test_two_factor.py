"""Two-factor rates, fitted to swaptions that QuantLib's G2 priced."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from cvagraph.book.book import load_book
from cvagraph.calibration import calibrated
from tests.core.models.test_rate_model import TWO, job_of
from tests.core.valuation.test_two_factor_swaptions import USUAL, in_quantlib
from tests.jobs import AS_OF, SHARE, swap


def quote(expiry, tenor):
    start, end = date(2025 + expiry, 1, 15), date(2025 + expiry + tenor, 1, 15)
    exercise = ql.EuropeanExercise(ql.Date.from_date(start))
    years = np.array([(date(2025 + expiry + k, 1, 15) - AS_OF).days / 365 for k in range(tenor + 1)])
    discounts = np.exp(-0.03 * years)
    annuity = np.diff(years) @ discounts[1:]
    option, g2 = in_quantlib(USUAL, start, end, (discounts[0] - discounts[-1]) / annuity, "payer", exercise)
    option.setPricingEngine(ql.G2SwaptionEngine(g2, 7.0, 60))
    vol = option.NPV() / 1e7 / annuity * np.sqrt(2 * np.pi / years[0])
    terms = {"factor": "EUR", "index": "EUR-FLAT-3M", "vol_type": "normal"}
    return terms | {"expiry": f"{expiry}Y", "tenor": f"{tenor}Y", "vol": vol}


MATRIX = pd.DataFrame([quote(expiry, tenor) for expiry in (1, 5) for tenor in (1, 2, 5, 10)])
GUESS = TWO | {"vol": 0.005, "second_vol": 0.005, "mean_reversion": 0.08, "second_reversion": 0.8}


def fitted(quotes, folder, pairs=()):
    quotes.to_csv(folder / "vol_quotes.csv", index=False)
    job, (fit,) = calibrated(load_book(job_of([swap()], GUESS, pairs, [SHARE])), folder)
    return load_book(job).model, fit


@pytest.mark.parametrize("fit", ["pieces", "level"])
def test_a_matrix_gives_back_the_parameters_that_priced_it(tmp_path, fit):
    model, found = fitted(MATRIX.assign(fit=fit), tmp_path)
    factor, (a, vol, b, second_vol, correlation) = model.factors["EUR"], USUAL
    assert found.reports["vol_errors"]["error_bp"].abs().max() < 0.01
    assert not found.warnings
    shape = [factor.mean_reversion, factor.second_reversion, model.state.correlation[0, 1]]
    assert shape == pytest.approx([a, b, correlation], rel=0.01)
    np.testing.assert_allclose(factor.vol.values, vol, rtol=0.01)
    np.testing.assert_allclose(factor.second_vol.values, second_vol, rtol=0.01)


def test_the_fitted_correlation_stays_possible_beside_the_others(tmp_path):
    """Two drivers that both follow S by 0.6 have a correlation of at least 0.36 − 0.64."""
    model, _ = fitted(MATRIX, tmp_path, [("EUR", "S", 0.6), ("EUR.2", "S", 0.6), ("EUR.2", "EUR", 0.1)])
    assert -0.28 < model.state.correlation[0, 1] < -0.27


def test_one_quote_for_each_expiry_fits_only_the_level_and_says_so(tmp_path):
    model, found = fitted(MATRIX[MATRIX["tenor"] == "5Y"], tmp_path)
    factor = model.factors["EUR"]
    assert found.reports["vol_errors"]["error_bp"].abs().max() < 0.01
    assert (factor.mean_reversion, factor.second_reversion, factor.vol) == (0.08, 0.8, factor.second_vol)
    assert "EUR keeps its mean reversions" in found.warnings[0]
