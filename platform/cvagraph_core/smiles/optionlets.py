"""Trades as the plain calls and puts whose vols they read from a surface."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Literal, Self, TypeGuard

import numpy as np

from cvagraph_core.arrays import Floats, Ints
from cvagraph_core.market.market import Market
from cvagraph_core.market.vol_quotes import SurfaceName
from cvagraph_core.models.model import Model
from cvagraph_core.smiles.building import forward_price, surface_of
from cvagraph_core.smiles.formulas import Shift, restated, time_value
from cvagraph_core.smiles.instruments import CapletRates, SwapLegs, present_value
from cvagraph_core.smiles.surface import Reading, coordinate_of
from cvagraph_core.trades.flows import Caplets, Coupons
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.swaption import SwapRights, Swaption
from cvagraph_core.trades.trade import FlowTrade, Trade, by_product
from cvagraph_core.trades.underlying import currency_pair

SPREAD_WIDTH = 1e-5
"""A digital is a call spread, from this share of its strike below it to as much above."""
_LEAST_STRIKE = 1e-100


@dataclass(frozen=True)
class Optionlets:
    """Each is worth `size` times the undiscounted price of a call (`sign` +1) or a put."""

    surface: SurfaceName
    is_inverse: bool
    """Whether the surface is of the pair the other way round."""
    trade: Ints
    expiry: Floats
    variance_time: Floats
    tenor: Floats
    forward: Floats
    strike: Floats
    sign: Floats
    size: Floats
    """In the job's currency."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)[2:])
        return cls(parts[0].surface, parts[0].is_inverse, *columns)

    @property
    def as_quoted(self) -> tuple[Floats, Floats]:
        """The forward and the strike, the way round that the surface has them."""
        return (1 / self.forward, 1 / self.strike) if self.is_inverse else (self.forward, self.strike)

    def read(self, model: Model) -> Reading:
        surface, (forward, strike) = surface_of(model, self.surface), self.as_quoted
        return surface.read(self.expiry, self.tenor, coordinate_of(surface.coordinate, strike, forward))

    def total_vol(self, model: Model, shift: Shift) -> Floats:
        """The market's, for the formula with this shift. That of an inverse pair must be 0."""
        vol, own_shift, _ = self.read(model)
        return restated(*self.as_quoted, vol * np.sqrt(self.variance_time), own_shift, shift)

    def prices(self, model: Model) -> Floats:
        shift = 0.0 if self.surface.instrument == "option" else None
        intrinsic = np.maximum(self.sign * (self.forward - self.strike), 0.0)
        return intrinsic + time_value(self.forward, self.strike, self.total_vol(model, shift), shift)


def price_surface(underlying: str, market: Market) -> SurfaceName | None:
    names = [underlying, *([pair[1] + pair[0]] if (pair := currency_pair(underlying, market)) else [])]
    return next((key for name in names if (key := SurfaceName(name, "option")) in market.vol_quotes), None)


def rate_surface(index: str, instrument: Literal["swaption", "cap"], market: Market) -> SurfaceName | None:
    """The index's own, or else that of its currency's index with the nearest tenor."""
    own = market.indices[index]

    def distance(name: SurfaceName) -> tuple[bool, float, str]:
        gap = abs(market.indices[name.underlying].tenor.rough_days - own.tenor.rough_days)
        return name.underlying != index, gap, name.underlying

    alike = (name for name in market.vol_quotes if name.instrument == instrument)
    known = [name for name in alike if market.indices[name.underlying].currency == own.currency]
    return min(known, key=distance, default=None)


def is_quoted_option(trade: Trade, market: Market) -> TypeGuard[Option]:
    """Whether it is a European option on one price that has a surface, and has not expired."""
    if not (market.vol_quotes and isinstance(trade, Option) and trade.is_plain_european):
        return False
    return trade.maturity > market.as_of and bool(price_surface(trade.underlying[0], market))


def is_quoted_swaption(trade: Trade, market: Market) -> TypeGuard[Swaption]:
    """Likewise. A Bermudan with one exercise date left is a European."""
    if not (market.vol_quotes and isinstance(trade, Swaption)):
        return False
    days = trade.open_days(market)
    return len(days) == 1 and days[0] > market.as_of and bool(rate_surface(trade.index, "swaption", market))


