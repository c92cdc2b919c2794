"""The options of Shen 2014 as jobs, and the running of them. The studies are in the other shen modules."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, timedelta
from html import escape
from itertools import combinations
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from distributed import Client

from cvagraph.pipeline import run
from cvagraph.reporting.charts.chart import Chart
from cvagraph.reporting.charts.marks import FONT, INK
from cvagraph.reporting.charts.svg import svg
from cvagraph.runs.stored_run import Run
from cvagraph_storage.job import Job

AS_OF = date(2025, 1, 15)
SHARE_LINK = {"recovery": 0.4, "wrong_way": "share", "a": 230, "b": -2.3}
FEWEST_TRAINING_PATHS = 1024
CONVENTIONS = (
    "As in the paper, an interval takes its exposure from its start, proceeds count on their own date, and "
    "the hazard is 230·S^−2.3. Recovery is 40%, which the paper does not state. ± is one standard error."
)

Cells = Mapping[str, Any]


@dataclass(frozen=True)
class Case:
    """A bought option on some lognormal shares, written by a counterparty with the share link."""

    spots: Sequence[float]
    vols: Sequence[float]
    rate: float
    dates: int
    terms: Cells
    years: int = 1
    correlation: float = 0.0
    share: Cells = field(default_factory=dict)
    """Further columns of every share."""
    own: tuple[float, float] | None = None
    """The vol of the counterparty's share and its correlation with the rest. None: it is the first share."""

    def job(
        self, variants: Mapping[str, Cells], paths: int, seed: int = 1, measure: str = "risk-neutral"
    ) -> Job:
        """Each variant overrides some terms, and names a trade, its netting set and its counterparty."""
        names = [f"S{k:02}" for k in range(len(self.spots))]
        shares = list(zip(names, self.spots, self.vols, strict=True))
        pairs = [(first, second, self.correlation) for first, second in combinations(names, 2)]
        if self.own:
            shares.append(("WRITER", self.spots[0], self.own[0]))
            pairs += [(name, "WRITER", self.own[1]) for name in names]
        maturity = AS_OF + timedelta(365 * self.years)
        option = {"type": "option", "side": "long", "currency": "EUR", "notional": 1, "maturity": maturity}
        option |= {"underlying": " ".join(names), "payoff": "put", **self.terms}
        simulation = {"paths": paths, "seed": seed, "measure": measure}
        settings = {
            "as_of": AS_OF,
            "currency": "EUR",
            "simulation": simulation | {"grid": {"steps": self.dates, "horizon": maturity}},
            "metrics": {"pfe": [0.975], "cva_rule": "start", "flows_on_date": "include"},
        }
        linked = SHARE_LINK | {"share": "WRITER" if self.own else names[0]}
        return Job(
            settings,
            curves=[{"curve": "EUR", "kind": "zero", "tenor": "1Y", "quote": self.rate}],
            factors=[
                {"factor": name, "model": "gbm", "currency": "EUR", "spot": spot, "vol": vol, **self.share}
                for name, spot, vol in shares
            ],
            correlations=[{"first": a, "second": b, "correlation": rho} for a, b, rho in pairs] or None,
            counterparties=[{"counterparty": name, **linked} for name in variants],
            netting_sets=[{"netting_set": name, "counterparty": name} for name in variants],
            trades=[
                {"trade_id": name, "netting_set": name, **option, **own} for name, own in variants.items()
            ],
        )


PUT = Case([100], [0.2], 0.05, 50, {"strike": 100, "exercises": 50}, share={"drift": 0.1})
"""Of chapters 2 and 3."""
OWN_SHARE_PUT = Case([100], [0.6], 0.05, 100, {"strike": 100, "exercises": 50})
"""Of chapter 4."""
TEN_SHARES = Case(
    [40] * 10,
    [0.2] * 10,
    0.06,
    20,
    {"strike": 40, "exercises": 10, "basket": "geometric"},
    correlation=0.25,
    own=(0.2, 0.5),
)
"""Of chapter 5."""


def regressed(method: str, paths: int, bundles: int | None = None, bundling: str | None = None) -> Cells:
    cells = {"method": method, "training_paths": min(max(paths, FEWEST_TRAINING_PATHS), 2**20)}
    return cells | ({"bundles": bundles, "bundling": bundling} if method in ("sgbm", "srbm") else {})


@contextmanager
def running(client: Client, job: Job) -> Iterator[Run]:
    """The finished run, whose files last as long as the block."""
    with TemporaryDirectory() as folder:
        yield run(job, folder, client)


def tables_of(client: Client, job: Job, *names: str) -> list[pd.DataFrame]:
    with running(client, job) as finished:
        return [finished.table(name).set_index("netting_set") for name in names]


def page(title: str, charts: Sequence[Chart]) -> str:
    style = f"body{{font-family:{FONT};color:{INK};margin:24px}}body>svg{{margin:10px;max-width:100%}}"
    figures = "\n".join(svg(chart, titled=True) for chart in charts)
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{style}</style>'
    return f'<!doctype html>\n<html lang="en">{head}<body><h1>{escape(title)}</h1>\n{figures}</body></html>\n'
