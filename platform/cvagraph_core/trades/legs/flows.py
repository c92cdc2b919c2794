"""What any records with legs pay, need and lack."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, Ints
from cvagraph_core.market.dates import days_between
from cvagraph_core.market.market import Market
from cvagraph_core.market.stubs import family
from cvagraph_core.problems import Fault
from cvagraph_core.trades.fixing_gaps import FixingGaps
from cvagraph_core.trades.flows import AnyFlows
from cvagraph_core.trades.legs.batch import LegBatch, leg_batches, like_records
from cvagraph_core.trades.legs.ends import EndRule, days_to_end
from cvagraph_core.trades.legs.inflation import inflation_flows, missing_prints
from cvagraph_core.trades.legs.interest import interest_flows, notionals
from cvagraph_core.trades.legs.leg import HasLegs, Leg
from cvagraph_core.trades.legs.prices import days_needed, price_flows, return_flows
from cvagraph_core.trades.trade import MarketNames, Requirements

_BUSINESS_DAYS = 260.0
_LATE_LEEWAY = 4
"""Days by which a payment can roll back from the end of its period."""
_FLOWS = {"interest": interest_flows, "options": interest_flows, "return": return_flows, "price": price_flows}
_FLOWS |= {"cpi": inflation_flows, "year-on-year": inflation_flows}


def leg_flows(records: Sequence[HasLegs], market: Market, positions: Ints | None = None) -> list[AnyFlows]:
    """Those paid today or later."""
    return [
        some for batch in leg_batches(records, market, positions) for some in _FLOWS[batch.leg.pays](batch)
    ]


def leg_requirements(record: Any, market: Market) -> Requirements:
    """Of a record with legs and `market_names`, without building its schedules."""
    known, conventions = _resolved_conventions(market), (type(record), record.conventions())
    if (resolved := known.get(conventions)) is None:
        legs = record.dated_legs(market)
        rules = frozenset(leg.end_rule(market) for leg in legs)
        resolved = known[conventions] = (
            record.market_names(),
            rules,
            legs[0].schedule.in_advance,
            sum(_days_a_year(leg, vars(record)) for leg in legs),
        )
    (names, rules, in_advance, watched), cells = resolved, vars(record)
    maturity = (record.maturity - market.as_of).days
    to_payment, to_horizon = days_to_end(rules, record.maturity)
    if in_advance:
        last = (record.start - market.as_of).days + days_to_end(rules, record.start)[0]
    elif cells.get("payment_dates") or (
        (steps := cells.get("notionals")) and not all(size for _, size in steps)
    ):
        last = _last_day_with_notional(record, market)
    else:
        last = maturity + to_payment
    if record.interpolates_stubs and _may_have_stub(record.start, record.maturity, cells, market, names):
        related = (each for name in names.indices for each in family(market, name))
        names = names._replace(indices=tuple(dict.fromkeys([*names.indices, *related])))
    return Requirements(
        names,
        last / DAYS_PER_YEAR,
        max(maturity + to_horizon, last) / DAYS_PER_YEAR,
        days_watched=math.ceil(watched * max(last, 0) / DAYS_PER_YEAR),
    )


@lru_cache(maxsize=8)
def _resolved_conventions(
    market: Market,
) -> dict[object, tuple[MarketNames, frozenset[EndRule], bool, float]]:
    """Filled as conventions are met: what they name, how their legs end, whether they pay in advance, and
    how many days a year they watch."""
    return {}


def _days_a_year(leg: Leg, cells: dict[str, Any]) -> float:
    """About how many a leg's linked flows read the path on."""
    if leg.link and cells.get("pricing") == "average":
        return _BUSINESS_DAYS
    readings = bool(leg.link or leg.inflation) + bool(
        leg.index and (leg.link or leg.payment_period or cells.get("payment_dates"))
    )
    return readings * DAYS_PER_YEAR / min(leg.schedule.period.rough_days, DAYS_PER_YEAR)


def _may_have_stub(start: date, end: date, cells: dict[str, Any], market: Market, names: MarketNames) -> bool:
    months = 12 * (end.year - start.year) + end.month - start.month
    tenors = (market.indices[name].tenor.months or 1 for name in names.indices)
    is_regular = start.day == end.day and not (cells.get("dates") or cells.get("roll_day"))
    return not is_regular or any(months % tenor for tenor in tenors)


