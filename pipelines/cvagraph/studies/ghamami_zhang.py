"""Six estimators of CVA at equal budgets: Table 1 of Ghamami and Zhang 2014."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from distributed import Client

from cvagraph.analytics.estimation.repeats import Trial, repeat
from cvagraph.book.book import Book, load_book
from cvagraph.studies import STUDIES, Study
from cvagraph_core.arrays import Floats
from cvagraph_core.models.model import Model
from cvagraph_storage.job import Job

SPOT, VOL, DRIFTS = 30.0, 0.3, (0.2, 1.0)
REPEATS = {12_000: 100, 120_000: 40}
"""By budget."""
CRUDE_WEEKS = (0, 1, 2, 3, 4, 8, 12, 18, 21, 24, 36, 49, 52)
ESTIMATORS = [
    (name, stepping)
    for name in ("grid", "efficient", "unbiased")
    for stepping in ("path-dependent", "direct-jump")
]
_HAZARD = 1e-5
"""So small that default is uniform over the year. The notional makes up for its rarity."""

# Mean, variance and MSE of each estimator, by drift and budget.
_PUBLISHED: Mapping[tuple[float, int], list[tuple[float, float, float]]] = {
    (0.2, 12_000): [
        (34.6559, 0.047219, 0.48478),
        (34.6522, 0.005028, 0.43768),
        (34.1802, 0.077212, 0.1117),
        (33.9955, 0.004785, 0.004786),
        (33.9964, 0.072068, 0.072064),
        (33.9956, 0.004865, 0.004866),
    ],
    (0.2, 120_000): [
        (34.652, 0.004791, 0.4372),
        (34.6521, 0.000501, 0.43303),
        (34.0798, 0.016741, 0.024026),
        (33.9948, 0.000483, 0.000483),
        (33.9957, 0.015533, 0.015533),
        (33.9945, 0.000486, 0.000486),
    ],
    (1.0, 12_000): [
        (57.7556, 0.16106, 23.5389),
        (57.7598, 0.01628, 23.4351),
        (54.1296, 0.23369, 1.6954),
        (52.9238, 0.015853, 0.015862),
        (52.9226, 0.217, 0.21698),
        (52.9198, 0.015796, 0.015796),
    ],
    (1.0, 120_000): [
        (57.7579, 0.016112, 23.4159),
        (57.7591, 0.001616, 23.4136),
        (53.4783, 0.047841, 0.35899),
        (52.9212, 0.001563, 0.001564),
        (52.9189, 0.045783, 0.045781),
        (52.9203, 0.001565, 0.001565),
    ],
}


def paper_book(drift: float) -> Book:
    """A share, held as a forward with no strike, whose logarithm drifts at this rate."""
    share = {"factor": "S", "model": "gbm", "currency": "EUR", "spot": SPOT, "vol": VOL}
    held = {"type": "forward", "side": "long", "underlying": "S", "strike": 0, "currency": "EUR"}
    job = Job(
        {
            "as_of": date(2025, 1, 15),
            "currency": "EUR",
            "simulation": {"sampler": "pseudo", "measure": "real-world"},
            "metrics": {"cva_rule": "end", "flows_on_date": "include"},
        },
        curves=[
            {"curve": "EUR", "kind": "zero", "tenor": "1Y", "quote": 0.0},
            {"curve": "NAME", "kind": "hazard", "tenor": "1Y", "quote": _HAZARD},
        ],
        factors=[share | {"drift": 0.0}],
        counterparties=[{"counterparty": "NAME", "recovery": 0.0}],
        netting_sets=[{"netting_set": "SET", "counterparty": "NAME"}],
        trades=[
            {"trade_id": "S", "netting_set": "SET", "maturity": date(2026, 1, 15), **held}
            | {"notional": -1 / math.expm1(-_HAZARD)}
        ],
    )
    book = load_book(job)
    # No job could ask for these: a week of 1/52 years, and a drift above 100%.
    drifting = book.model.factors["S"].model_copy(update={"drift": drift + VOL**2 / 2})
    model = Model(book.market, [drifting], np.eye(1), book.model.defaults)
    return replace(book, model=model, grid=np.array(CRUDE_WEEKS) / 52)


def trial(book: Book, estimator: str, stepping: str, budget: int) -> Trial:
    return Trial(book, {"estimator": estimator, "stepping": stepping, "budget": budget}, real_world=True)


def true_cva(drift: float) -> float:
    growth = drift + VOL**2 / 2
    return SPOT * math.expm1(growth) / growth


@STUDIES.register("ghamami-zhang")
def ghamami_zhang(client: Client, paths: int | None) -> Study:
    """Crude, efficient and unbiased estimators, path-dependent and direct-jump (Ghamami and Zhang 2014)."""
    tables = {}
    for drift in DRIFTS:
        book = paper_book(drift)
        for budget, repeats in ({paths: min(REPEATS.values())} if paths else REPEATS).items():
            found = repeat(client, {each: trial(book, *each, budget) for each in ESTIMATORS}, repeats)
            caption = f"Table 1, drift {drift:g}, {budget:,} valuations, {repeats} repeats"
            tables[f"{caption}: the true CVA is {true_cva(drift):.4f}"] = _table(
                drift, budget, [*found.values()]
            )
    notes = (
        "Mean, variance and MSE are across independent repeats on pseudo-random draws; 100 give a variance "
        "to about 14%, and 40 to 22%. `reported` is the mean squared standard error that the repeats gave "
        "for themselves. --paths sets the budget.",
        "The paper's variances for the crude direct-jump estimator are about a third of the exact ones "
        "(0.01364 in the first table). Its other figures agree with the closed forms.",
    )
    return Study(
        "Ghamami and Zhang 2014: CVA of a lognormal value, with default uniform over a year", tables, notes
    )


def _table(drift: float, budget: int, results: list[Floats]) -> pd.DataFrame:
    values, errors = np.array(results).transpose(1, 0, 2)
    published = np.array(_PUBLISHED.get((drift, budget), np.full((len(ESTIMATORS), 3), np.nan))).T
    return pd.DataFrame(
        {
            "estimator": [name for name, _ in ESTIMATORS],
            "stepping": [stepping for _, stepping in ESTIMATORS],
            "mean": values.mean(axis=1),
            "±": values.std(axis=1, ddof=1) / math.sqrt(values.shape[1]),
            "paper's mean": published[0],
            "variance": values.var(axis=1, ddof=1),
            "reported": (errors**2).mean(axis=1),
            "paper's variance": published[1],
            "MSE": ((values - true_cva(drift)) ** 2).mean(axis=1),
            "paper's MSE": published[2],
        }
    )
