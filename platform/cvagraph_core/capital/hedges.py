"""The trades that hedge CVA, as the capital rules see them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.capital.bacva import Hedge, risk_weight
from cvagraph_core.capital.classification import Classifier
from cvagraph_core.capital.settings import CvaHedge
from cvagraph_core.models.model import Model
from cvagraph_core.problems import Fault, unknown
from cvagraph_core.trades.credit import CdoTranche, CreditDefaultSwap, CreditTrade
from cvagraph_core.trades.trade import Trade


@dataclass(frozen=True)
class CvaHedges:
    rows: Sequence[CvaHedge]
    trades: Mapping[str, Trade]
    """The book's, by identifier."""
    model: Model
    classifier: Classifier

    @property
    def every(self) -> list[Trade]:
        return [self.trades[row.trade_id] for row in self.rows]

    def of_spreads(self, spread_class: str) -> list[tuple[CvaHedge, CreditTrade]]:
        """Those that still run."""
        pairs = (
            (row, self.trades.get(row.trade_id)) for row in self.rows if row.spread_class == spread_class
        )
        market = self.model.market
        return [
            (row, trade)
            for row, trade in pairs
            if isinstance(trade, CreditTrade) and trade.is_running(market)
        ]

    def basic(self) -> dict[str, Hedge]:
        """Those that BA-CVA counts, by identifier."""
        market, defaults, classifier, found = self.model.market, self.model.defaults, self.classifier, {}
        for row, trade in self.of_spreads("counterparty"):
            if trade.side == "long":
                names = trade.live_names(market, defaults)
                weights = [
                    risk_weight(classifier.sector(each), classifier.is_investment_grade(each))
                    for each in names
                ]
                alive = len(names) / len(trade.members(market, defaults))
                notional = trade.notional * alive * self.model.routes[trade.currency].spot
                hedge = Hedge(float(np.mean(weights)), notional, market.time(trade.maturity))
                found[row.trade_id] = hedge._replace(
                    counterparty=self._hedged(row, trade), relation=row.relation or "direct"
                )
        return found

    def faults(self, counterparties: Collection[str]) -> Iterator[Fault]:
        """`counterparties` are those that bear CVA capital."""
        for position, row in enumerate(self.rows):
            if flaw := self._flaw(row, counterparties):
                yield Fault(position, *flaw)

    def _hedged(self, row: CvaHedge, trade: Trade) -> str | None:
        is_single = (
            isinstance(trade, CreditDefaultSwap) and not self.classifier.row(trade.underlying).is_index
        )
        return (
            row.counterparty or vars(trade)["underlying"]
            if is_single and row.spread_class == "counterparty"
            else None
        )

    def _flaw(self, row: CvaHedge, counterparties: Collection[str]) -> tuple[str, str] | None:
        if (trade := self.trades.get(row.trade_id)) is None:
            return "trade_id", unknown(row.trade_id, self.trades, "Book it in the trades table.")
        if isinstance(trade, CdoTranche):
            return "trade_id", "a tranche does not qualify as a hedge of CVA. Remove the row."
        if (name := self._hedged(row, trade)) is None:
            idle = "counterparty" if row.counterparty else "relation" if row.relation else None
            return (
                (idle, "is for a single-name CDS on a counterparty's spread. Empty this cell.")
                if idle
                else None
            )
        reference = vars(trade)["underlying"]
        if name not in counterparties:
            remedy = "Name one that bears CVA capital, or set spread_class to reference."
            return "counterparty", unknown(name, counterparties, remedy)
        if (name == reference) != (row.relation in (None, "direct")):
            wanted = "direct, or empty" if name == reference else "related or sector-region"
            return "relation", f"the protection is on {reference}, and hedges {name}. It must be {wanted}."
        if row.relation == "sector-region" and self.classifier.sector(name) != self.classifier.sector(
            reference
        ):
            return (
                "relation",
                f"{reference} is not of {name}'s sector, so it does not qualify. Remove the row.",
            )
        return None
