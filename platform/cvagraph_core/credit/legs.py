"""The legs of a tranche at any time. An index is its pool's 0-100% tranche, and a CDS an index of one name.

Values are per unit of the pool's notional, for the buyer of protection. As in the quotes that the curves
come from, a default in a premium period is discounted from the middle of what is left of that period.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Bools, Floats, Ints, Time
from cvagraph_core.credit.payoff_tables import Regressed
from cvagraph_core.credit.pool import Layer, Moved, Pool
from cvagraph_core.market.cds import STANDARD_LEAD, own_premiums, premium_periods
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Schedule

_FEW_STATES = 8  # up to here, discounting every state on every path beats picking each path's flows

Bonds = Callable[[Floats], Floats]
"""From (flow, path) payment times to the value of 1 paid then. Either path axis may have length 1."""


def mid_period_default(start: Floats, end: Floats, time: Time, cutoff: Time) -> tuple[Floats, Floats]:
    """For premium periods seen from `time`: when a default in each is taken to be paid, and the share of
    such defaults that come after `cutoff`. That is below 1 only for a margin call's cutoff."""
    at_risk_from = np.maximum(start, time)
    left = np.maximum(end - at_risk_from, INSTANT)
    default = at_risk_from + (left + INSTANT) * DAYS_PER_YEAR // 2 / DAYS_PER_YEAR
    return default, np.clip((end - cutoff + INSTANT) / left, 0, 1)


@dataclass(frozen=True)
class Tranche:
    """A slice of a pool, and the periods over which it is protected."""

    attachment: float
    detachment: float
    dates: tuple[float, ...]
    """The start of the first period, and the end of each, when its premium is paid."""
    accruals: tuple[float, ...]
    lead: float = 0.0
    """What a default accrues beyond its share of the period."""

    @classmethod
    def of(
        cls,
        market: Market,
        currency: str,
        points: tuple[float, float],
        start: date,
        maturity: date,
        premiums: Schedule,
    ) -> Self:
        """With the periods that end today or later, of which there must be one."""
        own = own_premiums(market, maturity, premiums)
        periods = premium_periods(
            market, market.discount[currency], as_days([start]), as_days([maturity]), own
        )
        dates = market.time(np.concatenate([periods.start[:1], periods.end]))
        return cls(
            *points, tuple(dates.tolist()), tuple(periods.accrual.tolist()), 0.0 if own else STANDARD_LEAD
        )

    @property
    def layers(self) -> tuple[Layer, Layer]:
        """Losses write the pool down from the bottom, and recoveries from the top."""
        return (
            Layer("loss", self.attachment, self.detachment),
            Layer("recovery", 1 - self.detachment, 1 - self.attachment),
        )

    def flows(self, time: Time, cutoff: Time, lost: Floats, recovered: Floats) -> tuple[Floats, Floats]:
        """(flow, path) payment times, and (leg, flow, path) amounts expected at `time` to be paid after
        `cutoff`. `lost` and `recovered` are the (date, path) expected fills of the two layers."""
        dates, accrual = np.array(self.dates)[:, None], np.array(self.accruals)[:, None]
        over = np.count_nonzero(dates[1:] <= np.min(cutoff))
        start, end, accrual = dates[over:-1], dates[over + 1 :], accrual[over:]
        lost, outstanding = lost[over:], (self.detachment - self.attachment - lost - recovered)[over:]

        default, counted = mid_period_default(start, end, time, cutoff)
        protection = counted * np.diff(lost, axis=0)
        accrued = (
            counted
            * (accrual * (default - start) / (end - start) + self.lead)
            * -np.diff(outstanding, axis=0)
        )
        premium = (end > cutoff) * accrual * outstanding[1:]
        times = np.concatenate([default, np.maximum(end, time)])
        return times, np.array(
            [np.concatenate([protection, 0 * premium]), np.concatenate([accrued, premium])]
        )

    def due(self, time: Floats, lost: Floats, recovered: Floats) -> tuple[Floats, Floats]:
        """What each leg owes at once for defaults that fill the layers by these (path) amounts at `time`."""
        dates = np.array(self.dates)
        period = np.clip(np.searchsorted(dates, time) - 1, 0, len(self.accruals) - 1)
        accrued = (
            np.array(self.accruals)[period] * (time - dates[period]) / np.diff(dates)[period] + self.lead
        )
        protected = (dates[0] < time) & (time <= dates[-1])
        return protected * lost, protected * accrued * (lost + recovered)


