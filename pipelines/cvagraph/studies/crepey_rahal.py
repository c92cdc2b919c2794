"""CVA on CDO tranches under common shocks: Tables 1 to 6 of Crépey and Rahal 2013."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client

from cvagraph.analytics.joint_default import at_joint_default
from cvagraph.book.book import load_book
from cvagraph.cluster.executor import ClusterExecutor
from cvagraph.engine.blocks import ScenarioRunner
from cvagraph.engine.plan import choose_shape
from cvagraph.studies import STUDIES, Study
from cvagraph_core.arrays import Bools, Floats, Ints
from cvagraph_core.credit.common_shocks import Copula, independent_draws, latin_draws
from cvagraph_core.credit.joint_defaults import JointDefaults
from cvagraph_core.credit.payoff_tables import full_table, reduced_table, regress_pool
from cvagraph_core.credit.pool import Layer, pool_of
from cvagraph_core.credit.regression import Regressor
from cvagraph_core.sampling.errors import batch_sizes
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_storage.job import Job

TRANCHES = {"0-5": (0.0, 0.05), "5-35": (0.05, 0.35), "35+": (0.35, 1.0)}
RECOVERY, YEARS, NOTIONAL_A_NAME, SEED = 0.4, 2, 100, 1
_FORCED_PATHS = 16_384

ByTranche = tuple[float, float, float]
"""One for each tranche."""


def counterparty_of(names: int) -> str:
    """The name of median risk."""
    return f"N{names // 2 - 1:03}"


def paper_job(names: int, paths: int, method: str = "exact") -> Job:
    """The paper's synthetic pool, with each tranche in a `naked` and in a `collateralised` netting set."""
    pool = [f"N{k:03}" for k in range(names)]
    shocks = {size: 0.002 / rank for rank, size in enumerate((3, 9, 21, names), start=1)}
    hazards = [1e-4 * (200 - k) + sum(shocks[size] for size in shocks if k < size) for k in range(names)]
    curves = [("EUR", "zero", 0.0), *zip(pool, ["hazard"] * names, hazards, strict=True)]
    sets = {f"{terms} {label}": (terms, label) for terms in ("naked", "collateralised") for label in TRANCHES}
    protection = {"type": "tranche", "side": "long", "underlying": "POOL", "fixed_rate": 0, "currency": "EUR"}
    protection |= {
        "notional": NOTIONAL_A_NAME * names,
        "maturity": date(2025 + YEARS, 1, 15),
        "method": method,
    }
    simulation = {"paths": paths, "seed": SEED, "grid": f"{12 * YEARS}x1M"}
    return Job(
        {"as_of": date(2025, 1, 15), "currency": "EUR", "simulation": simulation},
        curves=[{"curve": name, "kind": kind, "tenor": "1Y", "quote": quote} for name, kind, quote in curves],
        pools=[{"pool": "POOL", "name": name, "recovery": RECOVERY} for name in pool],
        shocks=[{"shock": f"TOP{k}", "names": " ".join(pool[:k]), "intensity": shocks[k]} for k in shocks],
        counterparties=[{"counterparty": counterparty_of(names), "recovery": RECOVERY}],
        netting_sets=[
            {"netting_set": name, "counterparty": counterparty_of(names)}
            | ({} if terms == "naked" else {"collateral": "two-way"})
            for name, (terms, _) in sets.items()
        ],
        trades=[
            {"trade_id": name, "netting_set": name, **protection}
            | dict(zip(("attachment", "detachment"), TRANCHES[label], strict=True))
            for name, (_, label) in sets.items()
        ],
    )


def forced_cva(client: Client, names: int, paths: int, method: str) -> dict[str, Estimate]:
    """By netting set, CVA_W as a run finds it."""
    book = load_book(paper_job(names, paths, method))
    found = at_joint_default(
        ScenarioRunner(ClusterExecutor(client), book, paths, choose_shape(book).block_paths), book
    )
    return {name: cva for name, (cva, _) in found.items()}


