"""A currency or an equity that falls when a counterparty defaults.

Until then it drifts up by the fall times the hazard, so that it stays a martingale and forwards keep their
prices. Both are shifts of the simulated state, so every pricer sees them without knowing of them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints, Time
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.market.curve import Curve
from cvagraph_core.models.model import Model
from cvagraph_core.models.paths import GaussianPaths
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.models.spreads import Spread
from cvagraph_core.problems import unknown
from cvagraph_core.sampling.sampler import Sampler
from cvagraph_core.trades.trade import MarketNames
from cvagraph_core.trades.underlying import currency_pair


@dataclass(frozen=True)
class DefaultJump:
    size: float
    """The relative change of what jumps, seen from the job's currency. If that one falls, all others rise."""
    powers: Mapping[int, float]
    """By component: how much of the jump's logarithm it takes."""
    movers: frozenset[str]
    """The currencies or the equity."""
    curve: Curve
    spread: Spread | None
    """Both are the counterparty's."""

    @classmethod
    def of(cls, counterparty: Counterparty, model: Model) -> Self | None:
        name, fall = counterparty.jump_underlying, counterparty.jump_at_default
        if not (name and fall and (curve := counterparty.survival(model.market))):
            return None
        spread = model.spreads.get(counterparty.counterparty)
        if name not in model.routes:
            return cls(-fall, {model.component[name]: 1.0}, frozenset([name]), curve, spread)
        is_home = name == model.market.currency
        movers = frozenset(model.routes.keys() - {name} if is_home else [name])
        # Each exchange rate jumps as its first currency does, less its second.
        pairs = {pair for route in model.routes.values() for pair in route.powers}
        powers = {model.component[pair]: float(pair[:3] in movers) - (pair[3:] in movers) for pair in pairs}
        return cls(fall / (1 - fall) if is_home else -fall, powers, movers, curve, spread)

    def reaches(self, names: MarketNames, model: Model) -> bool:
        return not self.movers.isdisjoint({*model.currencies(names), *names.factors})

    def displacement(self, horizon: float) -> dict[int, float]:
        """As `Model.displacement`. It is the jump's, unless the drift before that goes further."""
        most = max(math.log1p(self.size), -self.size * float(self.curve.log(horizon)), key=abs)
        return {k: power * most for k, power in self.powers.items() if power}

    def on(self, scenarios: Scenarios, default: Time = np.inf) -> Scenarios:
        """The same paths, given that the counterparty defaults at this time on each, or has not yet."""
        return _Jumped(*_draws_of(scenarios), jump=self, default=default, plain=scenarios)


def jump_flaw(name: str, model: Model) -> str | None:
    """Why it cannot be what falls."""
    equities = [
        each for each in model.factors if model.is_storable(each) and not currency_pair(each, model.market)
    ]
    if name in model.routes or name in equities:
        return None
    if pair := currency_pair(name, model.market):
        return f"{name} is a pair. Name the currency that falls: {pair[0]} or {pair[1]}."
    if name in model.factors:
        return f"{name} is a {model.factors[name].model} factor. Only a currency or an equity can fall."
    return unknown(name, [*model.routes, *equities], "Name a currency or an equity of the job.")


def before_jump(scenarios: Scenarios) -> Scenarios | None:
    """The same paths had the counterparty not defaulted, if they are ones on which it has."""
    if isinstance(scenarios, _Jumped) and np.isfinite(scenarios.default).any():
        return scenarios.jump.on(scenarios.plain)
    return None


def displaced(scenarios: Scenarios, displacement: Mapping[int, float]) -> Scenarios:
    """The same paths, as if they had jumped today."""
    return _Displaced(*_draws_of(scenarios), displacement=displacement)


def _draws_of(some: Scenarios) -> tuple[Model, Floats, Sampler, int, Ints, GaussianPaths]:
    return some.model, some.grid, some.sampler, some.seed, some.paths, some.gaussian


@dataclass(frozen=True, kw_only=True)
class _Displaced(Scenarios):
    displacement: Mapping[int, float]

    def state(self, time: Time, components: Sequence[int] | None = None) -> Floats:
        wanted = range(self.model.state.size) if components is None else components
        state = super().state(time, wanted)
        for row, k in zip(state, wanted, strict=True):
            row += self.displacement.get(k, 0.0)
        return state


@dataclass(frozen=True, kw_only=True)
class _Jumped(Scenarios):
    jump: DefaultJump
    default: Time
    plain: Scenarios

    def state(self, time: Time, components: Sequence[int] | None = None) -> Floats:
        wanted, jump = range(self.model.state.size) if components is None else components, self.jump
        state = self.plain.state(time, wanted)
        if not any(jump.powers.get(k) for k in wanted):
            return state
        hazard = -jump.curve.log(time) + (jump.spread.excess_at(self.plain, time) if jump.spread else 0.0)
        shift = math.log1p(jump.size) * (time >= self.default - INSTANT) - jump.size * hazard
        for row, k in zip(state, wanted, strict=True):
            row += jump.powers.get(k, 0.0) * shift
        return state