@dataclass(frozen=True, eq=False)
class TranchePricer:
    """Tranches of one pool, priced together because they share its loss law.

    Results are (leg, tranche, path): the protection, then the premium of 1 a year.
    """

    pool: Pool
    tranches: tuple[Tranche, ...]
    regressed: Regressed | None = None
    """If given, it stands in for the recursion in the states that it has fitted."""

    @cached_property
    def layers(self) -> list[Layer]:
        return sorted({layer for tranche in self.tranches for layer in tranche.layers})

    @cached_property
    def horizons(self) -> Floats:
        return np.unique(np.concatenate([tranche.dates for tranche in self.tranches]))

    def legs(
        self, time: Time, cutoff: Time, alive: Bools, bonds: Bonds, moved: Moved | None = None
    ) -> Floats:
        """The value at `time`, in the state `alive`, of what is paid after `cutoff`. Spreads can have `moved`
        only if each tranche is the whole pool."""
        state: Ints = np.arange(alive.shape[1])
        if moved:
            expected = self.pool.forecast_whole(self.layers, self.horizons, time, alive, moved)
        else:
            if np.ndim(time) == np.ndim(cutoff) == 0:  # paths in one state expect the same flows
                alive, state = self.pool.distinct(alive)
            expected = self._forecast(time, alive)
        legs = []
        for tranche in self.tranches:
            rows = np.searchsorted(self.horizons, tranche.dates)
            fills = (expected[rows, self.layers.index(layer)] for layer in tranche.layers)
            times, amounts = tranche.flows(time, cutoff, *fills)
            legs.append(
                _discounted(amounts, state, bonds(times)) if len(times) else np.zeros((2, len(state)))
            )
        return np.stack(legs, axis=1)

    def due(self, time: Floats, before: Bools, after: Bools) -> Floats:
        """What falls due at once when the state jumps at `time`."""
        jump = self.pool.filled(self.layers, after) - self.pool.filled(self.layers, before)
        legs = [
            tranche.due(time, *(jump[self.layers.index(layer)] for layer in tranche.layers))
            for tranche in self.tranches
        ]
        return np.stack(legs, axis=1)

    def in_rare_state(self, time: float, alive: Bools) -> Bools:
        """(tranche, path) whether the recursion has to stand in for a regression."""
        rare = np.zeros((len(self.tranches), alive.shape[1]), dtype=bool)
        state = self.pool.state(alive)
        for row, tranche in enumerate(self.tranches):
            if self.regressed and time < tranche.dates[-1]:
                # The nearest horizon has the fewest visits before it.
                nearest = np.searchsorted(self.horizons, min(day for day in tranche.dates if day > time))
                rare[row] = ~np.isin(state, self.regressed.fits[int(nearest)].states)
        return rare

    def _forecast(self, time: Time, alive: Bools) -> Floats:
        if self.regressed is None:
            return self.pool.forecast(self.layers, self.horizons, time, alive)
        widths = np.array([[layer.width] for layer in self.layers])
        expected = np.clip(self.regressed(time, alive), self.pool.filled(self.layers, alive), widths)
        if (rare := np.isnan(expected).any(axis=(0, 1))).any():
            when = np.asarray(time)[rare] if np.ndim(time) else time
            exact = self.pool.forecast(self.layers, self.horizons, when, alive[:, rare])
            expected[..., rare] = np.where(np.isnan(expected[..., rare]), exact, expected[..., rare])
        return expected


def _discounted(amounts: Floats, state: Ints, bonds: Floats) -> Floats:
    """(leg, path) values of (leg, flow, state) amounts, given each path's state."""
    if bonds.shape[1] == 1:
        return (bonds[:, 0] @ amounts)[:, state]
    if amounts.shape[2] <= _FEW_STATES:
        return np.take_along_axis(np.ascontiguousarray(amounts.mT) @ bonds, state[None, None], axis=1)[:, 0]
    return np.einsum("lfp,fp->lp", amounts[..., state], bonds)
