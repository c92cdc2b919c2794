"""What is found for a netting set, and how that adds up to a counterparty."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints
from cvagraph_core.exposure.dates import PROXY_ERROR, ExposureDates, is_among, joined, shared_times
from cvagraph_core.exposure.netting import MARGIN_SIDES
from cvagraph_core.exposure.profiles import effective, time_average
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.adjustments import Xva
from cvagraph_core.xva.credit_terms import CreditTerms

EstimateSource = Literal["control variate", "estimator", "joint default"]


class Pfe(NamedTuple):
    quantiles: Floats
    """(level, date)."""
    error: float
    """The standard error of the first level's highest."""


@dataclass(frozen=True)
class XvaResult:
    """Of a netting set. Arrays are by its `dates`."""

    netting_set: str
    dates: ExposureDates
    profiles: Mapping[str, Floats]
    """By their columns in profiles.csv."""
    pfe: Pfe
    xva: Xva
    discounted_by_batch: Floats
    """(date, batch): total deflated exposure, times the date's multiplier. With it, CVA_I and its error
    follow for any credit curve."""
    ee_by_batch: Floats
    """(date, batch): total exposure, under the measure of the profiles."""
    batch_sizes: Ints
    default_paths: float = math.inf
    """How many equally likely paths the defaults of a date are worth, under a wrong-way model."""
    sources: Mapping[str, EstimateSource] = field(default_factory=dict)
    """How each adjustment was estimated, if not by the cube's plain mean."""

    @cached_property
    def summary(self) -> "Summary":
        return summarised([self], self.pfe)

    def estimated(self, source: EstimateSource, **estimates: Estimate) -> Self:
        """With better estimates of some adjustments."""
        sources = {**self.sources, **dict.fromkeys(estimates, source)}
        return replace(self, xva=Xva({**self.xva, **estimates}), sources=sources)

    def profile(self, name: str, times: Floats) -> Floats:
        """On whole days, or on its dates."""
        if name == "effective_ee":
            every = joined(self.dates.times, self.dates.days)
            return np.interp(times, every, effective(self.profile("ee", every)))
        if name in MARGIN_SIDES:
            return np.interp(times, self.dates.times, self.profiles.get(name, 0 * self.dates.times))
        return self.dates.fill(self.profiles[name], "negative" if name.endswith("ene") else "positive", times)

    def eepe(self, horizon: float) -> Estimate:
        """Effective EE, averaged up to the horizon. Its error is that of EE on the days that set it.

        Among many days of nearly the same EE, the highest is partly the luckiest. So an exact figure is the
        mean of the plain one, which errs high, and of one that errs low: each batch of paths is read on the
        days that the other batches pick.
        """
        dates, sizes = self.dates, self.batch_sizes
        days = dates.days[: np.searchsorted(dates.days, horizon - INSTANT) + 1]
        totals = np.array([dates.fill(batch, "positive", days) for batch in self.ee_by_batch.T])

        def picked_by(ee: Floats) -> Estimate:
            setting = np.maximum.accumulate(np.where(ee >= effective(ee), np.arange(len(days)), 0), axis=1)
            picked = np.take_along_axis(totals, setting, axis=1)
            return Estimate.of_batches(
                np.array([time_average(days, each, horizon) for each in picked]), sizes
            )

        found = picked_by(totals.sum(axis=0, keepdims=True))
        if not (dates.is_exact and found.value):
            return found
        straight = time_average(days, effective(np.interp(days, dates.times, self.profiles["ee"])), horizon)
        inferred = abs(1 - straight / found.value)
        if np.count_nonzero(sizes) > 1:
            epe = time_average(days, self.profile("ee", days), horizon)
            fair = (found.value + picked_by(totals.sum(axis=0) - totals).value) / 2
            found = Estimate(max(fair, epe), found.deviations)
        return found.widened(PROXY_ERROR * inferred, draws.stream(0, self.netting_set))


@dataclass(frozen=True)
class Summary:
    """What is published of some netting sets together."""

    times: Floats
    """The dates on which all are valued, and the days between on which PFE peaks or meets a limit."""
    profiles: Mapping[str, Floats]
    pfe: Floats
    """(level, time)."""
    peak_pfe_se: float
    xva: Xva

    @property
    def peak_pfe(self) -> float:
        return float(self.pfe[0].max())


@dataclass(frozen=True)
class CounterpartyResult:
    netting_sets: Mapping[str, XvaResult]
    pfe: Pfe
    """Of the sum of the sets' exposures, on the dates that they share."""
    credit: CreditTerms

    @property
    def total(self) -> Summary:
        return summarised(list(self.netting_sets.values()), self.pfe, self.credit.counterparty.pfe_limit)


def summarised(parts: Sequence[XvaResult], pfe: Pfe, limit: float | None = None) -> Summary:
    """Everything but PFE adds over netting sets. So does effective EE, which Basel takes set by set."""
    valued = shared_times([part.dates for part in parts])

    def pfe_on(times: Floats) -> Floats:
        """Between the dates, it departs from a straight line as the sum of the sets' own PFEs does."""
        own, at_dates = (
            np.array([part.dates.fill(part.pfe.quantiles[0], "pfe", some) for part in parts])
            for some in (times, valued)
        )
        lines = np.array([np.interp(times, valued, row) for row in (*pfe.quantiles, at_dates.sum(axis=0))])
        # A sum of exposures is at least each of them, so one set's spike is never diversified away.
        first = np.maximum(own.sum(axis=0) * _ratio(lines[0], lines[-1]), own.max(axis=0))
        found = np.maximum(lines[:-1] * _ratio(first, lines[0]), first * (lines[0] == 0))
        return np.where(is_among(times, valued), lines[:-1], found)

    days = max((part.dates.days for part in parts), key=len)
    daily, highest = pfe_on(days)[0], pfe.quantiles[0].max()
    above = days[daily > (np.inf if limit is None else limit)]
    times = joined(valued, days[[daily.argmax()] if daily.max() > highest else []], above[:1], above[-1:])
    return Summary(
        times,
        {
            name: np.sum([part.profile(name, times) for part in parts], axis=0)
            for name in dict.fromkeys([*(name for part in parts for name in part.profiles), "effective_ee"])
        },
        pfe_on(times),
        math.hypot(pfe.error, PROXY_ERROR * max(daily.max() - highest, 0.0)),
        Xva.total(part.xva for part in parts),
    )


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.ones(len(below)), where=below > 0)
