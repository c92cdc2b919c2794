"""The past fixings that trades need and the market lacks, told once for all the trades that need them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cvagraph_core.arrays import Days, Ints
from cvagraph_core.market.market import Market
from cvagraph_core.problems import Fault

NO_FIXING = "no fixing"
"""Starts the cause of each such fault."""


class FixingGaps:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._lacking: dict[str, list[tuple[str, Ints, Days]]] = defaultdict(list)
        self._daily: dict[str, str] = {}
        """The calendars of those that are needed day after day."""

    def add(self, name: str, column: str, positions: Ints, days: Days) -> None:
        """The days that lack a fixing, each with the position of a trade that needs it."""
        if days.size:
            self._lacking[name].append((column, positions, days))
        if (index := self._market.indices.get(name)) and index.overnight:
            self._daily[name] = index.calendar

    def add_prices(
        self, name: str, column: str, positions: Ints, days: Days, calendar: str = "weekends"
    ) -> None:
        """The same from the days that are needed, lacking or not."""
        lacking = (days < self._market.today) & np.isnan(self._market.fixed_prices(name, days))
        self.add(name, column, positions[lacking], days[lacking])
        self._daily[name] = calendar

    def faults(self) -> Iterator[Fault]:
        """Neighbouring days are told as one span: an overnight coupon can lack a year of them."""
        for index, parts in self._lacking.items():
            days = np.unique(np.concatenate([own for _, _, own in parts]))
            opens = np.ones(len(days), dtype=bool)
            if index in self._daily:
                opens[1:] = days[1:] > self._market.calendar(self._daily[index]).advance(days[:-1], 1)
            messages = [
                f"{index} has no fixing {f'on {first}' if first == last else f'from {first} to {last}'}. "
                "Add what is missing to the fixings table."
                for first, last in zip(days[opens], days[np.roll(opens, -1)], strict=True)
            ]
            for column, trades, own in parts:
                spans = np.searchsorted(days[opens], own, "right") - 1
                for trade, span in np.unique([trades, spans], axis=1).T.tolist():
                    yield Fault(trade, column, messages[span], NO_FIXING + messages[span])
