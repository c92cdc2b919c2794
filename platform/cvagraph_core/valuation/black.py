"""Many options in one loop. Each exchanges two lognormal claims, so Black's formula is exact."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from cvagraph_core.arrays import Floats, Ints, sum_by
from cvagraph_core.jit import kernel
from cvagraph_core.models.gaussian import combine
from cvagraph_core.models.model import Claim, Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.special import exp, normal_cdf
from cvagraph_core.valuation.dates import Context, Dates


@dataclass(frozen=True)
class Payoffs:
    """Option k pays of_asset[k] × asset + of_cash[k] × cash if sign[k] × (asset − trigger[k] × cash) > 0."""

    trade: Ints
    row: Ints
    sign: Floats
    trigger: Floats
    of_asset: Floats
    of_cash: Floats


@dataclass(frozen=True)
class OptionLeg:
    """One claim per option, in undiscounted money: exp(constant + shared·Y + slope × Y[rate])."""

    shared: Mapping[int, float]
    rate: int | None
    constant: Floats
    """(date, option)."""
    slope: Floats
    """(date, option)."""

    @classmethod
    def of(cls, claim: Claim, rate: int | None, model: Model, dates: Dates) -> Self:
        """From a claim whose loading differs by option and date only on the short rate `rate`."""
        base = model.cash(model.market.currency, dates.column)
        variance, base_variance = (model.state.variance(c.loading, dates.column) for c in (claim, base))
        constant = np.log(claim.today / base.today) - (variance - base_variance) / 2
        loading = combine({k: w for k, w in claim.loading.items() if k != rate}, base.loading, -1.0)
        shared = {k: float(np.max(weight)) for k, weight in loading.items() if np.any(weight)}
        slope = 0.0 if rate is None else claim.loading[rate]
        return cls(shared, rate, constant, slope + np.zeros_like(constant))

    def observe(self, scenarios: Scenarios, times: Floats) -> tuple[Floats, Floats]:
        """(date, path) each: the shared part, and the short rate's state."""
        shared = scenarios.project(self.shared, times)
        return shared, shared if self.rate is None else scenarios.state(times, [self.rate])[0]


class OptionBatch(Protocol):
    """Options that one kernel values together."""

    @property
    def trades(self) -> Ints:
        """(option,): the trade that each belongs to."""

    def values_today(self) -> Floats:
        """(option,), if the first date is today."""

    def run(self, scenarios: Scenarios, dates: Dates, cube: Floats, adjoint: bool) -> Floats:
        """Add the values to a (row, date, path) cube or, if `adjoint`, return their products with it."""


@dataclass(frozen=True)
class BlackBatch:
    """Options on the same two kinds of claim, on one list of dates."""

    payoffs: Payoffs
    asset: OptionLeg
    cash: OptionLeg
    total_vol: Floats
    """(date, option): of the logarithm of asset over cash at expiry, given the state on the date."""
    alive: Ints
    """(option,): the number of dates on which it is valued."""

    @property
    def trades(self) -> Ints:
        return self.payoffs.trade

    def values_today(self) -> Floats:
        ones = np.ones((self.payoffs.row.max() + 1, 1, 1), dtype=np.float32)
        return self._call(np.zeros((4, 1, 1)), ones, adjoint=True)

    def run(self, scenarios: Scenarios, dates: Dates, cube: Floats, adjoint: bool) -> Floats:
        times = dates.column[: self.alive.max()]
        return self._call(
            np.array([*self.asset.observe(scenarios, times), *self.cash.observe(scenarios, times)]),
            cube,
            adjoint,
        )

    def _call(self, observed: Floats, cube: Floats, adjoint: bool) -> Floats:
        asset, cash, payoffs = self.asset, self.cash, self.payoffs
        terms = np.array([asset.constant, asset.slope, cash.constant, cash.slope, self.total_vol])
        log_trigger = np.log(np.maximum(payoffs.trigger, 1e-200))
        payoff = np.array([payoffs.sign, log_trigger, payoffs.of_asset, payoffs.of_cash])
        return _black(observed, terms, payoff, payoffs.row, self.alive, cube, adjoint)


class BatchValuer:
    """The valuer of batches of options."""

    def __init__(self, batches: Mapping[Dates, Sequence[OptionBatch]], rows: Ints, context: Context) -> None:
        self._batches, self._rows = batches, rows
        self.npv = self._by_trade(context.on_grid, lambda batch: batch.values_today())

    def values(self, scenarios: Scenarios, dates: Dates) -> Floats:
        values = np.zeros((self._rows.max() + 1, len(dates), len(scenarios.paths)), dtype=np.float32)
        for batch in self._batches[dates]:
            batch.run(scenarios, dates, values, adjoint=False)
        return values

    def attribute(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> Floats:
        cube = np.ascontiguousarray(weights, dtype=np.float32)
        return self._by_trade(dates, lambda batch: batch.run(scenarios, dates, cube, adjoint=True))

    def _by_trade(self, dates: Dates, measure: Callable[[OptionBatch], Floats]) -> Floats:
        count = len(self._rows)
        parts = (sum_by(batch.trades, measure(batch), count) for batch in self._batches[dates])
        return sum(parts, np.zeros(count))


@kernel
def _black(
    observed: Floats, terms: Floats, payoffs: Floats, rows: Ints, alive: Ints, cube: Floats, adjoint: bool
) -> Floats:
    paths = cube.shape[2]
    totals, value, held = np.zeros(len(rows)), np.empty(paths), np.zeros(paths)
    for date in range(observed.shape[1]):
        asset_shared, asset_rate = observed[0, date], observed[1, date]
        cash_shared, cash_rate = observed[2, date], observed[3, date]
        for k in range(len(rows)):
            cells = cube[rows[k], date]
            if date < alive[k]:
                asset_constant, asset_slope, cash_constant, cash_slope, total_vol = terms[:, date, k]
                sign, log_trigger, of_asset, of_cash = payoffs[:, k]
                scale, half = sign / max(total_vol, 1e-12), sign * total_vol / 2
                for p in range(paths):
                    asset = asset_constant + asset_shared[p] + asset_slope * asset_rate[p]
                    cash = cash_constant + cash_shared[p] + cash_slope * cash_rate[p]
                    moneyness = (asset - cash - log_trigger) * scale
                    received = of_asset * exp(asset) * normal_cdf(moneyness + half)
                    value[p] = received + of_cash * exp(cash) * normal_cdf(moneyness - half)
                if adjoint:
                    total = 0.0
                    for p in range(paths):
                        total += value[p] * cells[p]
                    totals[k] += total
                else:
                    for p in range(paths):
                        held[p] += value[p]
            # A row's options are summed in full precision, and rounded to the cube's once.
            if not adjoint and (k + 1 == len(rows) or rows[k + 1] != rows[k]):
                for p in range(paths):
                    cells[p] += held[p]
                    held[p] = 0.0
    return totals
