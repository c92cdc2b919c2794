"""What a fit of two-factor rates adds to that of the vols."""

from collections.abc import Sequence

from cvagraph.book.book import Book
from cvagraph_core.calibration.two_factor import SHAPE, settles_shape
from cvagraph_core.market.vol_quotes import VolQuote
from cvagraph_core.models.correlation import Correlation
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.instruments import expiry_day


def fitted_correlations(book: Book, fitted: Model) -> dict[str, list[Correlation]]:
    """The correlations table, if the fit moved any of it. A pair that it did not list comes last."""
    rows = list(book.tables.correlations.records)
    for currency in sorted(fitted.multi_factor_rates):
        own, pair = tuple(fitted.components[currency][:2]), list(fitted.factors[currency].driver_names)[:2]
        if (value := float(fitted.state.correlation[own])) == book.model.state.correlation[own]:
            continue
        listed = [k for k, row in enumerate(rows) if {row.first, row.second} == set(pair)]
        for k in listed:
            rows[k] = rows[k].model_copy(update={"correlation": value})
        if not listed:
            rows.append(Correlation(first=pair[0], second=pair[1], correlation=value))
    return {} if rows == list(book.tables.correlations.records) else {"correlations": rows}


def unsettled_shapes(book: Book, quotes: Sequence[VolQuote]) -> list[str]:
    """A warning for each currency whose quotes are too few for more than the level of its vols."""
    warnings = []
    for currency in sorted(book.model.multi_factor_rates):
        own = [quote for quote in quotes if quote.factor == currency]
        expiries = [expiry_day(quote, book.model.market) for quote in own]
        if own and not settles_shape(expiries, own[0].fit == "pieces"):
            warnings.append(
                f"{currency} keeps its mean reversions, its correlation and the ratio of its vols, which "
                f"take {SHAPE} more quotes than the vols have levels. Quote several tenors for each expiry."
            )
    return warnings
