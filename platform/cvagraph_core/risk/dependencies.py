"""Which trades and netting sets feel the difference between two market states.

Where in doubt, a trade is reached: that costs time, while the other mistake would be a silent zero.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cvagraph_core.arrays import Ints
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.inflation_curve import InflationCurve
from cvagraph_core.models.model import Model
from cvagraph_core.risk.shifts import MarketState
from cvagraph_core.smiles.reach import SurfaceReaders
from cvagraph_core.trades.trade import MarketNames, Requirements, Trade
from cvagraph_core.xva.wrong_way.model import wrong_way_model

Key = TypeVar("Key")

ROUNDING = 1e-13
"""Logarithms of curves that differ by less are the same."""
_OLDEST_BASE = 2.1


@dataclass(frozen=True)
class Dependencies:
    """All that a value can depend on."""

    market: frozenset[str]
    """Rate curves and factors."""
    credit: frozenset[str] = frozenset()
    """Credit curves."""


@dataclass(frozen=True)
class MarketMoves:
    """How two market states differ. A curve comes with the model time up to which it is the same in both."""

    market: Mapping[str, float]
    credit: Mapping[str, float]
    pairs: frozenset[frozenset[str]]
    """The factors of two drivers whose correlation differs. Both may be one factor's."""
    counterparties: frozenset[str]
    """Those whose rows differ."""
    models: tuple[Model, Model] | None = None
    """The two, if either has vol surfaces. The trades that those reach are found by reading both."""

    def first_felt(self, dependencies: Dependencies) -> float:
        """The earliest model time at which a dependency differs; infinity if none ever does."""
        times = [self.market[name] for name in dependencies.market & self.market.keys()]
        times += [self.credit[name] for name in self.credit.keys() & dependencies.credit]
        return 0.0 if any(pair <= dependencies.market for pair in self.pairs) else min(times, default=np.inf)


def moves_between(first: MarketState, second: MarketState) -> MarketMoves:
    one, other = first.model, second.model
    market = _parting(one.market.discount, other.market.discount)
    market |= _parting(one.market.projections, other.market.projections)
    market |= _parting(one.market.carry, other.market.carry)
    market |= _parting_inflation(one.market.inflation, other.market.inflation)
    market |= dict.fromkeys(differing(one.factors, other.factors), 0.0)
    credit = _parting(one.market.survival, other.market.survival)
    credit |= dict.fromkeys(differing(one.market.recoveries, other.market.recoveries), 0.0)
    shocks = [{label: group.survival for label, group in m.defaults.shocks.items()} for m in (one, other)]
    for label in _parting(*shocks):
        for model in (one, other):
            if label in model.defaults.shocks:
                credit |= dict.fromkeys(model.defaults.shocks[label].names, 0.0)
    owners = {**one.factor_of, **other.factor_of}
    same = one.component == other.component and np.array_equal(one.state.correlation, other.state.correlation)
    drivers = () if same else differing(_correlations(one), _correlations(other))
    pairs = frozenset(frozenset(owners[name].factor for name in pair) for pair in drivers)
    models = (one, other) if one.market.vol_quotes or other.market.vol_quotes else None
    return MarketMoves(market, credit, pairs, differing(first.counterparties, second.counterparties), models)


def differing(first: Mapping[Key, object], second: Mapping[Key, object]) -> frozenset[Key]:
    """The keys that are in one mapping only, or have different values."""
    changed = (key for key, old in first.items() if (new := second.get(key)) is not old and new != old)
    return frozenset([*changed, *(second.keys() - first.keys())])


def _parting(first: Mapping[str, Curve], second: Mapping[str, Curve]) -> dict[str, float]:
    times = {}
    for name in differing(first, second):
        if name not in first or name not in second:
            times[name] = 0.0
            continue
        knots = np.union1d(first[name].times, second[name].times)
        apart = np.abs(first[name].log(knots) - second[name].log(knots)) > ROUNDING
        if apart.any():
            times[name] = float(np.append(0.0, knots)[apart.argmax()])
    return times


def _parting_inflation(
    first: Mapping[str, InflationCurve], second: Mapping[str, InflationCurve]
) -> dict[str, float]:
    """A trend counts from a past print, which is at most `_OLDEST_BASE` years old."""
    trends = ({name: curve.trend for name, curve in curves.items()} for curves in (first, second))
    times = {name: max(age - _OLDEST_BASE, 0.0) for name, age in _parting(*trends).items()}
    return times | {
        name: 0.0 for name in first.keys() & second.keys() if not first[name].is_like(second[name])
    }


def _correlations(model: Model) -> dict[frozenset[str], float]:
    names, matrix = list(model.component), model.state.correlation
    return {frozenset((names[i], names[j])): matrix[i, j] for i, j in np.argwhere(np.triu(matrix, 1))}


