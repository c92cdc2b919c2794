"""From a counterparty's slice of the cube to its profiles and adjustments.

The slice is read a window of dates and a netting set at a time, so memory does not grow with either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import Csa, Exposure
from cvagraph_core.exposure.profiles import BatchSums, effective, potential_future_exposure
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.adjustments import ADJUSTMENTS, EE, EE_AT_DEFAULT, ENE, Adjustment, Profile, Xva
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.path_survival import PathSurvival
from cvagraph_core.xva.result import CounterpartyResult, XvaResult


class CubeSlice(Protocol):
    """Stored paths. Arrays are (date, path) for the dates asked."""

    @property
    def windows(self) -> Sequence[range]:
        """The grid, in the runs of dates that are cheapest to read."""

    def exposure(self, csa: Csa, dates: range, real_world: bool = False) -> Exposure: ...

    def level(self, factor: str, dates: range) -> Floats: ...

    def deflator(self, dates: range) -> Floats: ...


@dataclass(frozen=True)
class Portfolio:
    """One counterparty, with some of its netting sets: all, if its hazard follows their value."""

    credit: CreditTerms
    csas: Sequence[Csa]

    @property
    def name(self) -> str:
        return self.credit.counterparty.counterparty

    def value(self, cube: CubeSlice, dates: range) -> Floats:
        """Of all the sets, before collateral."""
        return np.asarray(sum(cube.exposure(csa, dates).value.astype(float) for csa in self.csas))


def reduce_portfolios(
    portfolios: Sequence[Portfolio], cube: CubeSlice, sums: BatchSums
) -> dict[str, CounterpartyResult]:
    reducers = {portfolio.name: _Reducer(portfolio, sums, ADJUSTMENTS) for portfolio in portfolios}
    for window in cube.windows:
        for reducer in reducers.values():
            reducer.add(window, cube, with_profiles=True)
    return {name: reducer.result() for name, reducer in reducers.items()}


def reduce_xva(
    adjustments: Sequence[Adjustment],
    netting_set: str,
    portfolio: Portfolio,
    cube: CubeSlice,
    sums: BatchSums,
) -> dict[str, Estimate]:
    """Some adjustments of one set, with nothing else worked out."""
    reducer = _Reducer(portfolio, sums, adjustments)
    for window in cube.windows:
        reducer.add(window, cube, with_profiles=False)
    return reducer.estimates(netting_set)


class _Reducer:
    def __init__(self, portfolio: Portfolio, sums: BatchSums, adjustments: Sequence[Adjustment]) -> None:
        self._portfolio, self._sum, self._adjustments = portfolio, sums, adjustments
        credit, self._paths = portfolio.credit, int(sums.sizes.sum())
        self._metrics, dates = credit.metrics, len(credit.metrics.grid)
        is_wanted = credit.curve is None or any(each.profile.at_default for each in adjustments)
        self._survival = PathSurvival(credit, self._paths) if credit.wrong_way.by_path and is_wanted else None
        self._observed = np.zeros(dates)
        self._defaults = np.ones((dates, 1)) * sums.sizes
        """(date, batch): totals of the chance of default relative to its mean."""
        profiles = {self._distinct(each.profile) for each in adjustments}
        names, shape = [csa.name for csa in portfolio.csas], (2, dates, len(sums.sizes))
        self._totals = {name: {profile: np.zeros(shape) for profile in profiles} for name in names}
        """By set and profile: (plain or deflated, date, batch) sums over paths."""
        self._real_world = {name: {EE: np.zeros(dates), ENE: np.zeros(dates)} for name in names}
        self._pfe = {name: np.zeros((len(self._metrics.pfe_levels), dates)) for name in (*names, None)}
        """By set, and under None of their sum."""

    def add(self, window: range, cube: CubeSlice, with_profiles: bool) -> None:
        dates, levels, csas = slice(window.start, window.stop), self._metrics.pfe_levels, self._portfolio.csas
        deflator, relative, total = cube.deflator(window), self._default_weights(window, cube), None
        for csa in csas:
            exposure, totals = cube.exposure(csa, window), self._totals[csa.name]
            amounts = {amount: getattr(exposure, amount) for amount in {each.amount for each in totals}}
            for profile, sums in totals.items():
                amount = amounts[profile.amount]
                sums[:, dates] = self._sum(amount * relative if profile.at_default else amount, deflator)
            if not with_profiles:
                continue
            if self._metrics.real_world:
                exposure = cube.exposure(csa, window, real_world=True)
                for profile, means in self._real_world[csa.name].items():
                    amounts[profile.amount] = getattr(exposure, profile.amount)
                    means[dates] = amounts[profile.amount].mean(axis=1, dtype=float)
            positive = amounts[EE.amount]
            self._pfe[csa.name][:, dates] = potential_future_exposure(positive, levels)
            total = positive if total is None else total + positive
        if total is not None:
            alone = self._pfe[csas[0].name][:, dates]
            self._pfe[None][:, dates] = alone if len(csas) == 1 else potential_future_exposure(total, levels)

    def result(self) -> CounterpartyResult:
        sets = {
            name: XvaResult(self._profiles(name), self._pfe[name], Xva(self.estimates(name)), totals[EE][1])
            for name, totals in self._totals.items()
        }
        return CounterpartyResult(sets, self._pfe[None], self._credit)

    def estimates(self, netting_set: str) -> dict[str, Estimate]:
        credit, found = self._credit, {}
        for adjustment in self._adjustments:
            discounted = self._totals[netting_set][self._distinct(adjustment.profile)][1]
            by_batch = adjustment.weights(credit) @ discounted
            if self._survival:
                by_batch += self._default_noise(adjustment, credit, discounted.sum(axis=1))
            found[adjustment.name] = Estimate.of_batches(by_batch, self._sum.sizes)
        return found

    @property
    def _credit(self) -> CreditTerms:
        credit = self._portfolio.credit
        return credit if credit.curve else credit.observing(self._observed)

    def _distinct(self, profile: Profile) -> Profile:
        """Where all paths have the same hazard, a profile at default is the plain one."""
        return profile if self._survival else Profile(profile.amount)

    def _default_weights(self, window: range, cube: CubeSlice) -> Floats | None:
        """(date, path): the chance of default relative to its mean; None if all paths are alike."""
        if self._survival is None:
            return None
        wrong_way, read = self._portfolio.credit.wrong_way, self._survival.hazard_dates(window)
        levels = {name: cube.level(name, read) for name in wrong_way.factors}
        value = self._portfolio.value(cube, read) if wrong_way.uses_value else None
        dates = slice(window.start, window.stop)
        relative, self._observed[dates] = self._survival.advance(window, levels, value)
        self._defaults[dates] = self._sum(relative, relative)[0]
        return relative

    def _default_noise(self, adjustment: Adjustment, credit: CreditTerms, total: Floats) -> Floats:
        """(batch,), summing to zero: how the number of defaults that each batch drew changes the error.

        A fit to the curve takes that noise out of a profile at default. Without a curve it stays there,
        and gets into the weights of the other profiles too.
        """
        excess = (
            self._defaults - np.outer(self._defaults.sum(axis=1) / self._paths, self._sum.sizes)
        ) / self._paths
        weights = adjustment.weights(credit)
        if adjustment.profile.at_default and credit.curve:
            return -(weights * total) @ excess
        if adjustment.profile.at_default or credit.curve:
            return np.zeros(len(self._sum.sizes))
        drawn = (credit.observing(credit.default_probability * (1 + batch)) for batch in excess.T)
        noise = np.array([(adjustment.weights(each) - weights) @ total for each in drawn])
        return noise - self._sum.sizes * noise.sum() / self._paths

    def _profiles(self, netting_set: str) -> Mapping[str, Floats]:
        def means(profile: Profile) -> Floats:
            return self._totals[netting_set][self._distinct(profile)].sum(axis=2) / self._paths

        (ee, discounted_ee), (ene, discounted_ene) = means(EE), means(ENE)
        if self._metrics.real_world:
            ee, ene = self._real_world[netting_set].values()
        return {
            "ee": ee,
            "ene": ene,
            "discounted_ee": discounted_ee,
            "discounted_ene": discounted_ene,
            "ee_at_default": self._portfolio.credit.wrong_way.multiplier * means(EE_AT_DEFAULT)[0],
            "effective_ee": effective(ee),
        }
