"""The initial margin that a netting set's terms call for, where it follows the trades."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.exposure.initial_margin.dynamic import ByDrivers, dynamic_margin
from cvagraph_core.exposure.initial_margin.schedule import ByTrade, notionals_of, schedule_margins
from cvagraph_core.exposure.netting import MARGIN_SIDES, MarginModel, NettingSet
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.deltas import PLAIN_STEP, Deltas, differences, drivers_of
from cvagraph_core.valuation.method import ReferencePricer

PricedTrades = Sequence[tuple[Trade, ReferencePricer]]


@dataclass(frozen=True)
class MarginTrades:
    """Some trades of one netting set, prepared for the models of margin that it has."""

    by_drivers: ByDrivers | None
    by_trade: ByTrade | None

    @classmethod
    def prepare(
        cls, models: Sequence[MarginModel], trades: Sequence[Trade], context: Context, plain: bool
    ) -> Self:
        return cls(
            ByDrivers.prepare(trades, context, plain) if "dynamic" in models else None,
            ByTrade.prepare(trades, context, plain) if "schedule" in models else None,
        )


def margins_on(
    terms: NettingSet, parts: Sequence[MarginTrades], scenarios: Scenarios, calls: Dates
) -> dict[str, Floats]:
    """(date, path) by side, for calls that start with today's. `parts` must hold all the set's trades."""
    by_trade, time = [each.by_trade for each in parts if each.by_trade], calls.column
    deltas = (
        delta for each in parts if each.by_drivers for delta in each.by_drivers.deltas(scenarios, calls)
    )
    notionals = (notional for each in by_trade for notional in each.notionals)
    values = (value for each in by_trade for value in each.values(scenarios, calls))
    schedule = partial(schedule_margins, notionals, values, scenarios, time, calls.cutoffs[:, None])
    found = _modelled(terms, deltas, schedule, scenarios, time)
    return {side: terms.initial_margins[side].called(each, each[0]) for side, each in found.items()}


def margins_at(
    terms: NettingSet, trades: PricedTrades, scenarios: Scenarios, call: tuple[Time, Time], today: float
) -> dict[str, Floats]:
    """(path,) by side, by the reference pricers, for a call's time and cutoff. `today` is today's cutoff."""
    found, sides = modelled_at(terms, trades, scenarios, *call), terms.initial_margins
    is_scaled = any(sides[side].today is not None for side in found)
    opening = modelled_at(terms, trades, scenarios, 0.0, today) if is_scaled else found
    return {side: sides[side].called(each, opening[side]) for side, each in found.items()}


def modelled_at(
    terms: NettingSet, trades: PricedTrades, scenarios: Scenarios, time: Time, cutoff: Time
) -> dict[str, Floats]:
    """The same before it is scaled to today's figure, and before the threshold."""
    model = scenarios.model

    def deltas_of(trade: Trade, pricer: ReferencePricer) -> Deltas:
        drivers = drivers_of(trade.requirements(model.market).names, model)
        return differences(
            lambda seen: pricer(seen.seen_at(time), time, cutoff), scenarios, drivers, PLAIN_STEP
        )

    def schedule() -> tuple[Floats, Floats]:
        values = (pricer(scenarios, time, cutoff) for _, pricer in trades)
        notionals = notionals_of((trade for trade, _ in trades), model.market)
        return schedule_margins(notionals, values, scenarios, time, cutoff)

    return _modelled(
        terms, (delta for each in trades for delta in deltas_of(*each)), schedule, scenarios, time
    )


def _modelled(
    terms: NettingSet,
    deltas: Deltas,
    schedule: Callable[[], tuple[Floats, Floats]],
    scenarios: Scenarios,
    time: Time,
) -> dict[str, Floats]:
    """Only what the terms need is worked out."""
    by_model: dict[object, Sequence[Floats]] = {}
    if "schedule" in terms.margin_models:
        by_model["schedule"] = schedule()
    if "dynamic" in terms.margin_models:
        model, nothing = scenarios.model, np.zeros(np.broadcast_shapes(np.shape(time), scenarios.paths.shape))
        margin = dynamic_margin(deltas, model, time, terms.dynamic_horizon(model.market))
        by_model["dynamic"] = [nothing + terms.initial_margin_multiplier * margin] * 2
    sides = terms.initial_margins
    return {side: by_model[sides[side].rule][MARGIN_SIDES.index(side)] for side in terms.modelled_margins}
