"""The adjoint of `Csa.on_dates`: from weights on a set's exposure to weights on its values."""

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints
from cvagraph_core.exposure.csa import Csa, Exposure
from cvagraph_core.exposure.netting import MARGIN_TERMS
from cvagraph_core.jit import inline, kernel

DIFFERENTIATED_TERMS = frozenset(
    {"netting", "collateral", "margin_period", "threshold", "own_threshold", "independent_amount", "balance"}
    | {"call_frequency", "haircut", "margin_currency", "collateral_spread", "own_collateral_spread"}
    | {"minimum_transfer", "own_minimum_transfer", *MARGIN_TERMS}
)
"""The sensitivities of a set with any other term come from reruns. One with a schedule or dynamic margin, or
with a margin currency, is bumped."""

_NARROWEST, _WIDEST = 0.125, 0.5
"""As shares of the minimum transfer: calls that miss it by less than a band stand for those at the edge."""
_NARROWEST_DAILY = 0.04
"""A day's move is often a small part of the minimum, and the density of calls bends within one move."""
_UNEQUAL = 0.04
"""Unequal minimums drive the balance towards the larger one's edge, where the density bends too."""


def on_margin_call(csa: Csa, grid: Floats, exposure: Exposure, weight: Floats, paths: Ints) -> Floats:
    """(date, path): the derivative of Σ weight × positive exposure by the value at each margin call."""
    if (calls := csa.daily_calls) is None:
        return _on_each_call(csa, grid, exposure, weight, _NARROWEST)
    assert exposure.margin_value is not None
    found = np.empty(weight.shape)
    for some in calls.in_turns(len(paths)):
        daily = calls.values(exposure.margin_value[:, some], paths[some])
        value, by_call = daily.copy(), np.zeros_like(daily)
        value[calls.on_dates], by_call[calls.on_dates] = exposure.value[:, some], weight[:, some]
        found[:, some] = calls.onto_dates(
            _on_each_call(csa, calls.times, Exposure(value, daily), by_call, _NARROWEST_DAILY)
        )
    return found


def _on_each_call(csa: Csa, grid: Floats, exposure: Exposure, weight: Floats, narrowest: float) -> Floats:
    terms, value_at_call = csa.terms, exposure.margin_value
    assert value_at_call is not None and csa.mpor is not None
    theirs, ours = terms.thresholds
    slope = (value_at_call >= theirs) | (value_at_call < -ours)
    slope[csa.is_opening(grid) & (terms.balance is not None)] = False
    weight = weight * (~csa.has_ended(grid)[:, None] * np.float32(terms.posted_per_unit))
    if not terms.has_minimum:
        return -weight * (slope & (exposure.net > 0))
    received = terms.initial_margins.get("initial_margin")
    held = terms.independent_amount + (received.given if received else 0.0)
    due, at_risk, weight = (
        np.ascontiguousarray(array.T, float)
        for array in (csa.margin_due(grid, value_at_call), exposure.value - held, weight)
    )
    opening, called_today = terms.balance or 0.0, int((grid < csa.mpor + INSTANT).sum())
    return slope * _on_due(due, at_risk, weight, opening, terms.minimums, called_today, narrowest).T


@kernel
def _on_due(
    due: Floats,
    at_risk: Floats,
    weight: Floats,
    opening: float,
    minimums: tuple[float, float],
    certain_dates: int,
    narrowest: float,
) -> Floats:
    """(path, date), like the arguments.

    A balance answers to the last call that was met. And a change of value tips some calls over the minimum,
    which makes the loss jump: that term is the jump times the density of calls at the edge. The density is
    read from below, with a kernel that is exact for a sloping one, because above the edge lie the balances
    that exist only by having just passed it.
    """
    paths, dates = due.shape
    on_due, held, tips = np.zeros((paths, dates)), np.empty(dates + 1), np.empty(dates)
    narrowest, widest = (narrowest, _WIDEST) if minimums[0] == minimums[1] else (_UNEQUAL, _UNEQUAL)
    for p in range(paths):
        held[0], return_refused = opening, False
        for date in range(dates):
            gap = due[p, date] - held[date]
            minimum = _minimum(gap, minimums)
            band = _band(at_risk[p], date, minimum, narrowest, widest)
            short = (minimum - abs(gap)) / band if minimum else 0.0
            held[date + 1], tips[date] = held[date] if short > 0 else due[p, date], 0.0
            # A call for everything back is the same call each time that it is made, and tips only once.
            is_return = due[p, date] == 0
            if 0 < short < 1 and date >= certain_dates and not (is_return and return_refused):
                met = 0.0 if is_return else held[date] + np.sign(gap) * minimum
                jump = _jump(due[p], at_risk[p], weight[p], date, met, held[date], minimums)
                tips[date] = np.sign(gap) * jump * (4 - 6 * short) / band
            return_refused = short > 0 and (return_refused or is_return)
        on_balance = 0.0
        for date in range(dates - 1, -1, -1):
            on_balance -= weight[p, date] * (at_risk[p, date] > held[date + 1])
            if _is_met(due[p, date] - held[date], minimums):
                on_due[p, date], on_balance = on_balance, 0.0
            else:
                on_due[p, date], on_balance = tips[date], on_balance - tips[date]
    return on_due


@inline
def _minimum(transfer: float, minimums: tuple[float, float]) -> float:
    return minimums[0] if transfer > 0 else minimums[1]


@inline
def _is_met(transfer: float, minimums: tuple[float, float]) -> bool:
    return abs(transfer) >= _minimum(transfer, minimums)


@inline
def _band(value: Floats, date: int, minimum: float, narrowest: float, widest: float) -> float:
    """A wide band has less noise, and is safe while the path moves by much more than it between dates."""
    if date < 3:
        return narrowest * minimum
    move = min(abs(value[date - 1] - value[date - 2]), abs(value[date - 2] - value[date - 3]))
    return min(max(move / 2, narrowest * minimum), widest * minimum)


@inline
def _jump(
    due: Floats,
    at_risk: Floats,
    weight: Floats,
    date: int,
    met: float,
    unmet: float,
    minimums: tuple[float, float],
) -> float:
    """What one path's loss gains if the balance on `date` is `met` and not `unmet`, until the two agree."""
    jump = 0.0
    while met != unmet:
        jump += weight[date] * (max(at_risk[date] - met, 0.0) - max(at_risk[date] - unmet, 0.0))
        date += 1
        if date == len(due):
            break
        met = due[date] if _is_met(due[date] - met, minimums) else met
        unmet = due[date] if _is_met(due[date] - unmet, minimums) else unmet
    return jump
