"""The flows of CPI and year-on-year legs. Each is an amount times a ratio of the index on two days."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvagraph_core.arrays import Bools, Days, Floats, Ints
from cvagraph_core.market.dates import day_in, day_of_month, month_of
from cvagraph_core.market.inflation_index import References, last_month_due, no_print
from cvagraph_core.market.market import Market
from cvagraph_core.problems import Fault
from cvagraph_core.trades.fixing_gaps import NO_FIXING
from cvagraph_core.trades.flows import AnyFlows, Linked, Payments, Print, only
from cvagraph_core.trades.legs.batch import LegBatch
from cvagraph_core.trades.legs.leg import InflationLink


class _Ratios(NamedTuple):
    """Each of the `flows` is multiplied by the index at its `end`, over that at its `start`."""

    flows: Payments
    start: Days
    end: Days
    base: Floats
    """The index at the start where the terms give it, and otherwise NaN."""


def inflation_flows(batch: LegBatch) -> Iterator[AnyFlows]:
    """Those paid today or later."""
    link, (known, ratios) = _link(batch), _unpaid(batch)
    yield known
    ends = References.on(ratios.end, link.lag, link.interpolation)
    for month, weight in zip(ends.months, ends.weights, strict=True):
        own = only(
            ratios._replace(flows=replace(ratios.flows, amount=ratios.flows.amount * weight)), weight > 0
        )
        yield from _of_one_print(own, month[weight > 0], link, batch.market)


def missing_prints(batch: LegBatch) -> Iterator[Fault]:
    """Those that an unpaid flow needs, and that must have been published."""
    link, ratios, market = _link(batch), _unpaid(batch)[1], batch.market
    if link.name in market.broken:
        return
    unstated = np.isnan(ratios.base)
    days = np.concatenate([ratios.start[unstated], ratios.end])
    trades = np.tile(np.concatenate([ratios.flows.trade[unstated], ratios.flows.trade]), 2)
    months = References.on(days, link.lag, link.interpolation).months.ravel()
    lacking = np.isnan(market.inflation[link.name].published(months)) & (
        months <= last_month_due(market.as_of)
    )
    for trade, month in np.unique([trades[lacking], months[lacking]], axis=1).T.tolist():
        message = no_print(link.name, month)
        yield Fault(trade, "index", message, NO_FIXING + message)


def _link(batch: LegBatch) -> InflationLink:
    assert batch.leg.inflation
    return batch.leg.inflation


def _unpaid(batch: LegBatch) -> tuple[Payments, _Ratios]:
    """The known amounts, and the rest."""
    periods = batch.unpaid_periods()
    notional = batch.stepped("notional", periods) * batch.signs(periods)
    margin = notional * batch.stepped(batch.leg.rate_column, periods) * periods.accrual
    if batch.leg.pays == "cpi":
        final, redeemed = vars(batch.owners.records[0])["final_payment"], notional * batch.is_last(periods)
        indexed, known = margin + redeemed * (final != "none"), -redeemed * (final == "growth")
        start, base = (
            batch.rolled(batch.owners.start)[periods.leg],
            batch.owners.column("base_cpi")[periods.leg],
        )
    else:
        indexed = notional * batch.stepped("gearing", periods) * periods.accrual
        known, base = margin - indexed, np.full(len(indexed), np.nan)
        start = day_in(month_of(periods.end) - 12, day_of_month(periods.end))
    ratios = _Ratios(batch.payments(periods, indexed), start, periods.end, base)
    return only(batch.payments(periods, known), known != 0), only(ratios, indexed != 0)


def _of_one_print(ratios: _Ratios, month: Ints, link: InflationLink, market: Market) -> Iterator[AnyFlows]:
    """With the print of `month` as the index at the end.

    An interpolated index at the start moves as the geometric mean of its two prints, by their shares of it.
    """
    curve, flows = market.inflation[link.name], ratios.flows
    starts = References.on(ratios.start, link.lag, link.interpolation)
    parts, is_stated = starts.weights * curve.levels(starts.months), ~np.isnan(ratios.base)
    months = np.vstack([starts.months, month])
    powers = np.vstack([-parts / parts.sum(axis=0) * ~is_stated, np.ones(len(month))])
    powers *= np.isnan(curve.published(months))
    amount = flows.amount * curve.levels(month) / np.where(is_stated, ratios.base, parts.sum(axis=0))
    amount = amount / np.exp((powers * curve.log_forward(months)).sum(axis=0))
    fixings = np.clip(market.time(curve.index.published(months)), 0.0, flows.pay)
    order = np.argsort(months, axis=0, kind="stable")
    slots = order, np.arange(len(month))
    months, fixings, powers = months[slots], fixings[slots], powers[slots]

    is_open: Bools = powers != 0
    patterns = np.array([1, 2, 4]) @ is_open
    for pattern in np.unique(patterns).tolist():
        used = np.flatnonzero(is_open[:, np.argmax(patterns == pattern)])
        prints = tuple(Print(link.name, months[k], fixings[k], powers[k]) for k in used)
        linked = Linked(flows.currency, flows.trade, flows.pay, amount, prints=prints)
        yield only(linked if prints else replace(flows, amount=amount), patterns == pattern)
