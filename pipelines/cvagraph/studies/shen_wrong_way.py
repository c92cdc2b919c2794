"""How early exercise changes wrong-way risk: sections 4.6, 4.8 and 5.5 of Shen 2014."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from distributed import Client

from cvagraph.calibration.wrong_way_matching import matching_links
from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.marks import BLUE, ERROR_BAR, GREEN, GREY, VERMILION, Axis, Band, Line, Mark
from cvagraph.studies import STUDIES, Study
from cvagraph.studies.shen_cases import CONVENTIONS, OWN_SHARE_PUT, TEN_SHARES, Case, page, running, tables_of

PUBLISHED_RIGHTS = pd.DataFrame(
    {
        "rights": [1, 2, 5, 10, 20, 25, 50],
        "paper I": [0.1724, 0.1269, 0.1070, 0.1008, 0.0980, 0.0978, 0.0967],
        "lattice I": [0.1728, 0.1270, 0.1075, 0.1014, 0.0985, 0.0980, 0.0969],
        "paper W": [0.3190, 0.1623, 0.1159, 0.1036, 0.0983, 0.0977, 0.0958],
        "lattice W": [0.3201, 0.1613, 0.1167, 0.1042, 0.0987, 0.0977, 0.0957],
    }
)
PUBLISHED_LINKS = pd.DataFrame(
    {
        "strike": range(80, 125, 5),
        "paper spread": [0.00607, 0.00602, 0.005955, 0.0059, 0.00585, 0.005795, 0.00574, 0.005685, 0.005635],
        "paper b": [0.095, 0.08, 0.065, 0.036, 0.014, 0.065, 0.063, 0.061, 0.059],
    }
)
_HEADINGS = {"cva_i": "CVA_I", "cva_i_se": "± I", "cva_w": "CVA_W", "cva_w_se": "± W"}

BASKET = replace(TEN_SHARES, dates=40, own=(0.6, 0.5))


@dataclass(frozen=True)
class ParameterSweep:
    title: str
    parameter: str
    values: Sequence[float]
    case: Case
    column: str | None = None
    """The trade's column that varies, in which case one run serves all values."""
    market: Callable[[Case, float], Case] | None = None
    """Otherwise, how a value changes the market."""

    def run(self, client: Client, paths: int) -> tuple[pd.DataFrame, list[Chart]]:
        names = [f"{value:g}" for value in self.values]
        if self.market:
            cases = (self.market(self.case, value) for value in self.values)
            jobs = [case.job({name: {}}, paths) for name, case in zip(names, cases, strict=True)]
        else:
            jobs = [self.case.job({name: {self.column or "": name} for name in names}, paths)]
        found = (tables_of(client, job, "summary", "profiles", "exercises") for job in jobs)
        summary, profiles, exercises = map(pd.concat, zip(*found, strict=True))
        table = summary.loc[names, list(_HEADINGS)].rename(columns=_HEADINGS).reset_index(drop=True)
        table.insert(0, self.parameter, self.values)
        ends = {names[0]: BLUE, names[-1]: GREEN}
        exposure = {"ee": "EE", "ee_at_default": "at default"}
        return table, [
            Chart(
                self.title,
                Axis(self.parameter, from_zero=False),
                Axis("CVA"),
                _cva_marks(table, self.parameter),
            ),
            Chart("Exposure", Axis("years"), Axis("exposure"), self._lines(profiles, exposure, ends)),
            Chart(
                "Exercise intensity",
                Axis("years"),
                Axis("share of paths"),
                self._lines(exercises, {"exercised": "exercised"}, ends),
            ),
        ]

    def _lines(self, table: pd.DataFrame, columns: Mapping[str, str], ends: Mapping[str, str]) -> list[Mark]:
        lines: list[Mark] = []
        for name, colour in ends.items():
            rows = table[table.index == name]
            for k, (column, label) in enumerate(columns.items() if len(rows) else ()):
                x, y = rows["time"].to_numpy(), rows[column].to_numpy()
                lines.append(Line(f"{label}, {self.parameter} {name}", x, y, colour, k > 0, len(rows) <= 10))
        return lines


def _cva_marks(table: pd.DataFrame, parameter: str) -> list[Mark]:
    x, marks = table[parameter].to_numpy(dtype=float), list[Mark]()
    for ending, colour in (("I", BLUE), ("W", VERMILION)):
        cva, reach = table[f"CVA_{ending}"].to_numpy(), ERROR_BAR * table[f"± {ending}"].to_numpy()
        marks += [
            Band("", x, cva - reach, cva + reach, colour),
            Line(f"CVA_{ending}", x, cva, colour, dotted=True),
        ]
    return marks


def _with_vol(case: Case, vol: float) -> Case:
    return replace(case, vols=[vol] * len(case.vols))


