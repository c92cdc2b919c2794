"""A run at a glance, as the report, the dashboard and a notebook show it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvagraph.reporting.charts.numbers import amount, counted, decimals_for, standard_error
from cvagraph.reporting.pages.tables import Column
from cvagraph.reporting.run_tables import RunTables
from cvagraph_core.exposure.grid import iso_dates
from cvagraph_core.xva.adjustments import ADJUSTMENTS, CVAS, MEASURES, TOTAL, Measure

_FIGURES = [
    Column("npv", "Value"),
    Column("cva_i", "CVA_I"),
    Column("cva_w", "CVA_W"),
    Column("wrong_way_ratio", "W / I", "ratio"),
    Column("eepe", "Effective EPE"),
    Column("peak_pfe", "Peak PFE"),
    Column("trades", "Trades", "count"),
]
COUNTERPARTY, NETTING_SET = (
    Column("counterparty", "Counterparty", "text"),
    Column("netting_set", "Netting set", "text"),
)
COUNTERPARTY_COLUMNS = [COUNTERPARTY, *_FIGURES]
SET_COLUMNS = [NETTING_SET, COUNTERPARTY, *(column for column in _FIGURES if column.name != "eepe")]
BREACH_COLUMNS = [
    COUNTERPARTY,
    Column("pfe_limit", "Limit"),
    Column("peak_pfe", "Peak PFE"),
    Column("excess", "Excess"),
    Column("peak_date", "Peak on", "text"),
    Column("first_breach", "First over", "text"),
    Column("last_breach", "Last over", "text"),
]
BREAK_COLUMNS = [
    Column("trade_id", "Trade", "text"),
    NETTING_SET,
    Column("type", "Type", "text"),
    Column("booked_value", "Booked value"),
    Column("npv", "Our value"),
    Column("difference", "Difference", "change"),
    Column("tolerance", "Tolerance"),
]

CAPITAL_COLUMNS = [
    COUNTERPARTY,
    Column("ead", "SA-CCR EAD"),
    Column("imm_ead", "Internal-model EAD"),
    Column("default_capital", "Default capital"),
    Column("ba_cva_contribution", "Part of reduced BA-CVA"),
]
_APPROACHES = {"ba-cva-reduced": "BA-CVA, reduced", "ba-cva-full": "BA-CVA, full", "sa-cva": "SA-CVA"}

_TILES = {
    "cva_w": "CVA_W, with wrong-way risk",
    "cva_i": "CVA_I, independent",
    **{each.name: each.label for each in MEASURES if each.name not in CVAS},
    "peak_pfe": "Peak PFE",
    "npv": "Value today",
}


@dataclass(frozen=True)
class Tile:
    name: str
    label: str
    figure: str
    unit: str = ""
    note: str = ""
    change: str = ""


def money_tile(
    name: str, label: str, figures: Mapping[str, Any], currency: str, signed: bool = False
) -> Tile:
    """Of `figures[name]`, with its error if that is there too."""
    value, error = figures[name], f"{name}_se"
    note = standard_error(figures[error], decimals_for([value])) if error in figures else ""
    return Tile(name, label, amount(value, signed=signed), currency, note)


def shown(figures: Mapping[str, Any], pattern: str = "{}", in_full: bool = False) -> list[Measure]:
    """What to show of a row or a table: the two CVAs, and any other that is not all zero, with the total.

    `in_full` adds the memo items, which say nothing new unless there is a DVA.
    """

    def has(name: str) -> bool:
        return name in CVAS or bool(np.any(figures.get(pattern.format(name), 0)))

    with_memos = in_full and has("dva")
    found: list[Measure] = [
        each for each in ADJUSTMENTS if has(each.name) and (with_memos or not each.is_memo)
    ]
    return [*found, TOTAL] if len(found) > len(CVAS) and has(TOTAL.name) else found


def headline(figures: Mapping[str, Any], currency: str) -> list[Tile]:
    """Of the book's totals, or of a row of the summary or the counterparties."""
    idle = {each.name for each in MEASURES} - {each.name for each in shown(figures, in_full=True)}
    names = [name for name in _TILES if name in figures and name not in idle]
    tiles = [money_tile(name, _TILES[name], figures, currency) for name in names]
    ratio = figures["cva_w"] / figures["cva_i"] if figures["cva_i"] else None
    return [*tiles[:2], Tile("wrong_way_ratio", "CVA_W over CVA_I", amount(ratio, 2)), *tiles[2:]]


class Overview:
    def __init__(self, run: RunTables) -> None:
        self.run, self.manifest = run, run.manifest
        self.currency: str = run.manifest["currency"]

    @property
    def tiles(self) -> list[Tile]:
        return headline(self.run.totals, self.currency)

    @property
    def size(self) -> str:
        counts = {
            "counterparty": len(self.counterparties),
            "netting set": len(self.netting_sets),
            "trade": int(self.netting_sets["trades"].sum()),
            "path": self.manifest["paths"],
        }
        return " · ".join(counted(count, noun) for noun, count in counts.items())

    @property
    def dates(self) -> list[str]:
        """Those of the grid."""
        return list(iso_dates(self.run._grid, date.fromisoformat(self.manifest["as_of"])))

    @property
    def is_exact(self) -> bool:
        return self.manifest.get("exact", False)

    @cached_property
    def counterparties(self) -> pd.DataFrame:
        """Largest CVA_W first, like `netting_sets`."""
        ranked = _ranked(self.run.counterparties)
        over = ranked["counterparty"].isin(self.breaches["counterparty"])
        return ranked.assign(
            flag=ranked["flag"].mask(over, (ranked["flag"] + ", over limit").str.lstrip(", "))
        )

    @cached_property
    def netting_sets(self) -> pd.DataFrame:
        return _ranked(self.run.summary)

    @property
    def flagged_sets(self) -> pd.DataFrame:
        return self.netting_sets[self.netting_sets["trades_left_out"] > 0]

    @property
    def breaches(self) -> pd.DataFrame:
        has_limits = "breaches" in self.manifest["tables"]
        return self.run.table("breaches") if has_limits else pd.DataFrame({"counterparty": []})

    @property
    def capital(self) -> pd.DataFrame:
        """By counterparty, largest EAD first. Empty for a run without capital."""
        if "counterparty_capital" not in self.manifest["tables"]:
            return pd.DataFrame({"counterparty": []})
        return self.run.table("counterparty_capital").sort_values("ead", ascending=False, kind="stable")

    @property
    def capital_tiles(self) -> list[Tile]:
        return [
            money_tile("capital", _APPROACHES[row["approach"]], row, self.currency)
            for row in self.run.table("cva_capital").to_dict("records")
        ]

    @cached_property
    def reconciled(self) -> pd.DataFrame:
        """The trades that have a booked value, largest difference first."""
        if "reconciliation" not in self.manifest["tables"]:
            return pd.DataFrame({"status": []})
        return self.run.table("reconciliation").sort_values(
            "difference", key=abs, ascending=False, kind="stable"
        )


def _ranked(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(
        wrong_way_ratio=frame["cva_w"] / frame["cva_i"].where(frame["cva_i"] != 0),
        flag=np.where(frame["trades_left_out"] > 0, "incomplete", ""),
    ).sort_values("cva_w", ascending=False, kind="stable")
