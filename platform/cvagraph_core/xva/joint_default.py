"""CVA at the counterparty's exact default time, when names that its trades protect can fall with it, or a
currency or an equity does.

The claim is the trades' value after the default, plus the protection that falls due with it, less the
collateral called before it (Crépey and Rahal 2013, formulas 15 and 17).
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Time
from cvagraph_core.credit.common_shocks import Copula, latin_draws
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.forced_default import Default, forced_default
from cvagraph_core.exposure.csa import PATH_INDEPENDENT_TERMS, SetValues
from cvagraph_core.exposure.direct import DirectExposure, netted
from cvagraph_core.exposure.initial_margin.calls import PricedTrades
from cvagraph_core.models.default_jump import DefaultJump
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.trades.cash_flow import FeesAlone
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.credit import Discounting, PoolTrades, arrivals, credit_book
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.method import METHODS, Valuer, choose_methods
from cvagraph_core.valuation.mixed import prepare_mixed, reference_pricer
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.reduction import Portfolio
from cvagraph_core.xva.rule import onto_grid


def falls_with(counterparty: str, trades: Iterable[Trade], model: Model) -> bool:
    """Whether the counterparty's default can be, or come with, that of a name under one of the trades.

    If not, its shocks say nothing about their value, and CVA_W is CVA_I.
    """
    groups = (group.names for group in model.defaults.shocks.values() if counterparty in group.names)
    together = frozenset([counterparty]).union(*groups)
    return any(
        not together.isdisjoint(trade.live_names(model.market, model.defaults))
        for trade in trades
        if isinstance(trade, CreditTrade) and trade.is_running(model.market)
    )


def is_closed_out(counterparty: Counterparty, model: Model) -> bool:
    """Whether its default can be forced: it has no wrong-way model, or one that is its own moving spread."""
    spread = model.spreads.get(counterparty.counterparty)
    return not counterparty.wrong_way or bool(
        spread and spread.factor.factor == counterparty.intensity_factor
    )


@dataclass(frozen=True)
class DefaultSums:
    """Sums over paths, which add over blocks."""

    loss: Floats
    """(set, batch) deflated, and after recovery."""
    exposure: Floats
    """(set, date): each default's exposure times its probability, shared between the two nearest dates."""
    mass: Floats
    """(date) the probabilities alone."""

    def __add__(self, other: "DefaultSums") -> "DefaultSums":
        return DefaultSums(self.loss + other.loss, self.exposure + other.exposure, self.mass + other.mass)

    def exposure_at_default(self, grid: Floats, horizon: float) -> Floats:
        """(set, date). A date that no default came near takes its neighbours' exposure."""
        seen = self.mass > 0
        if not seen.any():
            return self.exposure
        means = self.exposure[:, seen] / self.mass[seen]
        return np.array([np.interp(grid, grid[seen], mean) for mean in means]) * (grid <= horizon)


