"""Credit spreads that move: a name's intensity is a multiple of a `cir` factor, shifted to match its curve
(Brigo and Alfonsi 2005).

Everything here is relative to the curve, so the shift itself never appears. The factor moves the name's own
cause of default, and leaves its common shocks as they are.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.credit.joint_defaults import JointDefaults
from cvagraph_core.market.market import Market
from cvagraph_core.models.cir import CoxIngersollRoss
from cvagraph_core.models.factor import Factor
from cvagraph_core.models.square_root import SquareRoot
from cvagraph_core.problems import Fault, unknown

if TYPE_CHECKING:
    from cvagraph_core.models.scenarios import Scenarios

_BENCHMARK = 5.0
"""Years. A name that shares a factor takes it in proportion to its mean intensity over so long."""


@dataclass(frozen=True)
class Spread:
    """What moves one name's intensity: `scale` times the factor."""

    factor: CoxIngersollRoss
    scale: float

    def exponent(self, time: Time, maturity: Time) -> tuple[Floats, Floats]:
        """Survival from `time` to `maturity` is the curve's, times exp(first − second × the factor)."""
        maturity = np.maximum(maturity, time)
        constant, loading = self._law.bond_exponent(maturity - time)
        return self._expected(maturity) - self._expected(time) - constant, self.scale * loading

    def excess(self, scenarios: "Scenarios") -> Floats:
        """(date, path): by how much the hazard so far is above the curve's."""
        return self.scale * self.factor.integral(scenarios) - self._expected(scenarios.grid)[:, None]

    def excess_at(self, scenarios: "Scenarios", time: Time) -> Floats:
        """The same at any time: straight between the grid's dates, and constant after them."""
        grid, excess = scenarios.grid, self.excess(scenarios)
        date, along = np.divmod(np.interp(time, grid, np.arange(len(grid))), 1)
        rows, paths = date.astype(int), np.arange(excess.shape[1])
        return (1 - along) * excess[rows, paths] + along * excess[np.minimum(rows + 1, len(grid) - 1), paths]

    def excess_intensity(self, scenarios: "Scenarios", time: Time) -> Floats:
        """By how much the intensity is above the curve's."""
        return self.scale * self.factor.bridged(scenarios, time) - self._law.forward(self._spot, time)

    def chance_below_zero(self, intensity: Floats, times: Floats) -> Floats:
        """At these times, for a name whose own cause has this intensity on its curve."""
        return self._law.chance_below(self._law.forward(self._spot, times) - intensity, self._spot, times)

    @cached_property
    def _law(self) -> SquareRoot:
        return self.factor.law.times(self.scale)

    @property
    def _spot(self) -> float:
        return self.scale * self.factor.spot

    def _expected(self, time: Time) -> Floats:
        """The hazard up to `time` that the scaled factor implies by itself."""
        constant, loading = self._law.bond_exponent(time)
        return constant + loading * self._spot


def moving_spreads(factors: Iterable[Factor], market: Market, defaults: JointDefaults) -> dict[str, Spread]:
    """By credit name. A factor of its own name comes before one that it shares."""
    drivers = [each for each in factors if isinstance(each, CoxIngersollRoss)]
    found: dict[str, Spread] = {}
    for factor in drivers if market.conventions.moving_spreads else ():
        expected = -float(np.log(factor.law.bond(factor.spot, _BENCHMARK)))
        for name in sorted(_sharing(factor, market, defaults)):
            law = defaults.among([name])
            own = -float(np.log(law.survival(law.intensity[:1], _BENCHMARK).item()))
            found |= {name: Spread(factor, own / expected)} if own > 0 else {}
    named = (each for each in drivers if market.conventions.moving_spreads and each.factor in market.survival)
    return found | {factor.factor: Spread(factor, 1.0) for factor in named}


def spread_faults(factors: Sequence[Factor], market: Market, defaults: JointDefaults) -> Iterator[Fault]:
    known = {*market.survival, *market.broken, *defaults.pools, *defaults.defaulted}
    drivers = {k: each for k, each in enumerate(factors) if isinstance(each, CoxIngersollRoss)}
    own, taken = {factor.factor for factor in drivers.values()}, dict[str, str]()
    for position, factor in drivers.items():
        for name in factor.names or ():
            if name not in known:
                remedy = "Name a credit curve or a pool. End a name that has spaces with a semicolon."
                yield Fault(position, "names", unknown(name, known, remedy))
        shared = sorted(_sharing(factor, market, defaults) - own)
        if twice := [name for name in shared if taken.setdefault(name, factor.factor) != factor.factor]:
            message = f'"{twice[0]}" already follows {taken[twice[0]]}. A name can follow only one factor.'
            yield Fault(position, "names" if factor.names else "factor", message)


def _sharing(factor: CoxIngersollRoss, market: Market, defaults: JointDefaults) -> frozenset[str]:
    listed = [*(factor.names or ()), *([factor.factor] if factor.factor in defaults.pools else [])]
    return defaults.live(listed).intersection(market.survival)
