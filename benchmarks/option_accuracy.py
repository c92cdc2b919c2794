"""The size of each approximation in the options' valuation, against plain simulation of the payoff.

python -m benchmarks.option_accuracy [--paths 524288]

For a Bermudan the simulation follows the method's own exercise policy, so it is a lower bound.
"""

import argparse
from datetime import date

import numpy as np

from cvagraph import Job
from cvagraph.book.book import load_book
from cvagraph_core.sampling.errors import batch_sizes, batch_totals
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.exercise import exercises
from cvagraph_core.valuation.method import METHODS

BLOCK = 2**15
EUR = {"factor": "EUR", "model": "hull-white", "vol": 0.01, "mean_reversion": 0.03}
USD = {"factor": "USD", "model": "hull-white", "vol": 0.012, "mean_reversion": 0.1}
SHARE = {"factor": "S", "model": "gbm", "currency": "EUR", "spot": 1, "vol": 0.2}
MARKETS = {
    "share, one rate": [EUR, SHARE],
    "exchange rate, two rates": [EUR, USD, {"factor": "USDEUR", "model": "fx", "spot": 1, "vol": 0.1}],
    "commodity, one rate": [EUR, SHARE | {"model": "ou", "vol": 0.35, "mean_reversion": 1}],
}
PRODUCTS = {
    "Bermudan put": {"type": "option", "exercises": 10},
    "Asian put": {"type": "asian", "observations": 10},
    "down-and-out put": {"type": "barrier", "observations": 10, "barrier": 0.75, "knock": "down-and-out"},
}


def job(factors: list[dict], terms: dict, years: int) -> Job:
    """At the money, with rates at 3% and 2%, and every pair of factors correlated by 0.3."""
    names, maturity = (
        [factor["factor"] for factor in factors],
        date.fromordinal(date(2025, 1, 15).toordinal() + 365 * years),
    )
    trade = {"trade_id": "T", "netting_set": "N", "side": "long", "currency": "EUR", "notional": 100}
    quotes = [("EUR", "zero", 0.03), ("USD", "zero", 0.02), ("C", "hazard", 0.01)]
    return Job(
        {
            "as_of": date(2025, 1, 15),
            "currency": "EUR",
            "simulation": {"grid": {"steps": 10, "horizon": maturity}},
        },
        curves=[{"curve": name, "kind": kind, "tenor": "1Y", "quote": quote} for name, kind, quote in quotes],
        factors=factors,
        correlations=[{"first": a, "second": b, "correlation": 0.3} for a in names for b in names if a < b],
        counterparties=[{"counterparty": "C"}],
        netting_sets=[{"netting_set": "N", "counterparty": "C"}],
        trades=[
            trade | {"maturity": maturity, "underlying": names[-1], "payoff": "put", "strike": 1} | terms
        ],
    )


def compare(job: Job, paths: int) -> str:
    book = load_book(job)
    (trade,), simulator, end = book.trades, book.simulator, float(book.grid[-1])
    valuer = METHODS[book.methods[0]]().prepare(
        [trade], np.zeros(1, dtype=int), Context(book.model, book.grid, 1)
    )
    totals = np.zeros(simulator.sampler.batches)
    for first in range(0, paths, BLOCK):
        scenarios = simulator(range(first, min(first + BLOCK, paths)))
        if trade.type == "option":
            totals += next(exercises(valuer, scenarios))[1].proceeds
            continue
        levels = scenarios.level(trade.underlying, trade.seen_and_to_come(book.market)[1][:, None])
        level = levels.mean(axis=0) if trade.type == "asian" else scenarios.level(trade.underlying, end)
        alive = trade.type == "asian" or levels.min(axis=0) > trade.barrier
        totals += batch_totals(
            100 * np.maximum(1 - level, 0) * alive * scenarios.deflator(end), simulator.sampler, first
        )
    simulated, price = Estimate.of_batches(totals, batch_sizes(simulator.sampler, paths)), valuer.npv[0]
    miss, error = price / simulated.value - 1, simulated.error / simulated.value
    return f"{book.methods[0]:10} {price:8.4f} {miss:+7.2%} ± {error:.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--paths", type=int, default=2**19)
    paths = parser.parse_args().paths
    for product, terms in PRODUCTS.items():
        for market, factors in MARKETS.items():
            for years in (1, 10):
                print(
                    f"{product:17} {market:25} {years:2}Y {compare(job(factors, terms, years), paths)}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
