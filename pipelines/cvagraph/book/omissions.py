"""Warnings for inputs whose absence removes a risk, or leaves a convention to chance."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.cds import is_standard_date
from cvagraph_core.market.conventions import Assumption
from cvagraph_core.market.fx_dates import market_spot_date
from cvagraph_core.market.inflation_index import last_month_due, month_name
from cvagraph_core.market.market import Market
from cvagraph_core.market.pillars import pillar_name
from cvagraph_core.market.quotes import FX_KINDS, Quote
from cvagraph_core.market.stubs import lacking_neighbours
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.models.model import Model
from cvagraph_core.trades.asian import Asian
from cvagraph_core.trades.barrier import Barrier
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.forward import Forward
from cvagraph_core.trades.general_swap import ComposedTrade, scheduled_legs
from cvagraph_core.trades.indexed import IndexedTrade
from cvagraph_core.trades.legs.batch import leg_batches
from cvagraph_core.trades.trade import Requirements, Trade
from cvagraph_core.trades.underlying import currency_pair
from cvagraph_core.valuation.credit import is_on_moving_spreads
from cvagraph_core.valuation.fourier.single_price import inexact_reduction

_MOST_NAMED, _A_WEEK, _A_QUARTER = 6, 7 / 365, 0.25
_NEAR_FUTURES = 1.25
"""Years. The convexity of a future that ends sooner is a fraction of a basis point."""

_LONG_EXOTIC = 3.0
"""Years. The approximations in a barrier or an Asian grow with its life, and are small in a shorter one."""


def omitted_risks(
    trades: Sequence[Trade], requirements: Sequence[Requirements], sets: Iterable[NettingSet], model: Model
) -> Iterator[str]:
    market = model.market
    live = [
        (trade, needs) for trade, needs in zip(trades, requirements, strict=True) if needs.last_payment > 0
    ]
    names = {
        needs.names
        for trade, needs in live
        if isinstance(trade, IndexedTrade) or needs.names.indices or needs.names.inflation
    }
    indices = {name for trade, needs in live if needs.names.indices for name in _own_indices(trade, needs)}
    omissions: dict[Assumption, tuple[str, set[str]]] = {
        "fixed-rates": (
            "Rates stand still in {}, so trades on them have almost no exposure. "
            "Add a hull-white row to the factors table",
            {currency for each in names for currency in each.currencies if not model.rates(currency)},
        ),
        "fixed-inflation": (
            "Inflation is deterministic for {}, so trades on it are exposed only through discounting. "
            "Add a jarrow-yildirim row to the factors table",
            {name for _, needs in live for name in needs.names.inflation if name not in model.factors},
        ),
        "single-curve": (
            "There is no curve for {}, so the currency's is used, "
            "and the basis between them is left out. Add quotes",
            {
                name
                for name in indices
                if name not in market.projections and not _is_discount_rate(name, market)
            },
        ),
        "no-margin-period": (
            "There is no margin_period for {}, so collateral follows the value at once. Give one, "
            "such as 14D, or 0D",
            {terms.netting_set for terms in sets if terms.collateral and terms.margin_period is None},
        ),
        "fixed-spreads": (
            "The spreads of {} cannot move, "
            "so credit trades on them are exposed only through rates and defaults. "
            "Add a cir factor that drives them",
            {
                name
                for trade, _ in live
                if isinstance(trade, CreditTrade)
                for name in _fixed_names(trade, model)
            },
        ),
    }
    for assumption, (message, found) in omissions.items():
        if found and assumption not in market.conventions.assume:
            yield (
                f"{message.format(listed(found))}, or say under [market] in job.toml: "
                f'assume = ["{assumption}"].'
            )
    yield from _outlived_forwards([needs for _, needs in live], model)
    yield from _outlived_inflation([needs for _, needs in live], market)
    yield from _roughly_priced(live, model)
    with_stubs = [trade for trade, needs in live if len(needs.names.indices) > 1]
    yield from _stubs_without_neighbours(with_stubs, market)


def open_conventions(trades: Sequence[Trade], quotes: Sequence[Quote], market: Market) -> Iterator[str]:
    """Where the job's figures depend on a convention that it has not chosen."""
    by_tenor = [quote for quote in quotes if isinstance(quote.tenor, Tenor)]
    if market.conventions.fx_spot is None:
        soon = (
            trade
            for trade in trades
            if isinstance(trade, Forward) and 0 <= (trade.maturity - market.as_of).days < 10
        )
        pairs = {quote.pair or "" for quote in by_tenor if quote.kind in FX_KINDS}
        pairs |= {
            trade.underlying
            for trade in soon
            if currency_pair(trade.underlying, market)
            and trade.maturity <= market_spot_date(market, trade.underlying)
        }
        if pairs:
            yield (
                f"The spot of {listed(pairs)} is taken to settle today, "
                "where the market's settles on the spot date. "
                'Say which under [market] in job.toml: fx_spot = "spot-date" or "today".'
            )
    if market.conventions.cds is None:
        standard = (
            trade for trade in trades if isinstance(trade, CreditTrade) and is_standard_date(trade.maturity)
        )
        quoted = {quote.curve for quote in by_tenor if quote.kind in ("cds", "upfront")}
        if names := {trade.underlying for trade in standard} & quoted:
            yield (
                f"Trades on {listed(names)} mature on standard dates, "
                "but tenors and premiums count from as_of. "
                'Say which is meant under [market] in job.toml: cds = "standard" or "simple".'
            )


