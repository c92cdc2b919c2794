"""The legs of a tranche at any time. An index is its pool's 0-100% tranche, and a CDS an index of one name.

Values are per unit of the pool's notional, for the buyer of protection. As in the quotes that the curves
come from, a default in a premium period is discounted from the middle of what is left of that period.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Time
from cvagraph_core.credit.pool import Layer


@dataclass(frozen=True)
class Tranche:
    """A slice of a pool, and the periods over which it is protected."""

    attachment: float
    detachment: float
    dates: tuple[float, ...]
    """The start of the first period, and the end of each, when its premium is paid."""
    accruals: tuple[float, ...]

    @property
    def layers(self) -> tuple[Layer, Layer]:
        """Losses write the pool down from the bottom, and recoveries from the top."""
        return (
            Layer("loss", self.attachment, self.detachment),
            Layer("recovery", 1 - self.detachment, 1 - self.attachment),
        )

    def legs(
        self, time: Time, lost: Floats, recovered: Floats, bond: Callable[[Time], Time], paid_until: Time
    ) -> tuple[Floats, Floats]:
        """(path) values of the protection, and of a premium of 1 a year with what accrues to a default.

        `lost` and `recovered` are the (date, path) expected fills of the two layers. `bond` gives the
        value at `time` of 1 paid later. Premiums due by `paid_until` no longer count.
        """
        outstanding = self.detachment - self.attachment - lost - recovered
        protection, annuity = np.zeros((2, lost.shape[1]))
        for period, accrual in enumerate(self.accruals):
            start, end = self.dates[period : period + 2]
            if np.all(end <= paid_until):
                continue
            at_risk_from = np.maximum(start, time)
            days_left = np.maximum(end - at_risk_from + INSTANT, 0) * DAYS_PER_YEAR
            default = at_risk_from + days_left // 2 / DAYS_PER_YEAR
            at_default = bond(default)
            protection += at_default * (lost[period + 1] - lost[period])
            written_down = outstanding[period] - outstanding[period + 1]
            annuity += at_default * accrual * (default - start) / (end - start) * written_down
            annuity += (end > paid_until) * bond(np.maximum(end, time)) * accrual * outstanding[period + 1]
        return protection, annuity

    def due(self, time: Floats, lost: Floats, recovered: Floats) -> tuple[Floats, Floats]:
        """What each leg owes at once for defaults that fill the layers by these (path) amounts at `time`."""
        dates = np.array(self.dates)
        period = np.clip(np.searchsorted(dates, time) - 1, 0, len(self.accruals) - 1)
        accrued = np.array(self.accruals)[period] * (time - dates[period]) / np.diff(dates)[period]
        protected = (dates[0] < time) & (time <= dates[-1])
        return protected * lost, protected * accrued * (lost + recovered)
