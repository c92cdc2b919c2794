"""The price in CVA of one new trade. The form is made from the product's own columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import NoneType
from typing import Any

from pydantic.fields import FieldInfo

from cvagraph.dashboard.view import VIEWS, View
from cvagraph.pretrade.pricing import what_if
from cvagraph.reporting.pages.overview import Tile, money_tile, shown
from cvagraph_core.problems import CvagraphError, InputError, unknown
from cvagraph_core.trades.trade import PRODUCTS
from cvagraph_core.xva.adjustments import CVAS
from cvagraph_storage.tables.cells import alternatives, keywords_of

_TRADE_ID, _SUPPLIED = "what-if", ("trade_id", "type")
_NEW_SET = "Only for a new netting set: whose it is."
_MARGIN_AND_CAPITAL = {
    "initial_margin_change": "Change in IM received",
    "own_initial_margin_change": "Change in IM posted",
    "ead_change": "Change in EAD",
    "default_capital_change": "Change in default capital",
    "cva_capital_change": "Change in BA-CVA capital",
}


@dataclass(frozen=True)
class Field:
    name: str
    text: str
    hint: str
    is_usual: bool
    choices: Sequence[str] = ()
    """If any, the only texts allowed."""
    suggestions: Sequence[str] = ()


@dataclass(frozen=True)
class Quotation:
    rows: Sequence[Mapping[str, Any]] = ()
    """The trade's netting set, and any other whose CVA it changes through a shared hazard."""
    faults: Mapping[str, str] = field(default_factory=dict)
    """By field; under "" those that belong to none."""


@VIEWS.register("what-if")
class WhatIfView(View):
    template, title = "what_if", "What-if"
    parts = ("deal",)

    @cached_property
    def fields(self) -> list[Field]:
        product = self.arguments.get("type", "swap")
        if product not in PRODUCTS:
            raise CvagraphError(f"The type {unknown(product, PRODUCTS)}")
        columns = PRODUCTS[product].model_fields
        names = [name for name in dict.fromkeys(["netting_set", "side", *columns]) if name not in _SUPPLIED]
        return [
            Field("type", product, "The product.", True, sorted(PRODUCTS)),
            *(self._field(name, columns[name]) for name in names),
            Field(
                "counterparty",
                self._text("counterparty"),
                _NEW_SET,
                False,
                (),
                self._suggestions("counterparty"),
            ),
        ]

    @cached_property
    def quotation(self) -> Quotation:
        if "price" not in self.arguments:
            return Quotation()
        cells = {each.name: each.text for each in self.fields if each.text.strip()}
        try:
            return Quotation(what_if(self.book.run, [{"trade_id": _TRADE_ID, **cells}]).to_dict("records"))
        except InputError as error:
            faults: dict[str, list[str]] = {}
            for problem in error.problems:
                if name := next((each.name for each in self.fields if each.name == problem.column), ""):
                    faults.setdefault(name, []).append(re.sub("^is ", "This is ", problem.message))
                else:
                    faults.setdefault("", []).append(str(problem))
            return Quotation(faults={name: " ".join(messages) for name, messages in faults.items()})

    def tiles(self, row: Mapping[str, Any]) -> list[list[Tile]]:
        """In pairs."""
        figures, currency = dict(row), self.book.currency
        figures |= {name: 1e4 * figures[name] for name in figures if name.startswith("running_spread")}

        def pair(name: str, label: str, unit: str, signed: bool) -> list[Tile]:
            return [money_tile(f"{name}_{k}", label.format(k.upper()), figures, unit, signed) for k in "wi"]

        incremental = pair("incremental_cva", "Incremental CVA_{}", currency, True)
        if row["netting_set"] != self._text("netting_set").strip():
            return [incremental]
        others = [
            money_tile(
                f"incremental_{each.name}", f"Incremental {each.label}", figures, currency, signed=True
            )
            for each in shown(row, "incremental_{}")
            if each.name not in CVAS
        ]
        held = [
            money_tile(name, label, figures, currency, signed=True)
            for name, label in _MARGIN_AND_CAPITAL.items()
            if figures.get(name)
        ]
        return [
            incremental,
            *(others[first : first + 2] for first in range(0, len(others), 2)),
            pair("running_spread", "Running spread for CVA_{}", "bp a year", False),
            *(
                [[money_tile("running_spread_total", "Running spread for total XVA", figures, "bp a year")]]
                if others
                else []
            ),
            pair("standalone_cva", "Stand-alone CVA_{}", currency, False),
            [
                money_tile("peak_pfe_change", "Change in peak PFE", figures, currency, signed=True),
                money_tile("npv", "Value of the trade", figures, currency),
            ],
            *(held[first : first + 2] for first in range(0, len(held), 2)),
        ]

    def _text(self, column: str) -> str:
        return self.arguments.get(column, self.book.currency if column == "currency" else "")

    def _field(self, name: str, column: FieldInfo) -> Field:
        hint = " ".join((column.description or "").replace("`", "").split())
        is_usual, text = column.is_required() or name == "exercises", self._text(name)
        kinds = [keywords_of(kind) for kind in alternatives(column.annotation) if kind is not NoneType]
        if not all(kinds):
            return Field(name, text, hint, is_usual, (), self._suggestions(name))
        choices = [""] * (not column.is_required()) + [word for words in kinds for word in words]
        # A word left over from another product gives way. One that is to be priced never does.
        if text not in choices and "price" in self.arguments:
            choices.append(text)
        return Field(name, text if text in choices else choices[0], hint, is_usual, choices)

    def _suggestions(self, column: str) -> Sequence[str]:
        if column in ("netting_set", "counterparty"):
            return sorted(set(self.book.netting_sets[column]))
        if column == "underlying":
            return list(self.book.cube.read("factor"))
        return sorted(self.book.terms.market.indices) if column.endswith("index") else ()
