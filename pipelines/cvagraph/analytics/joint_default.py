"""CVA_W of the netting sets whose counterparty can default together with a name that they protect, or
whose values jump when it does."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.blocks import ScenarioRunner
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.models.default_jump import DefaultJump
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.trade import MarketNames, Trade
from cvagraph_core.valuation.dates import Context
from cvagraph_core.xva.joint_default import Closeout, DefaultSums, falls_with, is_closed_out
from cvagraph_core.xva.reduction import Portfolio


@dataclass(frozen=True)
class Exposed:
    """Netting sets of one counterparty that end together, and so share their default times."""

    portfolio: Portfolio
    horizon: float
    trades: Sequence[Trade]
    plain: bool

    def prepare(self, simulator: Simulator) -> Closeout:
        context = Context.of(simulator, self.portfolio.csas[0].timing)
        if jump := DefaultJump.of(self.portfolio.credit.counterparty, context.model):
            context = replace(context, model=context.model.displaced_by(jump.displacement(self.horizon)))
        return Closeout.prepare(self.portfolio, self.horizon, self.trades, context, self.plain)


def joint_default(engine: Engine, results: Results) -> Results:
    better = {}
    for name, (cva, profile) in at_joint_default(engine, engine.book).items():
        result = results.netting_sets[name].estimated("joint default", cva_w=cva)
        profile = np.interp(result.dates.times, engine.book.grid, profile)
        better[name] = replace(result, profiles={**result.profiles, "ee_at_default": profile})
    return results.adding(better, warnings=_caveats(engine.book))


def at_joint_default(runner: ScenarioRunner, book: Book) -> Mapping[str, tuple[Estimate, Floats]]:
    """By netting set that is exposed to one: CVA_W, and the (date,) exposure at default. No cube is read."""
    exposed, found = exposed_to_joint_default(book), {}
    calls = [
        (_sums, runner.executor.submit("prepare", Exposed.prepare, each, runner.simulator))
        for each in exposed
    ]
    for each, total in zip(exposed, runner.sum("default", calls), strict=True):
        profiles = total.exposure_at_default(runner.book.grid, each.horizon)
        for csa, loss, profile in zip(each.portfolio.csas, total.loss, profiles, strict=True):
            found[csa.name] = runner.mean(loss), profile
    return found


def exposed_to_joint_default(book: Book) -> list[Exposed]:
    alike: dict[tuple[str, float], list[Csa]] = defaultdict(list)
    for csa in _changed_by_default(book):
        if is_closed_out(book.counterparties[csa.terms.counterparty], book.model):
            alike[csa.terms.counterparty, min(csa.horizon, float(book.grid[-1]))].append(csa)
    return [
        Exposed(
            Portfolio(book.credit(counterparty), csas),
            horizon,
            [trade for csa in csas for trade in book.trades_in(csa.name)],
            book.is_plain,
        )
        for (counterparty, horizon), csas in alike.items()
        if horizon > 0
    ]


def _sums(scenarios: Scenarios, closeout: Closeout) -> DefaultSums:
    return closeout.sums(scenarios)


def _caveats(book: Book) -> Iterator[str]:
    for csa in _changed_by_default(book):
        if any(
            isinstance(each, CreditTrade) and each.collateral_currency for each in book.trades_in(csa.name)
        ):
            yield (
                "At a joint default, "
                f"the credit trades of {csa.name} are discounted without their collateral_currency."
            )
        if any(
            isinstance(each, CreditTrade) and each.break_time(book.market) < np.inf
            for each in book.trades_in(csa.name)
        ):
            yield f"At a joint default, the credit trades of {csa.name} are taken to run past their breaks."
        if not is_closed_out(record := book.counterparties[name := csa.terms.counterparty], book.model):
            yield (
                f"{csa.name} holds protection on its own counterparty. "
                f"Its CVA_W follows wrong_way {record.wrong_way}, "
                f"and leaves out the loss from {name}'s default. Empty wrong_way to count it."
            )
        elif book.is_exact and csa.terms.has_minimum:
            yield (
                f"The CVA_W of {csa.name} is taken at joint defaults, where its minimum transfer is "
                "tested on the "
                "grid's dates and not daily. So the collateral there may be off by up to twice that minimum."
            )


def jumping_sets(book: Book) -> set[str]:
    """Those whose values jump when their counterparty defaults."""
    model, found = book.model, set()
    for name, sets in book.sets_of.items():
        if jump := DefaultJump.of(book.counterparties[name], model):
            for terms in sets:
                needs = (book.requirements[k] for k in book.trades_of[terms.netting_set])
                held = [MarketNames((terms.margin_currency,))] if terms.margin_currency else []
                if any(jump.reaches(names, model) for names in {*held, *(each.names for each in needs)}):
                    found.add(terms.netting_set)
    return found


def _changed_by_default(book: Book) -> list[Csa]:
    protecting = {
        name
        for name in {trade.netting_set for trade in book.trades if isinstance(trade, CreditTrade)}
        if falls_with(book.netting_sets[name].counterparty, book.trades_in(name), book.model)
    }
    return [book.csas[name] for name in sorted(protecting | jumping_sets(book))]
