"""The factors' vols, from vol_quotes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.calibration import CALIBRATORS, Calibration, Calibrator
from cvagraph.calibration.two_factor import fitted_correlations, unsettled_shapes
from cvagraph_core.calibration.vols import VolQuote, fit_vols, quote_faults

_NOTABLE_MISS = 0.02
"""As a share of the quote."""


def fit(book: Book, quotes: Sequence[VolQuote]) -> Calibration:
    fitted, quoted = fit_vols(book.model, quotes), np.array([quote.vol for quote in quotes])
    report = pd.DataFrame(
        {
            "factor": [quote.factor for quote in quotes],
            "expiry": [str(quote.expiry) for quote in quotes],
            "tenor": [str(quote.tenor or "") for quote in quotes],
            "quote": quoted,
            "model": fitted.implied,
            "error_bp": (1e4 * (fitted.implied - quoted)).round(3),
        }
    )
    missed = report[np.abs(fitted.implied / quoted - 1) > _NOTABLE_MISS]
    warnings = [
        f"{name} misses {len(rows)} of its quotes by over {_NOTABLE_MISS:.0%}. No vol of zero or more fits "
        "them all: check the quotes, and the factor's other parameters."
        for name, rows in missed.groupby("factor")
    ]
    factors = [fitted.model.factors[factor.factor] for factor in book.tables.factors.records]
    return Calibration(
        {"factors": factors, **fitted_correlations(book, fitted.model)},
        {"vol_errors": report},
        warnings + unsettled_shapes(book, quotes),
    )


CALIBRATORS.register("vol_quotes")(
    Calibrator(VolQuote, lambda book, rows: quote_faults(rows, book.model), fit)
)
