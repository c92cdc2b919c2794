"""What it costs to value options on surfaces while the paths follow the model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.book.omissions import listed
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.arrays import Floats, sum_by
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.optionlets import Optionlets, is_quoted_option, is_quoted_swaption, optionlets_of
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.swaption import Swaption
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import choose_methods
from cvagraph_core.valuation.mixed import prepare_mixed

_LARGE_DRIFT = 0.1
"""Of what a netting set's options on surfaces are worth today, bought and sold alike."""
_BELOW = 1e-4
"""Of a European's value: a smaller shortfall is numerical."""


def smile_drift(engine: Engine, results: Results) -> Results:
    """An option pays what the model's paths give. So its discounted expected value, with what it has paid,
    drifts from the market's value today to the model's at expiry. No path is needed to say by how much."""
    book = engine.book
    if not book.market.vol_quotes:
        return results
    results = results.adding(warnings=_below_europeans(book, results))
    if not (optionlets := optionlets_of(book.trades, book.model)):
        return results
    table = _table(book, results, optionlets)
    by_set = table.assign(gross=table["option_value"].abs()).groupby("netting_set")[["drift", "gross"]].sum()
    large = by_set[by_set["drift"].abs() > _LARGE_DRIFT * by_set["gross"] + 1.0]
    warnings = []
    if len(large):
        worst = large["drift"].abs().idxmax()
        warnings.append(
            f"The model is far from the vol surfaces for the options of {listed(large.index)}, so their "
            f"expected values drift towards the model's as they near expiry. In {worst}, options worth "
            f"{large['gross'][worst]:,.0f} {book.market.currency} drift by {large['drift'][worst]:+,.0f}. "
            "smile_drift.csv lists each trade. `cvagraph calibrate` removes the part at the money."
        )
    return results.adding(tables={"smile_drift": table}, warnings=warnings)


def _table(book: Book, results: Results, optionlets: Sequence[Optionlets]) -> pd.DataFrame:
    model, count = book.model, len(book.trades)
    positions = np.unique(np.concatenate([some.trade for some in optionlets]))
    trades = [book.trades[k] for k in positions.tolist()]
    values = sum(sum_by(some.trade, some.size * some.prices(model), count) for some in optionlets)
    bare = replace(model.market, vol_quotes={})
    unquoted = Model(bare, list(model.factors.values()), model.state.correlation, model.defaults)
    npv, model_npv = results.npv[positions], _values_today(trades, unquoted, book)
    names = {name: [getattr(trade, name) for trade in trades] for name in ("trade_id", "netting_set", "type")}
    figures = {"npv": npv, "model_npv": model_npv, "drift": model_npv - npv}
    return pd.DataFrame(names | figures | {"option_value": np.asarray(values)[positions]})


def _values_today(trades: Sequence[Trade], model: Model, book: Book) -> Floats:
    """NaN for one that no method of the model takes."""
    context = replace(Context.of(book.simulator, book.timing), model=model, grid=np.array([0.0, 1 / 365]))
    values = np.full(len(trades), np.nan)
    if taken := [k for k, name in enumerate(choose_methods(trades, model)) if name]:
        values[taken] = prepare_mixed(
            [trades[k] for k in taken], np.zeros(len(taken), dtype=int), context
        ).npv
    return values


def _below_europeans(book: Book, results: Results) -> Iterator[str]:
    pairs = [(k, european) for k, trade in enumerate(book.trades) for european in _europeans(trade, book)]
    values = _values_today([european for _, european in pairs], book.model, book)
    worst: dict[int, float] = {}
    for (k, european), value in zip(pairs, values.tolist(), strict=True):
        shortfall = (value - results.npv[k]) * (1 if european.side == "long" else -1)
        if shortfall > max(_BELOW * abs(value), worst.get(k, 0.0)):
            worst[k] = shortfall
    if worst:
        first = max(worst, key=worst.__getitem__)
        yield (
            f"The model values {listed(book.trades[k].trade_id for k in worst)} below the market's price of "
            f"a European option with the same terms: {book.trades[first].trade_id} by {worst[first]:,.0f} "
            f"{book.market.currency}. Calibrate the model to the surface, or raise its vol."
        )


def _europeans(trade: Trade, book: Book) -> Iterator[Option | Swaption]:
    """Those on a surface that a trade with early exercise contains."""
    market = book.market
    if isinstance(trade, Swaption) and (days := trade.open_days(market))[1:]:
        swaptions = (trade.model_copy(update={"exercises": (day,)}) for day in days)
        yield from (each for each in swaptions if is_quoted_swaption(each, market))
    elif isinstance(trade, Option) and not trade.is_european:
        european = trade.model_copy(update={"exercises": 1, "method": None})
        yield from [european] if is_quoted_option(european, market) else ()
