"""The part of the synthetic dealer's book that ORE's American Monte Carlo can value, in ORE's terms.

It keeps all 11 currencies with their real indices, and the CSAs. ORE is given our schedules date by date and
our bootstrapped hazard rates, so that conventions leave little to disagree on. Two differences remain. ORE
calls margin on each grid date and closes out a margin period later, where we close out on the grid date. And
its price today for an FX option leaves out the volatility of rates.
"""

from collections.abc import Mapping
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import dealer_book
from cvagraph.book.book import load_book
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import Market
from cvagraph_core.trades.indexed import IndexedTrade
from cvagraph_core.trades.legs.leg import Leg
from cvagraph_core.trades.swaption import Swaption

PRODUCTS = ("swap", "cross-currency", "fx-forward", "fx-option", "swaption", "bermudan-swaption")

_OTHER_NAMES = {"TONA": "TONAR", "ACT/365F": "A365F"}


def write_job(folder: Path, trades: int, paths: int) -> Path:
    """With ORE's rule for CVA: exposure at the end of each interval."""
    dealer_book.write_job(folder, trades, equities=0, paths=paths, products=PRODUCTS)
    with (folder / "job.toml").open("a") as settings:
        settings.write('\n[metrics]\npfe = [0.95]\ncva_rule = "end"\n')
    return folder


def template_inputs(job: Path) -> dict[str, Any]:
    book = load_book(job)
    market, simulation = book.market, book.settings.simulation
    return vars(dealer_book) | {
        "VOL": dealer_book.RATE_VOL,
        "trades": book.trades,
        "market": market,
        "netting_sets": book.netting_sets,
        "hazards": {name: _hazards(market.survival[name]) for name in book.counterparties},
        "grid": ",".join(f"{round(365 * time)}D" for time in book.grid[1:]),
        "paths": simulation.paths,
        "training_paths": simulation.paths,
        "seed": simulation.seed,
        "ore_name": _ore_name,
        "ore_index": lambda name: f"{market.indices[name].currency}-{_ore_name(name)}",
        "period_dates": _period_dates,
        "exercise_dates": partial(_exercise_dates, market),
    }


def npv_gaps(job: Path, ours: Mapping[str, float], theirs: Mapping[str, float]) -> dict[str, float]:
    """By type of trade: the largest difference, as a fraction of the notional in euros."""
    book, gaps = load_book(job), {}
    for trade in book.trades:
        is_in_euros = trade.type in ("forward", "option")
        euros = trade.notional * (1.0 if is_in_euros else book.model.routes[trade.currency].spot)
        gap = abs(theirs[trade.trade_id] - ours[trade.trade_id]) / euros
        gaps[trade.type] = max(gaps.get(trade.type, 0.0), gap)
    return gaps


def _ore_name(name: str) -> str:
    return _OTHER_NAMES.get(name, name)


def _hazards(survival: Curve) -> dict[int, float]:
    """Up to each pillar, by its years."""
    rates = np.diff(-survival.logs, prepend=0.0) / np.diff(survival.times, prepend=0.0)
    return dict(zip(dealer_book.CREDIT_YEARS, rates.tolist(), strict=True))


def _period_dates(trade: IndexedTrade, leg: Leg) -> list[date]:
    """The adjusted bounds of the periods, but for those so old that their fixings are not in the job."""
    periods = leg.schedule.periods(as_days([trade.start]), as_days([trade.maturity]))
    bounds = [periods.start[0].item(), *periods.end.tolist()]
    paid = sum(day < dealer_book.AS_OF - timedelta(7) for day in periods.end.tolist())
    return bounds[paid:]


def _exercise_dates(market: Market, swaption: Swaption) -> list[date]:
    """ORE enters only periods that start on or after the day, so it rolls back with their starts."""
    schedule, days = swaption.legs(market)[0].schedule, as_days(swaption.open_days(market))
    return np.minimum(days, schedule.calendar.adjust(days, schedule.roll)).tolist()
