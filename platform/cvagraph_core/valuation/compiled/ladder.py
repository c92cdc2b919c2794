"""The compiled form of the flows that pay one unit: a currency, or a share."""

from collections.abc import Callable

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Floats, Ints
from cvagraph_core.models.gaussian import combine, decay_integral
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.compiled.kernels import exponential, fill_basis, sweep
from cvagraph_core.valuation.compiled.pillars import Pillars
from cvagraph_core.valuation.compiled.running import Observations, observations
from cvagraph_core.valuation.compiled.series import Series
from cvagraph_core.valuation.compiled.terms import Terms
from cvagraph_core.valuation.dates import Context, Dates


class Ladder:
    """On each date, the rows' values are coefficients @ basis, both `widths[date]` terms long."""

    def __init__(self, unit: str, terms: Terms, rows: Ints, context: Context, dates: Dates) -> None:
        self.unit, self.terms, self._rows, self._dates = unit, terms, rows, dates
        model, self._knots = context.model, context.times
        rate, mean_reversion = model.one_factor_rate(unit), 0.0
        self._knot_of_date = np.searchsorted(self._knots, dates.times - INSTANT)
        last = float(max(terms.pay.max(), terms.end.max(), terms.start.max(), terms.fixing.max()))
        days = np.arange(int(last * DAYS_PER_YEAR) + 2) / DAYS_PER_YEAR
        self._unpaid = np.searchsorted(dates.cutoffs, days)
        self._unfixed = np.searchsorted(dates.times, days + INSTANT)

        self._components: list[int] = []
        self._covariances = np.zeros((2, 2, len(self._knots)))
        """(x or I, with the unit's cash or with x, knot)."""
        self._seen = Observations(np.zeros(1, dtype=np.int64), np.zeros((1, 4)), np.zeros((1, 4)))
        depth = np.zeros(len(dates), dtype=int)
        if rate is not None:
            mean_reversion = model.state.drivers[rate].mean_reversion
            self._components = [rate, model.state.integral[rate]]
            others = (model.cash(unit, self._knots).loading, {rate: 1.0})
            self._covariances = np.array(
                [
                    [model.state.covariance_of({k: 1.0}, other, self._knots) for other in others]
                    for k in self._components
                ]
            )
            if (runs := (terms.fixing < terms.pay) & ~terms.hands_over).any():
                self._seen = observations(
                    model.state.drivers[rate],
                    self._knots,
                    terms.fixing[runs],
                    terms.end[terms.overnight & runs],
                )
                earliest = dates.times - (terms.pay - terms.fixing)[runs].max() - 2 * INSTANT
                depth = self._knot_of_date - np.maximum(np.searchsorted(self._knots, earliest) - 1, 0) + 1

        base = model.cash(model.market.currency, dates.times)
        claim = model.cash(unit, dates.times) if unit in model.routes else model.delivery(unit, dates.times)
        variances = [model.state.variance(each.loading, dates.times) for each in (base, claim)]
        self._log_unit = (variances[0] - variances[1]) / 2 - np.log(base.today)
        loading = combine(claim.loading, base.loading, -1.0)
        self._unit_loading = {k: float(np.max(weight)) for k, weight in loading.items() if np.any(weight)}
        self._variance = self._covariances[0, 1, self._knot_of_date]
        self._pillars = Pillars.spanning(dates.times, last, mean_reversion, self._variance)
        self.widths = np.where(dates.cutoffs < terms.last.max(), self._pillars.count + 2 * depth, 0)
        self._means = self._knot_means(max(depth.max(), 1))
        self._shape = (
            int(rows.max()) + 1,
            len(dates),
            self._pillars.count + max(self.widths.max(), self._pillars.count),
        )

    def coefficients(self) -> Floats:
        """(row, date, term of the basis)."""
        count, table = self._pillars.count, np.zeros(self._shape)
        self._sweep(self.terms.today, table)
        carried, carry = table[..., :count], self._pillars.carry
        for date in reversed(range(len(carry))):
            carried[:, date] += carried[:, date + 1] @ carry[date]
        table[..., count : 2 * count] = (
            carried + table[..., count : 2 * count]
        ) @ self._pillars.amounts_from_moments
        return table[..., count:]

    def term_weights(self, by_coefficient: Floats) -> Floats:
        """The transpose of `coefficients`: from derivatives by coefficient to those by `terms.today`."""
        count, table = self._pillars.count, np.zeros(self._shape)
        table[..., count:] = by_coefficient
        carried, carry = table[..., :count], self._pillars.carry
        carried[:] = table[..., count : 2 * count] = (
            by_coefficient[..., :count] @ self._pillars.amounts_from_moments.T
        )
        for date in range(len(carry)):
            carried[:, date + 1] += carried[:, date] @ carry[date].T
        return self._sweep(np.zeros_like(self.terms.today), table)

    def blank(self) -> Floats:
        """Zeros in the shape of `coefficients`."""
        return np.zeros((*self._shape[:2], self._shape[2] - self._pillars.count))

    def basis(self, scenarios: Scenarios) -> Callable[[int, Floats], None]:
        """A function that writes a date's basis into a (term, path) array."""
        (unit, knots), durations = self.observed(scenarios), self._pillars.durations

        def write(date: int, out: Floats) -> None:
            now, means = self._knot_of_date[date], self._means[date]
            fill_basis(out, unit[date], durations[date], self._variance[date], knots, now, means)

        return write

    def series(self) -> Series:
        count, table = self._pillars.count, np.zeros(self._shape)
        self._sweep(1 + np.sqrt(np.arange(len(self.terms.today))), table)  # no two amounts cancel
        is_used = np.abs(table[..., 2 * count :]).sum(axis=0) > 0
        return Series.of(
            self._pillars,
            self._variance,
            self._knot_of_date,
            self._means,
            is_used,
            int(np.count_nonzero(self.widths)),
        )

    def observed(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """The (date, path) value of what costs 1 today and pays the unit then, and the knots' x and I."""
        unit = scenarios.remembered((Ladder, self.unit, self._dates), lambda: self._unit_value(scenarios))
        if not self._components:
            return unit, np.zeros((1, len(self._knots), len(scenarios.paths)))
        key = (Ladder, self.unit, self._knots.tobytes())
        return unit, scenarios.remembered(
            key, lambda: scenarios.state(self._knots[:, None], self._components)
        )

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
        duration = decay_integral(self._pillars.mean_reversion, self._knots[now] - self._knots[back])
        return np.stack(
            list(self._covariances[:, 0, back] - duration * self._covariances[:, 1, back]), axis=-1
        )

    def _sweep(self, amounts: Floats, table: Floats) -> Floats:
        pillars = self._pillars
        return sweep(
            self.terms,
            amounts,
            self._rows,
            self._dates.times,
            self._unfixed,
            self._unpaid,
            self._knot_of_date,
            self._seen,
            pillars.mean_reversion,
            pillars.centre,
            pillars.radius,
            pillars.count,
            table,
        )
