"""The factors' vols, from vol_quotes or from the job's vol surfaces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.calibration import CALIBRATORS, Calibration, Calibrator
from cvagraph.calibration.two_factor import fitted_correlations, unsettled_shapes
from cvagraph_core.calibration.at_the_money import at_the_money, fitted_factor
from cvagraph_core.calibration.vols import fit_vols, quote_faults
from cvagraph_core.market.vol_quotes import VolQuote
from cvagraph_core.problems import Fault

_NOTABLE_MISS = 0.02
"""As a share of the quote."""


def fit(book: Book, rows: Sequence[VolQuote]) -> Calibration:
    quotes = at_the_money(rows, book.model)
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
        f"{name} misses {len(own)} of its quotes by over {_NOTABLE_MISS:.0%}. No vol of zero or more fits "
        "them all: check the quotes, and the factor's other parameters."
        for name, own in missed.groupby("factor")
    ]
    factors = [fitted.model.factors[factor.factor] for factor in book.tables.factors.records]
    return Calibration(
        {"factors": factors, **fitted_correlations(book, fitted.model)},
        {"vol_errors": report},
        warnings + unsettled_shapes(book, quotes),
    )


def _with_factor(book: Book, quotes: Sequence[VolQuote]) -> list[int]:
    """A job may value options on a cross rate, or on rates that stand still."""
    return [k for k, quote in enumerate(quotes) if fitted_factor(quote, book.model) in book.model.factors]


def _surface_faults(book: Book, quotes: Sequence[VolQuote]) -> Iterator[Fault]:
    if not (kept := _with_factor(book, quotes)):
        yield Fault(0, "factor", "no surface is of a factor, so there is nothing to fit. Add the factor.")
    for fault in quote_faults([quotes[k] for k in kept], book.model):
        yield replace(fault, position=kept[fault.position])


def _fit_surfaces(book: Book, quotes: Sequence[VolQuote]) -> Calibration:
    kept = [quotes[k] for k in _with_factor(book, quotes)]
    found, idle = fit(book, kept), {quote.factor for quote in quotes} - {quote.factor for quote in kept}
    warnings = (f"{name} is no factor, so nothing is fitted to its vols." for name in sorted(idle))
    return replace(found, warnings=[*found.warnings, *warnings])


CALIBRATORS.register("vol_surfaces")(
    Calibrator(VolQuote, _surface_faults, _fit_surfaces, gives_way_to="vol_quotes")
)
CALIBRATORS.register("vol_quotes")(
    Calibrator(VolQuote, lambda book, rows: quote_faults(rows, book.model), fit)
)
