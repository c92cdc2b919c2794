import pandas as pd
import pytest

from cvagraph.book.book import load_book
from cvagraph.calibration import calibrated
from cvagraph_core.problems import InputError
from tests.core.credit.chain import DayByDay, overlapping
from tests.core.credit.jobs import pool_job, tranche

ALL = {"shock": "ALL", "names": "P", "intensity": 0.001}


def fitted(folder, quotes, shocks):
    rows = [{"pool": "P", "tenor": "2Y", "attachment": 0.4, "detachment": 1} | quote for quote in quotes]
    pd.DataFrame(rows).to_csv(folder / "tranche_quotes.csv", index=False)
    job, (fit,) = calibrated(load_book(pool_job(overlapping(), [tranche()], shocks=shocks)), folder)
    return load_book(job), fit


def test_the_fitted_job_has_the_intensity_that_priced_the_quote(tmp_path):
    chain = overlapping()
    chain.own = [tuple(chain.hazards(name) - 0.015) for name in range(5)]
    chain.shocks = {(0, 1, 2, 3, 4): (0.015, 0.015)}
    upfront = DayByDay(chain, 0.4, 1, 0.005).values[0, 0] / 0.6
    book, fit = fitted(tmp_path, [{"fixed_rate": 0.005, "upfront": upfront}], [ALL])
    assert book.tables.shocks.records[0].intensity == pytest.approx(0.015, rel=1e-3)
    assert fit.reports["tranche_errors"].error_bp[0] == pytest.approx(0, abs=1e-3)
    assert not fit.warnings


def test_a_missed_quote_and_too_few_quotes_are_warned_of(tmp_path):
    book, fit = fitted(
        tmp_path, [{"fixed_rate": "500bp"}], [ALL | {"until": "1Y"}, ALL | {"until": "2027-01-15"}]
    )
    assert [str(row.until) for row in book.tables.shocks.records] == ["1Y", "2027-01-15"]
    missed, too_few = fit.warnings
    assert "missed" in missed
    assert "cannot determine 2 intensities" in too_few


def test_quotes_without_shocks_to_fit_are_refused(tmp_path):
    with pytest.raises(InputError, match="no shocks to fit"):
        fitted(tmp_path, [{"fixed_rate": 0.01}], [])
