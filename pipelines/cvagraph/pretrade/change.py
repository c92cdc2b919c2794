"""A deal's values on a run's scenarios, and a netting set's once they are added to it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cvagraph.book.book import Book
from cvagraph.pretrade.proposal import Deal
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.block import Exposures
from cvagraph_core.exposure.collateral import collateral_held
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.method import METHODS, Valuer, choose_methods
from cvagraph_core.xva.spread import spread_column, with_spread

_BUMP = 0.01
"""Values are linear in a spread, so a large bump costs no accuracy and keeps rounding small."""

Role = Literal["new", "carrying", "bumped", "unwound", "kept"]
Rows = Mapping[Role, Sequence[Floats]]
"""(date, path) values: of all trades in the role together, or of each in a set without netting."""


class DealValuer:
    """The deal's trades, prepared as the run would have prepared them."""

    def __init__(self, book: Book, deal: Deal, grid: Floats) -> None:
        mpor = deal.terms.mpor(book.market)
        self._context = Context(book.model, grid, book.settings.simulation.seed, book.timing, mpor)
        carrying = [trade for trade in deal.new if spread_column(trade)]
        # A difference of rounded values is never exactly 0, which is where these terms lapse.
        lapsing = deal.terms.independent_amount or deal.terms.minimum_transfer
        self._afresh = bool(deal.unwound and (lapsing or not deal.kept))
        roles: dict[Role, Sequence[Trade]] = {
            "new": [trade for trade in deal.new if not spread_column(trade)],
            "carrying": carrying,
            "bumped": [with_spread(trade, _BUMP) for trade in carrying],
            "unwound": deal.unwound,
            "kept": deal.kept if self._afresh else (),
        }
        members: dict[str, list[tuple[Trade, tuple[Role, int]]]] = defaultdict(list)
        for role, trades in roles.items():
            for k, (trade, name) in enumerate(zip(trades, choose_methods(trades, book.model), strict=True)):
                members[name or ""].append((trade, (role, 0 if deal.terms.netting else k)))

        self._valuers: list[tuple[Valuer, list[tuple[Role, int]]]] = []
        npv = dict.fromkeys(roles, 0.0)
        for name, some in members.items():
            method, labels = METHODS[name](), list(dict.fromkeys(label for _, label in some))
            prepare = (
                method.prepare_plain if book.settings.simulation.valuation == "plain" else method.prepare
            )
            rows = np.array([labels.index(label) for _, label in some])
            valuer = prepare([trade for trade, _ in some], rows, self._context)
            self._valuers.append((valuer, labels))
            for (_, (role, _)), value in zip(some, valuer.npv, strict=True):
                npv[role] += float(value)
        self.npv = npv["new"] + npv["carrying"] - npv["unwound"]
        self.annuity = (npv["bumped"] - npv["carrying"]) / _BUMP
        """Today's value of a running spread of 1, free of default."""

    def __call__(self, blocks: Iterable[Scenarios]) -> "Change":
        context = self._context
        by_block = [[self._values(scenarios, dates) for dates in context.schedules] for scenarios in blocks]
        joined = [_joined(values) for values in zip(*by_block, strict=True)]
        return Change(context, joined[0], joined[-1], self._afresh)

    def _values(self, scenarios: Scenarios, dates: Dates) -> dict[tuple[Role, int], Floats]:
        found: dict[tuple[Role, int], Floats] = {}
        for valuer, labels in self._valuers:
            values = valuer.values(scenarios, dates).astype(np.float32, copy=False)
            for label, row in zip(labels, values, strict=True):
                found[label] = found[label] + row if label in found else row
        return found


@dataclass(frozen=True)
class Change:
    context: Context
    on_grid: Rows
    on_calls: Rows
    afresh: bool
    """Whether the trades that stay were valued again, in place of the stored values."""

    def added_to(self, stored: Exposures | None, terms: NettingSet, spread: float = 0.0) -> Exposures:
        """The netting set after the deal, with `spread` on the trades that can carry one.

        With nothing `stored`, the new trades stand alone.
        """
        shape = next(row.shape for rows in self.on_grid.values() for row in rows)

        def total(held: Floats | None, rows: Rows, floor: bool = False) -> Floats:
            new, out = [*rows["new"], *_carrying(rows, spread)], rows["unwound"]
            if floor:
                new, out = ([np.maximum(row, 0) for row in some] for some in (new, out))
            if held is not None:
                new = [*rows["kept"], *new] if self.afresh else [held[0], *new, *(-row for row in out)]
            first, *others = new or [np.zeros(shape, dtype=np.float32)]
            return sum(others, first)[None]

        value = total(stored.value if stored else None, self.on_grid)
        if not terms.netting:
            gross = total(stored.gross if stored else None, self.on_grid, floor=True)
            return Exposures(value, gross=np.maximum(gross, 0))
        if self.context.mpor is None:
            return Exposures(value)
        value_at_call = total(stored.margin_value if stored else None, self.on_calls)
        held = collateral_held(terms, self.context.grid, self.context.mpor, value[0], value_at_call[0])
        return Exposures(value, value_at_call, held[None])


def _carrying(rows: Rows, spread: float) -> Sequence[Floats]:
    pairs = zip(rows["carrying"], rows["bumped"], strict=True)
    return [plain + (bumped - plain) * (spread / _BUMP) if spread else plain for plain, bumped in pairs]


def _joined(blocks: Sequence[Mapping[tuple[Role, int], Floats]]) -> Rows:
    rows: dict[Role, list[Floats]] = defaultdict(list)
    for label in sorted(blocks[0]):
        parts = [block[label] for block in blocks]
        rows[label[0]].append(np.hstack(parts) if len(parts) > 1 else parts[0])
    return rows
