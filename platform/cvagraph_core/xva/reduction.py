"""From a counterparty's slice of the cube to its profiles and adjustments.

The slice is read a window of dates and a netting set at a time, so memory does not grow with either.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import Csa, Exposure
from cvagraph_core.exposure.dates import ExposureDates, is_among, shared_times
from cvagraph_core.exposure.profiles import BatchSums, potential_future_exposure
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.adjustments import (
    ADJUSTMENTS,
    EE,
    EE_AT_DEFAULT,
    ENE,
    MARGINS,
    Adjustment,
    Profile,
    Xva,
    profile_of,
)
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.path_survival import PathSurvival
from cvagraph_core.xva.result import CounterpartyResult, Pfe, XvaResult


class CubeSlice(Protocol):
    """Stored paths. Arrays are (date, path) for the dates asked."""

    @property
    def windows(self) -> Sequence[range]:
        """The grid, in the runs of dates that are cheapest to read."""

    def on(self, csa: Csa) -> "CubeSlice":
        """The same paths on the set's own dates, in as many windows."""

    def exposure(self, csa: Csa, dates: range, real_world: bool = False) -> Exposure: ...

    def level(self, factor: str, dates: range, number: int = 0) -> Floats:
        """`number` is the factor's place among those of the wrong-way model."""

    def deflator(self, dates: range) -> Floats: ...


@dataclass(frozen=True)
class Portfolio:
    """One counterparty, with netting sets on the same dates: all, if its hazard follows their value."""

    credit: CreditTerms
    csas: Sequence[Csa]

    @property
    def name(self) -> str:
        return self.credit.counterparty.counterparty

    @classmethod
    def split(cls, credit: CreditTerms, csas: Sequence[Csa]) -> list["Portfolio"]:
        """A counterparty's sets, with its terms on their dates: each apart if its dates are its own."""
        is_one = csas[0].dates is None or credit.wrong_way.uses_value
        groups = [csas] if is_one else [[csa] for csa in csas]
        return [
            cls(credit if some[0].dates is None else credit.on(some[0].dates.times), some) for some in groups
        ]

    def dates(self, csa: Csa) -> ExposureDates:
        return csa.dates or ExposureDates.on_grid(self.credit.metrics.grid)

    def within(self, cube: CubeSlice) -> CubeSlice:
        return cube if self.csas[0].dates is None else cube.on(self.csas[0])

    def value(self, cube: CubeSlice, dates: range) -> Floats:
        """Of all the sets, before collateral."""
        return np.asarray(sum(cube.exposure(csa, dates).value.astype(float) for csa in self.csas))


def reduce_portfolios(
    portfolios: Sequence[Portfolio], cube: CubeSlice, sums: BatchSums
) -> dict[str, CounterpartyResult]:
    """By counterparty. The credit terms of a result are on the dates of its first portfolio."""
    reducers: dict[str, list[_Reducer]] = defaultdict(list)
    for portfolio in portfolios:
        reducers[portfolio.name].append(_Reducer(portfolio, cube, sums, ADJUSTMENTS))
    totals = {name: _Total(own, sums) for name, own in reducers.items()}
    for window in range(len(cube.windows)):
        for total in totals.values():
            total.add(window)
    return {name: total.result() for name, total in totals.items()}


def reduce_xva(
    adjustments: Sequence[Adjustment],
    netting_set: str,
    portfolio: Portfolio,
    cube: CubeSlice,
    sums: BatchSums,
) -> dict[str, Estimate]:
    """Some adjustments of one set, with nothing else worked out."""
    reducer = _Reducer(portfolio, cube, sums, adjustments)
    for window in range(len(cube.windows)):
        list(reducer.add(window, with_profiles=False))
    return reducer.estimates(netting_set)


