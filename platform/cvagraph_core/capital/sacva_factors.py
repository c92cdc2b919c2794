"""Each of SA-CVA's risk factors, as a move of today's market (MAR50.47-77)."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from cvagraph_core.capital import sacva_parameters as parameters
from cvagraph_core.capital.classification import Classifier
from cvagraph_core.capital.sacva_parameters import CREDIT_TENORS, RATE_TENORS, RiskClass, RiskFactor
from cvagraph_core.market.curve import Curve
from cvagraph_core.models.lognormal import Share
from cvagraph_core.models.model import Model
from cvagraph_core.risk.shifts import Inputs, MarketState, Shift
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.trade import Trade

BASIS_POINT, PERCENT = 1e-4, 1e-2
_KNOTS = np.concatenate([np.arange(0.125, 2, 0.125), np.arange(2, 10, 0.25), np.arange(10, 32.0)])
"""Between them, a triangular shift of zero rates is taken as a constant one of forward rates."""


class FactorMove(NamedTuple):
    factor: RiskFactor
    size: float
    """What the change in value is divided by."""
    moved: Callable[[float], MarketState]
    """Up for +1, and down for −1."""


def reference_buckets(trades: Iterable[Trade], model: Model, classifier: Classifier) -> dict[str, list[str]]:
    """The names under the credit trades, by bucket. A pool is looked through."""
    market, found = model.market, defaultdict(list)
    running = (trade for trade in trades if isinstance(trade, CreditTrade) and trade.is_running(market))
    for name in sorted({name for trade in running for name in trade.live_names(market, model.defaults)}):
        sector = None if classifier.row(name).is_index else classifier.sector(name)
        found[str(parameters.reference_bucket(sector, classifier.is_investment_grade(name)))].append(name)
    return found


@dataclass(frozen=True)
class RegulatoryMarket:
    """Today's market, with more pillars on the same rate curves, so that a shift can take any shape."""

    inputs: Inputs
    classifier: Classifier

    @classmethod
    def of(cls, inputs: Inputs, classifier: Classifier) -> Self:
        market = inputs.market_state.model.market
        state = _with_rate_shift(inputs.market_state, set(market.discount), Curve(_KNOTS, 0 * _KNOTS))
        return cls(replace(inputs, market_state=state), classifier)

    @property
    def model(self) -> Model:
        return self.inputs.market_state.model

    def market_factors(self) -> Iterator[FactorMove]:
        model = self.model
        for currency in sorted(model.routes):
            yield from self._of_rates(currency)
            yield from self._of_exchange_rate(currency) if currency != model.market.currency else ()
        buckets: dict[tuple[RiskClass, int], list[str]] = defaultdict(list)
        for name in (name for name, factor in model.factors.items() if isinstance(factor, Share)):
            if model.is_storable(name):
                buckets["EQ", self.classifier.equity_bucket(name)].append(name)
            else:
                buckets["CO", self.classifier.commodity_bucket(name)].append(name)
        for (risk_class, bucket), names in sorted(buckets.items()):
            spots = partial(self._with_spots, dict.fromkeys(names, 1))
            yield FactorMove(RiskFactor(risk_class, "delta", str(bucket)), PERCENT, spots)
            yield self._vega(RiskFactor(risk_class, "vega", str(bucket)), names)

    def reference_factors(self, trades: Iterable[Trade]) -> Iterator[FactorMove]:
        """A `cir` factor's vega goes to the bucket that holds most of its names."""
        model, buckets = self.model, reference_buckets(trades, self.model, self.classifier)
        homes: dict[str, Counter[str]] = defaultdict(Counter)
        for bucket, names in buckets.items():
            curves = {name: (model.market.survival[name], model.market.recovery(name)) for name in names}
            spreads = partial(self._with_spreads, curves, {"parallel": 1.0}, "parallel")
            yield FactorMove(RiskFactor("RCS", "delta", bucket), BASIS_POINT, spreads)
            for name in model.spreads.keys() & names:
                homes[model.spreads[name].factor.factor][bucket] += 1
        for bucket in buckets:
            if factors := [name for name, counts in homes.items() if counts.most_common(1)[0][0] == bucket]:
                yield self._vega(RiskFactor("RCS", "vega", bucket), factors)

    def counterparty_factors(self, name: str) -> Iterator[FactorMove]:
        """Of a counterparty, or of a name under a hedge. One on a proxy curve moves apart from it."""
        market, party, row = (
            self.model.market,
            self.inputs.market_state.counterparties.get(name),
            self.classifier.row(name),
        )
        curve = party.survival(market) if party else market.survival[name]
        assert curve
        curves = {
            name: (
                curve,
                market.recovery(name if name in market.survival or not party else party.proxy or name),
            )
        }
        bucket = parameters.QUALIFIED_INDICES if row.is_index else self.classifier.sector(name)
        for tenor in CREDIT_TENORS:
            factor = RiskFactor(
                "CCS",
                "delta",
                bucket,
                tenor,
                name,
                row.basel_group or "",
                self.classifier.is_investment_grade(name),
            )
            yield FactorMove(factor, BASIS_POINT, partial(self._with_spreads, curves, CREDIT_TENORS, tenor))

    def _of_rates(self, currency: str) -> Iterator[FactorMove]:
        market = self.model.market
        tenors = RATE_TENORS if parameters.has_tenors(currency, market.currency) else {"parallel": 1.0}
        for tenor in tenors:
            rates = partial(self._with_rates, currency, tenors, tenor)
            yield FactorMove(RiskFactor("IR", "delta", currency, tenor), BASIS_POINT, rates)
        yield self._vega(RiskFactor("IR", "vega", currency, "rate"), [currency])
        if indices := [name for name, curve in market.inflation.items() if curve.index.currency == currency]:
            inflation = partial(self._with_inflation, indices)
            yield FactorMove(RiskFactor("IR", "delta", currency, "inflation"), BASIS_POINT, inflation)
            yield self._vega(RiskFactor("IR", "vega", currency, "inflation"), indices)

    def _of_exchange_rate(self, currency: str) -> Iterator[FactorMove]:
        """The currency moves against all others. Its vol is that of the pair that converts it."""
        pairs = {pair for route in self.model.routes.values() for pair in route.powers}
        powers = {
            pair: 1 if pair[:3] == currency else -1
            for pair in sorted(pairs)
            if currency in (pair[:3], pair[3:])
        }
        yield FactorMove(RiskFactor("FX", "delta", currency), PERCENT, partial(self._with_spots, powers))
        yield self._vega(RiskFactor("FX", "vega", currency), list(self.model.routes[currency].powers)[-1:])

    def _vega(self, factor: RiskFactor, names: Sequence[str]) -> FactorMove:
        """The vols that make the paths, and those of the surfaces that price options."""
        factors, inverses = (
            self.model.factors,
            [name[3:] + name[:3] for name in names if factor.risk_class == "FX"],
        )
        drivers = [
            ("vol", driver) for name in names if name in factors for driver in factors[name].driver_names
        ]

        def moved(side: float) -> MarketState:
            named = [*drivers, *(("implied_vol", name) for name in (*names, *inverses))]
            shifts = (
                Shift.model_validate({"risk": risk, "name": name, "relative": side * PERCENT})
                for risk, name in named
            )
            return self.inputs.shifted(
                [each for each in shifts if each.risk == "vol" or not self.inputs.flaw(each)]
            )

        return FactorMove(factor, PERCENT, moved)

    def _with_spots(self, powers: Mapping[str, int], side: float) -> MarketState:
        return self.inputs.shifted(
            Shift(risk="spot", name=name, relative=(1 + side * PERCENT) ** power - 1)
            for name, power in powers.items()
        )

    def _with_rates(self, currency: str, tenors: Mapping[str, float], tenor: str, side: float) -> MarketState:
        return _with_rate_shift(
            self.inputs.market_state, {currency}, _triangle(tenors, tenor, side * BASIS_POINT)
        )

    def _with_inflation(self, indices: Sequence[str], side: float) -> MarketState:
        curves = dict(self.model.market.inflation)
        for name in indices:
            trend = curves[name].trend
            curves[name] = replace(
                curves[name], trend=Curve(trend.times, trend.logs + side * BASIS_POINT * trend.times)
            )
        return _with_curves(self.inputs.market_state, inflation=curves)

    def _with_spreads(
        self, curves: Mapping[str, tuple[Curve, float]], tenors: Mapping[str, float], tenor: str, side: float
    ) -> MarketState:
        """`curves` come with their recoveries. A spread is taken as the mean hazard times the loss."""
        moved = {
            name: curve * _triangle(tenors, tenor, side * BASIS_POINT / (1 - recovery))
            for name, (curve, recovery) in curves.items()
        }
        return _with_curves(self.inputs.market_state, survival={**self.model.market.survival, **moved})


def _triangle(tenors: Mapping[str, float], tenor: str, size: float) -> Curve:
    """A shift of zero rates that fades towards the neighbouring tenors. Those of all tenors add up to
    `size`."""
    shape = np.interp(_KNOTS, list(tenors.values()), [float(each == tenor) for each in tenors])
    return Curve(_KNOTS, -size * shape * _KNOTS)


def _with_rate_shift(state: MarketState, currencies: set[str], shift: Curve) -> MarketState:
    market = state.model.market
    discount = {
        name: curve * shift if name in currencies else curve for name, curve in market.discount.items()
    }
    projections = {
        name: curve * shift if market.indices[name].currency in currencies else curve
        for name, curve in market.projections.items()
    }
    return _with_curves(state, discount=discount, projections=projections)


def _with_curves(state: MarketState, **curves: Any) -> MarketState:
    model, market = state.model, replace(state.model.market, **curves)
    defaults = replace(model.defaults, marginals=market.survival)
    return replace(
        state, model=Model(market, list(model.factors.values()), model.state.correlation, defaults)
    )