RIGHTS = ParameterSweep(
    "Table 4.1: CVA by the number of rights",
    "rights",
    PUBLISHED_RIGHTS["rights"].tolist(),
    replace(OWN_SHARE_PUT, spots=[95]),
    "exercises",
)
ONE_SHARE_SWEEPS = (
    RIGHTS,
    ParameterSweep("Figure 4.5: CVA by vol", "vol", (0.2, 0.4, 0.6, 0.8), OWN_SHARE_PUT, market=_with_vol),
    ParameterSweep("Figure 4.8: CVA by strike", "strike", (90, 95, 100, 105, 110), OWN_SHARE_PUT, "strike"),
)
BASKET_SWEEPS = (
    ParameterSweep("Figure 5.6: CVA by vol", "vol", (0.2, 0.4, 0.6, 0.8), BASKET, market=_with_vol),
    ParameterSweep(
        "Figure 5.7: CVA by correlation",
        "correlation",
        (0.25, 0.5, 0.75, 0.95),
        BASKET,
        market=lambda case, rho: replace(case, correlation=rho),
    ),
    ParameterSweep(
        "Figure 5.9a: CVA by strike",
        "strike",
        (30, 35, 40, 45, 50),
        replace(_with_vol(BASKET, 0.4), correlation=0.6),
        "strike",
    ),
    ParameterSweep(
        "Figure 5.9b: CVA by the number of rights", "rights", (1, 2, 5, 10, 20, 40), BASKET, "exercises"
    ),
    ParameterSweep(
        "Figure 5.2b: CVA by correlation with the writer",
        "correlation",
        (-0.8, -0.4, 0.0, 0.4, 0.8),
        Case([40], [0.9], 0.06, 24, {"strike": 40, "exercises": 12}),
        market=lambda case, rho: replace(case, own=(0.8, rho)),
    ),
)


def _swept(
    client: Client, sweeps: Sequence[ParameterSweep], paths: int
) -> tuple[dict[str, pd.DataFrame], list[Chart]]:
    done = {sweep.title: sweep.run(client, paths) for sweep in sweeps}
    return {title: table for title, (table, _) in done.items()}, [
        c for _, charts in done.values() for c in charts
    ]


@STUDIES.register("shen-wrong-way")
def shen_wrong_way(client: Client, paths: int | None) -> Study:
    """A put on the writer's own share, by rights, vol and strike (Shen 2014, Table 4.1 and 4.6)."""
    paths = paths or 65_536
    tables, charts = _swept(client, ONE_SHARE_SWEEPS, paths)
    order = ["rights", "CVA_I", "± I", "paper I", "lattice I", "CVA_W", "± W", "paper W", "lattice W"]
    tables[RIGHTS.title] = tables[RIGHTS.title].merge(PUBLISHED_RIGHTS)[order]
    european = {str(strike): {"strike": strike, "exercises": 1} for strike in range(60, 150, 10)}
    (skew,) = tables_of(client, OWN_SHARE_PUT.job(european, paths), "implied_vols")
    headings = {
        "vol": "no default",
        "vol_i": "with CVA_I",
        "vol_i_se": "± I",
        "vol_w": "with CVA_W",
        "vol_w_se": "± W",
    }
    skew, caption = (
        skew[["strike", *headings]].rename(columns=headings),
        "Figure 4.11: implied vol of a European put",
    )
    colours = {"no default": GREY, "with CVA_I": BLUE, "with CVA_W": VERMILION}
    lines = [
        Line(name, skew["strike"].to_numpy(), skew[name].to_numpy(), colour, dotted=True)
        for name, colour in colours.items()
    ]
    charts.append(
        Chart(caption, Axis("strike", from_zero=False), Axis("implied vol", from_zero=False), lines)
    )
    title = "Shen 2014, chapter 4: early exercise and wrong-way risk"
    return Study(
        title, tables | {caption: skew}, (CONVENTIONS,), {"shen-wrong-way.html": page(title, charts)}
    )


@STUDIES.register("shen-basket-sweeps")
def shen_basket_sweeps(client: Client, paths: int | None) -> Study:
    """Wrong-way risk of a geometric basket, by vol, correlation, strike and rights (Shen 2014, 5.5)."""
    tables, charts = _swept(client, BASKET_SWEEPS, paths or 32_768)
    title = "Shen 2014, section 5.5: wrong-way risk of a basket"
    notes = (
        CONVENTIONS,
        "The paper shows these as plots only. We value the basket by COS, where it uses SGBM.",
    )
    return Study(title, tables, notes, {"shen-basket-sweeps.html": page(title, charts)})


@STUDIES.register("shen-links")
def shen_links(client: Client, paths: int | None) -> Study:
    """The value link that matches the share link (Shen 2014, Tables 4.2-4.3)."""
    variants = {str(strike): {"strike": strike} for strike in PUBLISHED_LINKS["strike"]}
    with running(client, replace(OWN_SHARE_PUT, dates=50).job(variants, paths or 32_768)) as run:
        matches = matching_links(run, list(variants))
    table = pd.concat([PUBLISHED_LINKS, matches.rename(columns=_HEADINGS | {"b_se": "± b"})], axis=1)
    table["note"] = np.where((table["b"] - table["paper b"]).abs() > 4 * table["± b"], "paper differs", "")
    order = ["strike", "CVA_I", "CVA_W", "spread", "paper spread", "b", "± b", "paper b", "note"]
    notes = (
        CONVENTIONS,
        "Our V is what the counterparty owes, so it is 0 after exercise. The paper's b fits a V that goes on "
        "as if the put were still held. CVA_W then rises and falls with b, hence its leap at strike 105.",
    )
    return Study(
        "Shen 2014, section 4.8: matching the two links", {"Tables 4.2 and 4.3": table[order]}, notes
    )