def _last_day_with_notional(record: HasLegs, market: Market) -> int:
    """Days from today. The record may amortise to nothing."""
    paid = []
    for batch in leg_batches([record], market):
        leg, periods = batch.leg, batch.periods()
        if leg.pays in ("interest", "options"):
            periods = periods[notionals(batch, periods) != 0]
        paid += [batch.owners.start, periods.pay]
        if leg.exchange:
            paid.append(leg.schedule.calendar.advance(periods.end, leg.exchange.lag))
    return int(days_between(market.today, np.concatenate(paid)).max())


def leg_faults(records: Sequence[HasLegs], market: Market) -> list[Fault]:
    found, gaps = list[Fault](), FixingGaps(market)
    for alike in like_records(records, market):
        if flaws := list(alike.records[0].convention_faults(market)):
            found += [Fault(position, *flaw) for position in alike.positions.tolist() for flaw in flaws]
            continue
        batches = alike.legs()
        if misfits := list(_misfits(batches[0])):
            found += misfits
            continue
        for batch in batches:
            _add_gaps(batch, gaps)
            found += _unknown_dividends(batch)
            found += missing_prints(batch) if batch.leg.inflation else ()
    return sorted([*found, *gaps.faults()], key=attrgetter("position"))


def _misfits(batch: LegBatch) -> Iterator[Fault]:
    """Legs whose dates make no schedule."""
    owners = batch.owners
    first, last = batch.rolled(owners.start), batch.rolled(owners.maturity)
    for number in np.flatnonzero(first >= last).tolist():
        message = f"the start and the maturity both roll to {first[number]}, so nothing accrues. Check them."
        yield Fault(int(owners.positions[number]), "maturity", message)
    if not vars(owners.records[0]).get("payment_dates"):
        return
    periods, leg = batch.accrual_periods(), batch.leg
    is_overnight = leg.index and batch.market.indices[leg.index].overnight
    is_set_late = (
        is_overnight
        or leg.fixing.in_arrears
        or leg.inflation
        or (leg.link and leg.pays in ("return", "price"))
    )
    known = periods.end - _LATE_LEEWAY if is_set_late else periods.start
    for number, record in enumerate(owners.records):
        own = known[slice(*np.searchsorted(periods.leg, [number, number + 1]))].tolist()
        listed, position = vars(record)["payment_dates"], int(owners.positions[number])
        if len(listed) != len(own):
            message = f"lists {len(listed)} dates for {len(own)} periods. Give one for each."
            yield Fault(position, "payment_dates", message)
        elif early := [day for day, first in zip(listed, own, strict=True) if day < first]:
            yield Fault(position, "payment_dates", f"{early[0]} is before its amount is known. Check it.")


def _add_gaps(batch: LegBatch, gaps: FixingGaps) -> None:
    leg, record, positions = batch.leg, batch.owners.records[0], batch.owners.positions
    if leg.index:
        column = next(column for column, (name, _) in record.indices().items() if name == leg.index)
        periods = batch.fixed_periods()
        for index, chosen, _ in batch.by_index(periods):
            legs, days = leg.fixing.missing(batch.market, index, periods[chosen])
            gaps.add(index, column, positions[legs], days)
    if leg.link:
        legs, days = days_needed(batch)
        column = "underlying" if "underlying" in vars(record) else "fx_reset"
        gaps.add_prices(leg.link.name, column, positions[legs], days, leg.link.calendar)


def _unknown_dividends(batch: LegBatch) -> Iterator[Fault]:
    if batch.leg.pays == "return" and vars(batch.owners.records[0])["return_type"] == "total":
        periods, is_unknown = batch.unpaid_periods(), np.isnan(batch.owners.column("dividends_paid"))
        message = (
            "is required once a total return has begun. Give the period's dividends a share so far, or 0."
        )
        for leg in np.unique(periods.leg[(periods.start < batch.market.today) & is_unknown[periods.leg]]):
            yield Fault(int(batch.owners.positions[leg]), "dividends_paid", message)
