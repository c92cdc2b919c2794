"""Options that no closed form covers: early exercise, baskets and jumps (Shen 2014, ch. 2 and 3)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from cvagraph_core.arrays import INSTANT, Floats, Time
from cvagraph_core.models.levy import LevyShare
from cvagraph_core.models.model import Model
from cvagraph_core.models.scenarios import Scenarios
from cvagraph_core.problems import Fault
from cvagraph_core.sampling.errors import batch_totals
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.contracts import Contract, ContractMethod, Valuation
from cvagraph_core.valuation.dates import Context
from cvagraph_core.valuation.exercise import Exercises
from cvagraph_core.valuation.fourier.induction import Induction
from cvagraph_core.valuation.fourier.single_price import SinglePrice, inexact_reduction
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.regression.basis import Basis
from cvagraph_core.valuation.regression.fit import SCHEMES, exercises
from cvagraph_core.valuation.regression.training import basis_of, fit_option

REGRESSED_AMERICAN_RIGHTS = 100
"""Each right costs a regression, and adds its noise."""


class ContinuationValue(Protocol):
    def __call__(self, scenarios: Scenarios, time: Time, plain: bool = False) -> Floats:
        """(path,): the value of not exercising at `time`; 0 from maturity on."""


@dataclass(frozen=True, eq=False)
class Exercisable(Contract):
    """The holder exercises at the first right whose proceeds beat holding on, and the trade ends there."""

    basis: Basis
    rights: Sequence[float]
    continuation: ContinuationValue
    european: bool
    """A European gap option pays even at a loss."""

    def exercise(self, scenarios: Scenarios, until: float = np.inf) -> tuple[Floats, Floats]:
        """On each path, the time of exercise and its proceeds; infinity and 0 if there is none by `until`."""
        when, proceeds = np.full(len(scenarios.paths), np.inf), np.zeros(len(scenarios.paths))
        for right in self.rights:
            if right > until:
                break
            offered = self.basis.payoff(self.basis.observe([scenarios], right).level)
            taken = offered != 0 if self.european else exercises(offered, self.continuation(scenarios, right))
            taken &= when == np.inf
            when[taken], proceeds[taken] = right, offered[taken]
        return when, proceeds

    def exercises(self, scenarios: Scenarios) -> Iterator[tuple[int, Exercises]]:
        when, proceeds = self._shared_exercise(scenarios, np.inf)
        counts, deflated = [], np.zeros_like(proceeds)
        for right in self.rights:
            taken = when == right
            counts.append(np.count_nonzero(taken))
            if counts[-1]:
                deflated[taken] = self.units * (proceeds * scenarios.cash(self.currency, right))[taken]
        by_batch = batch_totals(deflated, scenarios.sampler, int(scenarios.paths[0]))
        yield 0, Exercises(np.array(self.rights), np.array(counts), by_batch)

    def follow(self, scenarios: Scenarios, until: float, plain: bool) -> Valuation:
        when, proceeds = (self.exercise if plain else self._shared_exercise)(scenarios, until)
        ends = np.minimum(when, self.last)

        def value(time: Time, cutoff: Time) -> Floats:
            owed = np.where(ends < time + INSTANT, proceeds, self.continuation(scenarios, time, plain))
            return owed * (ends > cutoff)

        return value

    def _shared_exercise(self, scenarios: Scenarios, until: float) -> tuple[Floats, Floats]:
        """One walk of a block serves the values, the marginal CVA and the exercise counts."""
        until = min(until, self.last)
        return scenarios.remembered((self, until), partial(self.exercise, scenarios, until))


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
    cost: ClassVar[float] = 300.0
    needs_one_factor_rates: ClassVar[bool] = True

    def contract(self, trade: Option, context: Context) -> Exercisable:
        basis, rights = basis_of(trade, self.prices(trade, context.model)), trade.rights(context.model.market)
        induction = Induction.of(SinglePrice(basis.prices, rights[-1]))
        continuation = (
            induction.european(basis.payoff)
            if trade.is_european
            else induction.bermudan(basis.payoff, rights)
        )
        return Exercisable(
            trade.currency, trade.units, rights[-1], basis, rights, continuation, trade.is_european
        )


@METHODS.register("regression")
class OptionRegression(_OptionMethod):
    names: ClassVar[tuple[str, ...]] = tuple(SCHEMES)
    most_trades: ClassVar[int] = 2
    cost: ClassVar[float] = 2000.0
    is_regression: ClassVar[bool] = True

    def contract(self, trade: Option, context: Context) -> Exercisable:
        rights = trade.rights(context.model.market, REGRESSED_AMERICAN_RIGHTS)
        basis = basis_of(trade, self.prices(trade, context.model))
        fit = fit_option(
            trade, basis, SCHEMES[trade.method or best_method(trade, context.model)], rights, context
        )
        return Exercisable(trade.currency, trade.units, rights[-1], basis, rights, fit, trade.is_european)
