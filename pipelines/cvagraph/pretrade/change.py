"""A deal's values on a run's scenarios, and a netting set's once they are added to it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cvagraph.book.book import Book
from cvagraph.pretrade.proposal import Deal
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import Csa, Exposure, SetValues
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.mixed import prepare_mixed
from cvagraph_core.xva.spread import carries_spread, with_spread

_BUMP = 0.01
"""Values are linear in a spread, so a large bump costs no accuracy and keeps rounding small."""

Role = Literal["new", "carrying", "bumped", "unwound"]
Rows = Mapping[Role, Sequence[Floats]]
"""(date, path) values: of all trades in the role together, or of each in a set without netting."""


class DealValuer:
    """The deal's trades, prepared as the run would have prepared them."""

    def __init__(self, book: Book, deal: Deal, grids: Sequence[Floats]) -> None:
        """It is valued on each of the `grids` apart. They have only today in common."""
        contexts = [
            Context.of(replace(book.simulator, grid=grid), book.timing, deal.after.mpor) for grid in grids
        ]
        self._times, self._order = np.unique(np.concatenate(grids), return_index=True)
        carrying = [trade for trade in deal.new if carries_spread(trade)]
        roles: dict[Role, Sequence[Trade]] = {
            "new": [trade for trade in deal.new if not carries_spread(trade)],
            "carrying": carrying,
            "bumped": [with_spread(trade, _BUMP) for trade in carrying],
            "unwound": deal.unwound,
        }
        labels = [
            (role, 0 if deal.after.terms.netting else k) for role in roles for k in range(len(roles[role]))
        ]
        row_of = {label: row for row, label in enumerate(dict.fromkeys(labels))}
        trades, rows = (
            [trade for some in roles.values() for trade in some],
            np.array([row_of[each] for each in labels]),
        )
        self._valuers = [(each, prepare_mixed(trades, rows, each, book.is_plain)) for each in contexts]
        self._roles = [role for role, _ in row_of]
        npv = dict.fromkeys(roles, 0.0)
        for (role, _), value in zip(labels, self._valuers[0][1].npv, strict=True):
            npv[role] += float(value)
        self.npv = npv["new"] + npv["carrying"] - npv["unwound"]
        self.annuity = (npv["bumped"] - npv["carrying"]) / _BUMP
        """Today's value of a running spread of 1, free of default."""

    def __call__(self, blocks: Iterable[Scenarios]) -> "Change":
        joined = [self._by_role(values) for values in zip(*map(self._values, blocks), strict=True)]
        return Change(self._times, joined[0], joined[-1])

    def _values(self, scenarios: Scenarios) -> list[Floats]:
        """For each schedule."""
        parts = [
            [valuer.values(scenarios.briefly() if k else scenarios, dates) for dates in context.schedules]
            for k, (context, valuer) in enumerate(self._valuers)
        ]
        if len(parts) == 1:
            return parts[0]
        return [np.concatenate(values, axis=1)[:, self._order] for values in zip(*parts, strict=True)]

    def _by_role(self, blocks: Sequence[Floats]) -> Rows:
        rows = defaultdict(list)
        for role, row in zip(self._roles, np.dstack(blocks) if len(blocks) > 1 else blocks[0], strict=True):
            rows[role].append(row)
        return rows


@dataclass(frozen=True)
class Change:
    times: Floats
    on_grid: Rows
    on_calls: Rows

    def added_to(
        self, stored: SetValues | None, csa: Csa, margins: Mapping[str, Floats], spread: float = 0.0
    ) -> Exposure:
        """The netting set after the deal, with `spread` on the trades that can carry one.

        With nothing `stored`, the new trades stand alone. `margins` are the initial margins that follow the
        trades, which do not add up.
        """
        shape = next(row.shape for rows in self.on_grid.values() for row in rows)

        def total(name: str) -> Floats:
            rows = self.on_calls if name == "margin_value" else self.on_grid
            new, out = [*rows["new"], *_carrying(rows, spread)], rows["unwound"]
            if name == "gross":
                new, out = ([np.maximum(row, 0) for row in some] for some in (new, out))
            if stored is not None:
                new = [getattr(stored, name), *new, *(-row for row in out)]
            first, *others = new or [np.zeros(shape, dtype=np.float32)]
            return np.maximum(sum(others, first), 0) if name == "gross" else sum(others, first)

        values = SetValues(**{name: margins[name] if name in margins else total(name) for name in csa.needs})
        return csa.on_dates(self.times, values, np.arange(shape[1]))


def _carrying(rows: Rows, spread: float) -> Sequence[Floats]:
    pairs = zip(rows["carrying"], rows["bumped"], strict=True)
    return [plain + (bumped - plain) * (spread / _BUMP) if spread else plain for plain, bumped in pairs]
