"""The intensities of the shocks table, from tranche quotes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.calibration import CALIBRATORS, Calibration, Calibrator
from cvagraph_core.calibration.shocks import TrancheQuote, calibrate_shocks, quote_faults
from cvagraph_core.problems import Fault

_TOLERATED_MISS = 0.01
"""As a share of the quoted spread, or of 1bp if that is more."""


def faults(book: Book, quotes: Sequence[TrancheQuote]) -> Iterator[Fault]:
    yield from quote_faults(book.market, book.model.defaults, quotes)
    if quotes and not book.tables.shocks.records:
        yield Fault(0, "pool", "the job has no shocks to fit. List the groups in the shocks table.")


def fit(book: Book, quotes: Sequence[TrancheQuote]) -> Calibration:
    found = calibrate_shocks(book.market, book.tables.pools.records, book.tables.shocks.records, quotes)
    quoted = np.array([quote.fixed_rate for quote in quotes])
    errors = pd.DataFrame([dict(quote) | {"tenor": str(quote.tenor)} for quote in quotes])
    errors = errors.assign(model=found.spreads, error_bp=1e4 * (found.spreads - quoted))
    intensities = [
        {
            "shock": row.shock,
            "until": str(row.until or ""),
            "intensity": row.intensity,
            "fitted": bool(fitted),
        }
        for row, fitted in zip(found.shocks, found.fitted, strict=True)
    ]
    warnings = []
    if missed := np.count_nonzero(
        np.abs(found.spreads - quoted) > _TOLERATED_MISS * np.maximum(quoted, 1e-4)
    ):
        warnings.append(
            f"{missed} of {len(quotes)} tranche quotes are missed by more than {_TOLERATED_MISS:.0%}. "
            "Try other groups, and check that the names' curves agree with the index."
        )
    if found.fitted.sum() > len(quotes):
        warnings.append(
            f"{len(quotes)} tranche quotes cannot determine {found.fitted.sum()} intensities, so the fit "
            "depends on those given. Add quotes or remove shocks."
        )
    reports = {"shocks": pd.DataFrame(intensities), "tranche_errors": errors}
    return Calibration({"shocks": found.shocks}, reports, warnings)


CALIBRATORS.register("tranche_quotes")(Calibrator(TrancheQuote, faults, fit))
