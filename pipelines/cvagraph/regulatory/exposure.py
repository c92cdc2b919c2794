"""Each netting set's EAD, with the tables by trade and hedging set that lead to it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from cvagraph.book.book import Book
from cvagraph.engine.results import Results
from cvagraph_core.capital.bacva import stand_alone
from cvagraph_core.capital.default_risk import default_capital_rate
from cvagraph_core.capital.netting_set import SetCapital, SetEad
from cvagraph_core.capital.positions import Position
from cvagraph_core.capital.saccr import ALPHA, TODAY, rate_bucket
from cvagraph_core.exposure.profiles import effective_maturity
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.result import XvaResult

_POSITION_COLUMNS = [name for name in Position._fields if name != "trade"]


@dataclass(frozen=True)
class SetCharge:
    """One netting set, today."""

    rules: SetCapital
    parts: Sequence[SetEad]
    imm_ead: Estimate
    imm_maturity: float

    @classmethod
    def of(
        cls, book: Book, rules: SetCapital, values: Sequence[float], result: XvaResult, life: float
    ) -> Self:
        """`values` are its trades', and `life` is to the last of their maturities."""
        days, discount = result.dates.days, book.market.discount[book.market.currency]
        profiles = (result.profile(name, days) for name in ("ee", "effective_ee"))
        maturity = effective_maturity(days, next(profiles), next(profiles), discount(days), max(life, 1.0))
        held = result.profiles.get("initial_margin", np.zeros(1))[0]
        return cls(
            rules, list(rules.today(values, float(held))), result.eepe(min(life, 1.0)) * ALPHA, maturity
        )

    @property
    def saccr_ead(self) -> float:
        return sum(part.ead for part in self.parts)

    @property
    def ead(self) -> Estimate:
        """By the job's method."""
        return self.imm_ead if self._is_modelled else Estimate(self.saccr_ead)

    @property
    def scva(self) -> Estimate:
        if self._is_modelled:
            return self.imm_ead * float(stand_alone(self.rules.cva_weight, 1.0, self.imm_maturity, True))
        return Estimate(self.rules.scva(self.parts))

    @property
    def default_capital(self) -> Estimate:
        return self.ead * default_capital_rate(self.rules.counterparty)

    def row(self) -> dict[str, Any]:
        """Without netting, amounts are sums over the trades, and factors are means that keep EAD's
        formula."""
        parts, margin = self.parts, self.rules.margin
        cost, add_on, multiplier = np.reshape(
            [[np.ravel(each)[0] for each in part.own] for part in parts], (-1, 3)
        ).T
        eads = np.array([part.ead for part in parts])
        return {
            "replacement_cost": cost.sum(),
            "add_on": add_on.sum(),
            "multiplier": np.average(multiplier, weights=add_on) if add_on.any() else 1.0,
            "ead": self.saccr_ead,
            "ead_before_cap": sum(part.own.total.item() for part in parts),
            "ead_unmargined": sum(part.unmargined.total.item() for part in parts),
            **{
                name: sum(getattr(part, name) for part in parts)
                for name in ("value", "variation_margin", "nica")
            },
            "mpor": margin.mpor if margin else np.nan,
            "maturity": np.average([part.maturity for part in parts], weights=eads) if eads.any() else 1.0,
            **self.imm_ead.columns("imm_ead"),
            "imm_maturity": self.imm_maturity,
            **self.default_capital.columns("default_capital"),
            **self.scva.columns("scva"),
        }

    @property
    def _is_modelled(self) -> bool:
        return self.rules.settings.exposure == "internal-model"


def set_charges(book: Book, results: Results) -> dict[str, SetCharge]:
    return {
        name: SetCharge.of(
            book,
            rules,
            results.npv[book.trades_of[name]].tolist(),
            results.netting_sets[name],
            book.life(name),
        )
        for name, rules in book.capital.items()
    }


def exposure_tables(book: Book, charges: Mapping[str, SetCharge]) -> dict[str, pd.DataFrame]:
    sets = [
        {"netting_set": name, "counterparty": charge.rules.counterparty.counterparty}
        | charge.row()
        | {"trades_left_out": book.trades_left_out([name])}
        for name, charge in charges.items()
    ]
    keys = ["netting_set", "trade_id", "asset_class", "hedging_set", "kind", "add_on", "add_on_unmargined"]
    hedging_sets = [
        row for name, charge in charges.items() for row in _hedging_sets(book, name, charge.rules)
    ]
    return {
        "capital": pd.DataFrame(sets),
        "saccr_hedging_sets": pd.DataFrame(hedging_sets, columns=keys),
        "saccr_trades": _positions(book, charges),
    }


def _hedging_sets(book: Book, name: str, rules: SetCapital) -> Iterator[tuple[object, ...]]:
    own, unmargined = (rules.add_ons(TODAY, mpor)[0] for mpor in (rules.margin and rules.margin.mpor, None))
    for (asset_class, hedging_set, kind, trade), *add_ons in zip(
        rules.add_ons.hedging_sets, own, unmargined, strict=True
    ):
        yield name, "" if trade < 0 else book.trades[trade].trade_id, asset_class, hedging_set, kind, *add_ons


def _positions(book: Book, charges: Mapping[str, SetCharge]) -> pd.DataFrame:
    """A row for each position: most trades are one, and a cap is one for each period."""
    rows, figures = list[Position](), [np.zeros((0, 5))]
    for rules in (charge.rules for charge in charges.values()):
        positions, mpor = rules.add_ons.positions, rules.margin.mpor if rules.margin else None
        rows += positions.rows
        sizes = (
            positions.adjusted_notional(TODAY)[0],
            positions.delta,
            positions.maturity_factor(TODAY, mpor)[0],
        )
        figures.append(
            np.column_stack([*sizes, positions.effective_notional(TODAY, mpor)[0], positions.supervisory[0]])
        )
    table = pd.DataFrame(rows, columns=list(Position._fields))[_POSITION_COLUMNS]
    table.insert(0, "netting_set", [book.trades[row.trade].netting_set for row in rows])
    table.insert(1, "trade_id", [book.trades[row.trade].trade_id for row in rows])
    table["bucket"] = np.where(
        table["asset_class"] == "IR", rate_bucket(table["end"].to_numpy(float)), np.nan
    )
    names = ["adjusted_notional", "delta", "maturity_factor", "effective_notional", "supervisory_factor"]
    table[names] = np.vstack(figures)
    return table
