"""Prices and CVA of Bermudan baskets by each regression: chapters 3 and 5 of Shen 2014."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client

from cvagraph.studies import STUDIES, Study
from cvagraph.studies.shen_cases import CONVENTIONS, TEN_SHARES, Case, regressed, tables_of

TRIALS = 4
FIGURES = {"direct": "npv", "path": "path_npv", "CVA_I": "cva_i", "CVA_W": "cva_w"}
_DOUBTED = "paper's CVA_W is unconfirmed"

MAX_CALL = Case(
    [100] * 5,
    [0.2] * 5,
    0.05,
    36,
    {"strike": 100, "exercises": 9, "basket": "max", "payoff": "call"},
    years=3,
    share={"dividend": 0.1},
    own=(0.2, 0.3),
)
MAX_CALL_FIGURES = {
    "sgbm": (26.1673, 26.0871, 0.2870, 0.2871),
    "srbm": (26.3164, 26.0474, 0.2893, 0.2891),
    "srm": (26.4223, 26.0049, 0.3014, 0.3038),
}


@dataclass(frozen=True)
class BasketCase:
    case: Case
    bundles: int
    published: Mapping[str, tuple[float, ...]]
    """By method, in the order of FIGURES. Longstaff-Schwartz is run even where the paper has no figure."""
    independent: tuple[float, ...] = ()
    bundling: str = "reduced"
    notes: Mapping[str, str] = field(default_factory=dict)
    """By figure."""

    def table(self, client: Client, paths: int, figures: int) -> pd.DataFrame:
        methods = dict.fromkeys([*self.published, "lsm"])
        variants = {
            m: {"method": m} if m == "cos" else regressed(m, paths, self.bundles, self.bundling)
            for m in methods
        }
        trials = []
        for seed in range(TRIALS):
            summary, estimates = tables_of(
                client, self.case.job(variants, paths, seed), "summary", "path_estimates"
            )
            trials.append(summary.join(estimates["path_npv"])[list(FIGURES.values())])
        by_method, rows = pd.concat(trials).groupby(level=0), list[dict[str, Any]]()
        for k, (figure, column) in enumerate(list(FIGURES.items())[:figures]):
            for method in methods:
                row = {"figure": figure, "method": method.upper(), "ours": by_method[column].mean()[method]}
                row |= {"±": by_method[column].sem()[method], "paper": _at(self.published.get(method, ()), k)}
                rows.append(
                    row | {"independent": _at(self.independent, k), "note": self.notes.get(figure, "")}
                )
        return pd.DataFrame(rows).dropna(subset="ours")


def _at(figures: tuple[float, ...], k: int) -> float:
    return figures[k] if k < len(figures) else np.nan


PRICES = {
    "Table 3.9: geometric basket of 2": BasketCase(
        replace(TEN_SHARES, spots=[40] * 2, vols=[0.2] * 2, own=None),
        64,
        {"sgbm": (1.7558, 1.7554), "srbm": (1.7596, 1.7497), "srm": (1.8100, 1.7507)},
        (1.75568, 1.75568),
        "full",
    ),
    "Table 3.11: arithmetic basket of 2 (reference price 6.6109)": BasketCase(
        Case(
            [90, 110],
            [0.2, 0.3],
            0.04,
            20,
            {"strike": 100, "exercises": 10, "basket": "arithmetic"},
            correlation=0.25,
        ),
        64,
        {"sgbm": (6.6108, 6.6096), "srbm": (6.6280, 6.5990), "srm": (6.8508, 6.5796)},
        bundling="full",
    ),
    "Table 3.13: max call on 5 (reference price 26.115 to 26.164)": BasketCase(
        replace(MAX_CALL, own=None), 16, MAX_CALL_FIGURES
    ),
}
ADJUSTMENTS = {
    "Table 5.2: one share": BasketCase(
        Case([40], [0.2], 0.06, 24, {"strike": 40, "exercises": 12}, own=(0.2, 0.2)),
        16,
        {
            "cos": (2.2973, np.nan, 0.0379, 0.0389),
            "sgbm": (2.2972, 2.2979, 0.0379, 0.0389),
            "srm": (2.3869, 2.2922, 0.0430, 0.0437),
        },
        (2.29726, 2.29726, 0.0379, 0.0387),
    ),
    "Table 5.4: geometric basket of 10": BasketCase(
        TEN_SHARES,
        16,
        {
            "sgbm": (1.1779, 1.1781, 0.0181, 0.0180),
            "srbm": (1.1789, 1.1778, 0.0182, 0.0180),
            "srm": (1.2075, 1.1732, 0.0204, 0.0198),
        },
        (1.17793, 1.17793, 0.01814, 0.01985),
        notes={"CVA_W": "paper differs"},
    ),
    "Table 5.5: arithmetic basket of 10": BasketCase(
        replace(TEN_SHARES, terms={**TEN_SHARES.terms, "basket": "arithmetic"}),
        16,
        {
            "sgbm": (1.0625, 1.0621, 0.0151, 0.0149),
            "srbm": (1.0630, 1.0616, 0.0151, 0.0150),
            "srm": (1.0895, 1.0586, 0.0171, 0.0166),
            "lsm": (1.0607,),
        },
        notes={"CVA_W": _DOUBTED},
    ),
    "Table 5.7: max call on 5 (reference price 26.115 to 26.164)": BasketCase(
        MAX_CALL,
        16,
        MAX_CALL_FIGURES,
        (np.nan, np.nan, 0.254),
        notes={"CVA_I": "paper differs", "CVA_W": _DOUBTED},
    ),
}
_METHOD = (
    f"Each figure is the mean of {TRIALS} runs with fits of their own, so ± includes the fit's noise.",
    "Besides powers of the basket, our basis has the shares of an arithmetic or max basket.",
)


@STUDIES.register("shen-baskets")
def shen_baskets(client: Client, paths: int | None) -> Study:
    """Direct and path estimates of basket prices (Shen 2014, Tables 3.9, 3.11 and 3.13)."""
    tables = {caption: each.table(client, paths or 60_000, 2) for caption, each in PRICES.items()}
    return Study("Shen 2014, chapter 3: Bermudan baskets", tables, _METHOD)


@STUDIES.register("shen-basket-cva")
def shen_basket_cva(client: Client, paths: int | None) -> Study:
    """CVA of baskets under wrong-way risk (Shen 2014, Tables 5.2, 5.4, 5.5 and 5.7)."""
    tables = {caption: each.table(client, paths or 60_000, 4) for caption, each in ADJUSTMENTS.items()}
    notes = (
        CONVENTIONS,
        *_METHOD,
        "Table 5.2's parameters are inferred: they reproduce its price and CVA_I. The correlation is 0.2.",
        "The paper's CVA_W in Table 5.4 does not follow from its stated correlation; an independent lattice "
        "agrees with ours. So its CVA_W in Tables 5.5 and 5.7 is in doubt too.",
        "We do not reproduce the CVA_I of Table 5.7, and do not know why. A separate Longstaff-Schwartz "
        "calculation of the stated case, good to about 0.002, agrees with ours.",
    )
    return Study("Shen 2014, chapter 5: CVA of Bermudan baskets", tables, notes)
