"""The flows of one currency, reduced to what their future value depends on."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints
from cvagraph_core.models.model import Model
from cvagraph_core.trades.flows import Coupons, Deliveries, Flows, Payments
from cvagraph_core.valuation.compiled.pillars import LONGEST_COUPON


class Terms(NamedTuple):
    """One entry per flow. Its deflated value on a path is `today` times a martingale that starts at 1
    and does not depend on curves or spots. A known amount has fixing = start = end = pay."""

    trade: Ints
    today: Floats
    """The flow's value today, in the job's currency."""
    pay: Floats
    fixing: Floats
    start: Floats
    end: Floats
    overnight: Bools
    last: Floats
    """It counts as long as a payment at this time would: its own, or its trade's break."""
    hands_over: Bools
    """Whether it counts only until its fixing, from when another valuer follows it."""

    @classmethod
    def known(cls, trade: Ints, today: Floats, pay: Floats) -> "Terms":
        never = np.zeros(len(pay), dtype=bool)
        return cls(trade.astype(np.int32), today, pay, pay, pay, pay, never, pay, never)

    @classmethod
    def joined(cls, parts: Iterable["Terms"]) -> "Terms":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, chosen: Ints | slice) -> "Terms":
        return Terms(**{name: column[chosen] for name, column in self._asdict().items()})


def unit_of(flows: Flows, model: Model) -> str:
    """The currency or share that the flows pay."""
    if isinstance(flows, Coupons):
        return model.market.indices[flows.index].currency
    return flows.currency if isinstance(flows, Payments) else flows.factor


def by_unit(flows: Iterable[Flows], model: Model) -> dict[str, list[Flows]]:
    found = defaultdict(list)
    for some in flows:
        if len(some.pay):
            found[unit_of(some, model)].append(some)
    return dict(sorted(found.items()))


def compounds_for_years(coupons: Coupons, model: Model) -> Bools:
    """Such a rate is too far from linear in the state for a ladder."""
    last = np.maximum.reduce([coupons.pay, coupons.start, coupons.end])
    return (last - coupons.fixing > LONGEST_COUPON) & bool(model.rates(unit_of(coupons, model)))


def values_today(flows: Flows, model: Model) -> Floats:
    """(flow,), in the job's currency."""
    if isinstance(flows, Deliveries):
        return flows.amount * model.delivery(flows.factor, flows.pay).today
    currency = unit_of(flows, model)
    value = flows.amount * model.routes[currency].spot * model.market.discount[currency](flows.pay)
    if isinstance(flows, Coupons):
        projection = model.market.projection(flows.index)
        value *= np.exp(projection.log(flows.start) - projection.log(flows.end))
    return value


def terms_of(flows: Sequence[Flows], model: Model) -> Terms:
    """The terms of flows that all pay the same unit, in the order given."""
    return Terms.joined(_terms(some, model) for some in flows)


def _terms(flows: Flows, model: Model) -> Terms:
    terms = Terms.known(flows.trade, values_today(flows, model), flows.pay)
    if not (isinstance(flows, Coupons) and model.rates(unit_of(flows, model))):
        return terms
    overnight = np.full(len(flows.pay), model.market.indices[flows.index].overnight)
    return terms._replace(
        fixing=np.maximum(flows.fixing, 0.0), start=flows.start, end=flows.end, overnight=overnight
    )
