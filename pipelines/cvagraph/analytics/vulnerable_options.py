"""The implied vol of a bought option once its writer may default (Shen 2014, 4.6.5)."""

from typing import Any

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.trades.option import Option
from cvagraph_core.valuation.reference import black

_LARGEST_TOTAL_VOL = 20.0


def vulnerable_options(engine: Engine, results: Results) -> Results:
    """For each netting set that holds one bought European call or put and nothing else."""
    book = engine.book
    rows = [
        _row(book, results, trades[0], option)
        for trades in book.trades_of.values()
        if len(trades) == 1
        and isinstance(option := book.trades[trades[0]], Option)
        and _is_vanilla(option, book)
    ]
    return results.adding(tables={"implied_vols": pd.DataFrame(rows)}) if rows else results


def _is_vanilla(option: Option, book: Book) -> bool:
    plain = option.is_european and len(option.underlying) == 1 and option.payoff in ("call", "put")
    plain &= not option.is_more_than_its_product(book.market)
    return plain and option.side == "long" and option.maturity > book.market.as_of


def _row(book: Book, results: Results, position: int, option: Option) -> dict[str, Any]:
    expiry, estimates = book.market.time(option.maturity), results.netting_sets[option.netting_set].xva
    asset, bond = (float(leg.today) for leg in book.model.legs(option.underlying[0], 0.0, expiry))

    def vol(value: float) -> float:
        price = value / (option.notional * bond)
        return (
            _implied_total_vol(price, asset / bond, option.strike, option.linear_payoff().sign) / expiry**0.5
        )

    npv = float(results.npv[position])
    row = {
        "trade_id": option.trade_id,
        "netting_set": option.netting_set,
        "strike": option.strike,
        "vol": vol(npv),
    }
    for ending in ("i", "w"):
        cva = estimates[f"cva_{ending}"]
        risky = vol(npv - cva.value)
        row |= {f"vol_{ending}": risky, f"vol_{ending}_se": vol(npv - cva.value + cva.error) - risky}
    return row


def _implied_total_vol(price: float, forward: float, strike: float, sign: float) -> float:
    """By bisection. NaN if no vol gives the price, as when CVA takes it below intrinsic value."""
    low, high = 0.0, _LARGEST_TOTAL_VOL
    if not black(forward, strike, low, sign) < price < black(forward, strike, high, sign):
        return np.nan
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (middle, high) if black(forward, strike, middle, sign) < price else (low, middle)
    return low