@dataclass(frozen=True)
class Experiment:
    """The paper's own sampling: defaults fall as they will, and most paths have none of the counterparty."""

    names: int
    paths: int
    terms: str = "collateralised"
    full_table: bool = False
    sampler: str = "pseudo"

    def run(
        self,
        defaults: JointDefaults,
        regressors: list[Regressor | None],
        tranches: Mapping[str, Any] = TRANCHES,
    ) -> list[tuple[list[Estimate], float]]:
        """For each regressor, or None for exact prices: each tranche's CVA without the factor 1 − R₀
        (formulas 17 and 18), and the share of the counterparty's defaults in states too rare to fit."""
        name, sampler = counterparty_of(self.names), SAMPLERS[self.sampler](SEED)

        def simulated(copula: Copula, paths: Ints) -> Floats:
            draw = (
                independent_draws(SEED, paths)
                if self.sampler == "pseudo"
                else latin_draws(SEED, sampler, paths)
            )
            return copula.default_times(copula.arrivals(draw))

        pool, everywhere = pool_of(defaults, defaults.pools["POOL"]), np.arange(self.paths)
        fallen = np.flatnonzero(simulated(defaults.among([name]), everywhere)[0] < YEARS)
        times = simulated(pool.copula, fallen)
        default = times[pool.copula.names.index(name)]
        before, after = times >= default, times > default
        layers, horizons = [Layer("loss", *points) for points in tranches.values()], np.array([float(YEARS)])
        if any(regressors):
            table = simulated(pool.copula, everywhere) if self.full_table else times
            visits = (
                full_table(pool, table, YEARS) if self.full_table else reduced_table(pool, table, default)
            )

        def estimates(regressor: Regressor | None) -> tuple[list[Estimate], float]:
            fit = regressor and regress_pool(pool, layers, horizons, table, visits, regressor)

            def price(alive: Bools) -> Floats:
                return (fit(default, alive) if fit else pool.forecast(layers, horizons, default, alive))[0]

            claim, held = (
                price(after),
                pool.filled(layers, before) if self.terms == "naked" else price(before),
            )
            losses = NOTIONAL_A_NAME * self.names * np.maximum(np.nan_to_num(claim) - np.nan_to_num(held), 0)
            totals = [np.bincount(sampler.batch(fallen), loss, sampler.batches) for loss in losses]
            sizes, rare = (
                batch_sizes(sampler, self.paths),
                np.isnan(claim[0] + held[0]).sum() / max(len(fallen), 1),
            )
            return [Estimate.of_batches(total.astype(float), sizes) for total in totals], float(rare)

        return [estimates(regressor) for regressor in regressors]


def _by_threshold(
    rows: Mapping[int, tuple[ByTranche, ByTranche, ByTranche]],
) -> dict[Regressor | None, ByTranche]:
    """From each threshold's figures at degrees 1, 2 and 3."""
    return {
        Regressor("polynomial", degree, threshold): figures
        for threshold, degrees in rows.items()
        for degree, figures in enumerate(degrees, start=1)
    }


# fmt: off
PUBLISHED: dict[str, tuple[Experiment, dict[Regressor | None, ByTranche]]] = {
    "Table 1: no collateral, 100 names, reduced table": (
        Experiment(100, 150_000, "naked"),
        {None: (4.78, 2.96, 2.44)} | _by_threshold({
            1: ((4.75, 2.93, 2.42), (4.75, 2.93, 2.42), (4.76, 2.93, 2.42)),
            3: ((3.42, 2.91, 2.42), (3.42, 2.91, 2.42), (3.42, 2.91, 2.42)),
            5: ((3.36, 2.91, 2.42), (3.36, 2.91, 2.42), (3.36, 2.91, 2.42)),
            10: ((3.35, 2.91, 2.42), (3.35, 2.91, 2.42), (3.35, 2.91, 2.42))})),
    "Table 1 at threshold 1, on ten times the paths": (
        Experiment(100, 1_500_000, "naked"),
        {None: (4.78, 2.96, 2.44)} | _by_threshold({
            1: ((4.75, 2.93, 2.42), (4.75, 2.93, 2.42), (4.76, 2.93, 2.42))})),
    "Table 2: continuous collateral, 100 names, reduced table": (
        Experiment(100, 300_000),
        {None: (3.41, 2.73, 2.26)} | _by_threshold({
            1: ((2.76, 2.73, 2.27), (2.91, 2.76, 2.27), (3.37, 2.77, 2.27)),
            2: ((2.76, 2.73, 2.27), (2.91, 2.76, 2.27), (3.37, 2.77, 2.27)),
            3: ((2.53, 2.73, 2.27), (2.58, 2.76, 2.27), (2.87, 2.77, 2.27)),
            5: ((2.53, 2.73, 2.27), (2.53, 2.73, 2.27), (2.81, 2.73, 2.27)),
            10: ((2.53, 2.73, 2.27), (2.53, 2.73, 2.27), (2.81, 2.73, 2.27))})),
    "Table 3: continuous collateral, 60 names, reduced table": (
        Experiment(60, 20_000),
        {None: (2.19, 1.66, 1.36)} | _by_threshold({
            1: ((1.70, 1.60, 1.32), (2.40, 1.63, 1.35), (2.90, 1.63, 1.35)),
            3: ((1.60, 1.60, 1.32), (2.35, 1.63, 1.35), (2.50, 1.63, 1.35))})),
    "Table 4: continuous collateral, 60 names, full table": (
        Experiment(60, 20_000, full_table=True),
        {None: (2.19, 1.66, 1.36)} | _by_threshold({
            1: ((2.05, 1.60, 1.32), (2.04, 1.53, 1.26), (2.06, 1.68, 1.39)),
            3: ((2.05, 1.60, 1.32), (2.05, 1.53, 1.26), (2.09, 1.68, 1.39))})),
    "Table 5: continuous collateral, 120 names, reduced table": (
        Experiment(120, 50_000),
        {None: (3.66, 3.27, 2.70), Regressor("probit"): (3.70, 3.25, 2.70)}),
    "Table 6: as Table 5, on a Latin hypercube": (
        Experiment(120, 30_000, sampler="latin-hypercube"),
        {None: (3.70, 3.50, 2.90), Regressor("probit"): (3.72, 3.48, 2.90)}),
}
# fmt: on

