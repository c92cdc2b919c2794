"""From the FX market's quotes by delta to vols by strike. Strikes here are over the forward."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.market.vol_quotes import DeltaType
from cvagraph_core.smiles.formulas import time_value
from cvagraph_core.smiles.surface import Smile

Point = tuple[float, float]
"""A strike and its vol."""


@dataclass(frozen=True)
class DeltaConvention:
    """That of one expiry. Its methods raise ValueError for quotes that no strike has."""

    kind: DeltaType
    expiry: float
    carry: float
    """Today's value of one unit of the underlying at expiry, over its spot: the foreign discount factor."""

    @property
    def is_premium_adjusted(self) -> bool:
        return self.kind.endswith("adjusted")

    def neutral_strike(self, vol: float) -> float:
        """At which a straddle has no delta."""
        return math.exp((-1 if self.is_premium_adjusted else 1) * vol**2 * self.expiry / 2)

    def strike(self, sign: int, delta: float, vol: float) -> float:
        """Of the call (+1) or put (−1) whose delta has this size."""
        from scipy.optimize import brentq
        from scipy.special import log_ndtr, ndtri

        name = f"{100 * delta:g}-delta {'call' if sign > 0 else 'put'}"
        if vol <= 0:
            raise ValueError(f"the quotes give the {name} a vol of {vol:.4g}")
        total, size = vol * math.sqrt(self.expiry), delta / (self.carry if "spot" in self.kind else 1.0)
        unreachable = ValueError(f"no strike gives a {name} at a vol of {vol:.4g}, as a {self.kind} delta")
        if not self.is_premium_adjusted:
            if size >= 1:
                raise unreachable
            return math.exp(total**2 / 2 - sign * total * ndtri(size))

        def excess(d2: float) -> float:
            """The logarithm of the delta, strike × N(±d₂), over the one wanted."""
            return float(-total * d2 - total**2 / 2 + log_ndtr(sign * d2) - math.log(size))

        def rise(d2: float) -> float:
            return float(-(d2**2) / 2 - log_ndtr(d2) - math.log(total * math.sqrt(2 * math.pi)))

        # A call's delta rises and then falls with the strike, and the market means the falling side.
        low, high = -40 - 10 / total, brentq(rise, -100, 40) if sign > 0 else 40.0
        if excess(low) * excess(high) > 0:
            raise unreachable
        return math.exp(-total * brentq(excess, low, high, xtol=1e-14) - total**2 / 2)

    def wings(self, atm: float, delta: float, risk_reversal: float, butterfly: float) -> list[Point]:
        """The put and the call."""
        vols = {sign: atm + butterfly + sign * risk_reversal / 2 for sign in (-1, 1)}
        return [(self.strike(sign, delta, vol), vol) for sign, vol in vols.items()]

    def strangle_wings(
        self, atm: float, others: Sequence[Point], quotes: Mapping[float, tuple[float, float]]
    ) -> list[Point]:
        """From a risk reversal and a market strangle for each delta. With the `others`, the wings make a
        smile on which each strangle has the price that its one vol gives it."""
        from scipy.optimize import root

        reversals, margins = np.array(list(quotes.values())).T
        strikes = np.array(
            [
                [self.strike(sign, delta, atm + margin) for sign in (-1, 1)]
                for delta, margin in zip(quotes, margins, strict=True)
            ]
        )

        def price(vols: Floats) -> Floats:
            return time_value(1.0, strikes, vols * math.sqrt(self.expiry), 0.0).sum(axis=1)

        def points(butterflies: Floats) -> list[Point]:
            each = zip(quotes, reversals, butterflies, strict=True)
            return [point for terms in each for point in self.wings(atm, *terms)]

        def misses(butterflies: Floats) -> Floats:
            smile = Smile(
                self.expiry, 0.0, 1.0, 0.0, *zip(*sorted([*others, *points(butterflies)]), strict=True)
            )
            return price(smile(strikes)) / price(atm + margins[:, None]) - 1

        found = root(lambda ratio: misses(margins + atm * (ratio - 1)), np.ones(len(margins)), tol=1e-12)
        if np.abs(found.fun).max() > 1e-8:
            raise ValueError("no smile gives these market strangles their prices")
        return points(margins + atm * (found.x - 1))
