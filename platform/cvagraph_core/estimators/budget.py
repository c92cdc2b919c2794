"""How to spend a budget of valuations: the six estimators of Ghamami and Zhang (2014, section 3.4)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from cvagraph_core.estimators.designs import (
    AtDefaultTimes,
    Design,
    JumpToDefault,
    JumpToEachDate,
    OnePathADate,
    OnGrid,
)
from cvagraph_core.estimators.estimator import (
    Estimator,
    EstimatorInputs,
    EstimatorResult,
    EstimatorSteps,
    Sample,
)
from cvagraph_core.estimators.multilevel import multilevel
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.rule import default_probability

EstimatorName = Literal["grid", "efficient", "unbiased", "multilevel"]
Stepping = Literal["path-dependent", "direct-jump"]


def efficient_split(budget: int) -> tuple[int, int]:
    """Dates and paths that balance squared bias, of order 1/dates², against variance (eq. 12)."""
    return math.ceil(budget ** (1 / 3) - 1e-9), round(budget ** (2 / 3))


def crude_paths(case: EstimatorInputs, budget: int) -> EstimatorSteps:
    return _on_dates(case, budget, OnGrid)


def crude_jumps(case: EstimatorInputs, budget: int) -> EstimatorSteps:
    return _on_dates(case, budget, JumpToEachDate)


def efficient_paths(case: EstimatorInputs, budget: int) -> EstimatorSteps:
    dates, paths = efficient_split(budget)
    grid = np.linspace(0, case.horizon, dates + 1)
    outcome = yield from _once(
        case, OnGrid(grid, default_probability(case.survival(grid), case.rule)), paths, dates
    )
    return replace(outcome, grid=grid)


def efficient_jumps(case: EstimatorInputs, budget: int) -> EstimatorSteps:
    return _once(case, OnePathADate(case.survival, case.horizon, budget, case.rule), budget, 1)


def unbiased_paths(case: EstimatorInputs, budget: int) -> EstimatorSteps:
    strata, paths = efficient_split(budget)
    outcome = yield from _once(case, AtDefaultTimes(case.survival, case.horizon, strata), paths, strata)
    return replace(outcome, bias=Estimate())


def unbiased_jumps(case: EstimatorInputs, budget: int) -> EstimatorSteps:
    outcome = yield from _once(case, JumpToDefault(case.survival, case.horizon, budget), budget, 1)
    return replace(outcome, bias=Estimate())


ESTIMATORS: Mapping[tuple[EstimatorName, Stepping], Estimator] = {
    ("grid", "path-dependent"): crude_paths,
    ("grid", "direct-jump"): crude_jumps,
    ("efficient", "path-dependent"): efficient_paths,
    ("efficient", "direct-jump"): efficient_jumps,
    ("unbiased", "path-dependent"): unbiased_paths,
    ("unbiased", "direct-jump"): unbiased_jumps,
    ("multilevel", "path-dependent"): multilevel,
}


def is_trade_by_trade(name: EstimatorName, stepping: Stepping) -> bool:
    """Whether the estimator's paths share no grid, which rules out the fast valuers."""
    return name == "unbiased" or stepping == "direct-jump"


def _on_dates(case: EstimatorInputs, budget: int, design: type[OnGrid | JumpToEachDate]) -> EstimatorSteps:
    dates, weights = len(case.grid) - 1, default_probability(case.survival(case.grid), case.rule)
    outcome = yield from _once(case, design(case.grid, weights), max(budget // dates, 2), dates)
    return replace(outcome, grid=case.grid)


def _once(case: EstimatorInputs, design: Design, paths: int, dates: int) -> EstimatorSteps:
    (totals,) = yield [Sample(design, range(paths), "estimator")]
    return EstimatorResult(case.mean(totals, paths), paths * dates)
