"""Continuous barriers' prices where no formula gives them, against simulation of their payments.

python -m benchmarks.barrier_accuracy [--paths 131072]

The simulation uses none of the barrier's own code. It weights each path by its chance of having stayed inside
between the dates of a fine grid. Gaps are in basis points of the notional's value, or of a touch's payment.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.option_accuracy import MARKETS, SHARE, job
from cvagraph import Job
from cvagraph.book.book import load_book
from cvagraph_core.sampling.errors import batch_sizes, batch_totals
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import METHODS

BLOCK, STEPS = 2**13, 146
STEPPED = "share, term structures"


def products(distance: float) -> dict[str, dict]:
    down = {"type": "barrier", "observations": "continuous", "knock": "down-and-out"}
    down |= {"barrier": np.exp(-distance)}
    return {
        "down-and-out call": down | {"payoff": "call"},
        "double-out put": down | {"knock": "double-out", "upper_barrier": np.exp(distance)},
        "one-touch": down | {"payoff": "none", "strike": None, "rebate": 1},
    }


def with_term_structures(terms: dict, years: int) -> Job:
    """Halfway, the vol falls from 30% to 15%, and the forward rate rises from 1% to 5%."""
    half = 365 * years / 2
    share = SHARE | {"vol": f"{half:.0f}D:0.3 {years}Y:0.15"}
    quotes = [
        ("EUR", "zero", f"{half:.0f}D", 0.01),
        ("EUR", "zero", f"{years}Y", 0.03),
        ("C", "hazard", "1Y", 0.01),
    ]
    curves = [dict(zip(("curve", "kind", "tenor", "quote"), row, strict=True)) for row in quotes]
    return job([share], terms, years).with_tables(curves=curves)


def compare(case: Job, paths: int) -> str:
    book = load_book(case)
    (trade,), model = book.trades, book.model
    valuer = METHODS["barrier"]().prepare([trade], np.zeros(1, dtype=int), Context(model, book.grid, 1))
    grid = np.union1d(np.linspace(0, book.grid[-1], STEPS + 1), model.state.breaks)
    simulator = replace(book.simulator, grid=grid)
    vol = model.state.drivers[model.component[trade.underlying]].vol(grid[1:])
    variance, totals = (vol**2 * np.diff(grid))[:, None], np.zeros(simulator.sampler.batches)
    for first in range(0, paths, BLOCK):
        scenarios = simulator(range(first, min(first + BLOCK, paths)))
        levels, deflators = (
            scenarios.level(trade.underlying, grid[:, None]),
            scenarios.deflator(grid[:, None]),
        )
        stays = np.ones_like(levels)
        for ratio in (levels / trade.barrier, (trade.upper_barrier or 1e9) / levels):
            gap = np.maximum(np.log(ratio), 0)
            stays[1:] *= -np.expm1(-2 * gap[:-1] * gap[1:] / variance)
        alive = stays.cumprod(axis=0)
        paid = -trade.rebate * (np.diff(alive, axis=0) * np.sqrt(deflators[:-1] * deflators[1:])).sum(axis=0)
        sign = {"call": 1, "put": -1, "none": 0}[trade.payoff]
        paid += alive[-1] * deflators[-1] * np.maximum(sign * (levels[-1] - 1), 0)
        totals += batch_totals(1e4 * paid, simulator.sampler, first)
    simulated = Estimate.of_batches(totals, batch_sizes(simulator.sampler, paths))
    price = 1e4 * valuer.npv[0] / trade.notional
    return f"{price:7.1f} {price - simulated.value:+6.1f} ± {simulated.error:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--paths", type=int, default=2**17)
    paths = parser.parse_args().paths
    for market, factors in {STEPPED: [SHARE], **MARKETS}.items():
        for years in (1, 10):
            # About one deviation of the log-price at maturity.
            deviation = factors[-1]["vol"] * np.sqrt(1 if "mean_reversion" in factors[-1] else years)
            for product, terms in products(deviation).items():
                case = with_term_structures(terms, years) if market == STEPPED else job(factors, terms, years)
                print(f"{market:25} {years:2}Y {product:18} {compare(case, paths)}", flush=True)


if __name__ == "__main__":
    main()
