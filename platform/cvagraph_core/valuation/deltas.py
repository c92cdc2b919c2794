"""The derivative of a value by each driver's state, on each date and path, with the path's past held."""

from collections.abc import Callable, Collection, Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.models.model import Model
from cvagraph_core.models.nudged import Nudged
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.trade import MarketNames
from cvagraph_core.valuation.dates import Dates

Deltas = Iterator[tuple[int, Floats]]
"""Drivers, each with the derivative by its state. One may come several times, and its parts then add."""

_STEP = 0.004
"""In yearly standard deviations: far above float32's rounding, and a fiftieth of a fortnight's move."""
PLAIN_STEP = 1e-6
"""For reference pricers, which round nothing."""


class Values(Protocol):
    def values(self, scenarios: Scenarios, dates: Dates) -> Floats: ...


@runtime_checkable
class Differentiating(Protocol):
    def deltas(self, scenarios: Scenarios, dates: Dates, drivers: Collection[int]) -> Deltas: ...


def deltas(valuer: Values, scenarios: Scenarios, dates: Dates, drivers: Collection[int]) -> Deltas:
    """(date, path) each, of a valuer with one row that depends on no other drivers."""
    if isinstance(valuer, Differentiating):
        return valuer.deltas(scenarios, dates, drivers)
    return differences(lambda seen: valuer.values(seen, dates)[0], scenarios, drivers)


def differences(
    value: Callable[[Scenarios], Floats], scenarios: Scenarios, drivers: Collection[int], size: float = _STEP
) -> Deltas:
    """Forward differences. A driver without vol is passed over."""
    steps = {k: size * max(scenarios.model.state.drivers[k].vol.values) for k in drivers}
    if any(steps.values()) and (unmoved := value(scenarios)).any():
        for driver, step in steps.items():
            if step:
                yield driver, np.subtract(value(Nudged.of(scenarios, driver, step)), unmoved) / step


def drivers_of(names: MarketNames, model: Model) -> tuple[int, ...]:
    """Those that can move the value, in the job's currency, of a trade that refers to these names."""
    factors = {*names.factors, *names.inflation} & model.factors.keys()
    for currency in model.currencies(names).union(*(model.factors[name].currencies() for name in factors)):
        factors.update(model.routes[currency].powers, [currency] if model.rates(currency) else [])
    moving = model.defaults.live(names.credit) & model.spreads.keys() if names.credit else ()
    factors.update(model.spreads[name].factor.factor for name in moving)
    return tuple(sorted(k for name in factors for k in model.components[name]))
