"""Exposure of options on one share: chapter 2 and the first half of chapter 3 of Shen 2014."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from distributed import Client

from cvagraph.book.book import load_book
from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.marks import BLUE, ORANGE, Axis, Line
from cvagraph.studies import STUDIES, Study
from cvagraph.studies.shen_cases import PUT, Case, Cells, page, regressed, running
from cvagraph_core.arrays import Floats
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.sampling.errors import batch_sizes, batch_totals, standard_error
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.trades.option import Option
from cvagraph_core.valuation.prices import Prices
from cvagraph_core.valuation.regression.basis import LEVEL
from cvagraph_core.valuation.regression.fit import SCHEMES, train
from cvagraph_core.valuation.regression.training import basis_of

PUBLISHED_EE = {
    "real-world": (5.8983, 5.5188, 4.7929, 4.0037, 3.2563, 2.5100, 1.8140, 1.2148, 0.6762, 0.1654),
    "risk-neutral": (6.1020, 5.8501, 5.1485, 4.3417, 3.5437, 2.7390, 1.9942, 1.3643, 0.7519, 0.1799),
}
LATTICE_EE = {
    "real-world": {1: 5.9017, 5: 3.2263, 9: 0.6705, 10: 0.1195},
    "risk-neutral": {1: 6.1043, 5: 3.5111, 9: 0.7487, 10: 0.1352},
}
"""By tenth of a year."""

DIGITAL = Case([40], [0.2], 0.06, 12, {"payoff": "digital-put", "notional": 40})
PUBLISHED_DIGITALS = {25: (0.2023, 0.0039), 30: (1.9091, 0.0085)}
PUBLISHED_JUMPS: dict[tuple[str, int], list[tuple[float, ...]]] = {
    ("sgbm", 2): [(0.9435,), (1.0615,), (1.0900,)],
    ("srbm", 2): [(2.4941,), (2.6396,), (2.6673,)],
    ("sgbm", 4): [(0.0747, 0.0506, 0.0821), (0.0344, 0.0181, 0.1021), (0.0316, 0.0135, 0.1080)],
    ("srbm", 4): [(0.9701, 0.7534, 0.1680), (0.4882, 0.2262, 0.1373), (0.4617, 0.1736, 0.1358)],
}
"""By method and bundles: for a tenth of the paths, all of them and twice as many, at each boundary."""
PUBLISHED_ERRORS = {
    "Table 3.6: SGBM against Black and Scholes, European put": (
        replace(PUT, years=10, terms={"strike": 100}),
        {8: (0.0063, 2.1950e-4), 16: (0.0027, 1.9424e-5), 32: (0.0030, 1.5337e-5), 64: (0.0053, 4.4199e-5)},
    ),
    "Table 3.7: SGBM against COS, Bermudan put": (
        PUT,
        {8: (0.0203, 0.2256), 16: (0.0054, 0.0502), 32: (0.0041, 0.0360), 64: (0.0053, 0.0473)},
    ),
}
TRIALS, JUMP_TRIALS = 4, 16


@STUDIES.register("shen-exposure")
def shen_exposure(client: Client, paths: int | None) -> Study:
    """A Bermudan put by Monte Carlo-COS under both measures (Shen 2014, Tables 2.1-2.2)."""
    paths, sampler, rows, profiles, intensities = paths or 65_536, SAMPLERS["sobol"](1), [], [], []
    for (measure, published), colour in zip(PUBLISHED_EE.items(), (ORANGE, BLUE), strict=True):
        with running(client, PUT.job({"PUT": {}}, paths, measure=measure)) as run:
            values = run.cube["real_world_value" if measure == "real-world" else "value"][0].to_numpy()
            profile, rights = run.table("profiles"), run.table("exercises")
        errors = standard_error(batch_totals(values, sampler), batch_sizes(sampler, paths))
        for tenth, paper in enumerate(published, start=1):
            row = {
                "measure": measure,
                "time": tenth / 10,
                "EE": profile["ee"][5 * tenth],
                "±": errors[5 * tenth],
            }
            lattice, note = LATTICE_EE[measure].get(tenth, np.nan), "paper differs" * (tenth == 10)
            rows.append(row | {"paper": paper, "lattice": lattice, "note": note})
        profiles.append(Line(f"EE, {measure}", profile["time"].to_numpy(), profile["ee"].to_numpy(), colour))
        profiles.append(
            replace(
                profiles[-1], label=f"PFE 97.5%, {measure}", y=profile["pfe_97.5"].to_numpy(), dashed=True
            )
        )
        intensities.append(Line(measure, rights["time"].to_numpy(), rights["exercised"].to_numpy(), colour))
    charts = [
        Chart("Exposure", Axis("years"), Axis("exposure"), profiles),
        Chart("Exercise intensity", Axis("years"), Axis("share of paths exercised"), intensities),
    ]
    title = "Shen 2014, chapter 2: a Bermudan put under both measures"
    notes = ("At maturity the paper's EE is a third above an independent lattice's, which agrees with ours.",)
    return Study(
        title,
        {"Tables 2.1 and 2.2: expected exposure": pd.DataFrame(rows)},
        notes,
        {"shen-exposure.html": page(title, charts)},
    )


@STUDIES.register("shen-bundles")
def shen_bundles(client: Client, paths: int | None) -> Study:
    """Digitals, bundle boundaries and the error of SGBM (Shen 2014, Tables 3.2 and 3.4-3.7)."""
    paths = paths or 60_000
    tables = {"Table 3.2: digital put by SGBM with 32 bundles": _digitals(client, paths)}
    tables["Tables 3.4 and 3.5: mean jump in value across a bundle boundary"] = _boundaries(client, paths)
    for caption, (case, published) in PUBLISHED_ERRORS.items():
        tables[caption] = _errors(client, case, published, paths)
    notes = (
        "Our basis is quartic where the paper's is cubic, so our jumps and errors can be smaller than its.",
        "Table 3.6 takes the ten-year put of the paper's Figure 3.2. We use 50 dates; it gives no number.",
        "AMAE and AMSE are the absolute and the squared error, averaged over paths and dates.",
    )
    return Study("Shen 2014, chapter 3: bundling on one share", tables, notes)


def _digitals(client: Client, paths: int) -> pd.DataFrame:
    variants = {f"exact {strike}": {"strike": strike} for strike in PUBLISHED_DIGITALS}
    variants |= {
        f"sgbm {strike}": {"strike": strike, **regressed("sgbm", paths, 32)} for strike in PUBLISHED_DIGITALS
    }
    trials = []
    for seed in range(TRIALS):  # today's value needs only the training paths
        with running(client, DIGITAL.job(variants, 256, seed)) as run:
            trials.append(run.trades.set_index("trade_id")["npv"])
    prices = pd.DataFrame(trials)
    return pd.DataFrame(
        {"strike": strike, "SGBM": prices[f"sgbm {strike}"].mean(), "±": prices[f"sgbm {strike}"].sem()}
        | {"formula": prices[f"exact {strike}"].mean(), "paper": paper, "± paper": deviation}
        for strike, (paper, deviation) in PUBLISHED_DIGITALS.items()
    )


def _boundaries(client: Client, paths: int) -> pd.DataFrame:
    sizes = [max(int(paths * share), 1024) for share in (0.1, 1, 2)]
    tasks = {key: client.submit(_jumps, *key, pure=False) for key in product(("sgbm", "srbm"), (2, 4), sizes)}
    rows = []
    for (method, bundles), published in PUBLISHED_JUMPS.items():
        for size, papers in zip(sizes, published, strict=True):
            jumps = pd.DataFrame(tasks[method, bundles, size].result())
            for boundary, paper in enumerate(papers):
                row = {"method": method.upper(), "bundles": bundles, "paths": size, "boundary": boundary + 1}
                rows.append(
                    row | {"jump": jumps[boundary].mean(), "±": jumps[boundary].sem(), "paper": paper}
                )
    return pd.DataFrame(rows)


def _jumps(method: str, bundles: int, paths: int) -> Floats:
    """(trial, boundary), at time 0.75, on pseudo-random paths as in the paper. Earlier dates play no part."""
    book = load_book(replace(DIGITAL, vols=[0.6]).job({"DIGITAL": {"strike": 25}}, paths))
    option, times, found = book.trades[0], np.array([0, 9, 10, 11, 12]) / 12, []
    assert isinstance(option, Option)
    basis = basis_of(option, Prices(book.model, option.underlying, option.currency))
    for seed in range(JUMP_TRIALS):
        training = [Simulator(book.model, times, SAMPLERS["pseudo"](seed), seed)(range(paths))]
        fit = train(basis, SCHEMES[method], training, [1.0], True, [LEVEL] * (bundles // 2))
        cuts = np.sort(np.concatenate(fit.steps[1].bundles.cuts))
        seen = basis.observe(training, 0.75)[: len(cuts)]
        below, above = (fit.continuation(seen.scaled_to(cuts * nudge)) for nudge in (1 - 1e-9, 1 + 1e-9))
        found.append(option.notional * np.abs(above - below))
    return np.array(found)


def _errors(
    client: Client, case: Case, published: dict[int, tuple[float, float]], paths: int
) -> pd.DataFrame:
    variants: dict[str, Cells] = {"exact": {}} | {
        str(bundles): regressed("sgbm", paths, bundles) for bundles in published
    }
    rows = []
    with running(client, case.job(variants, paths)) as run:
        values = run.cube["value"][:, 1:]
        exact = values.sel(netting_set="exact").to_numpy()
        for bundles, (absolute, squared) in published.items():
            miss = values.sel(netting_set=str(bundles)).to_numpy() - exact
            by_path = pd.DataFrame(
                {"AMAE": np.abs(miss).mean(axis=0), "AMSE": (miss**2).mean(axis=0)}, dtype=float
            )
            row = {"bundles": bundles, "AMAE": by_path["AMAE"].mean(), "± AMAE": by_path["AMAE"].sem()}
            row |= {"paper AMAE": absolute, "AMSE": by_path["AMSE"].mean(), "± AMSE": by_path["AMSE"].sem()}
            rows.append(row | {"paper AMSE": squared})
    return pd.DataFrame(rows)
