"""Caps and floors. Under Hull-White a period's growth is lognormal, so each caplet has Black's formula."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints
from cvagraph_core.jit import kernel
from cvagraph_core.models.gaussian import combine
from cvagraph_core.models.model import Claim, Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.smiles.path_vols import caplet_vols
from cvagraph_core.trades.flows import Caplets, Coupons, Flows, Payments
from cvagraph_core.trades.trade import FlowTrade, Trade
from cvagraph_core.valuation.black import (
    Adder,
    BatchValuer,
    BlackOptions,
    Leg,
    Observer,
    OptionBatch,
    OptionLeg,
    OptionValues,
    Payoffs,
    entries_of,
)
from cvagraph_core.valuation.compiled.terms import unit_of
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.flow_lists import break_times, flows_of
from cvagraph_core.valuation.fourier.cosine import cubic
from cvagraph_core.valuation.fourier.short_rate import ShortRate
from cvagraph_core.valuation.linear import Compiled, CompiledFlows, CompiledTrace
from cvagraph_core.valuation.method import METHODS, Combined, Valuer
from cvagraph_core.valuation.reference import AccrualPeriod
from cvagraph_core.valuation.running_caplets import running_caplets
from cvagraph_core.valuation.trace import LegTrace, Trace

_NODES = 257
_NODES_IN_KINK = 2.0
"""A caplet is tabulated if its total vol spans this many nodes."""


@METHODS.register("caps")
class CapBlack(CompiledFlows):
    """Caps, floors, and swaps with capped or floored coupons."""

    most_trades: ClassVar[int] = 150
    cost: ClassVar[float] = 10.0
    bytes_a_date: ClassVar[int] = 800
    prepares_in_python: ClassVar[bool] = True
    gives_deltas: ClassVar[bool] = False

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, FlowTrade) and trade.has_caplets

    def prepare(self, trades: Sequence[FlowTrade], rows: Ints, context: Context) -> Valuer:
        flows, ends = flows_of(trades, context.model), break_times(trades, context.model)
        strips = _by_index([some for some in flows if isinstance(some, Caplets)])
        batches = {
            dates: [_batch(strip, ends[strip.coupons.trade], context, dates) for strip in strips]
            for dates in context.schedules
        }
        valuers: list[Valuer] = [Compiled(flows, rows, context, ends), BatchValuer(batches, rows)]
        return Combined(valuers, [np.arange(len(rows))] * 2, rows)

    def trace(
        self, trades: Sequence[FlowTrade], valuer: Valuer, rows: Ints, context: Context
    ) -> Sequence[Trace]:
        assert isinstance(valuer, Combined)
        model, flows = context.model, flows_of(trades, context.model)
        traces: list[Trace] = [CompiledTrace.of(valuer.valuers[0], flows, model)]
        for strip in _by_index([some for some in flows if isinstance(some, Caplets)]):
            ends = break_times(trades, model)[strip.coupons.trade]
            coupons = strip.coupons
            apart = replace(strip, coupons=replace(coupons, trade=np.arange(len(coupons.pay))))
            strikes = Payments(
                unit_of(coupons, model), coupons.trade, coupons.pay, -coupons.amount * strip.strike
            )
            legs: dict[Leg, Flows] = {"asset": coupons, "cash": strikes}
            for leg, own in legs.items():
                batches = {dates: [_batch(apart, ends, context, dates, leg)] for dates in context.schedules}
                traces.append(LegTrace(own, BatchValuer(batches, rows[coupons.trade])))
        return traces


def _by_index(strips: Sequence[Caplets]) -> list[Caplets]:
    joined = []
    for index in sorted({strip.coupons.index for strip in strips}):
        alike = [strip for strip in strips if strip.coupons.index == index]
        columns = (np.concatenate([getattr(s.coupons, f.name) for s in alike]) for f in fields(Coupons)[1:])
        strike, sign = np.concatenate([[strip.strike, strip.sign] for strip in alike], axis=1)
        vols = [strip.market_vol for strip in alike if strip.market_vol is not None]  # of all, or of none
        joined.append(Caplets(Coupons(index, *columns), strike, sign, np.concatenate(vols) if vols else None))
    return joined


def _batch(caplets: Caplets, ends: Floats, context: Context, dates: Dates, leg: Leg = "both") -> OptionBatch:
    """The caplets until they fix, and from then until they are paid, or their trades' breaks at `ends`."""
    model, coupons, time = context.model, caplets.coupons, dates.column
    currency, projection = (
        model.market.indices[coupons.index].currency,
        model.market.projection(coupons.index),
    )
    period = AccrualPeriod(coupons.index, coupons.fixing, coupons.start, coupons.end, coupons.pay)
    growth = projection(coupons.start) / projection(coupons.end)
    size = coupons.amount * caplets.sign
    payoffs = Payoffs(caplets.sign, caplets.strike, size, -size * caplets.strike).leg(leg)

    bond = model.bond(currency, time, np.maximum(coupons.pay, time))
    floating = Claim(bond.today * growth, bond.loading)
    unfixed = unpaid = np.searchsorted(dates.cutoffs, np.minimum(coupons.pay, ends))
    if rates := model.rates(currency):
        loading = rates.growth_loading(model, np.minimum(time, coupons.fixing), coupons.start, coupons.end)
        floating = Claim(floating.today, combine(bond.loading, loading))
        unfixed = np.minimum(np.searchsorted(dates.times, coupons.fixing + INSTANT), unpaid)
    legs = (OptionLeg.of(floating, currency, model, dates), OptionLeg.of(bond, currency, model, dates))
    total_vol = caplet_vols(caplets.market_vol, period, model, time) + np.zeros_like(legs[0].constant)

    count, (trades, owner) = np.arange(len(dates))[:, None], np.unique(coupons.trade, return_inverse=True)
    last = np.zeros(len(trades), dtype=int)
    np.maximum.at(last, owner, unpaid)
    (date, trade), entry = np.nonzero(count < last), entries_of(count < last)[:, owner]
    ahead = BlackOptions.of(payoffs, *legs, total_vol, entry, count < unfixed)
    parts: list[OptionValues] = [ahead]
    # A leg is wanted caplet by caplet, which leaves nothing to add up.
    if leg == "both" and currency not in model.multi_factor_rates:
        parts = [*_tabulated(ahead, ShortRate(model, currency).half_width(dates.times))]
    if (running := (count >= unfixed) & (count < unpaid)).any():
        fixed = BlackOptions.of(payoffs, *legs, total_vol, entry, running)
        caplet = np.nonzero(running)[1]
        parts.append(running_caplets(fixed, period[caplet], growth[caplet], context, dates))
    return OptionBatch(trades[trade], date, parts, ahead.values_today(len(date)))


