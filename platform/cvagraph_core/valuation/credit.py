"""CDS, index and tranche trades, valued from who has defaulted on each path."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import ClassVar

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, Time
from cvagraph_core.credit.common_shocks import Copula, Draws, independent_draws, latin_draws
from cvagraph_core.credit.joint_defaults import PoolMember
from cvagraph_core.credit.legs import Bonds, TranchePricer
from cvagraph_core.credit.payoff_tables import Regressed, full_table, inspections, regress_pool
from cvagraph_core.credit.pool import Pool, pool_of
from cvagraph_core.credit.regression import Regressor
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.models.spreads import Spread
from cvagraph_core.problems import Fault
from cvagraph_core.sampling import draws
from cvagraph_core.sampling.sampler import Interleaved
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Dates
from cvagraph_core.valuation.method import METHODS, Method, ReferencePricer, Valuer
from cvagraph_core.valuation.trade_values import TradeValues, ValueByValue

TRAINING_PATHS = 1 << 16
_TRANCHE_ON_MOVING_SPREADS = (
    "the spreads of {} move, and a tranche can be priced only on today's. "
    'To accept that, say under [market] in job.toml: assume = ["fixed-spreads"].'
)


@METHODS.register("credit")
class CreditRecursion(Method[CreditTrade]):
    cost: ClassVar[float] = 200.0

    def accepts(self, trade: Trade, model: Model) -> bool:
        return isinstance(trade, CreditTrade)

    def faults(self, trades: Sequence[CreditTrade], model: Model) -> Iterable[Fault]:
        market, defaults = model.market, model.defaults

        @cache
        def pool(members: tuple[PoolMember, ...]) -> Pool:
            return pool_of(defaults, members)

        for position, trade in enumerate(trades):
            if not trade.is_running(market):
                continue
            if flaw := trade.reference_flaw(market, defaults):
                yield Fault(position, "underlying", flaw)
                continue
            members = trade.members(market, defaults)
            if is_on_moving_spreads(trade, model) and not (
                trade.points == (0, 1) or "fixed-spreads" in market.conventions.assume
            ):
                yield Fault(position, "underlying", _TRANCHE_ON_MOVING_SPREADS.format(trade.underlying))
            if all(member.defaulted or member.name in market.survival for member in members):
                for reason in pool(members).unsupported_reasons(trade.tranche(market).layers):
                    yield Fault(position, "underlying", f"{trade.underlying} cannot be priced: {reason}")

    def reference_pricer(self, trade: CreditTrade, context: Context) -> ReferencePricer:
        return OneTrade(credit_book([trade], context))

    def prepare(self, trades: Sequence[CreditTrade], rows: Ints, context: Context) -> Valuer:
        book = credit_book(trades, context)
        npv = np.zeros(len(trades))
        for held in book:
            npv[held.trades] = held.npv(context)
        return CreditValuer(book, rows, npv)


def is_on_moving_spreads(trade: CreditTrade, model: Model) -> bool:
    """Whether any of its names' do."""
    if not model.spreads or trade.reference_flaw(model.market, model.defaults):
        return False
    return not model.spreads.keys().isdisjoint(trade.live_names(model.market, model.defaults))


def default_draws(scenarios: Scenarios) -> Draws:
    """Samplers that stratify the market stratify the defaults too."""
    if isinstance(scenarios.sampler, Interleaved):
        return latin_draws(scenarios.seed, scenarios.sampler, scenarios.paths)
    return independent_draws(scenarios.seed, scenarios.paths)


def arrivals(copula: Copula, scenarios: Scenarios) -> Floats:
    """(cause, path)."""
    found = copula.arrivals(draw := default_draws(scenarios))

    def moved(cause: int, spread: Spread) -> Floats:
        return copula.moved_arrival(cause, draw, scenarios.grid, spread.excess(scenarios))

    for cause, name in enumerate(copula.names):
        if spread := scenarios.model.spreads.get(name):
            found[cause] = scenarios.remembered((arrivals, name), partial(moved, cause, spread))
    return found


def default_times(copula: Copula, scenarios: Scenarios) -> Floats:
    """(name, path)."""
    return copula.default_times(arrivals(copula, scenarios.past))


class Discounting:
    """The bonds, exchange rates and spreads of a block at one time, shared by the trades that are valued
    then."""

    def __init__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> None:
        self.scenarios, self.time, self.cutoff = scenarios, time, cutoff
        self._bonds: dict[tuple[str, float], Floats] = {}
        self._exchange_rates: dict[str, Time] = {scenarios.model.market.currency: 1.0}
        self._intensities: dict[str, Floats] = {}

    def moved(self, name: str, horizons: Floats) -> Time:
        """As `Moved`."""
        if (spread := self.scenarios.model.spreads.get(name)) is None:
            return 1.0
        if (factor := spread.factor.factor) not in self._intensities:
            self._intensities[factor] = spread.factor.bridged(self.scenarios, self.time)
        constant, loading = spread.exponent(self.time, horizons)
        return np.exp(constant - loading * self._intensities[factor])

    def exchange_rate(self, currency: str) -> Time:
        if currency not in self._exchange_rates:
            self._exchange_rates[currency] = self.scenarios.exchange_rate(currency, self.time)
        return self._exchange_rates[currency]

    def bonds(self, currency: str, maturities: Floats) -> Floats:
        model = self.scenarios.model
        if model.rates(currency) is None:
            curve = model.market.discount[currency]
            return curve(maturities) / curve(np.asarray(self.time))
        if np.ndim(self.time):
            return self.scenarios.bond(currency, self.time, maturities)
        wanted = [(currency, maturity) for maturity in maturities[:, 0].tolist()]
        if new := [key for key in wanted if key not in self._bonds]:
            prices = self.scenarios.bond(currency, self.time, np.array([[maturity] for _, maturity in new]))
            self._bonds.update(zip(new, prices, strict=True))
        return np.array([self._bonds[key] for key in wanted])


