"""SA-CVA, from the sensitivities of the run's CVA_W and of its hedges' values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvagraph.analytics.rerun import inputs_of
from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph.sensitivity.bumps import RiskLabel, Sides
from cvagraph.sensitivity.routes import Differences
from cvagraph_core.capital.hedges import CvaHedges
from cvagraph_core.capital.sacva import Charge, Sensitivity, charges
from cvagraph_core.capital.sacva_factors import FactorMove, RegulatoryMarket
from cvagraph_core.capital.sacva_parameters import RiskFactor, weight
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.mixed import values_today_of

_SENSITIVITIES = [*RiskFactor._fields[:5], "cva", "cva_se", "hedge", "risk_weight"]
_BUCKETS = ["risk_class", "measure", "bucket", "capital", "capital_se", "clipped_sum"]


def sa_cva(engine: Engine, results: Results, hedges: CvaHedges) -> tuple[Estimate, Results]:
    """The capital, and the results with the tables behind it."""
    currency = engine.book.market.currency
    found = [each for each in _sensitivities(engine, results, hedges) if each[1].value or each[2]]
    by_class = list(
        charges([Sensitivity(factor, cva.cases, hedge) for factor, cva, hedge in found], currency)
    )
    rows = [
        (*factor[:5], cva.value, cva.error, hedge, weight(factor, currency)) for factor, cva, hedge in found
    ]
    tables = {
        "sacva_sensitivities": pd.DataFrame(rows, columns=_SENSITIVITIES),
        "sacva_buckets": pd.DataFrame([row for each in by_class for row in _buckets(each)], columns=_BUCKETS),
    }
    floored = (
        f"SA-CVA's correlations make the square of the {each.risk_class} {each.measure} charge "
        "negative. It is taken as 0."
        for each in by_class
        if each.squared[0] < 0
    )
    total = sum((Estimate.of_cases(each.capital) for each in by_class), Estimate())
    return total, results.adding(tables=tables, warnings=floored)


def _sensitivities(
    engine: Engine, results: Results, hedges: CvaHedges
) -> Iterator[tuple[RiskFactor, Estimate, float]]:
    """Of CVA and of the hedges, each divided by its shift."""
    market = RegulatoryMarket.of(inputs_of(engine.book), hedges.classifier)
    engine = engine.restated(market.model)
    book, differences, pending = engine.book, Differences(engine, results), []
    charged = {name for name in book.sets_of if not book.counterparties[name].is_central}
    for move, hedging in engine.executor.counted("bootstrap", list(_moves(book, market, charged, hedges))):
        factor, sides = move.factor, Sides(move.moved(1), move.moved(-1), 2)
        row = RiskLabel(factor.risk_class, f"{factor.bucket} {factor.name}", factor.factor, factor.measure)
        if factor.risk_class == "CCS":
            differences.table.open(row)
            if factor.name in charged:
                differences.add_own_credit(row, sides, factor.name)
        else:
            differences.add(row, sides, keeps_paths=factor.measure == "delta", of_counterparties=False)
        pending.append((row, move, _change_in_value(book, hedging, sides)))
    table, sets = (
        differences.finish(),
        {terms.netting_set for name in charged for terms in book.sets_of[name]},
    )
    for row, move, hedge in pending:
        yield move.factor, table.total(row, "cva_w", sets) * (1 / move.size), hedge / move.size


def _moves(
    book: Book, market: RegulatoryMarket, charged: set[str], hedges: CvaHedges
) -> Iterator[tuple[FactorMove, Sequence[Trade]]]:
    """Each with the hedges that count against it. A credit hedge belongs to one class of spreads."""
    of_references = [trade for _, trade in hedges.of_spreads("reference")]
    by_name: dict[str, list[CreditTrade]] = {name: [] for name in charged}
    for _, trade in hedges.of_spreads("counterparty"):
        for name in trade.live_names(book.market, book.model.defaults):
            by_name.setdefault(name, []).append(trade)
    every = hedges.every
    yield from ((move, every) for move in market.market_factors())
    yield from ((move, of_references) for move in market.reference_factors(book.trades))
    for name, own in sorted(by_name.items()):
        yield from ((move, own) for move in market.counterparty_factors(name))


def _change_in_value(book: Book, trades: Sequence[Trade], sides: Sides) -> float:
    if not trades:
        return 0.0
    context = Context.of(book.simulator, book.timing)
    up, down = (
        values_today_of(trades, replace(context, model=side.model), book.is_plain).sum()
        for side in (sides.up, sides.down)
    )
    return float(up - down) / sides.span


def _buckets(charge: Charge) -> Iterator[tuple[Any, ...]]:
    """K and S of each, and then the whole charge."""
    for name, (size, clipped) in (*charge.buckets.items(), ("all", (charge.capital, np.full(1, np.nan)))):
        yield charge.risk_class, charge.measure, name, size[0], Estimate.of_cases(size).error, clipped[0]
