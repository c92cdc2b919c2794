"""Variance reduction for the CVA of a call: Tables 4.2 to 4.5 of Meyer 2019."""

import math
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
from distributed import Client

from cvagraph.analytics.estimation.repeats import Trial, repeat
from cvagraph.book.book import Book, load_book
from cvagraph.studies import STUDIES, Study
from cvagraph_core.arrays import Floats
from cvagraph_core.valuation.reference import black
from cvagraph_storage.job import Job

SPOT, VOL, RATE, LOSS_GIVEN_DEFAULT, REPEATS = 100.0, 0.25, 0.05, 0.6, 100
SAMPLERS = ("pseudo", "antithetic", "stratified", "sobol", "latin-hypercube")
"""The first four stand for the paper's simple, antithetic, stratified and quasi-Monte Carlo methods."""


@dataclass(frozen=True)
class Call:
    strike: float = 100.0
    years: int = 1
    spread: float = 0.015
    paths: int = 10_000
    drift: float = 0.0
    dates: int = 50

    @property
    def hazard(self) -> float:
        return self.spread / LOSS_GIVEN_DEFAULT

    def book(self) -> Book:
        expiry = date(2025 + self.years, 1, 15)
        share = {"factor": "S", "model": "gbm", "currency": "EUR", "spot": SPOT, "vol": VOL}
        bought = {"type": "option", "side": "long", "payoff": "call", "underlying": "S", "notional": 1}
        job = Job(
            {
                "as_of": date(2025, 1, 15),
                "currency": "EUR",
                "simulation": {"measure": "real-world", "grid": {"steps": self.dates, "horizon": expiry}},
                "metrics": {"cva_rule": "end", "flows_on_date": "include"},
            },
            curves=[
                {"curve": "EUR", "kind": "zero", "tenor": "1Y", "quote": RATE},
                {"curve": "NAME", "kind": "hazard", "tenor": "1Y", "quote": self.hazard},
            ],
            factors=[share | {"drift": self.drift}],
            counterparties=[{"counterparty": "NAME", "recovery": 1 - LOSS_GIVEN_DEFAULT}],
            netting_sets=[{"netting_set": "SET", "counterparty": "NAME"}],
            trades=[
                {"trade_id": "CALL", "netting_set": "SET", "currency": "EUR", "maturity": expiry, **bought}
                | {"strike": self.strike}
            ],
        )
        return load_book(job)

    def trials(self) -> dict[str, Trial]:
        book, budget = self.book(), self.paths * self.dates
        real_world = self.drift != RATE
        return {name: Trial(book, {"sampler": name, "budget": budget}, real_world) for name in SAMPLERS}

    def exact(self) -> float:
        """The call's mean on a date is Black's formula, on a forward that has drifted until then."""
        times = np.linspace(0, self.years, self.dates + 1)
        forward = SPOT * np.exp(self.drift * times[1:] + RATE * (self.years - times[1:]))
        discounted = math.exp(-RATE * self.years) * black(
            forward, self.strike, VOL * math.sqrt(self.years), 1
        )
        return float(LOSS_GIVEN_DEFAULT * -np.diff(np.exp(-self.hazard * times)) @ discounted)


# Each with the paper's CVA, and its percentage of variance removed, by its four methods.
_CASES = {
    "Table 4.2, strike 105": (Call(strike=105), (0.1220, 0.1224, 0.1229, 0.1033), (0, 77.59, 99.55, 49.54)),
    "Table 4.2, strike 100": (Call(), (0.1619, 0.1622, 0.1629, 0.1423), (0, 81.49, 99.57, 46.90)),
    "Table 4.2, strike 95": (Call(strike=95), (0.1995, 0.1996, 0.2006, 0.1808), (0, 85.11, 99.59, 44.85)),
    "Table 4.3, two years": (Call(years=2), (0.2822, 0.2824, 0.2825, 0.2646), (0, 84.32, 99.66, 36.46)),
    "Table 4.4, 1,000 paths": (Call(paths=1000), (0.1689, 0.1702, 0.1695, 0.1435), (0, 79.66, 99.89, 52.42)),
    "Table 4.5, 400bp": (Call(spread=0.04), (0.4169, 0.4177, 0.4195, 0.3669), (0, 81.68, 99.57, 47.13)),
    "Beyond the paper, risk-neutral on 8,192 paths": (Call(paths=8192, drift=RATE), (), ()),
}


@STUDIES.register("meyer")
def meyer(client: Client, paths: int | None) -> Study:
    """Antithetic, stratified and quasi-Monte Carlo sampling for the CVA of a call (Meyer 2019)."""
    calls = {caption: replace(call, paths=paths or call.paths) for caption, (call, _, _) in _CASES.items()}
    trials = {
        (caption, name): trial for caption, call in calls.items() for name, trial in call.trials().items()
    }
    found = repeat(client, trials, REPEATS)
    tables = {
        f"{caption}: the exact CVA is {call.exact():.5f}": _table(
            np.array([found[caption, name][0] for name in SAMPLERS]), call.paths, *_CASES[caption][1:]
        )
        for caption, call in calls.items()
    }
    notes = (
        f"Variance is across {REPEATS} independent repeats at equal numbers of valuations, times the number "
        f"of paths; it is good to about {math.sqrt(2 / REPEATS):.0%}. The paper's share has no drift.",
        "The paper prints CVA as a negative number. Its figures for strike 105 and for two years do not "
        "follow from its inputs, and its quasi-Monte Carlo estimates are about 12% low.",
        "Its stratified method resamples paths that are already drawn, which lowers the variance it reports "
        "and not the true one. Ours stratifies the driver. Its variance for antithetic sampling is per pair.",
    )
    return Study("Meyer 2019: CVA of a European call, by sampler", tables, notes)


def _table(values: Floats, paths: int, cva: tuple[float, ...], removed: tuple[float, ...]) -> pd.DataFrame:
    variance = values.var(axis=1, ddof=1)
    return pd.DataFrame(
        {
            "sampler": SAMPLERS,
            "CVA": values.mean(axis=1),
            "±": np.sqrt(variance / values.shape[1]),
            "paper's CVA": pd.Series(cva, dtype=float).reindex(range(len(SAMPLERS))),
            "variance": variance * paths,
            "gain": variance[0] / variance,
            "% removed": 100 * (1 - variance / variance[0]),
            "paper's % removed": pd.Series(removed, dtype=float).reindex(range(len(SAMPLERS))),
        }
    )
