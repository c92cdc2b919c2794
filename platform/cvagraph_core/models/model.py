"""The joint model of all factors, under the bank-account measure of the job's currency.

One rule supplies every drift, quanto terms included. A tradable, converted to the job's currency and
divided by its bank account, is a martingale; and here it is lognormal. So it equals its price today
times exp(L − ½ Var L), where L is a linear combination of the Gaussian state: its loading.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.credit.joint_defaults import JointDefaults
from cvagraph_core.market.fx_dates import todays_rate
from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import Route, routes_to
from cvagraph_core.models.factor import Factor
from cvagraph_core.models.gaussian import GaussianState, Loading, combine
from cvagraph_core.models.jarrow_yildirim import JarrowYildirim
from cvagraph_core.models.lognormal import ExchangeRate, Share
from cvagraph_core.models.rate_model import RateModel
from cvagraph_core.models.spreads import Spread, moving_spreads
from cvagraph_core.models.tiers import DRAWS_VERSION, Tiers
from cvagraph_core.problems import Fault, unknown
from cvagraph_core.trades.trade import MarketNames
from cvagraph_core.trades.underlying import currency_pair


@dataclass(frozen=True)
class Claim:
    """A tradable at some time. Its deflated value is today × exp(loading·Y − ½ Var(loading·Y))."""

    today: Time
    """Its price today, in the job's currency."""
    loading: Loading


class Model:
    """Today's market and its dynamics. `factors` are in `simulation_order`; `correlation` is by driver."""

    def __init__(
        self, market: Market, factors: Sequence[Factor], correlation: Floats, defaults: JointDefaults
    ) -> None:
        self.market, self.defaults = market, defaults
        self.factors: Mapping[str, Factor] = {factor.factor: factor for factor in factors}
        self.factor_of = {name: factor for factor in factors for name in factor.driver_names}
        """By driver, in the order of the state. A factor's first driver has the factor's name."""
        self.component = {name: k for k, name in enumerate(self.factor_of)}
        """Each driver's place in the state."""
        self.components = {f.factor: [self.component[name] for name in f.driver_names] for f in factors}
        """By factor, the places of all its drivers."""
        self.state = GaussianState(
            [each for factor in factors for each in factor.drivers(market)], correlation
        )
        self.multi_factor_rates = {
            name for name, own in self.components.items() if own[1:] and self.rates(name)
        }
        """The currencies whose rates have several drivers."""
        self._tiers: dict[int, Tiers] = {}
        self.routes = exchange_routes(market, factors)
        self._collateralised: dict[str, Model] = {}
        self._origin: Model | None = None
        self.displacement: Mapping[int, float] = {}
        """By component: how far a jump at default can move it. A pricer's mesh must reach so much further."""

    @property
    def without_collateral(self) -> "Model":
        """The one that `under_collateral` started from."""
        return self._origin or self

    def under_collateral(self, currency: str) -> "Model":
        """The same dynamics, with `Market.under_collateral`."""
        if currency not in self._collateralised:
            model = copy(self)
            model.market, model._collateralised = self.market.under_collateral(currency), {}
            model._origin = self.without_collateral
            self._collateralised.setdefault(currency, model)
        return self._collateralised[currency]

    def displaced_by(self, displacement: Mapping[int, float]) -> "Model":
        """The same, for preparing pricers that will be asked about such a `displacement`."""
        model = copy(self)
        model.displacement, model._collateralised, model._origin = displacement, {}, self.without_collateral
        return model

    @cached_property
    def spreads(self) -> Mapping[str, Spread]:
        """By credit name, for those whose spreads move."""
        return moving_spreads(self.factors.values(), self.market, self.defaults)

    def tiers(self, version: int = DRAWS_VERSION) -> Tiers:
        """How the state is drawn."""
        if version not in self._tiers:
            self._tiers[version] = Tiers.of(self.state, version)
        return self._tiers[version]

    def rates(self, currency: str) -> RateModel | None:
        """The currency's short-rate model; None if its rates are deterministic."""
        factor = self.factors.get(currency)
        return factor if isinstance(factor, RateModel) else None

    def one_factor_rate(self, currency: str) -> int | None:
        """The component that is the currency's short rate, for a method that `needs_one_factor_rates`.
        None if its rates are deterministic."""
        if currency in self.multi_factor_rates:
            raise ValueError(f"{currency}'s rates have several drivers, and this valuer follows only one")
        return self.component[currency] if self.rates(currency) else None

    def bond(self, currency: str, time: Time, maturity: Time) -> Claim:
        """One unit of the currency at `maturity`, as seen at `time`."""
        loading = self._conversion(currency)
        if rates := self.rates(currency):
            discounting = dict.fromkeys(rates.account_loading(self), -1.0)
            loading = {**loading, **discounting, **rates.bond_loading(self, time, maturity)}
        return Claim(self.routes[currency].spot * self.market.discount[currency](maturity), loading)

    def cash(self, currency: str, time: Time) -> Claim:
        return self.bond(currency, time, time)

    def deposit(self, currency: str) -> Claim:
        """One unit of the currency, left in its bank account from today."""
        return Claim(self.routes[currency].spot, self._conversion(currency))

    def delivery(self, name: str, maturity: Time) -> Claim:
        """One storable share at `maturity`, as seen at any earlier time, leaving out its jumps."""
        share = self.factors[name]
        assert isinstance(share, Share) and share.storable
        today = self.routes[share.currency].spot * share.spot * share.carry(self.market, maturity)
        own, discount = self.market.own(share.currency), self.market.discount[share.currency]
        if own is not discount:
            today = today * np.exp(discount.log(maturity) - own.log(maturity))
        return Claim(today, combine(self._conversion(share.currency), {self.component[name]: 1.0}))

    def legs(self, underlying: str, time: Time, maturity: Time) -> tuple[Claim, Claim]:
        """A unit of a share, exchange rate or inflation index, and of its currency, at `maturity`."""
        if pair := currency_pair(underlying, self.market):
            return self.bond(pair[0], time, maturity), self.bond(pair[1], time, maturity)
        share = self.factors[underlying]
        assert isinstance(share, Share | JarrowYildirim)
        return share.delivery(self, time, maturity), self.bond(share.currency, time, maturity)

    def quoted_in(self, underlying: str) -> str:
        return (currency_pair(underlying, self.market) or self.factors[underlying].currencies())[-1]

    def currencies(self, names: MarketNames) -> set[str]:
        """Those whose curves discount a trade or carry its underlyings."""
        pairs = (
            currency_pair(name, self.market) or self.factors[name].currencies() for name in names.factors
        )
        return set(names.currencies).union(*pairs)

    def is_tradable(self, underlying: str) -> bool:
        """Whether `legs` applies: the underlying is a share or an exchange rate."""
        return bool(currency_pair(underlying, self.market)) or isinstance(self.factors.get(underlying), Share)

    def is_storable(self, underlying: str) -> bool:
        """Whether a forward on it is only a way of holding it, as for a share but not a commodity."""
        share = self.factors.get(underlying)
        return share.storable if isinstance(share, Share) else self.is_tradable(underlying)

    def jumps(self, underlying: str) -> bool:
        share = self.factors.get(underlying)
        return isinstance(share, Share) and type(share).jumps is not Share.jumps

    def real_world_shift(self, time: Time) -> Loading:
        """The mean of the state under the real-world measure."""
        nearest_first = [name for route in self.routes.values() for name in route.powers]
        rates = [name for name in self.factors if self.rates(name)]
        shift: dict[int, Time] = {}
        for name in dict.fromkeys([*rates, *nearest_first, *self.factors]):
            shift |= self.factors[name].real_world_shift(self, time, shift)
        return shift

    def _conversion(self, currency: str) -> Loading:
        return {self.component[name]: power for name, power in self.routes[currency].powers.items()}


