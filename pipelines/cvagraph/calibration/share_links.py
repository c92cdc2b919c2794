"""a and b of each counterparty's share link, from spread_history."""

from collections.abc import Iterator, Sequence

import pandas as pd

from cvagraph.book.book import Book
from cvagraph.calibration import CALIBRATORS, Calibration, Calibrator
from cvagraph_core.calibration.share_link import SpreadAndPrice, fit_links, history_faults
from cvagraph_core.problems import Fault


def faults(book: Book, history: Sequence[SpreadAndPrice]) -> Iterator[Fault]:
    yield from history_faults(history, _recoveries(book))
    first_rows = {day.counterparty: position for position, day in reversed(list(enumerate(history)))}
    for name, position in first_rows.items():
        if name in book.counterparties and book.counterparties[name].wrong_way != "share":
            remedy = 'In the counterparties table, give it wrong_way "share", its share and any b.'
            yield Fault(position, "counterparty", f"{name} has no share link to fit. {remedy}")


def fit(book: Book, history: Sequence[SpreadAndPrice]) -> Calibration:
    links, records = fit_links(history, _recoveries(book)), dict(book.counterparties)
    for name, link in links.items():
        # With a credit curve, a(t) is fitted to it in every run, and `a` would only earn a warning.
        fitted = {"b": link.b} if records[name].survival(book.market) else {"a": link.a, "b": link.b}
        records[name] = records[name].model_copy(update=fitted)
    parameters = [
        {"counterparty": name, "days": len(link.days), "a": link.a, "b": link.b, "b_se": link.b_se}
        | {"r_squared": link.r_squared}
        for name, link in links.items()
    ]
    errors = [
        {"counterparty": name, "date": day.date, "price": day.price, "spread": day.spread, "model": spread}
        | {"error_bp": 1e4 * (spread - day.spread)}
        for name, link in links.items()
        for day, spread in zip(link.days, link.spreads, strict=True)
    ]
    reports = {"share_links": pd.DataFrame(parameters), "spread_errors": pd.DataFrame(errors)}
    return Calibration({"counterparties": list(records.values())}, reports)


def _recoveries(book: Book) -> dict[str, float]:
    return {name: counterparty.recovery for name, counterparty in book.counterparties.items()}


CALIBRATORS.register("spread_history")(Calibrator(SpreadAndPrice, faults, fit))
