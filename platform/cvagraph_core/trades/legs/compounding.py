"""Periods that are paid together, with interest on their interest (2006 ISDA Definitions, section 6.3).

Without a spread, such a coupon is the product of its periods' growths. With one, it has its exact value on
today's curve, and moves with that product by as much as it would for a parallel move of the rates.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, ranges, sum_by
from cvagraph_core.market.floating import Interest
from cvagraph_core.market.schedule import Periods
from cvagraph_core.trades.flows import Growth, Linked, only
from cvagraph_core.trades.legs.batch import LegBatch
from cvagraph_core.trades.price_fixings import Cash

_STEP = 1e-20j
"""An imaginary step gives a derivative without rounding error."""


def first_of_payment(periods: Periods) -> Bools:
    return np.append(True, (np.diff(periods.leg) != 0) | (periods.pay[1:] != periods.pay[:-1]))


def compounded(
    batch: LegBatch,
    periods: Periods,
    notional: Floats,
    margin: Floats,
    known: Floats,
    floating: Sequence[tuple[str, Bools, Interest]],
) -> Iterator[Cash]:
    """A change of notional within a payment starts another coupon, on that change, over the periods left."""
    market, opens = batch.market, first_of_payment(periods)
    size = np.where(opens, notional, np.diff(notional, prepend=0.0))
    starts, payments = np.flatnonzero(size), np.append(np.flatnonzero(opens), len(opens))
    coupon, period = ranges(starts, payments[np.searchsorted(payments, starts, "right")])
    expected, slope, times = known.copy(), np.zeros(len(known)), np.zeros((3, len(known)))
    for index, chosen, interest in floating:
        own = np.array([market.time(days) for days in (interest.fixing, interest.start, interest.end)])
        curve = market.projection(index)
        expected[chosen] += (term := interest.weight * np.exp(curve.log(own[1]) - curve.log(own[2])))
        slope[chosen] += term * (own[2] - own[1])
        times[:, chosen] = own * (interest.weight != 0)
    if not starts.size:
        return
    paid = _paid((expected + _STEP * slope)[period], margin[period], coupon, batch.leg.compounding)
    times, count = times[:, period], len(starts)
    length = sum_by(coupon, times[2] - times[1], count)
    moving = np.divide(paid.imag / _STEP.imag, length, out=np.zeros(count), where=length > 0)
    yield batch.payments(periods[starts], size[starts] * (paid.real - moving))
    if not (is_open := length > 0).any():
        return
    assert batch.leg.index
    curve = market.projection(batch.leg.index)
    growth = np.exp(sum_by(coupon, curve.log(times[1]) - curve.log(times[2]), count))
    flows = batch.payments(periods[starts], size[starts] * moving / growth)
    growths = tuple(Growth(batch.leg.index, *slot) for slot in _slots(times, coupon, count))
    yield only(Linked(flows.currency, flows.trade, flows.pay, flows.amount, growths), is_open)


def _paid(on_index: Floats, margin: Floats, coupon: Ints, method: str) -> Floats:
    """By coupon, for a notional of 1. Each period's interest grows over the coupon's later periods."""
    starts = np.flatnonzero(np.diff(coupon, prepend=-1))
    if method == "spread-exclusive" and on_index.any():
        return np.multiply.reduceat(1 + on_index, starts) - 1 + np.add.reduceat(margin, starts)
    if method != "flat" or not on_index.any():
        return np.multiply.reduceat(1 + on_index + margin, starts) - 1
    paid, rank = np.zeros(len(starts), dtype=on_index.dtype), np.arange(len(coupon)) - starts[coupon]
    for number in range(rank.max() + 1):
        own = rank == number
        paid[coupon[own]] = paid[coupon[own]] * (1 + on_index[own]) + on_index[own] + margin[own]
    return paid


def _slots(times: Floats, coupon: Ints, count: int) -> Floats:
    """(slot; fixing, start or end; coupon): its unfixed periods, and then empty ones on the last's fixing."""
    unfixed = np.flatnonzero(times[2] > times[1])
    owner = coupon[unfixed]
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    slots = np.zeros((rank.max() + 1, 3, count))
    slots[:, :, owner] = times[0, unfixed]
    slots[rank, :, owner] = times[:, unfixed].T
    return slots