def simulation_order(factors: Iterable[Factor], currency: str) -> list[Factor]:
    """An order that does not depend on the rows', with the job's own rate first."""
    return sorted(factors, key=lambda factor: (factor.rank, factor.factor != currency, factor.factor))


def exchange_routes(market: Market, factors: Iterable[Factor]) -> dict[str, Route]:
    """The route of every currency that the exchange rates connect to the job's, at today's rates."""
    rates = (factor for factor in factors if isinstance(factor, ExchangeRate))
    return routes_to(
        market.currency, {rate.factor: todays_rate(market, rate.factor, rate.spot) for rate in rates}
    )


def currency_flaw(currency: str, market: Market, routes: Mapping[str, Route]) -> str | None:
    """What is missing before amounts in `currency` can be valued."""
    if currency not in market.discount and currency not in market.broken:
        return unknown(currency, market.discount, f"Add a curve named {currency} to the curves table.")
    if currency not in routes:
        return (
            f"nothing converts {currency} to {market.currency}. Add an fx factor {currency}{market.currency}"
        )
    return None


def factor_faults(factors: Sequence[Factor], market: Market) -> Iterable[Fault]:
    routes = exchange_routes(market, simulation_order(factors, market.currency))
    used = {name for route in routes.values() for name in route.powers}
    later_drivers = {name: factor.factor for factor in factors for name in list(factor.driver_names)[1:]}
    for position, factor in enumerate(factors):
        flaws = list(factor.flaws(market))
        if owner := later_drivers.get(factor.factor):
            flaws.append(("factor", f'"{factor.factor}" is the name of a driver of {owner}. Rename it'))
        for currency in factor.currencies():
            if message := currency_flaw(currency, market, routes):
                flaws.append(("factor" if currency in factor.factor else "currency", message))
        if isinstance(factor, ExchangeRate) and factor.factor not in used and not flaws:
            flaws.append(("factor", f"{factor.factor} follows from the other exchange rates. Remove one"))
        yield from (Fault(position, column, message) for column, message in flaws)
