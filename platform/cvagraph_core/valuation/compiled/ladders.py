"""The ladders of all currencies and shares, side by side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.valuation.compiled.ladder import ladder_of
from cvagraph_core.valuation.compiled.terms import Terms
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.deltas import Deltas

_FEWEST_SHARING_A_BASIS = 5


def ladders_of(terms: Mapping[str, Terms], rows: Ints, context: Context) -> "Ladders":
    return (FewRows if rows.max() < _FEWEST_SHARING_A_BASIS else Ladders)(terms, rows, context)


class Ladders:
    """Values terms, given by unit. Its work per path does not grow with their number."""

    def __init__(self, terms: Mapping[str, Terms], rows: Ints, context: Context) -> None:
        self.rows, self.terms = rows, terms
        self._ladders = {
            dates: [ladder_of(unit, own, rows, context, dates) for unit, own in sorted(terms.items())]
            for dates in context.schedules
        }
        self._compile()

    def values(self, scenarios: Scenarios, dates: Dates, kind: DTypeLike = np.float32) -> Floats:
        values = np.zeros((self.rows.max() + 1, len(dates), len(scenarios.paths)), dtype=kind)
        product, coefficients = np.empty(values[:, 0].shape), self._coefficients[dates]
        for date, basis in self._bases(scenarios, dates):
            values[:, date] = np.matmul(coefficients[date], basis, out=product)
        return values

    def some_values(
        self, scenarios: Scenarios, dates: Dates, rows: Sequence[Ints]
    ) -> Iterator[tuple[int, Floats]]:
        """For each date on which some `rows` are asked for and flows are left: their (row, path) values."""
        coefficients, is_nudged = self._coefficients[dates], scenarios.past is not scenarios
        moved = [
            (ladder.moved_fixings(scenarios), ladder.observed(scenarios)[0])
            for ladder in (self._ladders[dates] if is_nudged else ())
        ]
        for date, basis in self._bases(
            scenarios, dates, [date for date, some in enumerate(rows) if some.size]
        ):
            values = coefficients[date][rows[date]] @ basis
            for fixings, unit in moved:
                values -= np.outer(fixings[rows[date], date], unit[date])
            yield date, values

    def term_weights(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> dict[str, Floats]:
        """By unit, the derivative of sum(weights × values) by each term's value today."""
        ladders = self._ladders[dates]
        tables, widened = [ladder.blank() for ladder in ladders], np.empty(weights[:, 0].shape)
        for date, basis in self._bases(scenarios, dates):
            widened[:] = weights[:, date]
            product, used = widened @ basis.T, 0
            for ladder, table in zip(ladders, tables, strict=True):
                width = ladder.widths[date]
                table[:, date, :width] = product[:, used : used + width]
                used += width
        return {
            ladder.unit: ladder.term_weights(table) for ladder, table in zip(ladders, tables, strict=True)
        }

    def _compile(self) -> None:
        self._coefficients = {dates: self._join(dates) for dates in self._ladders}

    def _join(self, dates: Dates) -> list[Floats]:
        """By date, the (row, term) coefficients of all ladders side by side."""
        tables = [(ladder.coefficients(), ladder.widths) for ladder in self._ladders[dates]]
        nothing = np.zeros((self.rows.max() + 1, 0))
        return [
            np.hstack([nothing, *(table[:, date, : widths[date]] for table, widths in tables)])
            for date in range(len(dates))
        ]

    def _bases(
        self, scenarios: Scenarios, dates: Dates, only: Iterable[int] | None = None
    ) -> Iterator[tuple[int, Floats]]:
        """Each date that has flows left, with its (term, path) basis in a buffer that is reused."""
        writers = [(ladder.basis(scenarios), ladder.widths) for ladder in self._ladders[dates]]
        buffer = np.empty((sum(widths.max() for _, widths in writers), len(scenarios.paths)))
        for date in range(len(dates)) if only is None else only:
            used = 0
            for write, widths in writers:
                if widths[date]:
                    write(date, buffer[used : used + widths[date]])
                    used += widths[date]
            if used:
                yield date, buffer[:used]


class FewRows(Ladders):
    """The same for a few rows, such as one netting set on its own dates."""

    def values(self, scenarios: Scenarios, dates: Dates, kind: DTypeLike = np.float32) -> Floats:
        values = np.zeros((self.rows.max() + 1, len(dates), len(scenarios.paths)))
        for ladder, direct, coefficients in self._direct[dates]:
            direct(coefficients, *ladder.observed(scenarios), values, False)
        return values.astype(kind, copy=False)

    def term_weights(self, scenarios: Scenarios, dates: Dates, weights: Floats) -> dict[str, Floats]:
        found, weights = {}, np.ascontiguousarray(weights, dtype=np.float32)
        for ladder, direct, _ in self._direct[dates]:
            direct(table := ladder.blank(), *ladder.observed(scenarios), weights, True)
            found[ladder.unit] = ladder.term_weights(table)
        return found

    def deltas(self, scenarios: Scenarios, dates: Dates) -> Deltas:
        for ladder, direct, coefficients in self._direct[dates]:
            yield from ladder.deltas(scenarios, direct, coefficients)

    def _compile(self) -> None:
        self._direct = {
            dates: [(ladder, ladder.direct(), ladder.coefficients().copy()) for ladder in ladders]
            for dates, ladders in self._ladders.items()
        }
