"""The standardised approach to counterparty credit risk, for one netting set (CRE52)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.capital.positions import Position, Positions

ALPHA = 1.4
TODAY = np.zeros((1, 1))
_FLOOR = 0.05
_BUCKET_CORRELATIONS = np.array([[1.0, 0.7, 0.3], [0.7, 1.0, 0.7], [0.3, 0.7, 1.0]])


class HedgingSet(NamedTuple):
    asset_class: str
    name: str
    kind: str
    trade: int
    """−1, unless each trade is a netting set of its own."""


@dataclass(frozen=True, eq=False)
class AddOns:
    """Of some positions, by hedging set (CRE52.56-71)."""

    positions: Positions
    bucket_offset: bool = True
    """Whether rates of different maturities offset each other in part."""
    netted: bool = True

    @cached_property
    def hedging_sets(self) -> list[HedgingSet]:
        return list(dict.fromkeys(hedging_set for hedging_set, _ in self._subsets))

    def __call__(self, age: Floats, mpor: float | None) -> Floats:
        """(date, hedging set)."""
        positions, (factor, correlation, _) = self.positions, self.positions.supervisory
        amounts, of_set = factor * positions.effective_notional(age, mpor), self._set_of_subset
        if not amounts.size:
            return amounts
        by_subset, rho = (
            _sums(amounts, self._subset),
            correlation[np.unique(self._subset, return_index=True)[1]],
        )
        one_factor = _sums(rho * by_subset, of_set) ** 2 + _sums((1 - rho**2) * by_subset**2, of_set)

        bucket = rate_bucket(positions.numbers("end") - age)
        by_bucket = np.array([_sums(amounts * (bucket == k), of_set[self._subset]) for k in (1, 2, 3)])
        offset = np.sqrt(np.einsum("ids,ij,jds->ds", by_bucket, _BUCKET_CORRELATIONS, by_bucket))
        rates = offset if self.bucket_offset else np.abs(by_bucket).sum(axis=0)
        return np.where([each.asset_class == "IR" for each in self.hedging_sets], rates, np.sqrt(one_factor))

    @cached_property
    def _subsets(self) -> dict[tuple[HedgingSet, str], int]:
        return {key: k for k, key in enumerate(sorted(set(map(self._key, self.positions.rows))))}

    @cached_property
    def _subset(self) -> Ints:
        """(position,)."""
        return np.array([self._subsets[self._key(row)] for row in self.positions.rows], dtype=int)

    @cached_property
    def _set_of_subset(self) -> Ints:
        places = {each: k for k, each in enumerate(self.hedging_sets)}
        return np.array([places[hedging_set] for hedging_set, _ in self._subsets], dtype=int)

    def _key(self, row: Position) -> tuple[HedgingSet, str]:
        return HedgingSet(
            row.asset_class, row.hedging_set, row.kind, -1 if self.netted else row.trade
        ), row.entity


def rate_bucket(end: Floats) -> Ints:
    """1 under a year, 2 from one to five, and 3 beyond."""
    return 1 + (end >= 1) + (end > 5)


class MarginTerms(NamedTuple):
    """Of a set under which the counterparty must post variation margin."""

    mpor: float
    """In business days, after its floor."""
    uncalled: float
    """The counterparty's threshold plus its minimum transfer amount."""


class Ead(NamedTuple):
    """Each part is a number, or is by date and path."""

    replacement_cost: Time
    add_on: Time
    multiplier: Time

    @classmethod
    def of(cls, uncovered: Time, add_on: Time, least_cost: Time = 0.0) -> "Ead":
        """`uncovered` is the value less all collateral (CRE52.10, 52.18, 52.23)."""
        exponent = np.minimum(uncovered, 0.0) / (2 * (1 - _FLOOR) * np.where(add_on > 0, add_on, np.inf))
        cost = np.maximum(uncovered, np.maximum(least_cost, 0.0))
        return cls(cost, add_on, _FLOOR + (1 - _FLOOR) * np.exp(exponent))

    @property
    def total(self) -> Floats:
        return np.asarray(ALPHA * (self.replacement_cost + self.multiplier * self.add_on))


def exposure_at_default(
    add_ons: AddOns, margin: MarginTerms | None, value: Time, held: Time, nica: Time, age: Floats = TODAY
) -> tuple[Ead, Ead]:
    """By the set's own rule, and as if unmargined. Its EAD is the lower of the two (CRE52.2).

    `held` is variation margin, and `nica` the net independent collateral amount. Only that counts in the cap.
    """
    unmargined = add_ons(age, None).sum(axis=1, keepdims=True)
    if margin is None:
        return (found := Ead.of(value - held - nica, unmargined)), found
    margined = add_ons(age, margin.mpor).sum(axis=1, keepdims=True)
    return Ead.of(value - held - nica, margined, margin.uncalled - nica), Ead.of(value - nica, unmargined)


def least_margin_period(call_days: int, is_hard_to_close: bool, is_disputed: bool, is_client: bool) -> int:
    """In business days (CRE52.50-51, 54.12)."""
    daily = 20 if is_hard_to_close else 5 if is_client else 10
    return (daily + call_days - 1) * (2 if is_disputed else 1)


def _sums(amounts: Floats, group: Ints) -> Floats:
    """(date, group), from (date, member). No group is empty."""
    order = np.argsort(group, kind="stable")
    return np.add.reduceat(
        amounts[:, order], np.searchsorted(group[order], np.arange(group.max() + 1)), axis=1
    )