@dataclass(frozen=True, eq=False)
class PoolTrades:
    """The trades on one pool in one currency. Values are (trade, path), in the job's currency."""

    pricer: TranchePricer
    currency: str
    trades: Ints
    """Their positions in the book."""
    tranches: Ints
    """The pricer's tranche for each."""
    amounts: Floats
    """(leg, trade) how much of each leg we hold."""
    follows_spreads: bool = False

    @property
    def copula(self) -> Copula:
        return self.pricer.pool.copula

    def values(self, at: Discounting, alive: Bools) -> Floats:
        bonds, moved = partial(at.bonds, self.currency), at.moved if self.follows_spreads else None
        legs = self.pricer.legs(at.time, at.cutoff, alive, bonds, moved)
        return self._held(legs) * at.exchange_rate(self.currency)

    def due(self, at: Discounting, before: Bools, after: Bools) -> Floats:
        """The protection and accrued premium owed at once if the state jumps."""
        legs = self.pricer.due(np.asarray(at.time), before, after)
        return self._held(legs) * at.exchange_rate(self.currency)

    def rare_paths(self, scenarios: Scenarios) -> Ints:
        """(trade,) how many paths are, on some grid date, in a state that the regression did not fit."""
        times = default_times(self.copula, scenarios)
        rare = [self.pricer.in_rare_state(time, times > time) for time in scenarios.grid.tolist()]
        return np.any(rare, axis=0).sum(axis=1)[self.tranches]

    def npv(self, context: Context) -> Floats:
        """(trade,), always by recursion."""
        alive = np.ones((len(self.copula.names), 1), dtype=bool)
        bonds: Bonds = context.model.market.discount[self.currency]
        legs = replace(self.pricer, regressed=None).legs(0.0, context.timing.cutoff(0.0), alive, bonds)
        return self._held(legs)[:, 0] * context.model.routes[self.currency].spot

    def _held(self, legs: Floats) -> Floats:
        return np.einsum("lt,ltp->tp", self.amounts, legs[:, self.tranches])


def credit_book(trades: Sequence[CreditTrade], context: Context) -> tuple[PoolTrades, ...]:
    """The trades that are still running, grouped so that each pool's loss law is worked out once."""
    market, defaults = context.model.market, context.model.defaults
    alike: dict[tuple[tuple[PoolMember, ...], str, Regressor | None, bool], list[int]] = defaultdict(list)
    for position, trade in enumerate(trades):
        if trade.is_running(market):
            follows = trade.points == (0, 1) and is_on_moving_spreads(trade, context.model)
            regressor = None if follows else trade.regressor()
            alike[trade.members(market, defaults), trade.currency, regressor, follows].append(position)
    book = []
    for (members, currency, regressor, follows), positions in alike.items():
        own = [trades[position] for position in positions]
        tranches = [trade.tranche(market) for trade in own]
        pricer = TranchePricer(pool_of(defaults, members), tuple(dict.fromkeys(tranches)))
        if regressor:
            pricer = replace(pricer, regressed=_trained(pricer, regressor, context.seed))
        rows = np.array([pricer.tranches.index(tranche) for tranche in tranches])
        amounts = np.array([(trade.units, -trade.units * trade.fixed_rate) for trade in own]).T
        book.append(PoolTrades(pricer, currency, np.array(positions), rows, amounts, follows))
    return tuple(book)


def _trained(pricer: TranchePricer, regressor: Regressor, seed: int) -> Regressed:
    """On paths of its own. Entry times alone would say nothing of today's state after today, so each path
    is also inspected once a year, on a random day."""
    pool, draw = pricer.pool, independent_draws(draws.stream(seed, "training"), np.arange(TRAINING_PATHS))
    times, last = pool.copula.default_times(pool.copula.arrivals(draw)), pricer.horizons[-1]
    visits = full_table(pool, times, last)
    for year in range(int(np.ceil(last))):
        visits += inspections(pool, times, year + draw(f"inspection {year}"))
    return regress_pool(pool, pricer.layers, pricer.horizons, times, visits, regressor)


@dataclass(frozen=True)
class OneTrade:
    """The reference pricer: a book of one trade, or of none if it has matured."""

    book: tuple[PoolTrades, ...]

    def __call__(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        value = np.zeros(len(scenarios.paths))
        for held in self.book:
            alive = default_times(held.copula, scenarios) > time
            value += held.values(Discounting(scenarios, time, cutoff), alive)[0]
        return value


@dataclass(frozen=True)
class CreditValuer(ValueByValue):
    book: tuple[PoolTrades, ...]
    rows: Ints
    npv: Floats

    def trade_values(self, scenarios: Scenarios, dates: Dates) -> Iterator[TradeValues]:
        defaults = [default_times(held.copula, scenarios) for held in self.book]
        for date, (time, cutoff) in enumerate(zip(dates.times.tolist(), dates.cutoffs.tolist(), strict=True)):
            at = Discounting(scenarios, time, cutoff)
            for held, times in zip(self.book, defaults, strict=True):
                if held.pricer.horizons[-1] > cutoff:
                    values = np.ascontiguousarray(held.values(at, times > time))
                    yield TradeValues(held.trades, np.full(len(values), date), values)
