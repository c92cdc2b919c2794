"""The paths, dates and bundles on which an option is fitted."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice, pairwise

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats
from cvagraph_core.models.default_jump import displaced
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.sampling.draws import stream
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.trades.option import Option
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.prices import Prices
from cvagraph_core.valuation.regression.basis import ASSETS, CARRY, LEAD, LEVEL, Basis
from cvagraph_core.valuation.regression.fit import Fit, Scheme, train

PATHS = 2**16
MOST_NUMBERS = 2**25
"""The default number of paths is halved until their states fit in this many numbers, 256 MiB."""
BLOCK = 2**13
STEPS = 20
"""Regression later takes at least this many steps."""


def fit_option(
    option: Option, basis: Basis, scheme: Scheme, rights: Sequence[float], context: Context
) -> Fit:
    """Fitted on the option's own factors and draws, so the rest of the job has no bearing on it."""
    if rights[-1] == 0:  # it expires today, so there is nothing to hold on for
        return Fit(basis, scheme, np.zeros(1), ())
    own = basis_of(option, Prices(_own_model(basis.prices), basis.prices.underlyings, option.currency))
    times = _later_times(rights) if scheme.later else _with_rights(context.times, rights)
    paths = option.training_paths or _affordable(len(times) * own.prices.model.tiers(context.draws).width)
    blocks = simulate(own.prices.model, times, stream(context.seed, "training"), paths, context.draws)
    if displacement := _own_displacement(basis.prices.model, own.prices.model):
        blocks += [displaced(block, displacement) for block in blocks]
    keys = bundle_keys(option, basis) if scheme.bundled else []
    return replace(train(own, scheme, blocks, rights, option.is_european, keys), basis=basis)


def basis_of(option: Option, prices: Prices) -> Basis:
    maturity = prices.model.market.time(option.maturity)
    return Basis(prices, option.basket or "geometric", option.linear_payoff(), maturity)


def simulate(model: Model, times: Floats, seed: int, paths: int, draws: int) -> list[Scenarios]:
    simulator = Simulator(model, times, SAMPLERS["sobol"](seed), seed, draws)
    return [simulator(range(first, min(first + BLOCK, paths))) for first in range(0, paths, BLOCK)]


def bundle_keys(option: Option, basis: Basis) -> list[int]:
    """What each successive halving is made along."""
    if option.bundling == "full":
        keys = [ASSETS + asset for asset in range(len(option.underlying))]
    else:
        keys = [LEVEL, LEVEL] + [LEAD] * (basis.kind == "max")
    keys += [CARRY] * basis.has_rate_risk
    count = option.bundles or (32 if len(set(keys)) == 1 else 64)
    return list(islice(cycle(keys), count.bit_length() - 1))


def _own_model(prices: Prices) -> Model:
    model = prices.model
    names = [name for name, own in model.components.items() if not {*own}.isdisjoint(prices.components)]
    kept = [k for name in names for k in model.components[name]]
    correlation = model.state.correlation[np.ix_(kept, kept)]
    return Model(model.market, [model.factors[name] for name in names], correlation, model.defaults)


def _own_displacement(model: Model, own: Model) -> dict[int, float]:
    """A fit holds only where it has seen paths, so it must see some after a jump at default."""
    moves = {k: model.displacement.get(model.component[name]) for name, k in own.component.items()}
    return {k: move for k, move in moves.items() if move}


def _later_times(rights: Sequence[float]) -> Floats:
    """Even steps between the rights, and two shorter ones at the end, where the payoff's kink is sharpest."""
    spans = pairwise(sorted({0.0, *rights}))
    parts = [np.linspace(a, b, 1 + int(np.ceil((b - a) / rights[-1] * STEPS - 1e-6))) for a, b in spans]
    closing = rights[-1] - (rights[-1] - parts[-1][-2]) * np.array([0.5, 0.25])
    return _with_rights(np.concatenate([*parts, closing]), rights)


def _with_rights(times: Floats, rights: Sequence[float]) -> Floats:
    apart = np.abs(np.subtract.outer(times, rights)).min(axis=1) > INSTANT
    return np.unique([0.0, *times[apart & (times < rights[-1])], *rights])


def _affordable(numbers_per_path: int) -> int:
    paths = PATHS
    while paths > BLOCK and paths * numbers_per_path > MOST_NUMBERS:
        paths //= 2
    return paths
