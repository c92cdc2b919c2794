"""What a regression sees of a path: the basket, its powers, and the prices of hedges.

The hedges are each asset paid at maturity, and the bond to maturity. Their prices are martingales, so their
expectations are known under any model, and they carry the short rates into the fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.payoff import Payoff
from cvagraph_core.valuation.prices import Prices
from cvagraph_core.valuation.regression.baskets import BASKETS

LEVEL, CARRY, LEAD, ASSETS = range(4)
"""The rows of `Basis.keys`. The assets come last, one row each."""


@dataclass(frozen=True)
class Snapshot:
    """Paths at one time, or each at its own. The path is the last axis."""

    time: Time
    state: Floats
    assets: Floats
    level: Floats
    """Of the basket."""
    scale: Floats
    """(asset, path or 1): what multiplies the prices that `state` implies. Jumps enter here."""

    def __getitem__(self, chosen: slice | Ints) -> "Snapshot":
        time = self.time[chosen] if isinstance(self.time, np.ndarray) else self.time
        scale = np.broadcast_to(self.scale, self.assets.shape)[:, chosen]
        return Snapshot(time, self.state[:, chosen], self.assets[:, chosen], self.level[chosen], scale)

    def scaled_to(self, level: Floats) -> "Snapshot":
        """With all prices moved in proportion, so that the basket stands at `level`."""
        if np.array_equal(level, self.level):
            return self
        ratio = level / self.level
        return replace(self, assets=self.assets * ratio, level=level, scale=self.scale * ratio)


class Basis:
    def __init__(self, prices: Prices, basket: str, payoff: Payoff, maturity: float) -> None:
        self.prices, self.payoff, self.maturity = prices, payoff, maturity
        self.kind = basket if len(prices.underlyings) > 1 else "geometric"
        self.basket = BASKETS[self.kind]
        self.unit = float(self.basket.level(np.exp(prices.log_levels(0.0).constant)[:, None])[0])
        """Today's basket. Regressors are divided by it, to be about 1."""
        self.has_rate_risk = bool(set(prices.components) & set(prices.model.state.integral))
        self.is_approximate = self.kind == "max" and len(prices.underlyings) > 2
        """Whether `expected` rests on Clark's approximation."""
        self._hedged = self.has_rate_risk or self.kind != "geometric"

    def observe(self, blocks: Sequence[Scenarios], time: Time) -> Snapshot:
        state = np.hstack([self.prices.state(block, time) for block in blocks])
        scale = np.ones((len(self.prices.underlyings), 1))
        if any(self.prices.processes):
            scale = np.exp(np.hstack([self.prices.log_jumps(block, time) for block in blocks]))
        assets = np.exp(self.prices.log_levels(time)(state)) * scale
        return Snapshot(time, state, assets, self.basket.level(assets), scale)

    def keys(self, seen: Snapshot) -> Floats:
        """What bundles can be cut along: the basket, the carry, the leader's lead, and then each asset."""
        keys = np.zeros((ASSETS + len(seen.assets), len(seen.level)))
        keys[LEVEL], keys[ASSETS:] = seen.level, seen.assets
        if self.has_rate_risk:
            forwards = self.prices.log_forwards(seen.time, self.maturity, self.maturity)
            keys[CARRY] = (forwards - self.prices.log_levels(seen.time))(seen.state).mean(axis=0)
        if self.kind == "max":
            best, second = np.zeros((2, len(seen.level)))
            for asset in seen.assets:
                best, second = np.maximum(best, asset), np.maximum(second, np.minimum(best, asset))
            keys[LEAD] = second / best
        return keys

    def regressors(self, seen: Snapshot, start: Snapshot) -> tuple[Floats, Floats]:
        """The variable whose powers are taken, and the (row, path) hedges that were chosen at `start`."""
        return self.basket.variable(seen.level / self.unit), self._hedges(seen, start)

    def terms(self, seen: Snapshot) -> Floats:
        """(term, path): the whole basis but for its constant."""
        variable, hedges = self.regressors(seen, seen)
        return np.vstack([np.cumprod([variable] * self.basket.degree, axis=0), hedges])

    def expected(self, seen: Snapshot, end: Time) -> tuple[Floats, Floats]:
        """The bond to `end`, and the expectation of `terms` at `end` under that bond's measure."""
        discount = self.prices.bond(seen.time, end, seen.state)
        spread = self.prices.log_covariance(seen.time, end)
        moments = self.basket.moments(self._forwards(seen, end), spread.reshape(-1, *spread.shape[-2:]))
        return discount, np.vstack([moments, self._hedges(seen, seen) / discount])

    def bounded(self, value: Floats, seen: Snapshot) -> Floats:
        """Within the limits that the payoff sets. Only a gap option can be worth less than nothing."""
        if self.payoff.slope == 0:
            return np.clip(value, 0.0, self.payoff.constant * np.maximum(self._bond(seen), 1.0))
        at_trigger = self.payoff.constant + self.payoff.slope * self.payoff.trigger
        return np.maximum(value, at_trigger * self._bond(seen) if at_trigger < 0 else 0.0)

    def discount_along_paths(self, seen: Snapshot, later: Snapshot) -> Floats:
        """What turns an amount at the later time into one at the earlier, path by path."""
        before, after = (self.prices.numeraire(at.time, at.time)(at.state)[0] for at in (seen, later))
        return np.exp(after - before)

    def _forwards(self, seen: Snapshot, delivery: Time) -> Floats:
        logs = self.prices.log_forwards(seen.time, delivery, delivery)(seen.state)
        return np.exp(logs, out=logs) * (seen.scale / self.unit)

    def _bond(self, seen: Snapshot) -> Floats:
        return self.prices.bond(seen.time, self.maturity, seen.state)

    def _hedges(self, seen: Snapshot, start: Snapshot) -> Floats:
        if not self._hedged:
            return np.empty((0, len(seen.level)))
        bond, forwards = self._bond(seen), self._forwards(seen, self.maturity)
        if self.kind == "max":  # an asset matters by its place in the race more than by its name
            forwards = np.take_along_axis(forwards, np.argsort(start.assets, axis=0), axis=0)
        return np.vstack([forwards * bond, bond])