def of_options(options: Sequence[Option], model: Model) -> tuple[Optionlets, Optionlets, Optionlets]:
    """For options on one underlying. Any payoff is a call or put at its trigger, plus a digital there.

    They are that call or put, and the two of the digital's spread: the one it buys, and the one it sells.
    """
    underlying, market = options[0].underlying[0], model.market
    surface = price_surface(underlying, market)
    assert surface
    expiry = np.array([market.time(option.maturity) for option in options])
    sign, trigger, slope, constant = np.array([option.linear_payoff() for option in options]).T
    size = np.array([option.units for option in options]) * model.legs(underlying, 0.0, expiry)[1].today
    forward, strike = forward_price(model, underlying, expiry), np.maximum(trigger, _LEAST_STRIKE)
    trades, is_inverse = np.arange(len(options)), surface.underlying != underlying
    plain = Optionlets(
        surface, is_inverse, trades, expiry, expiry, 0 * expiry, forward, strike, sign, size * slope * sign
    )
    spreads = size * (slope * trigger + constant) / (2 * SPREAD_WIDTH * strike)
    bought, sold = (
        replace(plain, strike=strike * (1 - side * sign * SPREAD_WIDTH), size=side * spreads)
        for side in (1, -1)
    )
    return plain, bought, sold


def of_caplets(caplets: Caplets, model: Model) -> Optionlets | None:
    """None if their index has no surface."""
    market, coupons = model.market, caplets.coupons
    if not (market.vol_quotes and (surface := rate_surface(coupons.index, "cap", market))):
        return None
    expiry, variance_time, forward, accrual, annuity = CapletRates.of(coupons, market)
    size = annuity * model.routes[market.indices[coupons.index].currency].spot
    strike = (caplets.strike - 1) / accrual
    return Optionlets(
        surface, False, coupons.trade, expiry, variance_time, 0 * expiry, forward, strike, caplets.sign, size
    )


def of_swaption(trade: Swaption, swap: SwapRights, legs: SwapLegs, model: Model) -> Optionlets:
    """A spread on the floating leg counts as a change of the strike. The tenor is in whole months."""
    market = model.market
    surface = rate_surface(trade.index, "swaption", market)
    assert surface
    annuity, forward = present_value([legs.annuity], market), legs.forward(market)
    strike = forward - trade.direction * present_value(swap.flows, market) / annuity
    coupons = [some for some in legs.floating if isinstance(some, Coupons)]
    start = min((float(some.start.min()) for some in coupons), default=float(swap.times[0]))
    tenor = max(round((market.time(trade.maturity) - start) * 12 / (365.25 / 365)), 1) / 12
    size = trade.long_short * annuity * model.routes[trade.currency].spot
    columns = (swap.times[0], swap.times[0], tenor, forward, strike, trade.direction, size)
    return Optionlets(surface, False, np.zeros(1, dtype=int), *np.array(columns)[:, None])


def optionlets_of(trades: Sequence[Trade], model: Model) -> list[Optionlets]:
    """Of all that are valued on a surface. `trade` is a position in `trades`."""
    alike = defaultdict(list)
    for positions, some in _each(trades, model) if model.market.vol_quotes else ():
        kept = (some.size != 0) & (some.variance_time > 0)
        columns = {field.name: getattr(some, field.name)[kept] for field in fields(some)[2:]}
        if kept.any():
            columns["trade"] = np.array(positions)[columns["trade"]]
            alike[some.surface, some.is_inverse].append(replace(some, **columns))
    return [Optionlets.joined(parts) for parts in alike.values()]


def _each(trades: Sequence[Trade], model: Model) -> Iterator[tuple[Sequence[int], Optionlets]]:
    market = model.market
    options: dict[str, dict[int, Option]] = defaultdict(dict)
    capped: dict[int, FlowTrade] = {}
    for position, trade in enumerate(trades):
        if trade.break_date and trade.break_time(market) <= 0:
            continue
        if is_quoted_option(trade, market):
            options[trade.underlying[0]][position] = trade
        elif is_quoted_swaption(trade, market):
            yield [position], of_swaption(trade, trade.rights(market), SwapLegs.of(trade, market), model)
        elif isinstance(trade, FlowTrade) and trade.has_caplets:
            capped[position] = trade
    for own in options.values():
        yield from ((list(own), some) for some in of_options(list(own.values()), model))
    positions, records = list(capped), list(capped.values())
    for product, places in by_product(records).items():
        for flows in product.flows([records[k] for k in places], market):
            if isinstance(flows, Caplets) and (found := of_caplets(flows, model)):
                yield [positions[k] for k in places], found
