"""Many options in one loop. Each exchanges two lognormal claims, so Black's formula is exact."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol, Self

import numpy as np

from cvagraph_core.arrays import Bools, Floats, Ints, sum_by
from cvagraph_core.jit import inline, kernel
from cvagraph_core.models.gaussian import combine
from cvagraph_core.models.model import Claim, Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.special import exp, normal_tail
from cvagraph_core.valuation.dates import Dates
from cvagraph_core.valuation.trade_values import TradeValues, ValueByValue

_CELLS_AT_ONCE = 1 << 20

Leg = Literal["asset", "cash", "both"]

Adder = Callable[[int, Floats], None]
"""Adds values to an (entry, path) array, whose first row is the entry with the given number."""


@dataclass(frozen=True)
class Payoffs:
    """Option k pays of_asset[k] × asset + of_cash[k] × cash if sign[k] × (asset − trigger[k] × cash) > 0."""

    sign: Floats
    trigger: Floats
    of_asset: Floats
    of_cash: Floats

    def leg(self, leg: Leg) -> Self:
        """With nothing of the other claim."""
        return replace(
            self, of_asset=self.of_asset * (leg != "cash"), of_cash=self.of_cash * (leg != "asset")
        )


@dataclass(frozen=True)
class OptionLeg:
    """One claim per option, in undiscounted money: exp(constant + shared·Y + slopes·Y[rates])."""

    shared: Mapping[int, float]
    rates: Sequence[int]
    constant: Floats
    """(date, option)."""
    slopes: Floats
    """(date, option, rate)."""

    @classmethod
    def of(cls, claim: Claim, currency: str, model: Model, dates: Dates) -> Self:
        """From a claim whose loading differs by option and date only on the currency's short rate."""
        rates = model.components[currency] if model.rates(currency) else []
        base = model.cash(model.market.currency, dates.column)
        variance, base_variance = (model.state.variance(c.loading, dates.column) for c in (claim, base))
        constant = np.log(claim.today / base.today) - (variance - base_variance) / 2
        loading = combine({k: w for k, w in claim.loading.items() if k not in rates}, base.loading, -1.0)
        shared = {k: float(np.max(weight)) for k, weight in loading.items() if np.any(weight)}
        slopes = np.zeros((*constant.shape, len(rates)))
        for place, k in enumerate(rates):
            slopes[..., place] = claim.loading[k]
        return cls(shared, rates, constant, slopes)

    def observed(self, drivers: int) -> list[Mapping[int, float]]:
        """The loadings of the shared part, and of each driver of the short rate. Empty ones fill up."""
        return [
            self.shared,
            *({k: 1.0} for k in self.rates),
            *[dict[int, float]()] * (drivers - len(self.rates)),
        ]


@dataclass(frozen=True)
class Observer:
    """Some constant combinations of the state."""

    components: Sequence[int]
    weights: Floats

    @classmethod
    def of(cls, *loadings: Mapping[int, float]) -> Self:
        components = sorted(set().union(*loadings))
        return cls(components, np.array([[each.get(k, 0.0) for k in components] for each in loadings]))

    def __call__(self, scenarios: Scenarios, times: Floats) -> Floats:
        """(combination, date, path)."""
        return np.tensordot(self.weights, scenarios.state(times[:, None], self.components), 1)


class OptionValues(Protocol):
    """Some of what makes up the entries of an `OptionBatch`."""

    def adder(self, scenarios: Scenarios, dates: Dates) -> Adder: ...


@dataclass(frozen=True)
class BlackOptions:
    """(date, option) pairs, all on the same two kinds of claim."""

    entry: Ints
    date: Ints
    terms: Floats
    """(pair, term): the total vol, and the `Payoffs`."""
    legs: Floats
    """(pair, asset or cash, term): its constant, and then its slopes."""
    observer: Observer
    """Of the asset's shared part and rate drivers, and of the cash's."""

    @classmethod
    def of(
        cls, payoffs: Payoffs, asset: OptionLeg, cash: OptionLeg, total_vol: Floats, entry: Ints, live: Bools
    ) -> Self:
        """The arrays are (date, option). `total_vol` is that of asset over cash, from then to expiry."""
        date, option = np.nonzero(live)
        by_option = (payoffs.sign, np.maximum(payoffs.trigger, 1e-200), payoffs.of_asset, payoffs.of_cash)
        terms = np.column_stack([total_vol[live], *(each[option] for each in by_option)])
        drivers = max(len(asset.rates), len(cash.rates), 1)
        legs = np.zeros((len(date), 2, 1 + drivers))
        for place, leg in enumerate((asset, cash)):
            legs[:, place, 0], legs[:, place, 1 : 1 + len(leg.rates)] = leg.constant[live], leg.slopes[live]
        observer = Observer.of(*asset.observed(drivers), *cash.observed(drivers))
        return cls(entry[live], np.ascontiguousarray(date), terms, legs, observer)

    def __getitem__(self, chosen: Bools) -> Self:
        return replace(
            self,
            entry=self.entry[chosen],
            date=self.date[chosen],
            terms=self.terms[chosen],
            legs=self.legs[chosen],
        )

    def adder(self, scenarios: Scenarios, dates: Dates) -> Adder:
        return self.adder_at(self.observer(scenarios, dates.times[: self.date.max(initial=-1) + 1]))

    def adder_at(self, observed: Floats) -> Adder:
        """Given what `observer` sees."""
        return partial(_add_black, observed, self.terms, self.legs, self.date, self.entry)

    def values_today(self, entries: int) -> Floats:
        """(entry,): nothing for those of later dates."""
        values = np.zeros((entries, 1))
        self[self.date == 0].adder_at(np.zeros((len(self.observer.weights), 1, 1)))(0, values)
        return values[:, 0]


