"""From a counterparty's slice of the cube to its profiles and adjustments.

The slice is read a window of dates and a netting set at a time, so memory does not grow with either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.block import Exposures
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.exposure.profiles import BatchSums, potential_future_exposure
from cvagraph_core.market.curve import Curve
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.path_survival import PathSurvival
from cvagraph_core.xva.rule import CvaRule, default_probability, onto_dates
from cvagraph_core.xva.wrong_way.model import wrong_way_model


class CubeSlice(Protocol):
    """Stored paths. Arrays are (date, path) for the dates asked."""

    def exposures(self, netting_set: NettingSet, dates: range, real_world: bool = False) -> Exposures:
        """With this netting set as the only one."""

    def level(self, factor: str, dates: range) -> Floats: ...

    def deflator(self, dates: range) -> Floats: ...


@dataclass(frozen=True)
class MetricSettings:
    """How the job measures, whoever the counterparty."""

    grid: Floats
    cva_rule: CvaRule
    pfe_levels: tuple[float, ...]
    real_world: bool = False
    own_survival: Curve | None = None
    own_recovery: float = 0.0
    funding_spread: float = 0.0
    lending_spread: float = 0.0


@dataclass(frozen=True)
class XvaResult:
    """The results of a netting set or a counterparty."""

    profiles: Mapping[str, Floats]
    """(date,) each: ee, ene, discounted_ee, discounted_ene, ee_at_default."""
    pfe: Floats
    """(level, date)."""
    estimates: Mapping[str, Estimate]
    """cva_i, cva_w, dva, funding_cost, funding_benefit."""
    discounted_by_batch: Floats
    """(date, batch): total deflated exposure. With it, CVA_I and its error follow for any credit curve."""


@dataclass(frozen=True)
class CounterpartyResult:
    netting_sets: Mapping[str, XvaResult]
    pfe: Floats
    """(level, date), of the sum of the sets' exposures."""
    default_probability: Floats
    """(date,)."""


class _Sums:
    """One netting set's sums over paths: (plain or deflated, date, batch) each."""

    def __init__(self, metrics: MetricSettings, batches: int) -> None:
        shape = (2, len(metrics.grid), batches)
        self.positive, self.negative, self.at_default, self.real_world = (np.zeros(shape) for _ in range(4))
        self.pfe = np.zeros((len(metrics.pfe_levels), len(metrics.grid)))


