"""What a block of paths can be asked: prices, bonds and deflators, at any time.

A `time` is a number, an array with one time per path, or a (date, 1) column; the answer is then
(path,), (path,) or (date, path).
"""

from collections import ChainMap
from collections.abc import Callable, Hashable, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.models.gaussian import Loading, combine
from cvagraph_core.models.lognormal import Share
from cvagraph_core.models.model import Claim, Model
from cvagraph_core.models.paths import USUAL_MEMORY, GaussianPaths
from cvagraph_core.models.stepper import Stepper
from cvagraph_core.models.tiers import DRAWS_VERSION
from cvagraph_core.sampling.sampler import Sampler

Kept = TypeVar("Kept")
_OWN_TIMES_KEPT = 8


@dataclass(frozen=True)
class Scenarios:
    model: Model
    grid: Floats
    sampler: Sampler
    seed: int
    paths: Ints
    """The path numbers."""
    gaussian: GaussianPaths
    real_world: bool = False
    _shifts: dict[tuple[int, bytes], Loading] = field(default_factory=dict, init=False, repr=False)
    _remembered: MutableMapping[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remembered(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        """What `compute` returns, worked out once for this block."""
        if (key := (self.model, key)) not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    def under_collateral(self, currency: str) -> Self:
        """The same paths, with `Model.under_collateral`."""
        other = replace(self, model=self.model.under_collateral(currency))
        vars(other).update(_remembered=self._remembered, _shifts=self._shifts)
        return other

    def briefly(self) -> Self:
        """The same, for questions that no one else will ask: what it remembers goes when it does."""
        brief = replace(self)
        vars(brief)["_remembered"] = ChainMap({}, self._remembered)
        return brief

    @property
    def past(self) -> "Scenarios":
        """For what has already happened on a path. It differs only for `Nudged` paths."""
        return self

    def nudge(self, driver: int) -> float:
        """By how much the driver is above its state in `past`."""
        return 0.0

    def seen_at(self, time: Time) -> "Scenarios":
        """For a pricer of this one time, which then finds `past` at all earlier ones."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Other threads may be filling the caches, and another worker can fill its own."""
        return vars(self) | {"_shifts": {}, "_remembered": {}}

    def under_real_world(self) -> Self:
        """The same draws, with the factors' real-world drifts."""
        return replace(self, real_world=True)

    def state(self, time: Time, components: Sequence[int] | None = None) -> Floats:
        """Some components of the Gaussian state, on the first axis; by default, all.

        Ask for no more than is needed, and for many times at once.
        """
        times, wanted = (
            np.asarray(time, dtype=float),
            range(self.model.state.size) if components is None else components,
        )
        if times.ndim == 1:
            state = self.gaussian.at_own_times(times, wanted)
        else:
            state = self.gaussian.at(times.ravel().tolist(), wanted)
            state = state if times.ndim else state[:, 0]
        if self.real_world:
            shift = self._real_world_shift(times)
            for row, component in zip(state, wanted, strict=True):
                row += shift.get(component, 0.0)
        return state

    def project(self, loading: Loading, time: Time, constant: Time = 0.0) -> Floats:
        """The value of a combination of the state, plus a constant."""
        used = {k: weight for k, weight in loading.items() if np.any(weight)}
        state = self.state(time, list(used))
        total = np.empty(np.broadcast_shapes(state.shape[1:], *map(np.shape, (constant, *loading.values()))))
        if not used:
            total[...] = constant
        for place, (weight, row) in enumerate(zip(used.values(), state, strict=True)):
            if place:
                total += weight * row
            else:
                np.multiply(weight, row, out=total)
                total += constant
        return total

    def deflated(self, claim: Claim, time: Time) -> Floats:
        """The claim's value in the job's currency, over the bank account."""
        variance = self.model.state.variance(claim.loading, time)
        logarithm = self.project(claim.loading, time, -variance / 2)
        return claim.today * np.exp(logarithm, out=logarithm)

    def cash(self, currency: str, time: Time) -> Floats:
        """The deflated value of one unit of the currency, paid at `time`."""
        return self.deflated(self.model.cash(currency, time), time)

    def deflator(self, time: Time) -> Floats:
        """exp(−∫r) in the job's currency."""
        return self.cash(self.model.market.currency, time)

    def exchange_rate(self, currency: str, time: Time) -> Floats:
        """Units of the job's currency for one of `currency`."""
        model = self.model
        return self._ratio(model.cash(currency, time), model.cash(model.market.currency, time), time)

    def bond(self, currency: str, time: Time, maturity: Time) -> Floats:
        """The zero-coupon price P(time, maturity), in its own currency."""
        return self._ratio(self.model.bond(currency, time, maturity), self.model.cash(currency, time), time)

    def bank_account(self, currency: str, time: Time) -> Floats:
        """exp(∫r) in the currency itself."""
        return self.deflated(self.model.deposit(currency), time) / self.cash(currency, time)

    def forward(self, underlying: str, time: Time, maturity: Time) -> Floats:
        """The forward price of a share or exchange rate, in the currency that it is quoted in."""
        price, jumps = (
            self._ratio(*self.model.legs(underlying, time, maturity), time),
            self.jumps(underlying, time),
        )
        return price * jumps if np.ndim(jumps) else price

    def jumps(self, underlying: str, time: Time) -> Time:
        """As `Share.jumps`; 1 for anything that does not jump."""
        share = self.model.factors.get(underlying)
        if not (isinstance(share, Share) and self.model.jumps(underlying)):
            return 1.0
        return date_by_date(lambda moment: share.jumps(self, moment), time)

    def level(self, name: str, time: Time) -> Floats:
        """A factor's level. Any pair of the job's currencies can be named too."""
        factor = self.model.factors.get(name)
        if factor is None or self.model.is_tradable(name):
            return self.forward(name, time, time)
        if self.model.rates(name):
            return factor.level(self, time)
        return date_by_date(lambda moment: factor.level(self, moment), time)

    def rate_state(self, currency: str, time: Time) -> Floats:
        """x = r(t) − f(0, t). With one driver, P(t, T) = P(0, T) / P(0, t) × exp(−B·x − ½B²·Var x)."""
        own = dict.fromkeys(self.model.components[currency], 1.0) if self.model.rates(currency) else {}
        cash = self.model.cash(currency, time).loading
        return self.project(own, time) - self.model.state.covariance_of(own, cash, time)

    def _ratio(self, above: Claim, below: Claim, time: Time) -> Floats:
        """Of two claims' values. The components that they load on alike are never looked at."""
        variances = [self.model.state.variance(each.loading, time) for each in (above, below)]
        constant = np.log(above.today / below.today) - (variances[0] - variances[1]) / 2
        logarithm = self.project(combine(above.loading, below.loading, -1.0), time, constant)
        return np.exp(logarithm, out=logarithm)

    def _real_world_shift(self, time: Floats) -> Loading:
        key = (time.ndim, time.tobytes())
        if (shift := self._shifts.get(key)) is None:
            shift = self._shifts[key] = self.model.real_world_shift(time)
            for stale in [other for other in list(self._shifts) if other[0] == 1][:-_OWN_TIMES_KEPT]:
                self._shifts.pop(stale, None)
        return shift


@dataclass(frozen=True)
class Simulator:
    """Scenarios as a pure function of the model, grid, sampler, seed and path numbers."""

    model: Model
    grid: Floats
    sampler: Sampler
    seed: int
    version: int = DRAWS_VERSION

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self.model.tiers(self.version), self.grid)

    def __call__(self, paths: range, memory: int = USUAL_MEMORY) -> Scenarios:
        """The block may spend `memory` bytes on states between the grid's dates."""
        gaussian = GaussianPaths(self._stepper, self.sampler, self.seed, paths, memory)
        return Scenarios(self.model, self.grid, self.sampler, self.seed, np.array(paths), gaussian)


def date_by_date(observe: Callable[[Time], Time], time: Time) -> Floats:
    """For a function that cannot take a (date, 1) column of times."""
    if np.ndim(time) == 2:
        return np.stack([observe(float(moment)) for moment in np.ravel(time)])
    return np.asarray(observe(time))
