"""What a deal does to EAD and capital, on a run that has them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.book.capital import assumed_classes, missing_classes
from cvagraph.pretrade.proposal import Deal
from cvagraph.regulatory.exposure import SetCharge
from cvagraph_core.capital.bacva import BasicCva
from cvagraph_core.capital.classification import Classifier
from cvagraph_core.capital.netting_set import SetCapital
from cvagraph_core.capital.products import positions_of
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.problems import InputError
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.mixed import values_today_of
from cvagraph_core.xva.position import Position


def with_capital(book: Book, deal: Deal) -> Deal:
    """With the rules by which each of its three sets holds capital. Raises InputError for unclassified
    names."""
    if not book.settings.capital.enabled:
        return deal
    classifier = Classifier(book.underlyings.classifier.rows)  # so that its gaps are the deal's own
    at, party = (
        replace(book.underlyings, classifier=classifier),
        book.counterparties[deal.after.terms.counterparty],
    )
    new = positions_of(deal.new, [trade.requirements(book.market) for trade in deal.new], at)
    held = (
        dict(zip(map(id, book.trades_in(deal.name)), book.capital[deal.name].trades, strict=True))
        if deal.name in book.capital
        else {}
    )
    kept = [held[id(trade)] for trade in deal.kept]
    # A set without netting tells its trades apart by their numbers.
    new = [[row._replace(trade=len(book.trades) + row.trade) for row in own] for own in new]
    after, alone = (
        replace(csa, capital=SetCapital.of(csa, positions, party, at, book.settings.capital))
        for csa, positions in ((deal.after, [*kept, *new]), (deal.alone, new))
    )
    if problems := list(missing_classes(classifier, book.tables)):
        raise InputError(problems)
    before = replace(deal.before, capital=book.capital.get(deal.name) or book.set_capital(deal.before, []))
    warnings = [*deal.warnings, *assumed_classes(classifier, book.tables)]
    return replace(deal, before=before, after=after, alone=alone, warnings=warnings)


def capital_changes(
    book: Book, stored: pd.DataFrame, deal: Deal, before: Position, after: Position
) -> dict[str, float]:
    """`stored` is the run's table by counterparty. BA-CVA is the whole book's, reduced, with this one
    deal."""
    old, new = (
        _charge(book, deal.before, book.trades_in(deal.name), before),
        _charge(book, deal.after, [*deal.kept, *deal.new], after),
    )
    scva = {deal.after.terms.counterparty: 0.0} | dict(
        zip(stored["counterparty"], stored["scva"], strict=True)
    )
    basic = BasicCva.of(scva)
    cases = basic.scva + np.outer((new.scva - old.scva).cases, np.arange(len(scva)) == 0)
    cva = Estimate.of_cases(replace(basic, scva=cases).reduced - basic.reduced)
    default = new.default_capital - old.default_capital
    return {
        "ead_before": old.ead.value,
        "ead_after": new.ead.value,
        **(new.ead - old.ead).columns("ead_change"),
        **default.columns("default_capital_change"),
        **cva.columns("cva_capital_change"),
    }


def _charge(book: Book, csa: Csa, trades: Sequence[Trade], position: Position) -> SetCharge:
    assert isinstance(csa.capital, SetCapital)
    if csa.terms.netting:
        values = [float(position.sets[csa.name].exposures[False].value[0, 0])]
    else:
        values = (
            values_today_of(trades, Context.of(book.simulator, book.timing), book.is_plain).tolist()
            if trades
            else []
        )
    life = max((row.maturity for own in csa.capital.trades for row in own), default=0.0)
    return SetCharge.of(book, csa.capital, values, position.results[csa.name], life)