@dataclass(frozen=True)
class OptionBatch:
    """Trades that are valued together, with an entry for each date on which one of them lives."""

    trade: Ints
    date: Ints
    parts: Sequence[OptionValues]
    today: Floats
    """(entry,): as `BlackOptions.values_today`."""


def entries_of(live: Bools) -> Ints:
    """(date, trade): the numbers of the `live` ones' entries, in the order of `np.nonzero`."""
    return np.cumsum(live).reshape(live.shape) - 1


class BatchValuer(ValueByValue):
    """The valuer of batches of options. The first of their lists of dates is the grid."""

    def __init__(self, batches: Mapping[Dates, Sequence[OptionBatch]], rows: Ints) -> None:
        self._batches, self.rows = batches, rows
        today = (sum_by(batch.trade, batch.today, len(rows)) for batch in next(iter(batches.values())))
        self.npv = sum(today, np.zeros(len(rows)))

    def trade_values(self, scenarios: Scenarios, dates: Dates) -> Iterator[TradeValues]:
        step = max(_CELLS_AT_ONCE // len(scenarios.paths), 1)
        for batch in self._batches[dates]:
            adders = [part.adder(scenarios, dates) for part in batch.parts]
            for first in range(0, len(batch.trade), step):
                trade, date = batch.trade[first : first + step], batch.date[first : first + step]
                values = np.zeros((len(trade), len(scenarios.paths)))
                for add in adders:
                    add(first, values)
                yield TradeValues(trade, np.ascontiguousarray(date), values)


@inline
def black(asset: Floats, cash: Floats, terms: Floats, out: Floats) -> None:
    """Add one pair's value on each path to `out`, from the logarithms of its two claims."""
    total_vol, sign, trigger, of_asset, of_cash = terms
    log_trigger = np.log(trigger)
    if total_vol < 1e-12:
        for p in range(len(out)):
            paid = of_asset * exp(asset[p]) + of_cash * exp(cash[p])
            out[p] += paid if sign * (asset[p] - cash[p] - log_trigger) > 0 else 0.0
        return
    scale, half, per_trigger = sign / total_vol, sign * total_vol / 2, of_cash / trigger
    for p in range(len(out)):
        moneyness = (asset[p] - cash[p] - log_trigger) * scale
        d1, d2 = moneyness + half, moneyness - half
        paid = exp(asset[p]) * (of_asset if d1 > 0 else 0.0) + exp(cash[p]) * (of_cash if d2 > 0 else 0.0)
        # Both tails share one density, since asset × φ(d₁) = trigger × cash × φ(d₂).
        out[p] += paid + exp(asset[p] - d1 * d1 / 2) * (
            of_asset * normal_tail(d1) + per_trigger * normal_tail(d2)
        )


@inline
def fill_leg(observed: Floats, legs: Floats, leg: int, date: int, out: Floats) -> None:
    """The logarithm of one of a pair's two claims, on each path."""
    size = legs.shape[1]
    shared, rate = observed[size * leg, date], observed[size * leg + 1, date]
    constant, slope = legs[leg, 0], legs[leg, 1]
    for p in range(len(out)):
        out[p] = constant + shared[p] + slope * rate[p]
    for k in range(2, size):
        rate, slope = observed[size * leg + k, date], legs[leg, k]
        for p in range(len(out)):
            out[p] += slope * rate[p]


@kernel
def _add_black(
    observed: Floats, terms: Floats, legs: Floats, dates: Ints, entries: Ints, first: int, out: Floats
) -> None:
    claims = np.empty((2, out.shape[1]))
    for pair in range(len(entries)):
        if first <= entries[pair] < first + len(out):
            for leg in range(2):
                fill_leg(observed, legs[pair], leg, dates[pair], claims[leg])
            black(claims[0], claims[1], terms[pair], out[entries[pair] - first])