class _Quantiles:
    """PFE, from one window of dates after another."""

    def __init__(self, levels: Sequence[float], sums: BatchSums) -> None:
        self._levels, self._sums, self._windows = levels, sums, list[Floats]()
        self._highest, self._error = -1.0, 0.0

    def add(self, exposure: Floats) -> None:
        self._windows.append(found := potential_future_exposure(exposure, self._levels))
        if found[0].max() > self._highest:
            self._highest = found[0].max()
            self._error = self._sums.quantile_error(exposure[found[0].argmax()], self._levels[0])

    @property
    def pfe(self) -> Pfe:
        return Pfe(np.hstack(self._windows), self._error)


class _Total:
    """A counterparty's portfolios, and the PFE of the sum of their exposures on the dates that they share."""

    def __init__(self, reducers: Sequence["_Reducer"], sums: BatchSums) -> None:
        self._reducers = reducers
        dates = [each.portfolio.dates(csa) for each in reducers for csa in each.portfolio.csas]
        self._shared = shared_times(dates) if len(dates) > 1 else None
        self._quantiles = _Quantiles(reducers[0].portfolio.credit.metrics.pfe_levels, sums)

    def add(self, window: int) -> None:
        total = None
        for reducer in self._reducers:
            for times, positive in reducer.add(window, with_profiles=True):
                if self._shared is not None:
                    rows = positive[is_among(times, self._shared)]
                    total = rows if total is None else total + rows
        if total is not None:
            self._quantiles.add(total)

    def result(self) -> CounterpartyResult:
        sets = {result.netting_set: result for reducer in self._reducers for result in reducer.results()}
        pfe = next(iter(sets.values())).pfe if self._shared is None else self._quantiles.pfe
        return CounterpartyResult(sets, pfe, self._reducers[0].credit)