NOTES = (
    "Rows marked run come from a job: the counterparty's default is forced on every path. The others sample "
    "as the paper does, on its number of paths, and their 5-35 and 35+ rest on the few paths with a "
    "pool-wide shock. ± is one standard error, off % is against the exact row above, and rare % is the share "
    "of the counterparty's defaults in a state too rare to fit, which is priced at 0.",
    "The published figures leave out the factor 1 - R0 of the paper's formula 14, so Tables 1-6 do too.",
    "The published collateralised 0-5 figures do not follow from formula 16. With 100 names, a default alone "
    "(3.0% likely) moves the tranche by at most one name's loss of 60, and the pool-wide shock (0.1%) by "
    "at most 500. That bounds the CVA by 2.3; the paper has 3.41.",
    "Without collateral, the regression reproduces the paper, including the fall in 0-5 as the threshold "
    "rises. At threshold 1, its gap to the exact row is sampling noise, which more paths remove.",
    "With collateral, the paper's regression figures are not reproduced. The price just before default is "
    "fitted to paths on which that default follows (all of them in the reduced table, and the path itself "
    "in any rare state), so the collateral anticipates the jump; and a fit to entry times is extrapolated "
    "to later ones. A job's regression trains on paths of its own, inspects them between entries, and "
    "prices rare states exactly; its ± leaves out the error of that training.",
)


@STUDIES.register("crepey-rahal")
def crepey_rahal(client: Client, paths: int | None) -> Study:
    """CVA on CDO tranches, exact and by regression (Crépey and Rahal 2013, Tables 1-6)."""
    tasks = {caption: client.submit(_run, caption, paths, pure=False) for caption in PUBLISHED}
    forced = {
        (names, method): forced_cva(client, names, paths or _FORCED_PATHS, method)
        for names in sorted({experiment.names for experiment, _ in PUBLISHED.values()})
        for method in ("exact", "polynomial")
    }
    by_run = [
        {"netting set": name, "CVA_W": cva.value, "±": cva.error}
        for name, cva in forced[100, "exact"].items()
    ]
    tables = {"As a run reports it, 100 names": pd.DataFrame(by_run)}
    for caption, (experiment, published) in PUBLISHED.items():
        exact, fitted = (
            [
                forced[experiment.names, method][f"{experiment.terms} {label}"] * (1 / (1 - RECOVERY))
                for label in TRANCHES
            ]
            for method in ("exact", "polynomial")
        )
        rows, found = (
            [_row("run, exact", exact), _row("run, polynomial", fitted, exact)],
            tasks[caption].result(),
        )
        for (regressor, figures), (cvas, rare) in zip(published.items(), found, strict=True):
            if regressor is None:
                rows.append(_row("exact", cvas, paper=figures))
            else:
                method = f"{regressor.form} {regressor.degree}, threshold {regressor.threshold}"
                rows.append(_row(method, cvas, found[0][0], figures) | {"rare %": 100 * rare})
        tables[caption] = pd.DataFrame(rows)
    return Study("Crépey and Rahal 2013: CVA on CDO tranches", tables, NOTES)


def _run(caption: str, paths: int | None) -> list[tuple[list[Estimate], float]]:
    experiment, published = PUBLISHED[caption]
    defaults = load_book(paper_job(experiment.names, 2)).model.defaults
    return replace(experiment, paths=paths or experiment.paths).run(defaults, list(published))


def _row(
    method: str, cvas: list[Estimate], exact: list[Estimate] | None = None, paper: ByTranche = (np.nan,) * 3
) -> dict[str, Any]:
    row: dict[str, Any] = {"method": method}
    for k, (label, cva) in enumerate(zip(TRANCHES, cvas, strict=True)):
        miss = 100 * (cva.value / exact[k].value - 1) if exact and exact[k].value else np.nan
        row |= {label: cva.value, f"± {label}": cva.error, f"off % {label}": miss, f"paper {label}": paper[k]}
    return row
