"""Cash flows as columns, one entry per flow.

`trade` is a position in the sequence of trades that made the flows. Times are model times, and an
amount is positive when we receive it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints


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
class ArrearsCoupons(Coupons):
    """Coupons whose rate runs on after they are paid, so that their value needs the model's convexity."""


@dataclass(frozen=True)
class Deliveries:
    """`amount` units of a share."""

    factor: str
    trade: Ints
    pay: Floats
    amount: Floats


class Growth(NamedTuple):
    """Of an index, as in `Coupons`. From a day to itself it is 1."""

    name: str
    fixing: Floats
    start: Floats
    end: Floats


class Price(NamedTuple):
    """Of an equity, a commodity or a currency pair, as it is on `fixing` for `delivery`."""

    name: str
    fixing: Floats
    delivery: Floats
    power: int = 1
    reinvested_from: Floats | None = None
    """If given, dividends since then have bought more shares."""


class Print(NamedTuple):
    """Of an inflation index for a `month`, which is published at `fixing`, to some power."""

    name: str
    month: Ints
    fixing: Floats
    power: Floats


@dataclass(frozen=True)
class Linked:
    """Each pays `amount` times all of its growths, prices and prints, which fix on days of their own."""

    currency: str
    trade: Ints
    pay: Floats
    amount: Floats
    growths: tuple[Growth, ...] = ()
    prices: tuple[Price, ...] = ()
    is_at_par: bool = False
    """Whether those that share a price are a floating loan, and so together hardly move with its rates."""
    prints: tuple[Print, ...] = ()
    """All of one index, in the order of their months."""


@dataclass(frozen=True)
class Caplets:
    """Each pays amount × max(sign × (growth − strike), 0), with amount and growth as in `coupons`."""

    coupons: Coupons
    strike: Floats
    sign: Floats
    """+1 for a caplet, −1 for a floorlet."""
    market_vol: Floats | None = None
    """If they are valued on a surface: the total vol of each growth today."""


@dataclass(frozen=True)
class PrintForwards:
    """No flows, but factors in the values of some: today's forwards of an inflation index."""

    index: str
    trade: Ints
    pay: Floats
    month: Ints


Flows = Payments | Coupons | Deliveries
"""Those that depend on one currency's rates or on one share, and on one fixing at most."""
AnyFlows = Flows | Linked | Caplets

Columns = TypeVar("Columns")


def only(flows: Columns, chosen: Bools | Ints) -> Columns:
    """Some entries of any of the above."""
    found: Any = flows
    if isinstance(found, np.ndarray):
        found = found[chosen]
    elif isinstance(found, tuple):
        found = getattr(found, "_make", tuple)(only(part, chosen) for part in found)
    elif isinstance(found, AnyFlows):
        found = replace(found, **{name: only(part, chosen) for name, part in vars(found).items()})
    return cast(Columns, found)


def renumbered(flows: AnyFlows, positions: Ints) -> AnyFlows:
    """With each `trade` as the position that it has in a longer sequence."""
    if isinstance(flows, Caplets):
        return replace(flows, coupons=replace(flows.coupons, trade=positions[flows.coupons.trade]))
    return replace(flows, trade=positions[flows.trade])
