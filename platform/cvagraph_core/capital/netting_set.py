"""A netting set's SA-CCR and capital: today, and along the paths for KVA (Green, Kenyon and Dennis 2014)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.capital.bacva import DISCOUNT_SCALAR, risk_weight, stand_alone
from cvagraph_core.capital.default_risk import MINIMUM_RATIO, default_capital_rate
from cvagraph_core.capital.positions import Position, Positions
from cvagraph_core.capital.saccr import (
    TODAY,
    AddOns,
    Ead,
    MarginTerms,
    exposure_at_default,
    least_margin_period,
)
from cvagraph_core.capital.settings import CapitalSettings
from cvagraph_core.capital.underlyings import Underlyings
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.csa import Csa, Exposure

_MANY_TRADES = 5000


class SetEad(NamedTuple):
    """Today's, of a netting set or of one trade of a set without netting."""

    value: float
    variation_margin: float
    nica: float
    own: Ead
    unmargined: Ead
    maturity: float
    """The mean of its trades', by notional, and at least a year (CRE32.46-49)."""

    @property
    def ead(self) -> float:
        return min(self.own.total.item(), self.unmargined.total.item())


@dataclass(frozen=True, eq=False)
class SetCapital:
    csa: Csa
    trades: Sequence[Sequence[Position]]
    counterparty: Counterparty
    cva_weight: float
    """Its BA-CVA risk weight; 0 for a central counterparty."""
    own_mpor: int
    """In business days, with the wait for a call."""
    settings: CapitalSettings

    @classmethod
    def of(
        cls,
        csa: Csa,
        trades: Sequence[Sequence[Position]],
        party: Counterparty,
        at: Underlyings,
        settings: CapitalSettings,
    ) -> "SetCapital":
        name, classifier, weight = party.counterparty, at.classifier, 0.0
        if not party.is_central:
            weight = risk_weight(classifier.sector(name), classifier.is_investment_grade(name))
        own_mpor = csa.terms.business_mpor(at.model.market) + csa.terms.call_days - 1
        return cls(csa, trades, party, weight, own_mpor, settings)

    @cached_property
    def add_ons(self) -> AddOns:
        return self._add_ons(self.trades)

    @cached_property
    def margin(self) -> MarginTerms | None:
        terms = self.csa.terms
        if terms.collateral not in ("one-way", "two-way"):
            return None
        is_hard = terms.hard_to_replace or sum(map(bool, self.trades)) > _MANY_TRADES
        least = least_margin_period(
            terms.call_days, is_hard, terms.margin_disputes, self.counterparty.basel_role == "client"
        )
        return MarginTerms(max(self.own_mpor, least), terms.threshold + terms.minimum_transfer)

    def today(self, values: Sequence[float], initial_margin: float) -> Iterator[SetEad]:
        """From its trades' values, and the initial margin that we hold."""
        if self.csa.terms.netting:
            yield self._today(self.add_ons, self.trades, float(np.sum(values)), initial_margin)
            return
        for trade, value in zip(self.trades, values, strict=True):
            yield self._today(self._add_ons([trade]), [trade], float(value), 0.0)

    def scva(self, parts: Sequence[SetEad]) -> float:
        return sum(float(stand_alone(self.cva_weight, part.ead, part.maturity)) for part in parts)

    def __call__(self, times: Floats, exposure: Exposure) -> Floats:
        """(date, path): the capital held. Trades age, but keep today's notionals and deltas.

        Without netting, no trade's multiplier is known, and 1 is taken.
        """
        csa, age, value = (
            self.csa,
            times[:, None],
            exposure.value if exposure.gross is None else exposure.gross,
        )
        held = self._variation_margin(times, value)
        nica = csa.terms.independent_amount + (
            0.0 if exposure.initial_margin is None else exposure.initial_margin
        )
        both = exposure_at_default(self.add_ons, self.margin, value, held, nica, age)
        maturity, is_live = _mean_maturity(self.trades, age)
        cva = DISCOUNT_SCALAR * self.settings.cva_share * stand_alone(self.cva_weight, 1.0, maturity)
        rate = (default_capital_rate(self.counterparty) + cva) * self.settings.capital_ratio / MINIMUM_RATIO
        return ((rate * is_live)[:, None] * np.minimum(both[0].total, both[1].total)).astype(np.float32)

    def _variation_margin(self, times: Floats, value: Floats) -> Time:
        """As called on that value. A haircut lowers what we hold, and raises what we have posted
        (CRE52.11)."""
        if not self.csa.terms.collateral:
            return 0.0
        due = self.csa.margin_due(times, value)
        return due - self.csa.terms.haircut * np.abs(due)

    def _add_ons(self, trades: Sequence[Sequence[Position]]) -> AddOns:
        rows = [row for trade in trades for row in trade]
        return AddOns(Positions(rows), self.settings.bucket_offset, self.csa.terms.netting)

    def _today(
        self, add_ons: AddOns, trades: Sequence[Sequence[Position]], value: float, initial_margin: float
    ) -> SetEad:
        csa = self.csa
        held = float(np.sum(self._variation_margin(np.zeros(1), np.array([[value]]))))
        nica = csa.terms.independent_amount * any(trades) + initial_margin
        both = exposure_at_default(add_ons, self.margin, value, held, nica)
        return SetEad(value, held, nica, *both, _mean_maturity(trades, TODAY)[0].item())


def _mean_maturity(trades: Sequence[Sequence[Position]], age: Floats) -> tuple[Floats, Floats]:
    """(date,) each: the maturity, and whether any trade is left."""
    sizes = np.array([_notional(own) for own in trades if own])
    ends = np.array([max(row.maturity for row in own) for own in trades if own])
    weights = sizes * (ends > age)
    total = weights.sum(axis=1)
    return np.maximum((weights * (ends - age)).sum(axis=1) / np.maximum(total, 1e-300), 1.0), total > 0


def _notional(trade: Sequence[Position]) -> float:
    """The periods of a cap share one notional, and the names of a basket each have a part of it."""
    by_entity = {row.entity: row.notional for row in sorted(trade, key=attrgetter("notional"))}
    return sum(by_entity.values())
