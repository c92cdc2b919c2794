"""The prepare stage: from terms to valuers, once per part of the book."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cvagraph.book.book import Book
from cvagraph.engine.plan import Part
from cvagraph_core.arrays import Floats
from cvagraph_core.exposure.block import PreparedTrades
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.models.scenarios import Scenarios, Simulator
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.dates import Context, Timing
from cvagraph_core.valuation.method import METHODS
from cvagraph_core.valuation.mixed import prepare_with
from cvagraph_core.xva.adjustments import CVA_I
from cvagraph_core.xva.credit_terms import CreditTerms
from cvagraph_core.xva.path_survival import PathSurvival

_PILOT_PATHS = range(2048)


@dataclass(frozen=True)
class PrepareRequest:
    """All that a prepare task needs besides the model. Dask passes it on without looking inside."""

    part: Part
    trades: Sequence[Trade]
    timing: Timing
    plain: bool
    times: Floats | None = None
    """The dates to value on, if not the simulator's."""

    @classmethod
    def of(cls, book: Book, part: Part, times: Floats | None = None) -> "PrepareRequest":
        return cls(part, [book.trades[k] for k in part.trades], book.timing, book.is_plain, times)

    def context(self, simulator: Simulator) -> Context:
        context = Context.of(simulator, self.timing, self.part.mpor)
        return context if self.times is None else replace(context, grid=self.times)


def prepare(simulator: Simulator, request: PrepareRequest) -> PreparedTrades:
    part, method, context = request.part, METHODS[request.part.method](), request.context(simulator)
    if models := part.margin_models:
        return PreparedTrades.under_margin(models, request.trades, part.sets[0], context, request.plain)
    valuer = prepare_with(method, request.trades, np.array(part.rows), context, request.plain)
    return PreparedTrades.of(valuer, np.array(part.sets), part.netted, context)


@dataclass(frozen=True)
class GroupTerms:
    """A group's netting sets, from position `first` in the cube, and the credit terms of each."""

    first: int
    csas: Sequence[Csa]
    credit: Sequence[CreditTerms]
    own_rows: range | None = None
    """For exact figures: those of the cube that hold the sets' own dates."""


def group_weights(simulator: Simulator, group: GroupTerms) -> list[Floats]:
    """By set, (date,): for marginal CVA and the running estimate."""
    pilot = cache(lambda: simulator(_PILOT_PATHS))
    return [
        CVA_I.weights(credit if credit.curve else _with_pilot(pilot(), credit)) * csa.multiplier()
        for csa, credit in zip(group.csas, group.credit, strict=True)
    ]


def _with_pilot(pilot: Scenarios, credit: CreditTerms) -> CreditTerms:
    """Without a curve, survival is known only once all paths are in. A pilot stands in until then."""
    dates, survival = range(len(credit.metrics.grid)), PathSurvival(credit, len(_PILOT_PATHS))
    times = credit.metrics.grid[survival.hazard_dates(dates), None]
    levels = {name: pilot.level(name, times) for name in credit.wrong_way.factors}
    return credit.observing(survival.advance(dates, levels, None)[1])
