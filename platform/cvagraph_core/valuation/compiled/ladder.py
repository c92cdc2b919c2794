"""The compiled form of the flows that pay one unit: a currency, or a share."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Bools, Floats, Ints
from cvagraph_core.models.gaussian import combine, decay_integral
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.compiled.kernels import exponential, fill_basis, sweep
from cvagraph_core.valuation.compiled.monomials import Monomials
from cvagraph_core.valuation.compiled.pillars import Pillars
from cvagraph_core.valuation.compiled.powers import Powers, apply_powers, convert, fill_powers
from cvagraph_core.valuation.compiled.running import Observations, observations
from cvagraph_core.valuation.compiled.series import Series, apply_series
from cvagraph_core.valuation.compiled.terms import Terms
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.deltas import Deltas

_RATE_STEP = 1e-7


def ladder_of(unit: str, terms: Terms, rows: Ints, context: Context, dates: Dates) -> "Ladder":
    kind = PowerLadder if unit in context.model.multi_factor_rates else PillarLadder
    return kind(unit, terms, rows, context, dates)


Direct = Callable[[Floats, Floats, Floats, Floats, bool], None]
"""Values a few rows without the basis. It takes coefficients, what the ladder `observed`, and a (row, date,
path) cube to add to. Transposed, by its last argument, it fills a `blank` from a cube of weights."""


class Ladder:
    """On each date, the rows' values are coefficients @ basis, both `widths[date]` terms long.

    The basis starts with terms that stand in for bonds, which a subclass chooses. The knots' states follow.
    """

    _count: int
    """The most terms that stand in for bonds."""
    _moments: tuple[Floats, Floats, int, Monomials | None]
    """What `sweep` takes moments by."""

    def __init__(self, unit: str, terms: Terms, rows: Ints, context: Context, dates: Dates) -> None:
        self.unit, self.terms, self._rows, self._dates = unit, terms, rows, dates
        model, self._knots = context.model, context.times
        self._knot_of_date = np.searchsorted(self._knots, dates.times - INSTANT)
        last = float(max(terms.pay.max(), terms.end.max(), terms.start.max(), terms.fixing.max()))
        days = np.arange(int(last * DAYS_PER_YEAR) + 2) / DAYS_PER_YEAR
        self._unpaid = np.searchsorted(dates.cutoffs, days)
        self._unfixed = np.searchsorted(dates.times, days + INSTANT)

        rates = model.components[unit] if model.rates(unit) else []
        drivers, size = [model.state.drivers[k] for k in rates], 2 * max(len(rates), 1)
        self._reversions = np.array([driver.mean_reversion for driver in drivers] or [0.0])
        self._components = [each for k in rates for each in (k, model.state.integral[k])]
        self._covariances = np.zeros((len(self._knots), size, size))
        self._with_cash = np.zeros((len(self._knots), size))
        """By knot, of each driver's x and I: with each other, and with the unit's cash."""
        self._seen = Observations(np.zeros(1, dtype=np.int64), np.zeros((1, 1, 4)), np.zeros((1, 1, 4)))
        depth = np.zeros(len(dates), dtype=int)
        if rates:
            cash = model.cash(unit, self._knots).loading
            components = list(dict.fromkeys([*self._components, *cash]))
            joint = model.state.covariance(0.0, self._knots, components)[:, :size]
            self._covariances += joint[..., :size]
            for k, weight in cash.items():
                self._with_cash += np.reshape(weight, (-1, 1)) * joint[..., components.index(k)]
            if (runs := (terms.fixing < terms.pay) & ~terms.hands_over).any():
                self._seen = observations(
                    drivers, self._knots, terms.fixing[runs], terms.end[terms.overnight & runs]
                )
                earliest = dates.times - (terms.pay - terms.fixing)[runs].max() - 2 * INSTANT
                depth = self._knot_of_date - np.maximum(np.searchsorted(self._knots, earliest) - 1, 0) + 1

        base = model.cash(model.market.currency, dates.times)
        claim = model.cash(unit, dates.times) if unit in model.routes else model.delivery(unit, dates.times)
        variances = [model.state.variance(each.loading, dates.times) for each in (base, claim)]
        self._log_unit = (variances[0] - variances[1]) / 2 - np.log(base.today)
        loading = combine(claim.loading, base.loading, -1.0)
        self._unit_loading = {k: float(np.max(weight)) for k, weight in loading.items() if np.any(weight)}
        counts = self._span(model, last, self._covariances[self._knot_of_date, ::2, ::2])
        is_live = dates.cutoffs < terms.last.max()
        self.widths = np.where(is_live, counts + size * depth, 0)
        self._means = self._knot_means(max(depth.max(), 1))
        self._shape = (
            int(rows.max()) + 1,
            len(dates),
            2 * self._count + size * depth[is_live].max(initial=0),
        )

    def _span(self, model: Model, last: float, covariance: Floats) -> Ints | int:
        """Choose the terms for bonds up to `last`, given the covariance of the drivers on each date. Returns
        how many each date has."""
        raise NotImplementedError

    def coefficients(self) -> Floats:
        """(row, date, term of the basis)."""
        raise NotImplementedError

    def term_weights(self, by_coefficient: Floats) -> Floats:
        """The transpose of `coefficients`: from derivatives by coefficient to those by `terms.today`."""
        raise NotImplementedError

    def basis(self, scenarios: Scenarios) -> Callable[[int, Floats], None]:
        """A function that writes a date's basis into a (term, path) array."""
        raise NotImplementedError

    def direct(self) -> Direct:
        raise NotImplementedError

    def blank(self) -> Floats:
        """Zeros in the shape of `coefficients`."""
        return np.zeros((*self._shape[:2], self._shape[2] - self._count))

    def observed(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """The (date, path) value of what costs 1 today and pays the unit then, and the knots' x and I."""
        unit = scenarios.remembered((Ladder, self.unit, self._dates), lambda: self._unit_value(scenarios))
        if not self._components:
            return unit, np.zeros((1, len(self._knots), len(scenarios.paths)))
        key = (Ladder, self.unit, self._knots.tobytes())
        return unit, scenarios.remembered(
            key, lambda: scenarios.state(self._knots[:, None], self._components)
        )

    def deltas(self, scenarios: Scenarios, direct: Direct, coefficients: Floats) -> Deltas:
        """Of its only row. What the unit loads on scales the whole value."""
        unit, knots = self.observed(scenarios)
        direct(coefficients, unit, knots, value := np.zeros((1, *unit.shape)), False)
        for component, weight in self._unit_loading.items():
            if component < len(scenarios.model.factor_of):
                yield component, weight * value[0]
        for k, driver in enumerate(self._components[::2]):
            higher = knots.copy()
            higher[2 * k] += _RATE_STEP
            direct(coefficients, unit, higher, moved := np.zeros_like(value), False)
            yield driver, (moved[0] - value[0]) / _RATE_STEP - self._fixed[k, 0, :, None] * unit

    def moved_fixings(self, scenarios: Scenarios) -> Floats:
        """(row, date), in units: how much of the values on nudged paths is a change in past fixings."""
        nudges = [scenarios.nudge(driver) for driver in self._components[::2]]
        return np.tensordot(nudges, self._fixed, 1) if any(nudges) else np.zeros(self._shape[:2])

    @cached_property
    def _fixed(self) -> Floats:
        """(driver, row, date): the weight on the driver's x, over all knots, of what has already fixed."""
        blind, tables = copy(self), np.zeros((2, *self._shape))
        blind._seen = self._seen._replace(rate=0 * self._seen.rate, integral=0 * self._seen.integral)
        for ladder, table in zip((self, blind), tables, strict=True):
            ladder._sweep(self.terms.today, table)
        on_knots, size = (tables[0] - tables[1])[..., 2 * self._count :], len(self._components)
        return np.array([on_knots[..., k::size].sum(axis=-1) for k in range(0, size, 2)])

    def _unit_value(self, scenarios: Scenarios) -> Floats:
        constant, loading, times = self._log_unit, self._unit_loading, self._dates.column
        state = scenarios.state(times, list(loading))
        unit = exponential(constant, np.array(list(loading.values()), dtype=float), state)
        if np.ndim(jumps := scenarios.jumps(self.unit, times)):
            unit *= jumps
        return unit

    def _knot_means(self, count: int) -> Floats:
        """(date, knots back, x or I), under the measure of the date's bond: martingales stay exact."""
        now = self._knot_of_date[:, None]
        back = np.maximum(now - np.arange(count), 0)
        durations = decay_integral(self._reversions, (self._knots[now] - self._knots[back])[..., None])
        return self._with_cash[back] - np.einsum(
            "dbck,dbk->dbc", self._covariances[..., ::2][back], durations
        )

    def _is_used(self) -> Bools:
        """(date, knots' term): whether any flow rests on it."""
        table = np.zeros(self._shape)
        self._sweep(1 + np.sqrt(np.arange(len(self.terms.today))), table)  # no two amounts cancel
        return np.abs(table[..., 2 * self._count :]).sum(axis=0) > 0

    def _sweep(self, amounts: Floats, table: Floats) -> Floats:
        return sweep(
            self.terms,
            amounts,
            self._rows,
            self._dates.times,
            self._unfixed,
            self._unpaid,
            self._knot_of_date,
            self._seen,
            self._reversions,
            *self._moments,
            table,
        )


class PillarLadder(Ladder):
    """For a unit whose rates have one driver, or none."""

    def _span(self, model: Model, last: float, covariance: Floats) -> int:
        self._variance = covariance[:, 0, 0].copy()
        pillars = Pillars.spanning(self._dates.times, last, self._reversions[0], self._variance)
        self._pillars, self._count = pillars, pillars.count
        self._moments = pillars.centre[:, None].copy(), pillars.radius, pillars.count, None
        return pillars.count

    def coefficients(self) -> Floats:
        count, table = self._count, np.zeros(self._shape)
        self._sweep(self.terms.today, table)
        carried, carry = table[..., :count], self._pillars.carry
        for date in reversed(range(len(carry))):
            carried[:, date] += carried[:, date + 1] @ carry[date]
        table[..., count : 2 * count] = (
            carried + table[..., count : 2 * count]
        ) @ self._pillars.amounts_from_moments
        return table[..., count:]

    def term_weights(self, by_coefficient: Floats) -> Floats:
        count, table = self._count, np.zeros(self._shape)
        table[..., count:] = by_coefficient
        carried, carry = table[..., :count], self._pillars.carry
        carried[:] = table[..., count : 2 * count] = (
            by_coefficient[..., :count] @ self._pillars.amounts_from_moments.T
        )
        for date in range(len(carry)):
            carried[:, date + 1] += carried[:, date] @ carry[date].T
        return self._sweep(np.zeros_like(self.terms.today), table)

    def basis(self, scenarios: Scenarios) -> Callable[[int, Floats], None]:
        (unit, knots), durations = self.observed(scenarios), self._pillars.durations

        def write(date: int, out: Floats) -> None:
            now, means = self._knot_of_date[date], self._means[date]
            fill_basis(out, unit[date], durations[date], self._variance[date], knots, now, means)

        return write

    def direct(self) -> Direct:
        live = int(np.count_nonzero(self.widths))
        series = Series.of(
            self._pillars, self._variance, self._knot_of_date, self._means, self._is_used(), live
        )
        return partial(apply_series, series)


class PowerLadder(Ladder):
    """For a currency whose rates have several drivers."""

    def _span(self, model: Model, last: float, covariance: Floats) -> Ints:
        times = self._dates.times
        shift = model.factors[self.unit].real_world_shift(model, times, {})
        drift = np.column_stack([shift.get(k, 0 * times) for k in model.components[self.unit]])
        self._powers = powers = Powers.spanning(times, last, self._reversions, covariance, drift)
        self._count = len(powers.monomials.parent)
        self._moments = powers.centre, np.ones(len(times)), self._count, powers.monomials
        return powers.counts

    def coefficients(self) -> Floats:
        table, coefficients = np.zeros(self._shape), self.blank()
        self._sweep(self.terms.today, table)
        convert(self._powers, table, coefficients, False)
        return coefficients

    def term_weights(self, by_coefficient: Floats) -> Floats:
        convert(self._powers, table := np.zeros(self._shape), by_coefficient, True)
        return self._sweep(np.zeros_like(self.terms.today), table)

    def basis(self, scenarios: Scenarios) -> Callable[[int, Floats], None]:
        unit, knots = self.observed(scenarios)

        def write(date: int, out: Floats) -> None:
            fill_powers(
                self._powers, date, out, unit[date], knots, self._knot_of_date[date], self._means[date]
            )

        return write

    def direct(self) -> Direct:
        is_used = self._is_used()[: np.count_nonzero(self.widths)]
        return partial(apply_powers, self._powers, self._knot_of_date, self._means, is_used)
