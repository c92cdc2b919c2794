"""The one way from a netting set's values to its collateral and exposure, on a grid or at any time.

Amounts are in the job's currency and undiscounted. Collateral is positive when we hold it.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR, INSTANT, Bools, Floats, Ints, Time
from cvagraph_core.exposure.daily_calls import DailyCalls
from cvagraph_core.exposure.dates import FUNDED, ExposureDates
from cvagraph_core.exposure.netting import MARGIN_SIDES, MARGIN_TERMS, NettingSet
from cvagraph_core.jit import kernel
from cvagraph_core.market.business_days import BusinessDays
from cvagraph_core.market.market import Market
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.trades.trade import Requirements
from cvagraph_core.valuation.dates import Timing

CUBE_ARRAYS = {
    "value": "value of the netting set, undiscounted",
    "collateral": "collateral held; negative if posted",
    "margin_value": "value on which the collateral was called; 0 without collateral",
    "margin_move": "return of the margin's currency since that call; 0 without one",
    "gross": "sum of the trades' positive values; 0 for netted sets",
    "initial_margin": "initial margin received, as last called",
    "own_initial_margin": "initial margin posted, as last called",
}
"""The fields of `Exposure`, as the cube describes them."""

PATH_INDEPENDENT_TERMS = frozenset(
    {"netting", "collateral", "margin_period", "threshold", "own_threshold", "independent_amount", "balance"}
    | {"call_frequency", "haircut", "margin_currency", "collateral_spread", "own_collateral_spread"}
    | MARGIN_TERMS
)
"""Those under which exposure follows from the trades at two times: now, and at the last margin call."""


@dataclass(frozen=True)
class SetValues:
    """What a netting set's trades add up to: (date, path) on a grid, or (path,) at one time on each path."""

    value: Floats
    margin_value: Floats | None = None
    """With collateral: the value at the last margin call."""
    gross: Floats | None = None
    """Without netting: the sum of the trades' positive values."""
    initial_margin: Floats | None = None
    own_initial_margin: Floats | None = None
    """Received and posted: after thresholds, as called at the start of the margin period. Neither adds up
    over trades. A given amount is left to the `Csa`."""
    margin_move: Floats | None = None
    """With a margin currency: its return against the job's since the last margin call."""


@dataclass(frozen=True)
class Exposure(SetValues):
    """Values, and what the CSA makes of them."""

    collateral: Floats | None = None

    @property
    def net(self) -> Floats:
        """The value less the collateral, and less the initial margin that we hold."""
        net = self.value if self.collateral is None else self.value - self.collateral
        return net if self.initial_margin is None else net - self.initial_margin

    @property
    def positive(self) -> Floats:
        """What we would lose if the counterparty defaulted, before recovery."""
        return np.maximum(self.net, 0) if self.gross is None else self.gross

    @property
    def negative(self) -> Floats:
        """What the counterparty would lose if we defaulted, as a positive amount."""
        if self.gross is not None:
            return self.gross - self.value
        owed = -self.value if self.collateral is None else self.collateral - self.value
        if self.own_initial_margin is not None:
            owed -= self.own_initial_margin
        return np.maximum(owed, 0, out=owed)

    def on(self, dates: range | Bools) -> Self:
        rows = slice(dates.start, dates.stop) if isinstance(dates, range) else dates
        return replace(self, **{name: array[rows] for name, array in vars(self).items() if array is not None})