class Reducer:
    """Call `add` for consecutive windows that cover the grid, then `figures`."""

    def __init__(
        self,
        counterparty: Counterparty,
        curve: Curve | None,
        sets: Sequence[NettingSet],
        metrics: MetricSettings,
        sums: BatchSums,
    ) -> None:
        self._link, self._curve, self._sets, self._metrics, self._sum = (
            wrong_way_model(counterparty),
            curve,
            sets,
            metrics,
            sums,
        )
        self._paths, grid = int(sums.sizes.sum()), metrics.grid
        self._sums = [_Sums(metrics, len(sums.sizes)) for _ in sets]
        self._pfe = np.zeros((len(metrics.pfe_levels), len(grid)))
        self._mass = default_probability(curve(grid), metrics.cva_rule) if curve else np.zeros(len(grid))
        self._relative_mass = np.ones((len(grid), 1)) * sums.sizes
        """(date, batch): totals of the chance of default relative to its mean."""
        self._survival = (
            PathSurvival(self._link, curve, grid, metrics.cva_rule, self._paths)
            if self._link.by_path
            else None
        )

    def add(self, window: range, cube: CubeSlice) -> None:
        dates, levels = slice(window.start, window.stop), self._metrics.pfe_levels
        deflator, relative, total = cube.deflator(window), self._default_weights(window, cube), None
        for terms, sums in zip(self._sets, self._sums, strict=True):
            found = cube.exposures(terms, window)
            positive = found.positive(0, terms)
            sums.positive[:, dates] = self._sum(positive, deflator)
            sums.negative[:, dates] = self._sum(positive - found.net(0, terms), deflator)
            if relative is not None:
                sums.at_default[:, dates] = self._sum(positive * relative, deflator)
            if self._metrics.real_world:
                found = cube.exposures(terms, window, real_world=True)
                positive = found.positive(0, terms)
                sums.real_world[0, dates] = self._sum(positive, deflator)[0]
                sums.real_world[1, dates] = self._sum(positive - found.net(0, terms), deflator)[0]
            sums.pfe[:, dates] = potential_future_exposure(positive, levels)
            total = positive if total is None else total + positive
        if total is not None:
            alone = len(self._sets) == 1
            self._pfe[:, dates] = (
                self._sums[0].pfe[:, dates] if alone else potential_future_exposure(total, levels)
            )

    def figures(self) -> CounterpartyResult:
        sets = {
            terms.netting_set: self._figures(sums) for terms, sums in zip(self._sets, self._sums, strict=True)
        }
        return CounterpartyResult(sets, self._pfe, self._mass)

    def _default_weights(self, window: range, cube: CubeSlice) -> Floats | None:
        """(date, path): the chance of default relative to its mean; None if all paths are alike."""
        if self._survival is None or not self._sets:
            return None
        read, value = self._survival.hazard_dates(window), None
        if self._link.uses_value:
            value = np.zeros((len(read), self._paths))
            for terms in self._sets:
                value += cube.exposures(terms, read).value[0]
        levels = {name: cube.level(name, read) for name in self._link.factors}
        relative, means = self._survival.advance(window, levels, value)
        dates = slice(window.start, window.stop)
        self._relative_mass[dates] = self._sum(relative, relative)[0]
        if self._curve is None:
            self._mass[dates] = means
        return relative

    def _figures(self, sums: _Sums) -> XvaResult:
        metrics, paths, sizes = self._metrics, self._paths, self._sum.sizes
        gained, owed = sums.positive[1], sums.negative[1]
        at_default = sums.positive if self._survival is None else sums.at_default
        loss = (1 - self._link.counterparty.recovery) * self._mass

        # How many defaults a batch drew is noise. A fit to the curve takes it out of CVA_W, and without
        # a curve it gets into CVA_I too. The correction sums to zero, so it changes only the errors.
        luck = self._relative_mass - np.outer(self._relative_mass.sum(axis=1) / paths, sizes)
        independent, dependent = gained, at_default[1]
        if self._curve is None:
            independent = gained + luck * gained.sum(axis=1, keepdims=True) / paths
        else:
            dependent = dependent - luck * dependent.sum(axis=1, keepdims=True) / paths

        own = metrics.own_survival(metrics.grid) if metrics.own_survival else np.ones(len(metrics.grid))
        theirs = self._curve(metrics.grid) if self._curve else 1 - np.cumsum(self._mass) + self._mass / 2
        funded = onto_dates(np.diff(metrics.grid), metrics.cva_rule) * own * theirs
        totals = {
            "cva_i": loss @ independent,
            "cva_w": self._link.multiplier * (loss @ dependent),
            "dva": (1 - metrics.own_recovery) * default_probability(own, metrics.cva_rule) @ owed,
            "funding_cost": metrics.funding_spread * funded @ gained,
            "funding_benefit": metrics.lending_spread * funded @ owed,
        }
        ee, ene = sums.real_world if metrics.real_world else (sums.positive[0], sums.negative[0])
        by_batch = {"ee": ee, "ene": ene, "discounted_ee": gained, "discounted_ene": owed}
        by_batch["ee_at_default"] = self._link.multiplier * at_default[0]
        return XvaResult(
            {name: totals.sum(axis=1) / paths for name, totals in by_batch.items()},
            sums.pfe,
            {name: Estimate.of_batches(batches, sizes) for name, batches in totals.items()},
            gained,
        )


def total_figures(parts: Sequence[XvaResult], pfe: Floats) -> XvaResult:
    """Everything but PFE adds over netting sets."""
    first = parts[0]
    names = [name for name in first.estimates if all(name in part.estimates for part in parts)]
    return XvaResult(
        {name: np.sum([part.profiles[name] for part in parts], axis=0) for name in first.profiles},
        pfe,
        {name: sum((part.estimates[name] for part in parts), Estimate()) for name in names},
        np.sum([part.discounted_by_batch for part in parts], axis=0),
    )
