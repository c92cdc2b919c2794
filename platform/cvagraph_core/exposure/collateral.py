"""Margin calls. Collateral is positive when we hold it."""

import numpy as np

from cvagraph_core.arrays import INSTANT, Bools, Floats, Time
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.jit import kernel


def margin_due(terms: NettingSet, value: Floats) -> Floats:
    """The margin that a call on `value` asks for, before the minimum transfer and independent amount."""
    theirs = np.maximum(value - terms.threshold, 0)
    return theirs + np.minimum(value + terms.own_threshold, 0) if terms.collateral == "two-way" else theirs


def balance_stands(time: Time, mpor: float) -> Bools:
    """Whether no call made after today has had its margin period by `time`."""
    return np.asarray((time < mpor - INSTANT) | (time == 0))


def collateral_held(
    terms: NettingSet, grid: Floats, mpor: float, value: Floats, value_at_call: Floats
) -> Floats:
    """(date, path), from the set's value on each date and a margin period of `mpor` before it.

    The minimum transfer is tested against the balance on the grid date before. Today's balance, if
    given, stands until the first call made after today arrives. Once no trade is left on a path, the
    agreement ends and everything is returned.
    """
    held = margin_due(terms, value_at_call)
    if terms.balance is not None:
        held[balance_stands(grid, mpor)] = terms.balance
    if terms.minimum_transfer:
        _skip_small_transfers(held, terms.balance or 0.0, terms.minimum_transfer)
    if terms.minimum_transfer or terms.independent_amount:
        held += terms.independent_amount
        held[1:][(value[1:] == 0) & (value_at_call[1:] == 0)] = 0
    return held


@kernel
def _skip_small_transfers(held: Floats, opening: float, minimum: float) -> None:
    balance = np.full(held.shape[1], opening, dtype=held.dtype)
    for date in range(len(held)):
        due = held[date]
        for p in range(len(balance)):
            balance[p] = due[p] = due[p] if abs(due[p] - balance[p]) >= minimum else balance[p]
