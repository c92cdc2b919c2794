"""Survival curves, solved one pillar at a time for all the names that share their pillars."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache

import numpy as np

from cvagraph_core.arrays import Floats
from cvagraph_core.market.cds import CdsLegs, cds_legs
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.market import Market
from cvagraph_core.market.pillars import in_date_order, pillar_name
from cvagraph_core.market.quotes import Quote
from cvagraph_core.problems import Fault


def credit_curves(market: Market, quotes: Mapping[str, Sequence[Quote]]) -> dict[str, Curve | list[Fault]]:
    """For each name, the curve that reprices its quotes, or why there is none."""
    results: dict[str, Curve | list[Fault]] = {}
    alike: dict[tuple[tuple[str, date], ...], dict[str, list[int]]] = defaultdict(dict)
    for name, own in quotes.items():
        ends = [quote.end(market.as_of) for quote in own]
        order, faults = in_date_order(own, ends)
        if faults:
            results[name] = faults
        else:
            alike[tuple((own[position].kind, ends[position]) for position in order)][name] = order

    @cache
    def legs(end: date) -> CdsLegs:
        return cds_legs(market, market.discount[market.currency], market.as_of, end)

    for pillars, orders in alike.items():
        times = np.array([market.time(end) for _, end in pillars])
        quoted = np.array([[quotes[name][each].quote for each in order] for name, order in orders.items()])
        loss = 1 - np.array([market.recovery(name) for name in orders])
        hazards = _hazards(
            times, [legs(end) if kind == "cds" else None for kind, end in pillars], quoted, loss
        )
        logs = -np.cumsum(hazards * np.diff(times, prepend=0.0), axis=1)
        for row, (name, order) in enumerate(orders.items()):
            if (hazards[row] >= 0).all():
                results[name] = Curve(times, logs[row])
            else:
                pillar = int(np.argmin(hazards[row] >= 0))
                message = _unsolvable(quotes[name][order[pillar]], hazards[row, pillar], 1 - loss[row])
                results[name] = [Fault(order[pillar], "quote", message)]
    return results


def _hazards(times: Floats, swaps: Sequence[CdsLegs | None], quoted: Floats, loss: Floats) -> Floats:
    """(name, pillar) hazards up to each pillar: as quoted, or implied where the pillar is a CDS."""
    hazards = quoted.copy()
    starts = np.concatenate([[0.0], times[:-1]])
    for pillar, legs in enumerate(swaps):
        if legs is not None:
            spent = np.clip(legs.times - starts[:, None], 0, (times - starts)[:, None])  # (pillar, time)
            with np.errstate(all="ignore"):  # a name that failed at an earlier pillar carries NaN
                alive = np.exp(-hazards[:, :pillar] @ spent[:pillar])
                weights = loss[:, None] * legs.protection - quoted[:, pillar, None] * legs.annuity
                hazards[:, pillar] = _root(weights * alive, spent[pillar])
    return hazards


def _root(weights: Floats, spent: Floats) -> Floats:
    """For each row, the h at which Σ weights × exp(−h × spent), the protection buyer's value, is zero.

    The value rises with h and is concave, so Newton's method climbs to the root from 0 with no bracket,
    and hence no cap. −1 where only a negative h would do, NaN where none is large enough.
    """
    tolerance = 1e-14 * np.abs(weights).sum(axis=1)
    too_low = weights.sum(axis=1) > tolerance
    hazard = np.zeros(len(weights))
    for _ in range(60):
        terms = weights * np.exp(-hazard[:, None] * spent)
        value = terms.sum(axis=1)
        unsolved = (np.abs(value) > tolerance) & ~too_low
        if not unsolved.any():
            break
        hazard += np.where(unsolved, value / (terms @ spent), 0.0)
    return np.where(too_low, -1.0, np.where((np.abs(value) <= tolerance) & (hazard >= 0), hazard, np.nan))


def _unsolvable(quote: Quote, hazard: float, recovery: float) -> str:
    if hazard < 0:
        return (
            f"{pillar_name(quote)} is so far below the pillars before it that survival would have to rise. "
            "Check these quotes."
        )
    return (
        f"no hazard rate reprices {pillar_name(quote)}: at a recovery of {recovery:.0%}, even certain "
        "default is worth less than its premiums. Check the quote and the recovery."
    )
