"""Cash flows as columns, one entry per flow.

`trade` is a position in the sequence of trades that made the flows. Times are model times, and an
amount is positive when we receive it.
"""

from dataclasses import dataclass

from cvagraph_core.arrays import Floats, Ints


@dataclass(frozen=True)
class Payments:
    """Known amounts: fixed coupons, spreads, notionals, and floating coupons that have already fixed."""

    currency: str
    trade: Ints
    pay: Floats
    amount: Floats


@dataclass(frozen=True)
class Coupons:
    """Each pays `amount` times the index's growth, 1 + rate × accrual, from `start` to `end`.

    The "− 1" of a floating coupon is among the `Payments`. A term index sets the growth at `fixing`.
    An overnight index earns it day by day, and its `fixing` equals `start`; if it is already running,
    `amount` includes the growth so far and `start` is the first day not yet fixed.
    """

    index: str
    trade: Ints
    pay: Floats
    amount: Floats
    fixing: Floats
    start: Floats
    end: Floats


@dataclass(frozen=True)
class Deliveries:
    """`amount` units of a share."""

    factor: str
    trade: Ints
    pay: Floats
    amount: Floats


@dataclass(frozen=True)
class Caplets:
    """Each pays amount × max(sign × (growth − strike), 0), with amount and growth as in `coupons`."""

    coupons: Coupons
    strike: Floats
    sign: Floats
    """+1 for a caplet, −1 for a floorlet."""


Flows = Payments | Coupons | Deliveries
