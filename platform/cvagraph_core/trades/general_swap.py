"""Trades that are a list of legs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import starmap, zip_longest
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from cvagraph_core.arrays import Ints
from cvagraph_core.market.market import Market
from cvagraph_core.problems import Fault
from cvagraph_core.records import ColumnError, Currency, Positive
from cvagraph_core.trades.cash_flow import payments_of
from cvagraph_core.trades.flows import AnyFlows
from cvagraph_core.trades.legs.flows import leg_faults, leg_flows, leg_requirements
from cvagraph_core.trades.legs.price_rows import with_dividends_of
from cvagraph_core.trades.legs.rows import CashFlowLeg, LegRow, ScheduledLeg
from cvagraph_core.trades.trade import PRODUCTS, Fee, FlowTrade, MarketNames, Requirements, Trade


class ComposedTrade(FlowTrade):
    """A trade that resolves to rows of the legs table."""

    counts_units: ClassVar[bool] = False

    def leg_rows(self) -> Sequence[LegRow]:
        raise NotImplementedError

    @property
    def has_caplets(self) -> bool:
        return any(getattr(row, "has_caplets", False) for row in self.leg_rows())

    @property
    def deliveries(self) -> tuple[str, ...]:
        return ()

    def names_by_leg(self) -> tuple[MarketNames, ...]:
        return tuple(row.market_names() for row in self.leg_rows())

    def market_names(self) -> MarketNames:
        return _together(self.names_by_leg())

    def product_requirements(self, market: Market) -> Requirements:
        parts = [_requirements(row, market) for row in self.leg_rows()]
        return Requirements(
            _together([part.names for part in parts]),
            max(part.last_payment for part in parts),
            max(part.curve_horizon for part in parts),
            days_watched=sum(part.days_watched for part in parts),
        )

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> list[Fault]:
        rows, positions, numbers = scheduled_legs(trades)
        return [
            replace(fault, position=int(positions[fault.position]), leg=int(numbers[fault.position]))
            for fault in leg_faults(rows, market)
        ]

    @classmethod
    def flows(cls, trades: Sequence[Self], market: Market) -> list[AnyFlows]:
        rows, positions, _ = scheduled_legs(trades)
        amounts = (
            (position, Fee(row.currency, market.time(day), row.direction * amount))
            for position, trade in enumerate(trades)
            for row in trade.leg_rows()
            if isinstance(row, CashFlowLeg)
            for day, amount in row.amounts
        )
        return [*leg_flows(rows, market, positions), *payments_of(amounts)]


def scheduled_legs(trades: Sequence[ComposedTrade]) -> tuple[list[ScheduledLeg], Ints, Ints]:
    """With the position of each one's trade, and its own among that trade's legs."""
    found = [
        (row, position, number)
        for position, trade in enumerate(trades)
        for number, row in enumerate(trade.leg_rows())
        if isinstance(row, ScheduledLeg)
    ]
    positions, numbers = np.array([places for _, *places in found], dtype=int).reshape(-1, 2).T
    return [row for row, *_ in found], positions, numbers


def _requirements(row: LegRow, market: Market) -> Requirements:
    if not isinstance(row, CashFlowLeg):
        return leg_requirements(row, market)
    return Requirements(row.market_names(), market.time(row.maturity), market.time(row.maturity))


def _together(parts: Sequence[MarketNames]) -> MarketNames:
    return MarketNames(*(tuple(dict.fromkeys(sum(names, ()))) for names in zip(*parts, strict=True)))


@PRODUCTS.register("legs")
class GeneralSwapRow(Trade):
    """Any swap. It pays the rows of the legs table that have its `trade_id`. Its own `currency`, `notional`,
    `start` and `maturity` change no leg, and may be empty."""

    currency: Currency = ""
    """Default: the first leg's."""
    notional: Positive = 0.0
    """With 0, the first leg's."""
    maturity: date = date.max
    """That of the longest leg takes its place."""

    @model_validator(mode="after")
    def _upfront_has_its_notional(self) -> Self:
        if self.upfront and not self.notional:
            raise ColumnError("notional", "is required with an upfront, which is a share of it")
        return self

    def with_legs(self, legs: Sequence[LegRow]) -> "GeneralSwap":
        cells: dict[str, Any] = vars(self) | {
            "currency": self.currency or legs[0].currency,
            "notional": self.notional or vars(legs[0]).get("notional") or 0.0,
            "start": min((row.start for row in legs if isinstance(row, ScheduledLeg)), default=None),
            "maturity": max(row.maturity for row in legs if isinstance(row, ScheduledLeg | CashFlowLeg)),
        }
        return GeneralSwap.model_construct(self.model_fields_set, **cells, legs=tuple(legs))


class GeneralSwap(ComposedTrade):
    """Such a row, joined with its legs."""

    legs: tuple[LegRow, ...]

    def leg_rows(self) -> Sequence[LegRow]:
        return self.legs

    @property
    def final_day(self) -> date:
        listed = [day for leg in self.legs for day in vars(leg).get("payment_dates", ())[-1:]]
        last = max([self.maturity, *listed])
        return (
            super().final_day
            if last == self.maturity
            else self.model_copy(update={"maturity": last}).final_day
        )

    @classmethod
    def faults(cls, trades: Sequence[Self], market: Market) -> list[Fault]:
        found = super().faults(trades, market)
        for position, trade in enumerate(trades):
            if all(leg.currency != trade.currency for leg in trade.legs):
                found.append(Fault(position, "currency", f"no leg is in {trade.currency}. Empty this cell."))
            if trade.break_date and max(trade.break_date) > trade.maturity:
                found.append(
                    Fault(position, "break_date", f"is after the maturity, {trade.maturity}. Check it.")
                )
        return found

    def with_events_of(self, later: Trade | None) -> Self:
        others = later.legs if isinstance(later, GeneralSwap) else ()
        legs = starmap(with_dividends_of, zip_longest(self.legs, others[: len(self.legs)]))
        return self.model_copy(update={"legs": tuple(legs)})
