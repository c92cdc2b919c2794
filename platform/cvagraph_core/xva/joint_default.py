"""CVA at the counterparty's exact default time, when names that its trades protect can fall with it.

The claim is the trades' value after the default, plus the protection that falls due with it, less the
collateral called before it (Crépey and Rahal 2013, formulas 15 and 17).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Time
from cvagraph_core.credit.common_shocks import Copula, latin_draws
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.credit.forced_default import Default, forced_default
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.exposure.uncovered import uncovered
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.credit import Discounting, PoolTrades, credit_book, default_draws
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.method import METHODS, ReferencePricer, choose_methods


def falls_with(counterparty: str, trades: Iterable[Trade], model: Model) -> bool:
    """Whether the counterparty's default can be, or come with, that of a name under one of the trades.

    If not, its shocks say nothing about their value, and CVA_W is CVA_I.
    """
    groups = (group.names for group in model.defaults.shocks.values() if counterparty in group.names)
    together = frozenset([counterparty]).union(*groups)
    return any(
        member.name in together and not member.defaulted
        for trade in trades
        if isinstance(trade, CreditTrade) and trade.is_running(model.market)
        for member in trade.members(model.market, model.defaults)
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

    counterparty: Counterparty
    horizon: float
    sets: Sequence[NettingSet]
    timing: Timing
    copula: Copula
    """Of the counterparty and of every name under the credit trades."""
    credit: Sequence[PoolTrades]
    credit_sets: Sequence[int]
    """The netting set of each credit trade."""
    others: Sequence[tuple[int, ReferencePricer]]
    """Every other trade, with its netting set."""

    def sums(self, scenarios: Scenarios) -> DefaultSums:
        name, grid = self.counterparty.counterparty, scenarios.grid
        stratified = latin_draws(scenarios.seed, scenarios.sampler, scenarios.paths)(f"forced {name}")
        arrivals = self.copula.arrivals(default_draws(scenarios))
        default = forced_default(self.copula, name, self.horizon, arrivals, stratified)
        exposure = self.exposure(scenarios, default)
        loss = (1 - self.counterparty.recovery) * exposure * scenarios.deflator(default.time)
        return DefaultSums(
            batch_totals(loss, scenarios.sampler, int(scenarios.paths[0])),
            np.array([_onto_grid(row, default.time, grid) for row in exposure]),
            _onto_grid(default.weights.sum(axis=0), default.time, grid),
        )

    def exposure(self, scenarios: Scenarios, default: Default) -> Floats:
        """(set, path) in undiscounted money: the exposure under each cause, summed with its weight."""
        time, before = default.time, default.alive_before(default.time)
        at = Discounting(scenarios, time, self.timing.cutoff(time))
        market_part = self._market_values(scenarios, time, at.cutoff)
        mpors = [terms.mpor(scenarios.model.market) for terms in self.sets]
        calls = {
            mpor: self._value_at_call(scenarios, default, mpor) for mpor in set(mpors) if mpor is not None
        }
        exposure = np.zeros((len(self.sets), len(time)))
        for cause, weight in enumerate(default.weights):
            values = market_part + self._credit_values(at, default.alive_after(cause), before)
            for k, (terms, mpor) in enumerate(zip(self.sets, mpors, strict=True)):
                net, gross = values[:, k]
                if mpor is not None:
                    claim = uncovered(_conservative(terms), mpor, time, net, calls[mpor][k])
                else:
                    claim = np.maximum(net, 0) if terms.netting else gross
                exposure[k] += weight * claim
        return exposure

    def _value_at_call(self, scenarios: Scenarios, default: Default, mpor: float) -> Floats:
        """(set, path) values at the last margin call. With no margin period it is just before the jump."""
        time, cutoff = self.timing.margin_call(default.time, mpor)
        credit = self._credit_values(Discounting(scenarios, time, cutoff), default.alive_before(time))
        return (self._market_values(scenarios, time, cutoff) + credit)[0]

    def _market_values(self, scenarios: Scenarios, time: Time, cutoff: Time) -> Floats:
        return self._netted(scenarios, ((k, pricer(scenarios, time, cutoff)) for k, pricer in self.others))

    def _credit_values(self, at: Discounting, alive: Bools, before: Bools | None = None) -> Floats:
        """With what is owed for a jump from the state `before`, if one is given."""
        values: list[tuple[int, Floats]] = []
        for held in self.credit:
            rows = [self.copula.names.index(name) for name in held.copula.names]
            owed = 0.0 if before is None else held.due(at, before[rows], alive[rows])
            sets = (self.credit_sets[trade] for trade in held.trades)
            values += zip(sets, held.values(at, alive[rows]) + owed, strict=True)
        return self._netted(at.scenarios, values)

    def _netted(self, scenarios: Scenarios, values: Iterable[tuple[int, Floats]]) -> Floats:
        """(2, set, path): the sum of each set's trade values, and the sum of their positive parts."""
        sums = np.zeros((2, len(self.sets), len(scenarios.paths)))
        for k, value in values:
            sums[:, k] += value, np.maximum(value, 0)
        return sums


def closeout(
    counterparty: Counterparty,
    horizon: float,
    sets: Sequence[NettingSet],
    trades: Sequence[Trade],
    context: Context,
) -> Closeout:
    model, place = context.model, {terms.netting_set: k for k, terms in enumerate(sets)}
    credit_trades = [trade for trade in trades if isinstance(trade, CreditTrade)]
    rest = [trade for trade in trades if not isinstance(trade, CreditTrade)]
    credit = credit_book(credit_trades, context)
    names = {counterparty.counterparty}.union(*(held.copula.names for held in credit))
    others = [
        (place[trade.netting_set], METHODS[method or ""]().reference_pricer(trade, context))
        for trade, method in zip(rest, choose_methods(rest, model), strict=True)
    ]
    copula, credit_sets = model.defaults.among(sorted(names)), [place[t.netting_set] for t in credit_trades]
    return Closeout(counterparty, horizon, sets, context.timing, copula, credit, credit_sets, others)


def _conservative(terms: NettingSet) -> NettingSet:
    """A minimum transfer would need every earlier call. It is taken as that much more threshold."""
    return terms.model_copy(update={"threshold": terms.threshold + terms.minimum_transfer})


def _onto_grid(amount: Floats, time: Floats, grid: Floats) -> Floats:
    position = np.interp(time, grid, np.arange(len(grid)))
    left = np.minimum(position.astype(int), len(grid) - 2)
    onward = amount * (position - left)
    return np.bincount(np.append(left, left + 1), np.append(amount - onward, onward), len(grid)).astype(float)