@dataclass(frozen=True)
class CapTables:
    """Before they fix, a cap's caplets add up to one function of the short rate, which is tabulated."""

    entry: Ints
    date: Ints
    tables: Floats
    """(table, node): for the rate from minus to plus the date's `half_width`."""
    half_width: Floats
    observer: Observer

    def adder(self, scenarios: Scenarios, dates: Dates) -> Adder:
        count = self.date.max(initial=-1) + 1
        shared, rate = self.observer(scenarios, dates.times[:count])[:2]
        positions = (rate / self.half_width[:count, None] + 1) / 2
        return partial(_add_tables, positions, np.exp(shared), self.tables, self.date, self.entry)


def _tabulated(caplets: BlackOptions, half_width: Floats) -> tuple[CapTables, BlackOptions]:
    """Those about to fix have a kink that is too sharp for a table, and stay as they are."""
    (asset_slope, cash_slope), total_vol = caplets.legs[..., 1].T, caplets.terms[:, 0]
    spacing = 2 * half_width[caplets.date] / (_NODES - 1) * np.abs(asset_slope - cash_slope)
    is_smooth = total_vol >= _NODES_IN_KINK * spacing
    smooth = caplets[is_smooth]
    entry, first, table = np.unique(smooth.entry, return_index=True, return_inverse=True)
    observed, tables = np.zeros((4, len(half_width), _NODES)), np.zeros((len(entry), _NODES))
    observed[1::2] = np.outer(half_width, np.linspace(-1.0, 1.0, _NODES))
    replace(smooth, entry=table).adder_at(observed)(0, tables)
    found = CapTables(entry, smooth.date[first], tables.astype(np.float32), half_width, caplets.observer)
    return found, caplets[~is_smooth]


@kernel
def _add_tables(
    positions: Floats, to_base: Floats, tables: Floats, dates: Ints, entries: Ints, first: int, out: Floats
) -> None:
    for k in range(len(entries)):
        if first <= entries[k] < first + len(out):
            table, position, rate, row = (
                tables[k],
                positions[dates[k]],
                to_base[dates[k]],
                out[entries[k] - first],
            )
            for p in range(len(row)):
                row[p] += rate[p] * cubic(table, position[p])
