"""The prepare stage: from terms to valuers, once per part of the book."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.plan import Part
from cvagraph_core.arrays import Floats
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.block import PreparedTrades
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.models.scenarios import Simulator
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.xva.path_survival import PathSurvival
from cvagraph_core.xva.rule import CvaRule, default_probability
from cvagraph_core.xva.wrong_way.model import wrong_way_model

_PILOT_PATHS = range(2048)


@dataclass(frozen=True)
class PrepareRequest:
    """All that a prepare task needs besides the model. Dask passes it on without looking inside."""

    part: Part
    trades: Sequence[Trade]
    timing: Timing
    plain: bool

    @classmethod
    def of(cls, book: Book, part: Part) -> "PrepareRequest":
        plain = book.settings.simulation.valuation == "plain"
        return cls(part, [book.trades[k] for k in part.trades], book.timing, plain)


def prepare(simulator: Simulator, order: PrepareRequest) -> PreparedTrades:
    part, method = order.part, METHODS[order.part.method]()
    context = Context(simulator.model, simulator.grid, simulator.seed, order.timing, part.mpor)
    valuer = (method.prepare_plain if order.plain else method.prepare)(
        order.trades, np.array(part.rows), context
    )
    on_calls = None if part.mpor is None else context.on_calls
    by_trade = len(part.sets) == len(part.trades)
    return PreparedTrades(valuer, np.array(part.sets), part.netted, context.on_grid, on_calls, by_trade)


@dataclass(frozen=True)
class GroupTerms:
    """A group's netting sets, and the counterparty of each."""

    first: int
    sets: Sequence[NettingSet]
    counterparties: Sequence[Counterparty]
    cva_rule: CvaRule


def loss_rates(simulator: Simulator, group: GroupTerms) -> Floats:
    """(set, date): LGD times default probability, for marginal CVA and the running estimate."""
    rates = {
        counterparty: (1 - counterparty.recovery)
        * _default_probability(simulator, counterparty, group.cva_rule)
        for counterparty in set(group.counterparties)
    }
    return np.array([rates[counterparty] for counterparty in group.counterparties])


def _default_probability(simulator: Simulator, counterparty: Counterparty, rule: CvaRule) -> Floats:
    grid = simulator.grid
    if curve := counterparty.survival(simulator.model.market):
        return default_probability(curve(grid), rule)
    # Without a curve, survival is known only once all paths are in. A pilot stands in until then.
    link, dates, pilot = wrong_way_model(counterparty), range(len(grid)), simulator(_PILOT_PATHS)
    survival = PathSurvival(link, None, grid, rule, len(_PILOT_PATHS))
    times = grid[survival.hazard_dates(dates), None]
    return survival.advance(dates, {name: pilot.level(name, times) for name in link.factors}, None)[1]