@dataclass(frozen=True, eq=False)
class Closeout:
    """Some netting sets of one counterparty, ready to be closed out at any time up to `horizon`."""

    credit: CreditTerms
    horizon: float
    sets: Sequence[DirectExposure]
    """Each with the pricers of its trades that are not credit trades."""
    histories: Mapping[int, Valuer | None]
    """For a set whose collateral depends on the path: the fast valuer of those trades, if it has any."""
    copula: Copula
    """Of the counterparty and of every name under the credit trades."""
    pools: Sequence[PoolTrades]
    credit_sets: Sequence[int]
    """The netting set of each credit trade."""
    jump: DefaultJump | None
    credit_trades: Sequence[CreditTrade]

    @classmethod
    def prepare(
        cls,
        portfolio: Portfolio,
        horizon: float,
        trades: Sequence[Trade],
        context: Context,
        plain: bool = False,
    ) -> Self:
        model, place = context.model, {csa.name: k for k, csa in enumerate(portfolio.csas)}
        credit_trades = [trade for trade in trades if isinstance(trade, CreditTrade)]
        sets, histories = [], {}
        for k, csa in enumerate(portfolio.csas):
            rest = [t for t in trades if t.netting_set == csa.name and not isinstance(t, CreditTrade)]
            rest += [
                FeesAlone.of(t) for t in credit_trades if t.netting_set == csa.name and t.has_fees_or_breaks
            ]
            methods = (METHODS[name or ""]() for name in choose_methods(rest, model))
            pricers = [
                (t, reference_pricer(method, t, context)) for method, t in zip(methods, rest, strict=True)
            ]
            sets.append(DirectExposure(csa, pricers))
            if csa.unsupported(PATH_INDEPENDENT_TERMS):
                rows, margined = np.zeros(len(rest), dtype=int), replace(context, mpor=csa.mpor)
                histories[k] = prepare_mixed(rest, rows, margined, plain) if rest else None
        pools = credit_book(credit_trades, context)
        names = {portfolio.name}.union(*(pool.copula.names for pool in pools))
        credit_sets = [place[trade.netting_set] for trade in credit_trades]
        credit, marginals = portfolio.credit, model.defaults.marginals
        defaults = replace(model.defaults, marginals={portfolio.name: credit.survival, **marginals})
        copula, jump = defaults.among(sorted(names)), DefaultJump.of(credit.counterparty, model)
        return cls(credit, horizon, sets, histories, copula, pools, credit_sets, jump, credit_trades)

    def sums(self, scenarios: Scenarios) -> DefaultSums:
        name, grid = self.credit.counterparty.counterparty, scenarios.grid
        stratified = latin_draws(scenarios.seed, scenarios.sampler, scenarios.paths)(f"forced {name}")
        default = forced_default(
            self.copula, name, self.horizon, arrivals(self.copula, scenarios), stratified
        )
        if spread := scenarios.model.spreads.get(name):
            hazard = self.copula.hazard[self.copula.names.index(name), self.copula.knot(default.time)]
            excess_share = spread.excess_intensity(scenarios, default.time) / np.maximum(hazard, 1e-12)
            default = default.moved(spread.excess_at(scenarios, default.time), excess_share)
        exposure = self.exposure(scenarios, default)
        loss = self.credit.loss_given_default * exposure * scenarios.deflator(default.time)
        return DefaultSums(
            batch_totals(loss, scenarios.sampler, int(scenarios.paths[0])),
            np.array([onto_grid(row, default.time, grid) for row in exposure]),
            onto_grid(default.weights.sum(axis=0), default.time, grid),
        )

    def exposure(self, scenarios: Scenarios, default: Default) -> Floats:
        """(set, path), undiscounted: the exposure under each cause, summed with its weight."""
        time, before, timing = default.time, default.alive_before(default.time), self.sets[0].csa.timing
        alive, fallen = (self.jump.on(scenarios, each) if self.jump else scenarios for each in (np.inf, time))
        at = Discounting(fallen, time, timing.cutoff(time))
        market_part = np.array([each.values(fallen, time, at.cutoff) for each in self.sets])
        calls, balances = self._values_at_call(alive, default), self._last_balances(alive, default)
        margins = [
            each.margins(alive, time, self._credit_pricers(k, default))
            | each.csa.margin_moves(fallen, time, alive)
            for k, each in enumerate(self.sets)
        ]
        exposure = np.zeros((len(self.sets), len(time)))
        for cause, weight in enumerate(default.weights):
            values = market_part + self._credit_values(at, default.alive_after(cause), before)
            for k, (value, gross) in enumerate(values):
                own = SetValues(value, calls.get(k), gross, **margins[k])
                closed_out = self.sets[k].csa.at(time, own, balances.get(k))
                exposure[k] += weight * closed_out.positive
        return exposure

    def _values_at_call(self, scenarios: Scenarios, default: Default) -> dict[int, Floats]:
        """By margined set, at the last margin call. With no margin period that is just before the jump."""
        values: dict[int, Floats] = {}
        for mpor, places in self._by_mpor(range(len(self.sets))).items():
            call = self.sets[0].csa.timing.margin_call(default.time, mpor)
            credit = self._credit_values(Discounting(scenarios, *call), default.alive_before(call[0]))
            values |= {k: self.sets[k].values(scenarios, *call)[0] + credit[k, 0] for k in places}
        return values

    def _credit_pricers(self, place: int, default: Default) -> PricedTrades:
        """One set's credit trades, valued on the names that are alive on the way to the default."""

        def price(pool: PoolTrades, number: int, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
            rows = [self.copula.names.index(name) for name in pool.copula.names]
            return pool.values(Discounting(scenarios, time, cutoff), default.alive_before(time)[rows])[number]

        return [
            (self.credit_trades[trade], partial(price, pool, number))
            for pool in self.pools
            for number, trade in enumerate(pool.trades)
            if self.credit_sets[trade] == place
        ]

    def _last_balances(self, scenarios: Scenarios, default: Default) -> dict[int, Floats]:
        """By set that needs it: the margin that the calls of the grid's dates had left before the default."""
        grid, balances = scenarios.grid, {}
        for mpor, places in self._by_mpor(self.histories).items():
            calls = Context(scenarios.model, grid, scenarios.seed, self.sets[0].csa.timing, mpor).on_calls
            values = np.zeros((len(places), len(grid), len(scenarios.paths)))
            for date in np.flatnonzero(grid < self.horizon):
                at = Discounting(scenarios, float(calls.times[date]), float(calls.cutoffs[date]))
                values[:, date] = self._credit_values(at, default.alive_before(at.time))[places, 0]
            for k, credit_part in zip(places, values, strict=True):
                market_part = valuer.values(scenarios, calls)[0] if (valuer := self.histories[k]) else 0.0
                balances[k] = self.sets[k].csa.last_balance(default.time, grid, credit_part + market_part)
        return balances

    def _by_mpor(self, places: Iterable[int]) -> dict[float, list[int]]:
        alike = defaultdict(list)
        for k in places:
            if (mpor := self.sets[k].csa.mpor) is not None:
                alike[mpor].append(k)
        return alike

    def _credit_values(self, at: Discounting, alive: Bools, before: Bools | None = None) -> Floats:
        """(set, 2, path), as `netted`. With what is owed for a jump from the state `before`, if given."""
        values: list[list[Floats]] = [[] for _ in self.sets]
        for pool in self.pools:
            rows = [self.copula.names.index(name) for name in pool.copula.names]
            owed = 0.0 if before is None else pool.due(at, before[rows], alive[rows])
            for trade, value in zip(pool.trades, pool.values(at, alive[rows]) + owed, strict=True):
                values[self.credit_sets[trade]].append(value)
        return np.array([netted(own, len(at.scenarios.paths)) for own in values])
