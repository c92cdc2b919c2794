"""Dynamic margin: the 99% quantile of a normal move in value, from the path's own deltas."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cvagraph_core.arrays import Floats, Ints, Time
from cvagraph_core.models.jumps import martingale_exponent
from cvagraph_core.models.levy import LevyShare
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.deltas import Deltas, deltas, drivers_of
from cvagraph_core.valuation.method import METHODS, Combined, choose_methods
from cvagraph_core.valuation.mixed import prepare_with

QUANTILE = 2.3263478740408408
"""Of the standard normal law, at 99%."""

_FREQUENCY = 1e-2
"""So near zero that the real part of a characteristic exponent is a parabola."""


@dataclass(frozen=True)
class ByDrivers:
    """Trades of one netting set, in valuers that each depend on few drivers or know their own deltas."""

    valuer: Combined
    drivers: Sequence[Sequence[int]]
    """Of each of its valuers."""

    @classmethod
    def prepare(cls, trades: Sequence[Trade], context: Context, plain: bool) -> Self:
        model, rows = context.model, np.zeros(len(trades), dtype=int)
        methods: dict[str, Any] = {name: kind() for name, kind in METHODS.items()}
        alike: dict[tuple[str, tuple[int, ...]], list[int]] = defaultdict(list)
        for k, (trade, name) in enumerate(zip(trades, choose_methods(trades, model), strict=True)):
            is_whole = methods[name or ""].gives_deltas and not plain
            drivers = () if is_whole else drivers_of(trade.requirements(model.market).names, model)
            alike[name or "", drivers].append(k)
        valuers = [
            prepare_with(methods[name], [trades[k] for k in own], rows[own], context, plain)
            for (name, _), own in alike.items()
        ]
        positions: list[Ints] = [np.array(own) for own in alike.values()]
        return cls(Combined(valuers, positions, rows), [drivers for _, drivers in alike])

    def deltas(self, scenarios: Scenarios, dates: Dates) -> Deltas:
        for valuer, drivers in zip(self.valuer.valuers, self.drivers, strict=True):
            yield from deltas(valuer, scenarios, dates, drivers)


def dynamic_margin(parts: Iterable[tuple[int, Floats]], model: Model, time: Time, horizon: float) -> Time:
    """z·√(δ'Σδ), where Σ is the drivers' covariance from `time` over the horizon.

    The deltas are (date, path) for a column of times, and otherwise (path,).
    """
    totals: dict[int, Time] = defaultdict(float)
    for driver, delta in parts:
        totals[driver] += delta
    if not (drivers := sorted(totals)):
        return 0.0
    starts = np.ravel(time)
    covariance = model.state.covariance(starts, starts + horizon, drivers) + np.diag(
        horizon * np.fromiter(_jump_variances(drivers, model), float)
    )
    shape = np.shape(totals[drivers[0]])
    stacked = np.stack([np.reshape(totals.pop(k), (len(starts), -1)) for k in drivers], axis=1, dtype=float)
    variance = np.einsum("tkp,tkp->tp", covariance @ stacked, stacked)
    return QUANTILE * np.sqrt(np.maximum(variance, 0.0)).reshape(shape)


def _jump_variances(drivers: Sequence[int], model: Model) -> Iterator[float]:
    """A year's, of the log-price. A jump moves it just as the share's own driver does."""
    factors = list(model.factor_of.values())
    for share in (factors[k] for k in drivers):
        exponent = (
            martingale_exponent(share.process, np.array([_FREQUENCY + 0j]))
            if isinstance(share, LevyShare)
            else np.zeros(1)
        )
        yield -2 * float(exponent[0].real) / _FREQUENCY**2