class _Reducer:
    def __init__(
        self, portfolio: Portfolio, cube: CubeSlice, sums: BatchSums, adjustments: Sequence[Adjustment]
    ) -> None:
        self.portfolio, self._cube = portfolio, portfolio.within(cube)
        self._sum, self._adjustments = sums, adjustments
        credit, self._paths = portfolio.credit, int(sums.sizes.sum())
        self._metrics, dates = credit.metrics, len(credit.metrics.grid)
        is_wanted = credit.curve is None or any(each.profile.at_default for each in adjustments)
        self._survival = PathSurvival(credit, self._paths) if credit.wrong_way.by_path and is_wanted else None
        self._observed, self._concentration = np.zeros(dates), np.zeros(dates)
        self._defaults = np.ones((dates, 1)) * sums.sizes
        """(date, batch): totals of the chance of default relative to its mean."""
        self._csas, shape = {csa.name: csa for csa in portfolio.csas}, (2, dates, len(sums.sizes))
        self._totals = {
            name: {
                self._distinct(profile): np.zeros(shape)
                for profile in {*(profile_of(each, csa, credit) for each in adjustments), *MARGINS}
                if csa.has(profile.amount)
            }
            for name, csa in self._csas.items()
        }
        """By set and profile: (plain or deflated, date, batch) sums over paths."""
        self._real_world = {
            name: {profile: np.zeros(shape[1:]) for profile in (EE, ENE, *MARGINS) if csa.has(profile.amount)}
            for name, csa in self._csas.items()
        }
        self._quantiles = {name: _Quantiles(self._metrics.pfe_levels, sums) for name in self._csas}

    def add(self, number: int, with_profiles: bool) -> Iterator[tuple[Floats, Floats]]:
        """With profiles, it yields each set's times in that window, and its exposure under their measure."""
        cube, window = self._cube, self._cube.windows[number]
        dates = slice(window.start, window.stop)
        deflator, relative = cube.deflator(window), self._default_weights(window)
        for name, csa in self._csas.items():
            exposure, totals = cube.exposure(csa, window), self._totals[name]
            wanted, times = {each.amount for each in totals}, self._metrics.grid[dates]
            amounts = {amount: csa.amount(amount, times, exposure) for amount in wanted}
            for profile, sums in totals.items():
                amount, weights = amounts[profile.amount], relative if profile.at_default else None
                sums[:, dates] = self._sum(amount if weights is None else amount * weights, deflator)
            if not with_profiles:
                continue
            if self._metrics.real_world:
                exposure = cube.exposure(csa, window, real_world=True)
                for profile, sums in self._real_world[name].items():
                    amounts[profile.amount] = getattr(exposure, profile.amount)
                    sums[dates] = self._sum(amounts[profile.amount], deflator)[0]
            self._quantiles[name].add(amounts[EE.amount])
            yield times, amounts[EE.amount]

    def results(self) -> Iterator[XvaResult]:
        for name, csa in self._csas.items():
            (plain, deflated), at_default = (
                self._totals[name][EE],
                self._totals[name][self._distinct(EE_AT_DEFAULT)],
            )
            losses = self.credit.default_probability * at_default[1].sum(axis=1)
            concentration = losses @ self._concentration
            yield XvaResult(
                name,
                self.portfolio.dates(csa),
                self._profiles(name),
                self._quantiles[name].pfe,
                Xva(self.estimates(name)),
                deflated * csa.multiplier()[:, None],
                self._real_world[name][EE] if self._metrics.real_world else plain,
                self._sum.sizes,
                losses.sum() / concentration if concentration else np.inf,
            )

    def estimates(self, netting_set: str) -> dict[str, Estimate]:
        credit, csa, found = self.credit, self._csas[netting_set], {}
        dates = self.portfolio.dates(csa)
        for adjustment in self._adjustments:
            if not csa.has(adjustment.profile.amount):
                found[adjustment.name] = Estimate()
                continue
            profile = profile_of(adjustment, csa, credit)
            amount, totals = profile.amount, self._totals[netting_set][self._distinct(profile)]
            discounted = totals[1] * csa.multiplier(amount)[:, None]
            if adjustment.profile in MARGINS:
                discounted *= credit.share_between_calls(csa.mpor or 0.0)[:, None]
            by_batch = adjustment.weights(credit) @ discounted
            if self._survival:
                by_batch += self._default_noise(adjustment, credit, discounted.sum(axis=1))
            found[adjustment.name] = Estimate.of_batches(by_batch, self._sum.sizes)
            if dates.is_exact:
                source = draws.stream(0, netting_set, amount, dates.times.round(9).tobytes())
                # The proxy knows nothing of how a hazard that follows the market weighs each spike.
                share = dates.error(amount) * (2 if adjustment.profile.at_default and self._survival else 1)
                found[adjustment.name] = found[adjustment.name].widened(share, source)
        return found

    @property
    def credit(self) -> CreditTerms:
        credit = self.portfolio.credit
        return credit if credit.curve else credit.observing(self._observed)

    def _distinct(self, profile: Profile) -> Profile:
        """Where all paths have the same hazard, a profile at default is the plain one."""
        return profile if self._survival else Profile(profile.amount)

    def _default_weights(self, window: range) -> Floats | None:
        """(date, path): the chance of default relative to its mean; None if all paths are alike."""
        if self._survival is None:
            return None
        cube, wrong_way, read = (
            self._cube,
            self.portfolio.credit.wrong_way,
            self._survival.hazard_dates(window),
        )
        levels = {name: cube.level(name, read, k) for k, name in enumerate(wrong_way.factors)}
        value = self.portfolio.value(cube, read) if wrong_way.uses_value else None
        dates = slice(window.start, window.stop)
        relative, self._observed[dates] = self._survival.advance(window, levels, value)
        self._defaults[dates], squares = self._sum(relative, relative)
        self._concentration[dates] = squares.sum(axis=1) / self._paths**2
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

        shown = {
            profile: sums.sum(axis=1) / self._paths if self._metrics.real_world else means(profile)[0]
            for profile, sums in self._real_world[netting_set].items()
        }
        return {
            "ee": shown[EE],
            "ene": shown[ENE],
            "discounted_ee": means(EE)[1],
            "discounted_ene": means(ENE)[1],
            "ee_at_default": self.portfolio.credit.wrong_way.multiplier * means(EE_AT_DEFAULT)[0],
            **{profile.amount: shown[profile] for profile in MARGINS if profile in shown},
        }