class DependencyIndex:
    """The dependencies of a book's trades and netting sets."""

    def __init__(
        self,
        market_state: MarketState,
        sets: Iterable[NettingSet],
        trades: Sequence[Trade],
        requirements: Sequence[Requirements],
    ) -> None:
        model, mpor, held_in = market_state.model, {}, {}
        self._sets_of: dict[str, list[str]] = defaultdict(list)
        for terms in sets:
            self._sets_of[terms.counterparty].append(terms.netting_set)
            mpor[terms.netting_set] = terms.mpor(model.market) or 0.0
            held_in[terms.netting_set] = terms.margin_currency

        self._readers = SurfaceReaders(trades, model)
        alike, ends = defaultdict(list), []
        for position, (trade, needs) in enumerate(zip(trades, requirements, strict=True)):
            names, others = (
                needs.names,
                tuple(filter(None, (trade.collateral_currency, held_in.get(trade.netting_set)))),
            )
            alike[names._replace(currencies=names.currencies + others) if others else names].append(position)
            # Collateral is at risk for a margin period after the last payment, and that loss is discounted.
            ends.append(max(needs.curve_horizon, needs.last_payment + mpor.get(trade.netting_set, 0.0)))
        self._ends, self._set_of = np.array(ends), [trade.netting_set for trade in trades]
        self._trades: dict[Dependencies, list[int]] = defaultdict(list)
        for names, positions in alike.items():
            self._trades[_dependencies(model, names)] += positions
        self._whole: dict[str, set[Dependencies]] = defaultdict(set)
        for dependencies, positions in self._trades.items():
            for position in positions:
                self._whole[self._set_of[position]].add(dependencies)
        links = {name: wrong_way_model(market_state.counterparties[name]) for name in self._sets_of}
        hazards = {name: list(link.factors) for name, link in links.items()}
        for name in hazards.keys() & model.spreads.keys():  # it weighs a joint default
            hazards[name].append(model.spreads[name].factor.factor)
        self._link = {
            name: _dependencies(model, MarketNames((), factors=tuple(factors)))
            for name, factors in hazards.items()
            if factors
        }
        self._entwined = [name for name, link in links.items() if link.uses_value]
        self._users: dict[str, list[str]] = defaultdict(list)
        for name in self._sets_of:
            own_curve = name in model.market.survival
            self._users[name if own_curve else market_state.counterparties[name].proxy or name].append(name)

    def trades(self, moves: MarketMoves) -> Ints:
        """The positions of those whose values differ."""
        felt = ((moves.first_felt(dependencies), own) for dependencies, own in self._trades.items())
        reached = [np.array(own)[self._ends[own] >= time] for time, own in felt if time < np.inf]
        if moves.models:
            reached.append(self._readers.reached(*moves.models, curves_moved=bool(moves.market)))
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *reached]))

    def sets_of_trades(self, trades: Ints) -> set[str]:
        """The netting sets whose CVA depends on these trades' values."""
        return self._with_siblings({self._set_of[position] for position in trades.tolist()})

    def obligors(self, moves: MarketMoves) -> set[str]:
        """The counterparties whose own credit differs."""
        by_curve = {name for curve in moves.credit for name in self._users.get(curve, ())}
        return by_curve | (moves.counterparties & self._sets_of.keys())

    def exposures(self, moves: MarketMoves) -> set[str]:
        """The netting sets whose values, or whose paths of default, differ through the market."""
        sets = self.sets_of_trades(self.trades(moves))
        for name in self._sets_of if moves.market or moves.pairs else ():
            link = [self._link[name]] if name in self._link else []
            for own in self._sets_of[name]:
                seen = self._sets_of[name] if name in self._entwined else [own]
                parts = [*link, *(part for each in seen for part in self._whole[each])]
                together = frozenset().union(*(part.market for part in parts))
                by_link = any(moves.first_felt(part) < np.inf for part in link)
                if by_link or any(pair <= together for pair in moves.pairs):
                    sets.add(own)
        return sets

    def sets(self, moves: MarketMoves) -> set[str]:
        """The netting sets whose CVA differs, for any reason."""
        return self.exposures(moves) | {own for name in self.obligors(moves) for own in self._sets_of[name]}

    def references(self, netting_set: str) -> frozenset[str]:
        """The credit names that the set's trades are written on."""
        return frozenset().union(*(dependencies.credit for dependencies in self._whole[netting_set]))

    def _with_siblings(self, sets: set[str]) -> set[str]:
        """A hazard that follows the counterparty's value ties all its sets together."""
        families = (self._sets_of[name] for name in self._entwined)
        return sets.union(*(family for family in families if not sets.isdisjoint(family)))


def _dependencies(model: Model, names: MarketNames) -> Dependencies:
    paid = {model.market.currency, *model.currencies(names)}
    conversions = {name for currency in paid for name in model.routes[currency].powers}
    if model.market.conventions.fx_spot == "spot-date":
        paid |= {half for pair in conversions for half in (pair[:3], pair[3:])}
    members = {member.name for pool in names.credit for member in model.defaults.pools.get(pool, ())}
    credit = frozenset(members | (model.market.survival.keys() & names.credit))
    intensities = {model.spreads[name].factor.factor for name in credit if name in model.spreads}
    return Dependencies(
        frozenset(
            {
                *paid,
                *intensities,
                *map(model.market.own_name, paid),
                *conversions,
                *names.factors,
                *names.indices,
                *names.inflation,
            }
        ),
        credit,
    )
