"""What a block of paths can be asked: prices, bonds and deflators, at any time.

A `time` is a number, an array with one time per path, or a (date, 1) column; the answer is then
(path,), (path,) or (date, path).
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.models.gaussian import project
from cvagraph_core.models.lognormal import Share
from cvagraph_core.models.model import Claim, Model
from cvagraph_core.models.paths import GaussianPaths, Stepper
from cvagraph_core.sampling.sampler import Sampler

Kept = TypeVar("Kept")
_REMEMBERED_REQUESTS = 8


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
    _states: dict[tuple[int, bytes], Floats] = field(default_factory=dict, init=False, repr=False)
    _remembered: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remembered(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        """What `compute` returns, worked out once for this block."""
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    def __getstate__(self) -> dict[str, Any]:
        """Other threads may be filling the caches, and another worker can fill its own."""
        return vars(self) | {"_states": {}, "_remembered": {}}

    def under_real_world(self) -> Self:
        """The same draws, with the factors' real-world drifts."""
        return replace(self, real_world=True)

    def state(self, time: Time) -> Floats:
        """The Gaussian state; the first axis is the component. Do not write to it."""
        times = np.asarray(time, dtype=float)
        key = (times.ndim, times.tobytes())
        state = self._states.get(key)
        if state is None:
            state = self._states[key] = self._state(times)
            alike = [other for other in list(self._states) if other[0] == times.ndim]
            for stale in alike[:-_REMEMBERED_REQUESTS]:
                self._states.pop(stale, None)
        return state

    def deflated(self, claim: Claim, time: Time) -> Floats:
        """The claim's value in the job's currency, over the bank account."""
        variance = self.model.state.variance(claim.loading, time)
        return claim.today * np.exp(project(claim.loading, self.state(time)) - variance / 2)

    def cash(self, currency: str, time: Time) -> Floats:
        """The deflated value of one unit of the currency, paid at `time`."""
        return self.deflated(self.model.cash(currency, time), time)

    def deflator(self, time: Time) -> Floats:
        """exp(−∫r) in the job's currency."""
        return self.cash(self.model.market.currency, time)

    def exchange_rate(self, currency: str, time: Time) -> Floats:
        """Units of the job's currency for one of `currency`."""
        return self.cash(currency, time) / self.deflator(time)

    def bond(self, currency: str, time: Time, maturity: Time) -> Floats:
        """The zero-coupon price P(time, maturity), in its own currency."""
        return self.deflated(self.model.bond(currency, time, maturity), time) / self.cash(currency, time)

    def bank_account(self, currency: str, time: Time) -> Floats:
        """exp(∫r) in the currency itself."""
        return self.deflated(self.model.deposit(currency), time) / self.cash(currency, time)

    def forward(self, underlying: str, time: Time, maturity: Time) -> Floats:
        """The forward price of a share or exchange rate, in the currency that it is quoted in."""
        asset, bond = self.model.legs(underlying, time, maturity)
        return self.deflated(asset, time) * self.jumps(underlying, time) / self.deflated(bond, time)

    def jumps(self, underlying: str, time: Time) -> Time:
        """As `Share.jumps`; 1 for anything that does not jump."""
        share = self.model.factors.get(underlying)
        if not isinstance(share, Share) or type(share).jumps is Share.jumps:
            return 1.0
        return _date_by_date(lambda moment: share.jumps(self, moment), time)

    def level(self, name: str, time: Time) -> Floats:
        """A factor's level. Any pair of the job's currencies can be named too."""
        factor = self.model.factors.get(name)
        if factor is None or self.model.is_tradable(name):
            return self.forward(name, time, time)
        return _date_by_date(lambda moment: factor.level(self, moment), time)

    def rate_state(self, currency: str, time: Time) -> Floats:
        """x = r(t) − f(0, t). With one driver, P(t, T) = P(0, T) / P(0, t) × exp(−B·x − ½B²·Var x)."""
        own = dict.fromkeys(self.model.components[currency], 1.0) if self.model.rates(currency) else {}
        cash = self.model.cash(currency, time).loading
        return project(own, self.state(time)) - self.model.state.covariance_of(own, cash, time)

    def _state(self, time: Floats) -> Floats:
        if time.ndim == 2:
            state = np.stack([self.gaussian.at(float(moment)) for moment in time[:, 0]], axis=1)
        else:
            state = self.gaussian.at_own_times(time) if time.ndim else self.gaussian.at(float(time))
        if self.real_world:
            state = state.copy()
            for component, shift in self.model.real_world_shift(time).items():
                state[component] += shift
        return state


@dataclass(frozen=True)
class Simulator:
    """Scenarios as a pure function of the model, grid, sampler, seed and path numbers."""

    model: Model
    grid: Floats
    sampler: Sampler
    seed: int

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self.model.state, self.grid)

    def __call__(self, paths: range) -> Scenarios:
        numbers = np.array(paths)
        on_grid = self._stepper.draw(self.sampler, paths)
        gaussian = GaussianPaths(self._stepper, on_grid, self.seed, numbers)
        return Scenarios(self.model, self.grid, self.sampler, self.seed, numbers, gaussian)


def _date_by_date(observe: Callable[[Time], Time], time: Time) -> Floats:
    if np.ndim(time) == 2:
        return np.stack([observe(float(moment)) for moment in np.ravel(time)])
    return np.asarray(observe(time))
