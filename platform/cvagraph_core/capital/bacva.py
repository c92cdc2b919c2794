"""The basic approach to CVA capital (MAR50.13-26)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.capital.saccr import ALPHA

Relation = Literal["direct", "related", "sector-region"]

DISCOUNT_SCALAR = 0.65
SYSTEMATIC = 0.5
"""ρ: of a counterparty's spread with the common factor."""
_UNHEDGED_SHARE = 0.25
_INDEX_DIVERSIFICATION = 0.7
_HEDGE_CORRELATIONS: dict[Relation, float] = {"direct": 1.0, "related": 0.8, "sector-region": 0.5}
_RISK_WEIGHTS = {
    "1a": (0.005, 0.02),
    "1b": (0.01, 0.04),
    "2": (0.05, 0.12),
    "3": (0.03, 0.07),
    "4": (0.03, 0.085),
    "5": (0.02, 0.055),
    "6": (0.015, 0.05),
    "7": (0.05, 0.12),
}


def risk_weight(sector: str, is_investment_grade: bool) -> float:
    """MAR50.16."""
    return _RISK_WEIGHTS[sector][not is_investment_grade]


def annuity(maturity: Time) -> Floats:
    """The maturity times its supervisory discount factor."""
    return -np.expm1(-0.05 * maturity) / 0.05


def stand_alone(weight: float, ead: Time, maturity: Time, is_modelled: bool = False) -> Floats:
    """A netting set's part of its counterparty's SCVA. An internal model's maturity is discounted already."""
    return np.asarray(weight / ALPHA * ead * (maturity if is_modelled else annuity(maturity)))


class Hedge(NamedTuple):
    """Bought protection."""

    weight: float
    """Of its reference name; for an index, the mean over its names."""
    notional: float
    maturity: float
    counterparty: str | None = None
    """None for an index."""
    relation: Relation = "direct"

    @property
    def size(self) -> float:
        whole = self.weight * self.notional * float(annuity(self.maturity))
        return whole if self.counterparty else _INDEX_DIVERSIFICATION * whole


@dataclass(frozen=True)
class BasicCva:
    """Arrays are by counterparty, on their last axis."""

    scva: Floats
    single_name_hedges: Floats
    misalignment: Floats
    index_hedges: float

    @classmethod
    def of(cls, scva: Mapping[str, float], hedges: Sequence[Hedge] = ()) -> Self:
        hedged, misaligned = dict.fromkeys(scva, 0.0), dict.fromkeys(scva, 0.0)
        for hedge in hedges:
            if name := hedge.counterparty:
                hedged[name] += (correlation := _HEDGE_CORRELATIONS[hedge.relation]) * hedge.size
                misaligned[name] += (1 - correlation**2) * hedge.size**2
        first, second, third = (np.array(list(each.values())) for each in (scva, hedged, misaligned))
        return cls(first, second, third, sum(hedge.size for hedge in hedges if not hedge.counterparty))

    @property
    def k_reduced(self) -> Floats:
        return _aggregated(self.scva, 0.0, 0.0)

    @property
    def k_hedged(self) -> Floats:
        return _aggregated(self.scva - self.single_name_hedges, self.index_hedges, self.misalignment.sum())

    @property
    def reduced(self) -> Floats:
        return DISCOUNT_SCALAR * self.k_reduced

    @property
    def full(self) -> Floats:
        return DISCOUNT_SCALAR * (_UNHEDGED_SHARE * self.k_reduced + (1 - _UNHEDGED_SHARE) * self.k_hedged)

    @property
    def contributions(self) -> Floats:
        """To the reduced capital, which they add up to."""
        pull = SYSTEMATIC**2 * self.scva.sum() + (1 - SYSTEMATIC**2) * self.scva
        return DISCOUNT_SCALAR * self.scva * pull / (self.k_reduced or 1.0)


def _aggregated(net: Floats, index_hedges: float, misalignment: float) -> Floats:
    common = SYSTEMATIC * net.sum(axis=-1) - index_hedges
    return np.sqrt(common**2 + (1 - SYSTEMATIC**2) * (net**2).sum(axis=-1) + misalignment)
