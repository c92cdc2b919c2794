"""Options that no closed form covers: early exercise, baskets and jumps (Shen 2014, ch. 2 and 3)."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Protocol, Self

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Ints, Time
from cvagraph_core.models.levy import LevyShare
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.problems import Fault
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.contracts import (
    ContinuationValue,
    Contract,
    ContractMethod,
    Valuation,
    tabulated,
)
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.exercise import Exercises
from cvagraph_core.valuation.fourier.induction import Induction
from cvagraph_core.valuation.fourier.single_price import SinglePrice, inexact_reduction
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.regression.basis import Basis
from cvagraph_core.valuation.regression.fit import SCHEMES, Fit, exercises
from cvagraph_core.valuation.regression.training import basis_of, fit_option

REGRESSED_AMERICAN_RIGHTS = 100
"""Each right costs a regression, and adds its noise."""


class Policy(Hashable, Protocol):
    def __call__(self, scenarios: Scenarios, rights: int) -> tuple[Ints, Floats]:
        """On each path, which of the first `rights` is taken, and its proceeds. If none, `rights` and 0."""


@dataclass(frozen=True, eq=False)
class BestOffer:
    """The policy that weighs the proceeds against holding on, path by path."""

    basis: Basis
    times: Floats
    continuation: ContinuationValue | None
    """None for a European option, which has no choice: a gap option pays even at a loss."""

    def __call__(self, scenarios: Scenarios, rights: int) -> tuple[Ints, Floats]:
        taken, proceeds = np.full(len(scenarios.paths), rights), np.zeros(len(scenarios.paths))
        for number, time in enumerate(self.times[:rights].tolist()):
            offered = self.basis.payoff(self.basis.observe([scenarios], time).level)
            now = (
                exercises(offered, self.continuation(scenarios, time)) if self.continuation else offered != 0
            )
            now &= taken == rights
            taken[now], proceeds[now] = number, offered[now]
        return taken, proceeds


@dataclass(frozen=True, eq=False)
class Exercisable(Contract):
    """The holder exercises at the first right whose proceeds beat holding on, and the trade ends there."""

    rights: Floats
    continuation: ContinuationValue
    policy: Policy

    def exercise(self, scenarios: Scenarios, until: float = np.inf) -> tuple[Floats, Floats]:
        """On each path, the time of exercise and its proceeds; infinity and 0 if there is none by `until`.

        One whole walk of a block serves the values on all dates, and the exercise counts.
        """
        due = int(np.searchsorted(self.rights, until, side="right"))
        walk = partial(self.policy, scenarios, due)
        taken, proceeds = (
            walk() if until < scenarios.grid[-1] else scenarios.remembered((self.policy, due), walk)
        )
        return np.append(self.rights[:due], np.inf)[taken], proceeds

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        when, proceeds = self.exercise(scenarios)
        counts = np.bincount(np.searchsorted(self.rights, when), minlength=len(self.rights) + 1)[:-1]
        deflated = np.zeros_like(proceeds)
        if isinstance(self.continuation, Fit):  # only a fitted price is checked against what its policy earns
            for right in self.rights[counts > 0].tolist():
                deflated += self.units * proceeds * scenarios.cash(self.currency, right) * (when == right)
        by_batch = batch_totals(deflated, scenarios.sampler, int(scenarios.paths[0]))
        yield 0, Exercises(self.rights, counts, by_batch)

    def on(self, times: Floats) -> Self:
        return replace(self, continuation=tabulated(self.continuation, times))

    def follow(self, scenarios: Scenarios, until: float) -> Valuation:
        when, proceeds = self.exercise(scenarios.past, until)
        ends = np.minimum(when, self.last)

        def value(time: Time, cutoff: Time) -> Floats:
            return np.where(ends < time + INSTANT, proceeds, self.continuation(scenarios, time)) * (
                ends > cutoff
            )

        return value


def unsupported_reason(method: str, option: Option, model: Model) -> str | None:
    """Why the method cannot value the option, if it cannot."""
    if method == "cos" and len(option.underlying) > 1 and option.basket != "geometric":
        return f"it needs a single price, and a basket of the kind {option.basket} is not one"
    if method == "cos" and not option.is_european:
        return inexact_reduction(model, option.underlying)
    if method == "sgbm" and (jumping := _jumping(option, model)):
        return f"it needs lognormal moments, and {jumping[0]} jumps"
    return None


def _jumping(option: Option, model: Model) -> list[str]:
    return [name for name in option.underlying if isinstance(model.factors.get(name), LevyShare)]


def best_method(option: Option, model: Model) -> str:
    return next(method for method in ("cos", "sgbm", "lsm") if not unsupported_reason(method, option, model))


class _OptionMethod(ContractMethod[Option]):
    names: ClassVar[tuple[str, ...]]
    has_exercises: ClassVar[bool] = True

    def accepts(self, trade: Trade, model: Model) -> bool:
        if not isinstance(trade, Option) or not all(map(model.is_tradable, trade.underlying)):
            return False
        has_formula = trade.is_plain_european and not _jumping(trade, model)
        return not has_formula and (trade.method or best_method(trade, model)) in self.names

    def faults(self, trades: Sequence[Option], model: Model) -> Iterator[Fault]:
        for position, option in enumerate(trades):
            if option.method and (reason := unsupported_reason(option.method, option, model)):
                remedy = f"Empty the cell to use {best_method(option, model)}."
                yield Fault(
                    position, "method", f"{option.method} cannot value this option: {reason}. {remedy}"
                )


@METHODS.register("cos")
class OptionCosine(_OptionMethod):
    names: ClassVar[tuple[str, ...]] = ("cos",)
    most_trades: ClassVar[int] = 20
    cost: ClassVar[float] = 100.0
    bytes_a_date: ClassVar[int] = 8000
    prepares_in_python: ClassVar[bool] = True

    def contract(self, trade: Option, context: Context) -> Exercisable:
        prices, rights = self.prices(trade, context.model), np.array(trade.rights(context.model.market))
        price, payoff = SinglePrice(prices, float(rights[-1])), trade.linear_payoff()
        policy: Policy
        if trade.is_european:
            continuation = Induction.of(price).european(payoff)
            policy = BestOffer(basis_of(trade, prices), rights, None)
        else:
            continuation, policy = Induction.for_exercise(price, payoff, rights).bermudan(payoff, rights)
        return Exercisable(trade.currency, trade.units, price.maturity, rights, continuation, policy)


@METHODS.register("regression")
class OptionRegression(_OptionMethod):
    names: ClassVar[tuple[str, ...]] = tuple(SCHEMES)
    most_trades: ClassVar[int] = 2
    cost: ClassVar[float] = 2000.0
    bytes_a_date: ClassVar[int] = 8000
    is_regression: ClassVar[bool] = True

    def contract(self, trade: Option, context: Context) -> Exercisable:
        rights = trade.rights(context.model.market, REGRESSED_AMERICAN_RIGHTS)
        basis = basis_of(trade, self.prices(trade, context.model))
        fit = fit_option(
            trade, basis, SCHEMES[trade.method or best_method(trade, context.model)], rights, context
        )
        policy = BestOffer(basis, np.array(rights), None if trade.is_european else fit)
        return Exercisable(trade.currency, trade.units, rights[-1], policy.times, fit, policy)