@dataclass(frozen=True)
class Csa:
    """A netting set's terms, prepared for its trades. A set without collateral has one too."""

    terms: NettingSet
    mpor: float | None
    """The margin period of risk in model time; None without collateral."""
    timing: Timing
    last_payment: float
    """The model time of the last flow that any of the trades can have. It may be past."""
    dates: ExposureDates | None = None
    """For exact figures: those on which the set is valued. Margin is then called every day."""
    capital: Callable[[Floats, Exposure], Floats] | None = None
    """For KVA: from (date,) times and the exposure then, to the capital held against it on each path."""

    @classmethod
    def prepare(
        cls, terms: NettingSet, trades: Iterable[Requirements], market: Market, timing: Timing
    ) -> Self:
        last_payment = max((trade.last_payment for trade in trades), default=-np.inf)
        return cls(terms, terms.mpor(market), timing, last_payment)

    def amended(self, **cells: object) -> Self:
        """With other terms, but the margin period that the values at its calls were taken at."""
        terms = self.terms.model_copy(update=cells)
        return replace(self, terms=terms, mpor=self.mpor if terms.collateral else None)

    @property
    def name(self) -> str:
        return self.terms.netting_set

    @property
    def horizon(self) -> float:
        """No default from this time on costs either party anything."""
        last = self.last_payment if self.terms.balance is None else max(self.last_payment, 0.0)
        return max(last + (self.mpor or 0.0) + self.timing.flows_included / DAYS_PER_YEAR, 0.0)

    @property
    def needs(self) -> tuple[str, ...]:
        """The fields of `SetValues` that exposure rests on."""
        if self.terms.collateral:
            return ("value", "margin_value", *self._moves, *self.terms.modelled_margins)
        return ("value",) if self.terms.netting else ("value", "gross")

    @property
    def stores(self) -> tuple[str, ...]:
        """The fields of `Exposure` that it fills."""
        if not self.terms.collateral:
            return self.needs
        return ("value", "margin_value", "collateral", *self._moves, *self.terms.initial_margins)

    @property
    def _moves(self) -> tuple[str, ...]:
        return ("margin_move",) if self.terms.margin_currency else ()

    def has(self, amount: str) -> bool:
        """Whether the set has such an `amount` at all. If not, no adjustment on it is worked out."""
        if amount == "collateral_interest":
            return bool(self.terms.collateral) and any(self.terms.spreads)
        if amount in MARGIN_SIDES:
            return amount in self.terms.initial_margins
        return amount != "capital" or self.capital is not None

    def amount(self, name: str, times: Floats, exposure: Exposure) -> Floats:
        """(date, path): an attribute of the exposure, or what the set's terms make of it on these dates."""
        if name == "collateral_interest":  # what the spread costs us in a year
            assert exposure.collateral is not None
            return exposure.collateral * np.where(exposure.collateral > 0, *self.terms.spreads)
        if name in FUNDED:
            bare = replace(exposure, initial_margin=None, own_initial_margin=None)
            return bare.positive if name == FUNDED[0] else bare.negative
        return (
            self.capital(times, exposure) if name == "capital" and self.capital else getattr(exposure, name)
        )

    def margin_moves(
        self, scenarios: Scenarios, time: Time, called: Scenarios | None = None
    ) -> dict[str, Floats]:
        """The `margin_move` at these times, if it needs one. The calls may be on other paths, `called`."""
        if not (self.mpor is not None and (currency := self.terms.margin_currency)):
            return {}
        then = (called or scenarios).exchange_rate(currency, self.timing.margin_call(time, self.mpor)[0])
        return {"margin_move": scenarios.exchange_rate(currency, time) / then - 1}

    def multiplier(self, amount: str = "positive") -> Floats:
        """(date,), or (1,) on a plain grid: by how much more each date's amount counts in an adjustment."""
        if self.dates is None:
            return np.ones(1)
        if amount == "collateral_interest":
            return self.dates.stepwise(self.timing.flows_included)
        return self.dates.multiplier(amount)

    def unsupported(self, served: Collection[str]) -> list[str]:
        """The terms in force that are not among those that a route can serve. It must then refuse."""
        columns = NettingSet.model_fields.items()
        served = {*served, "collateral_currency"}  # it reaches every route through the trades' values
        served |= {"hard_to_replace", "margin_disputes"}  # they change capital alone
        return [
            name
            for name, column in columns
            if not column.is_required() and getattr(self.terms, name) != column.default and name not in served
        ]

    def on_grid(self, grid: Floats, values: SetValues) -> Exposure:
        """Each date has one margin call, made a margin period before it."""
        return self._exposure(grid, values, None)

    def on_dates(self, grid: Floats, values: SetValues, paths: Ints) -> Exposure:
        """On its own `dates` if it has them, and else on the grid. `paths` are the numbers of the paths."""
        if (calls := self.daily_calls) is None:
            return self.on_grid(grid if self.dates is None else self.dates.times, values)
        assert values.margin_value is not None
        held = np.empty(values.margin_value.shape, dtype=np.float32)
        for some in calls.in_turns(len(paths)):
            daily = calls.values(values.margin_value[:, some], paths[some])
            held[:, some] = self._variation_margin(calls.times, daily, None)[calls.on_dates]
        return self._holding(calls.dates.times, values, held)

    @cached_property
    def daily_calls(self) -> DailyCalls | None:
        """None unless the calls between its dates matter."""
        if self.dates is None or not (self.terms.collateral and self.terms.has_minimum):
            return None
        return DailyCalls.of(
            self.dates, max(self.terms.minimums), self.name, BusinessDays(self.terms.call_days).days
        )

    def at(self, time: Time, values: SetValues, last_balance: Floats | None = None) -> Exposure:
        """At one time on each path. Terms that depend on the path need the `last_balance` before it."""
        if last_balance is None and (terms := self.unsupported(PATH_INDEPENDENT_TERMS)):
            raise ValueError(f"{terms[0]} needs the margin calls before this one")
        return self._exposure(time, values, last_balance)

    def last_balance(self, time: Floats, grid: Floats, margin_values: Floats) -> Floats:
        """(path,): the variation margin on the last grid date before `time`, from that grid's calls."""
        balances = self._variation_margin(grid, margin_values, None)
        return balances[np.maximum(np.searchsorted(grid, time) - 1, 0), np.arange(len(time))]

    def margin_due(self, time: Time, margin_value: Floats) -> Floats:
        """The market value of the variation margin that the last call asks for, transferred or not."""
        terms, (theirs, ours) = self.terms, self.terms.thresholds
        due = margin_value - np.clip(margin_value, -ours, theirs)
        if terms.haircut:
            due *= terms.posted_per_unit
        if terms.balance is not None:
            due[self.is_opening(time)] = terms.balance
        return due

    def is_opening(self, time: Time) -> Bools:
        """Whether today's collateral still stands, as no later call has had its margin period."""
        return np.asarray((time < (self.mpor or 0.0) - INSTANT) | (time == 0))

    def has_ended(self, time: Time) -> Bools:
        """Whether the last payment, and the margin call that follows it, are both past."""
        settled = time if self.timing.flows_returned else time - (self.mpor or 0.0)
        return np.asarray(self.timing.cutoff(settled) >= self.last_payment)

    def _exposure(self, time: Time, values: SetValues, last_balance: Floats | None) -> Exposure:
        if not self.terms.collateral:
            return Exposure(**{name: getattr(values, name) for name in self.needs})
        assert values.margin_value is not None
        return self._holding(time, values, self._variation_margin(time, values.margin_value, last_balance))

    def _holding(self, time: Time, values: SetValues, held: Floats) -> Exposure:
        """With this variation margin, and the other amounts held, for as long as the agreement runs."""
        ended = self.has_ended(time)
        held[ended & ~self.is_opening(time)] = 0
        moves = {name: getattr(values, name) for name in self._moves}
        for move in moves.values():
            held *= 1 + move
        if self.terms.independent_amount:
            held[~ended] += self.terms.independent_amount
        margins = {}
        for side, margin in self.terms.initial_margins.items():
            margins[side] = np.empty_like(held)
            margins[side][...] = getattr(values, side) if isinstance(margin.rule, str) else margin.given
            margins[side][ended] = 0
        return Exposure(values.value, values.margin_value, collateral=held, **moves, **margins)

    def _variation_margin(self, time: Time, margin_value: Floats, last_balance: Floats | None) -> Floats:
        margin = self.margin_due(time, margin_value)
        if self.terms.has_minimum:
            balance = np.empty(margin.shape[-1], dtype=margin.dtype)
            balance[:] = (self.terms.balance or 0.0) if last_balance is None else last_balance
            _skip_small_transfers(np.atleast_2d(margin), balance, *self.terms.minimums)
        return margin


@kernel
def _skip_small_transfers(margin: Floats, balance: Floats, theirs: float, ours: float) -> None:
    for date in range(len(margin)):
        due = margin[date]
        for p in range(len(balance)):
            balance[p] = due[p] = balance[p] if -ours < due[p] - balance[p] < theirs else due[p]