def omitted_from_curves(quotes: Sequence[Quote], market: Market) -> Iterator[str]:
    futures = (quote for quote in quotes if quote.kind == "future" and quote.convexity is None)
    if far := [quote for quote in futures if market.time(quote.end(market.as_of)) > _NEAR_FUTURES]:
        yield (
            f"No convexity is taken off {len(far)} distant futures, such as {pillar_name(far[0])}. "
            "Give it, or 0."
        )
    for name, curve in market.inflation.items():
        if curve.months[-1] < (due := last_month_due(market.as_of)):
            yield (
                f"The last print of {name} is for {month_name(curve.months[-1])}, but that for "
                f"{month_name(due)} has been published. Add it to the fixings table."
            )
    across = {quote.curve for quote in quotes if quote.kind in FX_KINDS} - market.apart.keys()
    used = {spot.currency for spot in market.spots.values()}
    used |= {market.indices[name].currency for name in market.projections}
    if (mixed := across & used) and "single-curve" not in market.conventions.assume:
        yield (
            f"The indices and equities of {listed(mixed)} rest on a curve that holds the "
            "cross-currency basis. "
            "Add a curve for the overnight index, or say under [market] in job.toml: "
            'assume = ["single-curve"].'
        )


def _fixed_names(trade: CreditTrade, model: Model) -> set[str]:
    if not is_on_moving_spreads(trade, model):
        return {trade.underlying}
    return set(trade.live_names(model.market, model.defaults)) - model.spreads.keys()


def _own_indices(trade: Trade, needs: Requirements) -> tuple[str, ...]:
    return needs.names.indices if len(needs.names.indices) == 1 else trade.market_names().indices


def _is_discount_rate(index: str, market: Market) -> bool:
    currency = market.indices[index].currency
    return index == market.overnight_index(currency) and not market.rests_on.get(currency)


def _outlived_forwards(requirements: Sequence[Requirements], model: Model) -> Iterator[str]:
    carry = model.market.carry
    ends = {name: carry[name].times[-1] for name in carry if vars(model.factors[name])["dividend"] is None}
    if outlived := {
        name
        for needs in requirements
        for name in needs.names.factors
        if needs.last_payment > ends.get(name, np.inf) + _A_WEEK
    }:
        yield (
            f"Trades outlive the forwards or dividends of {listed(outlived)}, which are extrapolated. "
            "Add later ones, or give the factor a dividend, which may be 0."
        )


def _outlived_inflation(requirements: Sequence[Requirements], market: Market) -> Iterator[str]:
    if outlived := {
        name
        for needs in requirements
        for name in needs.names.inflation
        if needs.last_payment > market.inflation[name].trend.times[-1] + _A_QUARTER
    }:
        yield f"Trades outlive the quotes of {listed(outlived)}, which are extrapolated. Add later ones."


def _roughly_priced(live: Sequence[tuple[Trade, Requirements]], model: Model) -> Iterator[str]:
    if rough := {
        trade.trade_id
        for trade, needs in live
        if isinstance(trade, Asian | Barrier)
        and needs.last_payment > _LONG_EXOTIC
        and (
            inexact_reduction(model, [trade.underlying])
            or (isinstance(trade, Asian) and not model.is_storable(trade.underlying))
        )
    }:
        yield (
            f"The values of {listed(rough)} are approximate. A barrier or an Asian follows only one driver "
            "of rates, and an Asian on a commodity fixes its weights. At ten years that can cost 1% to 2% of "
            "the price. Compare with a booked_value."
        )


def _stubs_without_neighbours(trades: Sequence[Trade], market: Market) -> Iterator[str]:
    composed = scheduled_legs([trade for trade in trades if isinstance(trade, ComposedTrade)])[0]
    lacking = defaultdict(list)
    for batch in leg_batches(
        [*(trade for trade in trades if isinstance(trade, IndexedTrade)), *composed], market
    ):
        if batch.leg.index and batch.interpolates_stubs:
            periods = batch.fixed_periods()
            periods = periods[np.isnan(batch.given_rates(periods))] if batch.has("stub_rate") else periods
            for name, days in lacking_neighbours(market, batch.leg.index, periods, batch.leg.fixing.lag):
                lacking[name].append(days)
    if lacking:
        fixings = (
            f"{name} on {day}" for name, days in lacking.items() for day in np.unique(np.concatenate(days))
        )
        yield (
            f"Stubs take the rates of the nearest tenors that have fixed, for want of {listed(fixings)}. "
            'Add those fixings, or say under [market] in job.toml: stubs = "index".'
        )


def listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = len(ordered) - _MOST_NAMED
    return ", ".join(ordered[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
